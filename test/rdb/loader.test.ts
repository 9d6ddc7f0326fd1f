import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { formatDouble } from "../../src/base/double.js";
import { loadRdb, RdbLoader, readRdbAux } from "../../src/rdb/loader.js";
import { expectSameContents, readContents } from "../support/contents.js";
import { noRedis } from "../support/redis.js";
import { fileWithValue, fixture, keyPiece, keysOf, loaded, rdbEngine, redisOn, saved, written } from "./support.js";

const stringKey = (key, rest) => keyPiece(key, { type: "string", value: "v", ...rest });

test.skipIf(noRedis).for(["packed.rdb", "plain.rdb"])(
  "%s loads as it does in Redis, and Redis loads our save of it",
  async (name) => {
    const { engine, report, takeLog } = await loaded(fixture(name));
    const [original, resaved] = await Promise.all([redisOn(fixture(name)), redisOn(await saved(engine))]);
    await expectSameContents(engine, original);
    await expectSameContents(resaved, original);
    expect(report).toMatchObject({ keyCount: 17, checksum: "valid", format: { version: 10 } });
    expect(report.aux.get("redis-bits")).toBe("64");
    expect(takeLog()).toEqual([]);
  },
);

describe("keys and fields that are expired", () => {
  const nowMs = 1_000_000;
  const file = written(
    [
      stringKey("past", { expiresAtMs: nowMs - 1 }),
      stringKey("last-millisecond", { expiresAtMs: nowMs }),
      keyPiece("past-list", { type: "list", items: ["a"], expiresAtMs: -5 }),
      keyPiece("some", {
        type: "hash",
        items: [
          ["past", "1", nowMs - 1],
          ["now", "2", nowMs],
          ["never", "3"],
        ],
      }),
      keyPiece("all", { type: "hash", items: [["past", "1", nowMs - 1]] }),
    ],
    { version: 12 },
  );

  test("are left out when asked, and a hash with them if it has no others", async () => {
    const { call, report } = await loaded(await file, { nowMs, skipExpired: true });
    expect(report).toMatchObject({ keyCount: 2, expiredKeyCount: 2, expiredFieldCount: 2 });
    expect(call("DBSIZE")).toBe(2);
    expect(call("KEYS", "*").sort()).toEqual(["last-millisecond", "some"]);
    expect(call("HKEYS", "some").sort()).toEqual(["never", "now"]);
  });

  test("are otherwise loaded, for a log or a master to delete", async () => {
    const { replay, report } = await loaded(await file, { nowMs });
    expect(report).toMatchObject({ keyCount: 5, expiredKeyCount: 0, expiredFieldCount: 0 });
    expect([replay("GET", "past"), replay("HGET", "all", "past")]).toEqual(["v", "1"]);
  });
});

test("a loaded collection has the bytes that commands would have given it, at each limit of a small one", async () => {
  const sizes = fc.constantFrom(1, 2, 5, 67, 68, 128, 129, 512, 513);
  const widths = fc.constantFrom(0, 30, 254, 255);
  const scores = fc.constantFrom(
    (i) => i,
    (i) => -i,
    (i) => i >> 2,
    (i) => (i === 0 ? -0 : i / 3),
    () => 1,
  );
  const types = fc.constantFrom("list", "set", "hash", "zset");
  const storedForm = ({ engine }) => {
    const { table } = engine.database(0);
    const entry = table.find(engine.probe.load("k"));
    const start = table.valueStartOf(entry);
    return table.holdsObject(entry) || table.bufferOf(entry).latin1Slice(start, start + table.valueLengthOf(entry));
  };
  const property = fc.asyncProperty(types, sizes, widths, scores, async (type, size, width, scoreOf) => {
    const names = Array.from({ length: size }, (_, i) => String(i).padEnd(width, "."));
    const pairs = names.map((name, i) => [name, type === "zset" ? scoreOf(i) : `v${i}`]);
    const commanded = rdbEngine();
    if (type === "zset") commanded.call("ZADD", "k", ...pairs.flatMap(([name, score]) => [formatDouble(score), name]));
    else if (type === "hash") commanded.call("HSET", "k", ...pairs.flat());
    else commanded.call(type === "set" ? "SADD" : "RPUSH", "k", ...names);
    const items = type === "list" || type === "set" ? names : pairs;
    const fromFile = await loaded(await written([keyPiece("k", { type, items })], { version: 9 }));
    expect(storedForm(fromFile)).toBe(storedForm(commanded));
    await expectSameContents(fromFile, commanded);
  });
  await fc.assert(property, { seed: 1, numRuns: 80 });
});

test.skipIf(noRedis)("a stream from before Redis 7 gets the counts that Redis works out", async () => {
  const id = (seq) => BigInt(seq);
  const groups = [0, 2, 3, 4, 6, 7].map((seq) => ({
    name: `at ${seq}`,
    lastId: id(seq),
    entriesRead: -1,
    pending: [],
    consumers: [],
  }));
  const streamOf = (seqs) => {
    const items = seqs.map((seq) => ({ id: id(seq), fields: ["a", "1"] }));
    const meta = { length: items.length, lastId: id(6), firstId: id(2), maxDeletedId: id(0), entriesAdded: 9 };
    return keyPiece(`of ${seqs}`, { type: "stream", items, meta, groups });
  };
  const bytes = await written([[], [2], [2, 4], [2, 4, 6]].map(streamOf), { version: 9, onLoss() {} });
  await expectSameContents((await loaded(bytes)).engine, await redisOn(bytes));
});

test("a deadline beyond 2^53 stays exact", async () => {
  const expiresAtMs = 2n ** 63n - 1n;
  const { engine } = await loaded(await written([stringKey("k", { expiresAtMs })], { version: 9 }));
  expect(await keysOf(await saved(engine))).toMatchObject([{ expiresAtMs }]);
});

test.for([
  ["allkeys-lru", { idleSeconds: 500, frequency: undefined }],
  ["allkeys-lfu", { idleSeconds: undefined, frequency: 99 }],
])("under %s, a key's use survives a load and a save", async ([policy, usage]) => {
  const { engine } = rdbEngine({ nowMs: 1_700_000_000_000 });
  engine.inUnit("client", () => engine.limit.configure({ policy }));
  await loadRdb(engine, [await written([stringKey("k", usage)], { version: 9 })], { file: "x" });
  expect(await keysOf(await saved(engine))).toMatchObject([usage]);
});

test("the old contents are served until the commit, which replaces them all", () => {
  const { engine, call } = rdbEngine();
  call("SET", "greeting", "old");
  call("SELECT", 9);
  call("SET", "other", "old");
  engine.functions.set("old", "#!lua name=old\n");
  const loader = new RdbLoader(engine, { file: "master" });
  loader.push(fixture("packed.rdb"));
  loader.finish();
  expect([loader.isDone, engine.keyCount, call("GET", "other")]).toEqual([true, 2, "old"]);
  loader.commit();
  loader.discard();
  expect([engine.keyCount, call("GET", "other"), [...engine.functions.keys()]]).toEqual([17, null, ["greetings"]]);
});

const withWrongChecksum = Buffer.from(fixture("plain.rdb")).fill(7, fixture("plain.rdb").length - 8);
const library = { kind: "function", code: "#!lua name=a\n" };

test.for([
  ["the checksum does not match", withWrongChecksum],
  ["the data ends early", fixture("plain.rdb").subarray(0, 900)],
  ['a key appears twice (key "k" in db 0)', written([stringKey("k"), stringKey("k")], { version: 9 })],
  ['the member "a" appears twice', fileWithValue(2, [2, "a", "a"])],
  ['the field "a" appears twice', fileWithValue(4, [2, "a", "1", "a", "2"])],
  ['the member "m" appears twice', fileWithValue(3, [2, "m", "1.5", "m", "2.5"])],
  ["a key lies beyond ebbdb's 16 databases", written([stringKey("k", { db: 16 })], { version: 9 })],
  ['the function library "a" appears twice', written([library, library], { version: 10 })],
  ["a function library has a bad first line", written([{ kind: "function", code: "x" }], { version: 10 })],
])("a load that fails changes nothing: %s", async ([problem, bytes]) => {
  const { engine } = await loaded(fixture("packed.rdb"));
  const before = { contents: await readContents(engine), usedBytes: engine.memory.usedBytes };
  await expect(loadRdb(engine, [await bytes], { file: "bad.rdb" })).rejects.toThrow(problem);
  while (engine.memory.releaseSome());
  expect({ contents: await readContents(engine), usedBytes: engine.memory.usedBytes }).toEqual(before);
});

test("the aux fields can be read without the keys", async () => {
  const aux = await readRdbAux([fixture("packed.rdb").subarray(0, 250)], { file: "x" });
  expect(aux.get("redis-ver")).toMatch(/^7\./);
});

describe.each(["list", "set", "hash", "zset"])("a %s that is loaded in batches", (type) => {
  const SHAPES = [
    { count: 129, bytes: 3 },
    { count: 600, bytes: 10 },
    { count: 100, bytes: 300 },
    { count: 40, bytes: 5000 },
    { count: 70, bytes: 18_000 },
    { count: 17_000, bytes: 6 },
  ];
  const textAt = (i, bytes) => `${i}`.padEnd(i % 5 === 4 ? bytes : Math.min(bytes, 260), "x");
  const itemAt = (i, bytes) =>
    ({ hash: [textAt(i, Math.min(bytes, 3000)), textAt(i + 1, bytes)], zset: [textAt(i, bytes), i >> 1] })[type] ??
    textAt(i, bytes);
  const adding = (item) =>
    ({
      list: ["RPUSH", "k", item],
      set: ["SADD", "k", item],
      hash: ["HSET", "k", ...item],
      zset: ["ZADD", "k", item[1], item[0]],
    })[type];
  const removing = (item) =>
    ({ list: ["LPOP", "k"], set: ["SREM", "k", item], hash: ["HDEL", "k", item[0]], zset: ["ZREM", "k", item[0]] })[
      type
    ];

  test.each(SHAPES)(
    "of $count items of up to $bytes bytes behaves as one that commands made",
    async ({ count, bytes }) => {
      const items = Array.from({ length: count }, (_, i) => itemAt(i, bytes));
      // Redis writes a large sorted set from its highest score down.
      const inFile = type === "zset" && count % 200 === 0 ? items.toReversed() : items;
      const [ours, twin] = [
        await loaded(await written([keyPiece("k", { type, items: inFile })], { version: 9 })),
        rdbEngine(),
      ];
      for (const item of items) twin.call(...adding(item));
      await expectSameContents(ours.engine, twin.engine);
      for (let i = 0; i < count; i += 1 + (count >> 7)) {
        for (const command of [removing(items[i]), adding(items[count - 1 - i]), adding(itemAt(count + i, bytes))]) {
          expect(ours.call(...command)).toEqual(twin.call(...command));
        }
      }
      await expectSameContents((await loaded(await saved(ours.engine))).engine, twin.engine);
    },
  );

  test.skipIf(type === "list")("is refused for a name that is there twice", async () => {
    const items = Array.from({ length: 700 }, (_, i) => itemAt(i, 8));
    items.push(type === "zset" ? [items[3][0], 1000] : items[3]);
    await expect(loaded(await written([keyPiece("k", { type, items })], { version: 9 }))).rejects.toThrow(
      /"3x*" appears twice/,
    );
  });
});
