import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readRdb } from "../../../src/entries/rdb.js";
import { isKeyMetadata, keyMetadataClassesOf } from "../../../src/rdb/codec/module-data.js";
import { dumpPayloadOf } from "../../../src/rdb/codec/payload.js";
import { lowestVersionFor, newerOf } from "../../../src/rdb/codec/versions.js";
import { findServer, startRedis } from "../../support/redis.js";
import { craftedFile, fileWithValue, keyPiece, keysOf, meaningsOf, recordsOf, redisOn, written } from "../support.js";

const COMMANDS = `
  SET plain v
  ARINSERT queue a b 12 3.0 007 9223372036854775807 a-text-of-17-bytes
  ARSET sparse 18446744073709551614 last
  ARSET sparse 5 -1
  XADD ordinary 1-1 a 1
  XADD once IDMP producer first * a 1
  XADD once IDMP producer first * a 1
  XADD once IDMPAUTO other * a 2
  XADD released 1-1 a 1
  XADD released 2-1 a 2
  XADD released 3-1 a 3
  XGROUP CREATE released g 0
  XREADGROUP GROUP g c STREAMS released >
  XNACK released g FATAL IDS 1 3-1
  XNACK released g FAIL IDS 1 1-1`;

/** One class, "KMT1", that a server without it may pass over, with the string "x". */
const METADATA = Buffer.from("01 01f5c428 050178 00".replaceAll(" ", ""), "hex");

async function dumpOf(redis) {
  await redis.call("SAVE");
  return readFileSync(join(redis.dir, "dump.rdb"));
}

async function filledRedis() {
  const redis = await startRedis({}, "redis-8.8");
  for (const line of COMMANDS.trim().split("\n")) {
    expect(await redis.call(...line.trim().split(" ")), line).not.toHaveProperty("error");
  }
  return { redis, dump: await dumpOf(redis) };
}

const keysByName = async (bytes) => Object.fromEntries((await keysOf(bytes)).map((each) => [each.key, each]));

describe.skipIf(!findServer("redis-8.8"))("a dump of Redis 8.8", () => {
  test("is written back so that Redis holds the same, in chunks of any size", async () => {
    const { redis, dump } = await filledRedis();
    const copy = await redisOn(
      await written(await recordsOf(dump, { chunkBytes: 1 }), { version: 14 }),
      {},
      "redis-8.8",
    );
    const questions = [
      "DEBUG DIGEST-VALUE queue once released",
      "ARNEXT queue",
      "DUMP queue",
      "DUMP sparse",
      "XINFO STREAM once FULL",
    ];
    for (const args of questions.map((line) => line.split(" "))) {
      expect(await copy.call(...args), args.join(" ")).toEqual(await redis.call(...args));
    }
    expect(await meaningsOf(await dumpOf(copy))).toEqual(await meaningsOf(dump));
  });

  test("takes the lowest version for each key, in a payload that Redis restores whole", async () => {
    const { redis, dump } = await filledRedis();
    const keys = await keysOf(dump);
    const versions = Object.fromEntries(keys.map((each) => [each.key, lowestVersionFor(each)]));
    expect(versions).toEqual({ plain: 9, ordinary: 9, once: 13, released: 14, queue: 14, sparse: 14 });
    for (const each of keys) {
      const payload = dumpPayloadOf([each], versions[each.key]).toString("latin1");
      expect(await redis.call("RESTORE", each.key, 0, payload, "REPLACE"), each.key).toBe("OK");
    }
    expect(await meaningsOf(await dumpOf(redis))).toEqual(await meaningsOf(dump));
  });

  test.each([12, 80])("names what version %i loses, and keeps the rest", async (version) => {
    const { dump } = await filledRedis();
    const losses = [];
    const onLoss = ({ key, what }) => losses.push(`${key}: ${what}`);
    const kept = await keysByName(await written(await recordsOf(dump), { version, onLoss }));
    expect(losses.sort()).toEqual([
      "once: a stream's idempotence (IDMP)",
      "queue: an array",
      "released: stream entries released by XNACK",
      "sparse: an array",
    ]);
    expect(Object.keys(kept).sort()).toEqual(["once", "ordinary", "plain", "released"]);
    expect(kept.released.groups[0].pending).toHaveLength(1);
  });

  test("reads through readRdb", async () => {
    const keys = {};
    for await (const { key, value } of readRdb((await filledRedis()).dump)) keys[key] = value;
    expect(keys.queue.lastInsertedIndex).toBe(6n);
    expect(keys.sparse.elements).toEqual([
      { index: 5n, value: Buffer.from("-1") },
      { index: 2n ** 64n - 2n, value: Buffer.from("last") },
    ]);
    expect(keys.once.idempotence).toMatchObject({ addedCount: 2, duplicateCount: 1 });
    expect(keys.released.groups[0].released.map(({ id }) => id)).toEqual(["3-1", "1-1"]);
    expect(keys.ordinary).not.toHaveProperty("idempotence");
  });

  test("gives back an array's numbers as the text that they were", async () => {
    const redis = await startRedis({}, "redis-8.8");
    const scaled = fc.tuple(fc.integer(), fc.integer({ min: -45, max: 45 })).map(([n, power]) => n * 2 ** power);
    const numbers = fc.sample(fc.oneof(scaled, fc.double({ noNaN: true })), { seed: 1, numRuns: 3000 });
    const texts = numbers.flatMap((n) => (Number.isInteger(n) ? [`${n}`, `${n}.0`, `${BigInt(n)}.0`] : [`${n}`]));
    await redis.call("ARSET", "a", 0, ...texts, "-0.0");
    const [{ items }] = await keysOf(await dumpOf(redis));
    expect(items.map(([, value]) => value)).toEqual([...texts, "-0.0"]);
  });

  test("has the layout of key metadata that we write", async () => {
    const key = keyPiece("k", { type: "string", value: "v", expiresAtMs: 2 ** 45, metadata: METADATA });
    const redis = await redisOn(await written([key], { version: 13 }), {}, "redis-8.8");
    expect(await redis.call("RESTORE", "l", 0, dumpPayloadOf([key], 13).toString("latin1"))).toBe("OK");
    expect(await redis.call("MGET", "k", "l")).toEqual(["v", "v"]);
    expect(redis.log()).toContain("KMT1");
  });
});

test("metadata stays with its key, and with no other", async () => {
  const keys = [{ metadata: METADATA }, {}].map((rest, i) =>
    keyPiece(`k${i}`, { type: "string", value: "v", ...rest }),
  );
  const [first, second] = await keysOf(await written(keys, { version: 13 }), { chunkBytes: 1 });
  expect([first.metadata, second.metadata]).toEqual([METADATA, undefined]);
  expect(keyMetadataClassesOf(first.metadata)).toEqual(["KMT1"]);
  expect([METADATA, METADATA.subarray(0, -1)].map(isKeyMetadata)).toEqual([true, false]);
  await expect(written(keys, { version: 80 })).rejects.toMatchObject({ code: "RDB_VERSION_TOO_OLD" });
});

test("only Valkey's version holds a field deadline past Redis's last", async () => {
  const hash = keyPiece("h", { type: "hash", items: [["f", "v", 2 ** 50]] });
  expect([lowestVersionFor(hash), newerOf(12, 80), newerOf(80, 13)]).toEqual([80, 80, 13]);
  expect((await keysOf(await written([hash], { version: 80 })))[0].items).toEqual(hash.items);
  const losses = [];
  const [kept] = await keysOf(await written([hash], { version: 14, onLoss: ({ what }) => losses.push(what) }));
  expect([kept.items, losses]).toEqual([[["f", "v", 2 ** 48 - 1]], ["field deadlines past the year 10889"]]);
});

test.each([
  [[2, 0, 5, 0, "a", 5, 0, "b"], "the array index 5 is out of order"],
  [[1, 0, 5, 4, "a"], "an element of unknown kind 4"],
  [[1, 2, 5, 0, "a"], "its last insert is 2"],
  [[1, 0, Buffer.from("81ffffffffffffffff", "hex"), 0, "a"], "has the index 18446744073709551615"],
])("a bad array is damage: %#", async (parts, problem) => {
  await expect(keysOf(fileWithValue(28, parts, 14))).rejects.toThrow(problem);
});

describe("a version newer than 14", () => {
  const fileOf = (version, ...ids) =>
    craftedFile((encoder) => {
      for (const [i, id] of ids.entries()) {
        encoder.out.byte(id);
        for (const text of [`key:${i}`, "value"]) encoder.byteString(text);
      }
    }, version);

  test("is read whole if it uses no new record, and else is unsupported, not damaged", async () => {
    expect(await keysOf(fileOf(15, 0, 0))).toHaveLength(2);
    for (const options of [{}, { salvage: true }, { bestEffort: true }]) {
      await expect(keysOf(fileOf(15, 0, 29), options)).rejects.toMatchObject({ code: "UNSUPPORTED_FILE" });
    }
    await expect(keysOf(fileOf(14, 0, 29))).rejects.toMatchObject({ code: "CORRUPT_FILE" });
  });

  test("gives what we recognise with best effort, however new it is", async () => {
    const file = fileOf(40, 0, 50, 0, 0, 0);
    await expect(keysOf(file, { salvage: true })).rejects.toThrow("this is RDB version 40");
    const records = await recordsOf(file, { salvage: true, bestEffort: true });
    expect(records.map((each) => each.cause ?? each.key ?? each.version ?? each.kind)).toEqual([
      ...[40, "key:0", "unsupported"],
      ...["key:2", "key:3", "key:4", "end"],
    ]);
  });

  test("and any other says what kind its damage is", async () => {
    const file = fileOf(9, 0, 0);
    const edited = (from, to) => Buffer.from(file.toString("latin1").replace(from, to), "latin1");
    const causesIn = async (bytes) => (await recordsOf(bytes, { salvage: true })).flatMap(({ cause }) => cause ?? []);
    expect(await causesIn(file.subarray(0, -12))).toEqual(["truncated"]);
    expect(await causesIn(edited("value", "vague"))).toEqual(["checksum"]);
    expect(await causesIn(edited("key:1", "key:0"))).toEqual(["duplicate", "checksum"]);
    expect(await causesIn(fileOf(9, 50, 0, 0))).toEqual(["malformed"]);
  });
});
