import { describe, expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../../../src/base/random.js";
import { ValueType } from "../../../../src/engine/keyspace/entry.js";
import { Snapshot } from "../../../../src/engine/snapshot.js";
import { collectionEncoding } from "../../../../src/engine/values/collections/encoding.js";
import { Hash } from "../../../../src/engine/values/collections/hash.js";
import { Run, SortKey } from "../../../../src/engine/values/collections/run.js";
import { SortedSet } from "../../../../src/engine/values/collections/sorted-set.js";
import { testEngine } from "../../../support/engine.js";

const always = () => true;
const range = (count) => Array.from({ length: count }, (_, i) => i);

/** How to add the item numbered `i` to each type, and how to take some item away. */
const TYPES = {
  list: { add: (key, i) => ["RPUSH", key, `item${i}`], remove: (key) => ["LPOP", key] },
  set: { add: (key, i) => ["SADD", key, `item${i}`], remove: (key) => ["SPOP", key] },
  hash: { add: (key, i) => ["HSET", key, `item${i}`, i], remove: (key, i) => ["HDEL", key, `item${i}`] },
  zset: { add: (key, i) => ["ZADD", key, i % 7, `item${i}`], remove: (key) => ["ZPOPMAX", key] },
};

function itemOf(run, type, object) {
  const name = run.name();
  if (type === ValueType.zset) return [name, String(run.keyAt(run.index))];
  return type === ValueType.hash ? [name, run.value(), object?.deadlineOf(name) ?? -1] : [name];
}

function itemsByCommands(call, key) {
  const type = call("TYPE", key);
  if (type === "list") return call("LRANGE", key, 0, -1);
  if (type === "set") return call("SMEMBERS", key);
  if (type === "zset") return call("ZRANGE", key, 0, -1, "WITHSCORES");
  return call("HKEYS", key).flatMap((f) => [f, call("HGET", key, f), ...call("HPEXPIRETIME", key, "FIELDS", 1, f)]);
}

test("a snapshot keeps every collection as it was, while writes and compaction go on between its items", () => {
  const { engine, call, clock } = testEngine();
  const random = seededRandom(5);
  const keys = Object.keys(TYPES).flatMap((type) =>
    [1, 5, 128, 512, 3000].map((size) => ({ key: `${type}:${size}`, size, ...TYPES[type] })),
  );
  for (const { key, size, add } of keys) for (const i of range(size)) call(...add(key, i));
  for (const key of ["hash:5", "hash:512", "hash:3000"]) call("HPEXPIRE", key, 500, "FIELDS", 2, "item1", "item3");
  const expected = Object.fromEntries(keys.map(({ key }) => [key, itemsByCommands(call, key)]));

  const disturb = () => {
    const { key, size, add, remove } = keys[randomBelow(random, keys.length)];
    const i = randomBelow(random, size * 2);
    const deadlineChange = [
      random() < 0.5 ? ["HPERSIST", key] : ["HPEXPIRE", key, 300],
      "FIELDS",
      1,
      `item${i}`,
    ].flat();
    const commands = [add(key, i), add(key, i), remove(key, i), deadlineChange, ["HINCRBY", key, `item${i}`, 1]];
    call(...(random() < 0.002 ? ["DEL", key] : commands[randomBelow(random, commands.length)]));
    clock.nowMs++;
    engine.memory.runUpkeep(always);
  };
  const [{ walk }] = new Snapshot(engine).databases;
  const found = {};
  while (walk.advance()) {
    const { type } = walk;
    const items = [];
    found[walk.bytes.toString("latin1", walk.keyStart, walk.valueStart)] = items;
    const { object } = walk;
    const run = object?.records.run ?? new Run(type === ValueType.zset ? SortKey.score : SortKey.none);
    if (object === undefined) run.open(Buffer.from(walk.bytes), walk.valueStart, walk.valueEnd - walk.valueStart);
    for (let rank = 0; rank < (object?.records.size ?? run.count); rank++) {
      disturb();
      if (object === undefined) run.moveTo(rank);
      else object.records.seek(rank);
      items.push(...itemOf(run, type, object));
    }
  }
  expect(found).toEqual(expected);
});

describe.each(Object.keys(TYPES))("a %s", (type) => {
  const { add, remove } = TYPES[type];

  test("gives all its memory back, whether deleted, flushed or emptied item by item", () => {
    const { engine, call } = testEngine();
    const usedBefore = engine.memory.usedBytes;
    const endings = [
      () => call("DEL", "k"),
      () => call("FLUSHALL"),
      (size) => range(size).map((i) => call(...remove("k", i))),
    ];
    for (const size of [3, 5000]) {
      for (const end of endings) {
        for (const i of range(size)) call(...add("k", i));
        expect(engine.memory.usedBytes - usedBefore).toBeGreaterThan(size * 8);
        end(size);
        engine.memory.runUpkeep(always);
        expect([call("EXISTS", "k"), engine.memory.usedBytes]).toEqual([0, usedBefore]);
      }
    }
  });

  test.each([3, 1000])("of %i items and its COPY change independently", (size) => {
    const { call } = testEngine();
    for (const i of range(size)) call(...add("k", i));
    const before = itemsByCommands(call, "k");
    call("COPY", "k", "copy");
    call(...remove("k", 0));
    const after = itemsByCommands(call, "k");
    expect(itemsByCommands(call, "copy")).toEqual(before);
    call(...add("copy", size));
    expect(itemsByCommands(call, "k")).toEqual(after);
    expect(after).not.toEqual(before);
  });

  test("keeps its deadline as it outgrows its entry", () => {
    const { call } = testEngine();
    call(...add("k", 0));
    call("PEXPIRE", "k", 5000);
    for (const i of range(600)) call(...add("k", i));
    expect(call("PTTL", "k")).toBe(5000);
  });

  test("holds an item longer than any key", () => {
    const { call } = testEngine();
    const long = "x".repeat(2 ** 24);
    for (const i of [1, long, 2]) call(...add("k", i).map((arg) => (Number.isNaN(arg) ? 0 : arg)));
    expect(itemsByCommands(call, "k").includes(`item${long}`)).toBe(true);
  });
});

test("unstored values filled side by side go into a table that is in no database yet", () => {
  const { engine, call } = testEngine();
  const table = engine.newTable();
  const [small, large, scores] = [new Hash(engine), new Hash(engine), new SortedSet(engine)];
  for (const i of range(1000)) {
    small.set(`f${i % 2}`, String(i));
    large.set(`f${i}`, "v");
    scores.set(`m${i % 3}`, -i);
  }
  large.setDeadline("f7", 2_000_000);
  for (const [key, value] of Object.entries({ small, large, scores, empty: new Hash(engine) }))
    value.storeIn(table, key);
  engine.databases[0].exchangeTable(table).retire();
  expect(call("HGETALL", "small")).toEqual(["f0", "998", "f1", "999"]);
  expect(call("ZRANGE", "scores", 0, -1)).toEqual(["m0", "m2", "m1"]);
  expect([call("HLEN", "large"), call("DBSIZE"), table.deadlines.earliestMs]).toEqual([1000, 3, 2_000_000]);
});

test("a hash of ten fields takes three bytes a field beyond its text", () => {
  const { engine, call } = testEngine();
  call("HSET", "k", ...range(10).flatMap((i) => [`field${i}`, "0123456789"]));
  const [db] = engine.databases;
  expect(db.table.valueLengthOf(db.peek("k"))).toBe(2 + 10 * (3 + 16));
});

test.each([
  ["listpack", "RPUSH", range(200)],
  ["quicklist", "RPUSH", range(3000)],
  ["intset", "SADD", range(512)],
  ["hashtable", "SADD", range(513)],
  ["listpack", "SADD", [1, "01"]],
  ["hashtable", "SADD", ["m".repeat(65)]],
  ["listpack", "HSET", range(1024)],
  ["hashtable", "HSET", range(1026)],
  ["hashtable", "HSET", ["f", "v".repeat(65)]],
  ["listpack", "ZADD", range(256)],
  ["skiplist", "ZADD", range(258)],
  ["skiplist", "ZADD", [1, "m".repeat(65)]],
])("the encoding is %s after %s, case %#", (encoding, command, items) => {
  const { engine, call } = testEngine();
  call(command, "k", ...items);
  expect(collectionEncoding(engine.databases[0], engine.databases[0].peek("k"))).toBe(encoding);
});
