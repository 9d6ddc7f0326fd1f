import { expect, test } from "vitest";
import { LoadShedder } from "../../../src/engine/eviction/load-shedder.js";
import { loadRdb } from "../../../src/rdb/loader.js";
import { RdbSnapshot } from "../../../src/rdb/snapshot-writer.js";
import { limitedEngine } from "./limited-engine.js";

const MIB = 2 ** 20;
const VALUE = "v".repeat(20_000);
const KEYS = Array.from({ length: 1500 }, (_, i) => `k${i}`);

/** Replays 30 MB of keys under a limit of 4 MiB, and then `rest`. */
function shed(rest, policy = "allkeys-lru-exact") {
  const subject = limitedEngine({ policy, maxBytes: 4 * MIB });
  const shedder = new LoadShedder(subject.engine);
  for (const key of KEYS) subject.replay("SET", key, VALUE, "PXAT", 2e6);
  rest(subject.replay, subject.clock);
  return { ...subject, outcome: shedder.finish() };
}

test("a dump that is far too large loads near the limit, and its most recent keys stay", async () => {
  const source = limitedEngine({ policy: "allkeys-lru" });
  for (const key of KEYS) source.call("SET", key, VALUE);
  source.clock.nowMs += 60_000;
  source.call("TOUCH", ...KEYS.slice(0, 100));
  const { engine, call, settle } = limitedEngine({ policy: "allkeys-lru-exact", maxBytes: 4 * MIB });
  const shedder = new LoadShedder(engine);
  await loadRdb(engine, new RdbSnapshot(source.engine, { compress: false }).chunks(), { file: "dump.rdb" });
  expect(shedder.finish()).toBe("partial");
  expect(engine.memory.peakBytes).toBeLessThanOrEqual(12 * MIB);
  settle();
  expect(call("EXISTS", ...KEYS.slice(0, 100))).toBe(100);
});

test("a key that was shed stays gone under an edit, and comes back under a SET", () => {
  const { engine, call, outcome } = shed((replay) => {
    for (const key of ["k0", "k1499"]) replay("APPEND", key, "!");
    replay("SET", "k1", "new");
    replay("APPEND", "k1", "!");
    replay("INCR", "counter");
  });
  expect(outcome).toBe("partial");
  expect(engine.memory.peakBytes).toBeLessThanOrEqual(12 * MIB);
  expect(call("MGET", "k0", "k1", "k1499", "counter")).toEqual([null, "new!", `${VALUE}!`, "1"]);
});

test.each([
  ["a shed key is read into another", (replay) => replay("RENAME", "k0", "k1499")],
  [
    "a script may have read a shed key",
    (replay) => replay("EVAL", "redis.call('SET', 'n', redis.call('STRLEN', 'k0'))", "0"),
  ],
  ["the log shrinks again", (replay) => replay("DEL", ...KEYS.slice(100))],
  ["what stayed has expired", (_, clock) => (clock.nowMs = 3e6)],
  [
    "a shed key is persisted under a volatile policy",
    (replay) => KEYS.map((key) => replay("PERSIST", key)),
    "volatile-lru",
  ],
])("the load is spoiled when %s", (_, rest, policy) => {
  const { engine, outcome } = shed(rest, policy);
  expect([outcome, engine.keyCount]).toEqual(["spoiled", 0]);
});

test("a policy that never evicts loads everything", () => {
  const { engine, outcome } = shed(() => {}, "noeviction");
  expect([outcome, engine.keyCount]).toEqual(["whole", KEYS.length]);
});
