import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { expireDue } from "../../src/engine/expiry/due-keys.js";
import { Snapshot } from "../../src/engine/snapshot.js";
import { viewWalkedString } from "../../src/engine/values/strings.js";
import { testEngine } from "../support/engine.js";

const always = () => true;

/** Random string commands, applied to an engine and to a Map of `{ value, deadlineMs }`. */
function modelledWorkload(seed, keyCount) {
  const world = testEngine({ seed });
  const { call, clock, engine } = world;
  const random = seededRandom(seed);
  const model = new Map();
  const pickKey = () => {
    const id = randomBelow(random, keyCount);
    return `k${id}${"\xff".repeat(id % 97 === 0 ? 60 : id % 5)}`;
  };
  const pickValue = () => String(random()).repeat(random() < 0.002 ? 3000 : randomBelow(random, 12));
  const step = (deleteShare = 0.2) => {
    const key = pickKey();
    const old = model.get(key);
    const dice = random();
    if (random() < deleteShare) expect(call("DEL", key)).toBe(Number(model.delete(key)));
    else if (dice < 0.6) {
      const deadlineMs = dice < 0.3 ? clock.nowMs + randomBelow(random, 5000) : undefined;
      model.set(key, { value: pickValue(), deadlineMs });
      call("SET", key, model.get(key).value, ...(deadlineMs ? ["PXAT", deadlineMs] : []));
    } else if (dice < 0.8) {
      const suffix = pickValue();
      model.set(key, { value: (old?.value ?? "") + suffix, deadlineMs: old?.deadlineMs });
      call("APPEND", key, suffix);
    } else if (dice < 0.9 && old) {
      const newKey = pickKey();
      model.delete(key);
      model.set(newKey, old);
      call("RENAME", key, newKey);
    } else if (call("GET", key) !== (old?.value ?? null)) throw new Error(`wrong value for ${key}`);
  };
  const passTime = (ms) => {
    clock.nowMs += ms;
    engine.inUnit("client", () => expireDue(engine, clock.nowMs, always));
    for (const [key, { deadlineMs }] of model) if (deadlineMs < clock.nowMs) model.delete(key);
    engine.memory.runUpkeep(always);
    world.takeLog();
  };
  return { ...world, model, step, passTime };
}

function readSome(engine, walk, count, into) {
  for (let i = 0; i < count; i++) {
    if (!walk.advance()) return false;
    const key = walk.bytes.latin1Slice(walk.keyStart, walk.valueStart);
    if (into.has(key)) throw new Error(`${key} was visited twice`);
    into.set(key, { value: viewWalkedString(engine, walk).toString("latin1"), deadlineMs: walk.deadlineMs });
  }
  return true;
}

const sorted = (map) => JSON.stringify([...map].sort(([a], [b]) => (a < b ? -1 : 1)));

test("the keyspace agrees with a Map through growth, expiry, shrinking and compaction, and gives all its memory back", () => {
  const { call, engine, model, step, passTime } = modelledWorkload(1, 40_000);
  for (const deleteShare of [0.05, 0.05, 0.5, 0.95, 0.95, 0.1]) {
    for (let i = 0; i < 30_000; i++) step(deleteShare);
    passTime(1500);
    expect(call("KEYS", "*").sort().join()).toBe([...model.keys()].sort().join());
    expect(call("DBSIZE")).toBe(model.size);
  }
  call("DEL", ...model.keys());
  expect(engine.memory.usedBytes).toBe(0);
  expect(engine.memory.holeBytes).toBe(0);
  expect(engine.database(0).table.arena.pages.filter(Boolean)).toEqual([]);
});

test.each([1, 2, 3])("two snapshots each hold the moment at which they began, whatever follows (seed %i)", (seed) => {
  const { call, engine, model, step, passTime } = modelledWorkload(seed, 20_000);
  const begin = () => {
    for (let i = 0; i < 10_000; i++) step();
    return { expected: sorted(model), walk: new Snapshot(engine).databases[0].walk, found: new Map() };
  };
  const snapshots = [begin(), begin()];
  for (let round = 0; snapshots.filter(({ walk, found }) => readSome(engine, walk, 100, found)).length > 0; round++) {
    for (let i = 0; i < 300; i++) step(round < 20 ? 0.1 : 0.8);
    if (round % 10 === 0) passTime(500);
    if (round === 30 + seed * 10) {
      call("FLUSHALL");
      model.clear();
    }
  }
  for (const { expected, found } of snapshots) expect(sorted(found) === expected).toBe(true);
  call("FLUSHALL");
  engine.memory.runUpkeep(always);
  expect(engine.memory.usedBytes).toBe(0);
});

test("SCAN returns a key that is there throughout exactly once, while the index grows and shrinks", () => {
  const { call } = testEngine();
  const stayers = Array.from({ length: 2000 }, (_, i) => `stay:${i}`);
  for (const key of stayers) call("SET", key, "");
  const seen = [];
  let round = 0;
  for (let cursor = "0"; round === 0 || cursor !== "0"; round++) {
    const reply = call("SCAN", cursor, "MATCH", "stay:*", "COUNT", 200);
    cursor = reply[0];
    seen.push(...reply[1]);
    const passers = Array.from({ length: 5000 }, (_, i) => `pass:${round % 8}:${i}`);
    if (round < 8) call("MSET", ...passers.flatMap((key) => [key, ""]));
    else if (round < 16) call("DEL", ...passers);
  }
  expect(round).toBeGreaterThan(16);
  expect(seen.sort()).toEqual(stayers.sort());
});

test("a key may be empty, binary or larger than a slot, and one over the limit is refused", () => {
  const { call } = testEngine();
  const keys = ["", "\0", "\0\0", "\xff\xfe", "k".repeat(40_000), "k".repeat(300_000)];
  for (const key of keys) call("SET", key, key.length, "EX", 10);
  for (const key of keys) expect(call("APPEND", key, "!") && call("GET", key)).toBe(`${key.length}!`);
  expect(call("MSET", "a", "1", "k".repeat(2 ** 24), "2").error).toMatch(/key exceeds the limit/);
  expect(call("DEL", "a", ...keys)).toBe(keys.length);
});
