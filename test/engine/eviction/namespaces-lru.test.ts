import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { limitedEngine } from "./limited-engine.js";

const OOM = { error: "OOM command not allowed when used memory > 'maxmemory'." };
const KIB = 1024;
const policy = "namespaces-lru";

test("evicts the entries of namespaces and no other key, with or without a deadline", () => {
  const { engine, call, fill, keys } = limitedEngine({ policy, maxBytes: 256 * KIB });
  const others = ["sess:1", "ebb", "ebb:", "ebb:no-key", "ebb::", "ebbing:a:b", "EBB:a:b"];
  for (const key of others) call("SET", key, "v".repeat(KIB), "PX", 1e6);
  fill("ebb:pages:", 2000, "v".repeat(KIB));
  expect(engine.memory.usedBytes).toBeLessThanOrEqual(256 * KIB);
  expect(keys().filter((key) => !key.startsWith("ebb:pages:"))).toEqual(others.sort());
  expect(call("EXISTS", "ebb:pages:1999")).toBe(1);
});

test("keeps the entries that are read", () => {
  const { call, fill, clock } = limitedEngine({ policy, maxKeys: 500 });
  const hot = Array.from({ length: 50 }, (_, i) => `ebb:n:hot${i}`);
  fill("ebb:n:hot", 50);
  for (let round = 0; round < 100; round++) {
    clock.nowMs += 100;
    fill(`ebb:n:cold${round}:`, 50);
    call("MGET", ...hot);
  }
  expect(call("EXISTS", ...hot)).toBeGreaterThan(45);
});

test("finds a few entries among many other keys, and refuses a write once they are gone", () => {
  const { engine, call, fill } = limitedEngine({ policy, maxKeys: 20_005 });
  fill("ebb:n:", 5);
  fill("sess:", 20_005);
  expect([call("KEYS", "ebb:*"), engine.keyCount]).toEqual([[], 20_005]);
  expect(call("SET", "ebb:n:0", "v")).toEqual(OOM);
  expect(call("SET", "sess:0", "w")).toBe("OK");
});

test("evicts nothing for a write that the entries cannot make room for", () => {
  const { engine, call, fill, configure } = limitedEngine({ policy });
  fill("kept", 40, "v".repeat(KIB));
  fill("ebb:n:", 10, "v".repeat(KIB));
  configure({ maxBytes: engine.memory.usedBytes });
  expect(call("SET", "new", "v".repeat(20 * KIB))).toEqual(OOM);
  expect(engine.stats.evictedKeys).toBe(0);
  expect(call("SET", "new", "v".repeat(8 * KIB))).toBe("OK");
});

test("knows the entries however they came, moved and went", () => {
  const { engine, call, clock, settle } = limitedEngine({ policy, maxBytes: 200 * KIB });
  const random = seededRandom(3);
  const below = (bound) => randomBelow(random, bound);
  const key = () => `${below(3) === 0 ? "other" : "ebb"}:n:${below(400)}`;
  const value = () => "v".repeat(1 + below(below(20) === 0 ? 9000 : 200));
  const commands = [
    () => ["SET", key(), value()],
    () => ["SET", key(), value(), "PX", 1 + below(500)],
    () => ["APPEND", key(), value()],
    () => ["HSET", key(), "f", value()],
    () => ["RENAME", key(), key()],
    () => ["COPY", key(), key(), "DB", below(2), "REPLACE"],
    () => ["DEL", key()],
    () => (below(200) === 0 ? ["FLUSHDB"] : ["SWAPDB", 0, 1]),
  ];
  for (let step = 1; step <= 10_000; step++) {
    clock.nowMs++;
    call(...commands[below(commands.length)]());
    if (step % 500 !== 0) continue;
    settle();
    const keys = call("KEYS", "ebb:*");
    const found = [...engine.databases[0].table.namespaceEntries];
    expect(found.length).toBe(engine.databases[0].table.namespaceEntries.count);
    expect(found.filter((entry) => engine.databases[0].table.deadlineOf(entry) >= clock.nowMs)).toHaveLength(
      keys.length,
    );
  }
});
