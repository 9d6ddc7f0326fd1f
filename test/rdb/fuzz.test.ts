/** Mutated files give a result or a typed error, and what loads can be saved. FUZZ_ROUNDS and FUZZ_SEED run it further. */
import { expect, test } from "vitest";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import { Crc64 } from "../../src/rdb/codec/crc64.js";
import { dumpPayloadOf } from "../../src/rdb/codec/payload.js";
import { loadRdb } from "../../src/rdb/loader.js";
import { findServer, noRedis, startRedis } from "../support/redis.js";
import { craftedFile, fixture, keyPiece, keysOf, rdbEngine, recordsOf, redisOn, saved, written } from "./support.js";

const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 250);
const SEED = Number(process.env.FUZZ_SEED ?? 1);
const TELLING_BYTES = [0x00, 0x01, 0x3f, 0x40, 0x7f, 0x80, 0x81, 0xc0, 0xc3, 0xf0, 0xf4, 0xfe, 0xff];

/** What Redis 7.0 cannot write for us: the older encodings, field deadlines and module data. */
const otherLayouts = craftedFile((encoder) => {
  const records = [
    "09 017a 08 01016101016200ff",
    "0a 016c 10 100000000d000000020000016103f3ff",
    "0e 0171 01 10 100000000d000000020000016103f3ff",
    "0c 0179 10 100000000d000000020000016103f3ff",
    "03 0174 02 0161 03312e35 0162 fe",
    "18 0168 00d8c32cbb030000 02 01 0161 0131 00 0162 0132",
    "19 0169 00d8c32cbb030000 16 16000000 0300 816102 0101 f400d8c32cbb03000009 ff",
    "07 016d 81b5eb2dfffadd6c01 05 0176 02 07 04 0000000000000000 00",
    "f7 81b5eb2dfffadd6c01 02 01 00",
  ];
  encoder.out.bytes(Buffer.from(records.join("").replaceAll(" ", ""), "hex"));
}, 12);

const entry = (id) => ({ id, fields: ["a", `${id}`] });
const delivery = (id) => ({ id, deliveredAtMs: 0, deliveryCount: 1 });
const REDIS_8_KEYS = [
  keyPiece("array", {
    type: "array",
    items: [0, 1, 70, 2 ** 33].map((index) => [index, `at ${index}`]),
    lastInsertedIndex: 1,
  }),
  keyPiece("stream", {
    type: "stream",
    items: [1n, 2n, 3n].map(entry),
    groups: [
      {
        name: "g",
        lastId: 3n,
        entriesRead: 3,
        pending: [{ ...delivery(2n), consumer: "c" }],
        consumers: [],
        released: [3n, 1n].map(delivery),
      },
    ],
    idempotence: {
      durationSeconds: 50,
      maxSize: 3,
      producers: [
        { name: "p", messages: [1n, 2n].map((id) => [`m${id}`, id]) },
        { name: "q", messages: [["m", 3n]] },
      ],
      addedCount: 3,
      duplicateCount: 1,
    },
  }),
];
const withMetadata = keyPiece("k", { type: "string", value: "v", metadata: Buffer.from("0101f5c42805017800", "hex") });

const FILES = {
  packed: fixture("packed.rdb"),
  plain: fixture("plain.rdb"),
  otherLayouts,
  redis8: await written([...REDIS_8_KEYS, withMetadata], { version: 14 }),
};

function mutated(original, random) {
  const below = (bound) => randomBelow(random, bound);
  let bytes = Buffer.from(original);
  for (let left = 1 + below(3); left > 0; left--) {
    const at = below(bytes.length);
    const kind = below(10);
    if (kind < 4) bytes[at] ^= 1 << below(8);
    else if (kind < 6) bytes[at] = TELLING_BYTES[below(TELLING_BYTES.length)];
    else if (kind < 7) bytes[at] = below(29);
    else if (kind < 8) bytes.fill(below(2) * 0xff, at, Math.min(bytes.length, at + below(9)));
    else
      bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(kind < 9 ? at + below(20) : below(bytes.length))]);
  }
  return bytes;
}

/** With a right checksum, damage gets past the last line of defence. */
function resealed(bytes) {
  if (bytes.length >= 8) bytes.writeBigUInt64LE(new Crc64().update(bytes, 0, bytes.length - 8).value, bytes.length - 8);
  return bytes;
}

const outcomeOf = (promise) =>
  promise.then(
    () => "read",
    (error) => {
      if (!["CORRUPT_FILE", "UNSUPPORTED_FILE"].includes(error?.code)) throw error;
      expect(error.message).toMatch(/^test\.rdb, byte \d+: [ -~]+$/);
      return "refused";
    },
  );

async function checkSalvage(bytes) {
  const records = await recordsOf(bytes, { salvage: true });
  const repaired = await written(records, { version: 14 });
  await keysOf(repaired, { strict: true }).catch((error) => expect.fail(`the repaired file is unsound: ${error}`));
}

test.for(Object.keys(FILES))("mutations of the %s file", { timeout: 30_000 + ROUNDS * 50 }, async (name) => {
  expect(await outcomeOf(recordsOf(FILES[name], { strict: true }))).toBe("read");
  const random = seededRandom(SEED);
  const { engine, call } = rdbEngine();
  const emptyBytes = engine.memory.usedBytes;
  const counts = { read: 0, refused: 0 };
  for (let round = 0; round < ROUNDS; round++) {
    const bytes = resealed(mutated(FILES[name], random));
    try {
      counts[await outcomeOf(recordsOf(bytes, { strict: true, chunkBytes: 1 + randomBelow(random, 600) }))]++;
      await outcomeOf(checkSalvage(bytes));
      if ((await outcomeOf(loadRdb(engine, [bytes], { file: "test.rdb" }))) === "refused") continue;
      expect(await keysOf(await saved(engine), { strict: true })).toHaveLength(engine.keyCount);
    } catch (error) {
      throw new Error(`seed ${SEED}, round ${round}: ${bytes.toString("hex")}`, { cause: error });
    }
  }
  expect(Math.min(counts.read, counts.refused), "both outcomes occur").toBeGreaterThan(ROUNDS / 20);
  call("FLUSHALL");
  call("FUNCTION", "FLUSH");
  engine.setModuleAuxRecords([]);
  while (engine.memory.releaseSome());
  expect(engine.memory.usedBytes, "no refused file left memory behind").toBe(emptyBytes);
});

test("mutated payloads are restored or refused", () => {
  const random = seededRandom(SEED);
  const { engine, call } = rdbEngine();
  call("RPUSH", "list", "a", "1", "x".repeat(200));
  call("ZADD", "zset", 1, "a", 2, "b");
  call("HSET", "hash", "a", 1, "b", 2);
  call("XADD", "stream", "1-1", "a", 1);
  call("XGROUP", "CREATE", "stream", "g", 0);
  call("XREADGROUP", "GROUP", "g", "c", "STREAMS", "stream", ">");
  const payloads = call("KEYS", "*").map((key) => Buffer.from(call("DUMP", key), "latin1"));
  call("FLUSHALL");
  while (engine.memory.releaseSome());
  const emptyBytes = engine.memory.usedBytes;
  const replies = new Set();
  for (let round = 0; round < ROUNDS * 5; round++) {
    const payload = resealed(mutated(payloads[round % payloads.length], random)).toString("latin1");
    const reply = call("RESTORE", "k", 0, payload, "REPLACE");
    replies.add(reply.error ?? reply);
  }
  expect([...replies].sort()).toEqual(["ERR Bad data format", "ERR DUMP payload version or checksum are wrong", "OK"]);
  call("FLUSHALL");
  while (engine.memory.releaseSome());
  expect(engine.memory.usedBytes).toBe(emptyBytes);
});

test.skipIf(noRedis)(
  "a real Redis takes every mutated payload that we take",
  { timeout: 30_000 + ROUNDS * 50 },
  async () => {
    const random = seededRandom(SEED);
    const redis = await redisOn(FILES.packed);
    const payloads = await Promise.all(
      ["queue", "ids", "scores", "user:1", "events", "compressible"].map((key) => redis.call("DUMP", key)),
    );
    const { call } = rdbEngine();
    const disagreements = [];
    let takenCount = 0;
    for (let round = 0; round < ROUNDS * 20; round++) {
      const payload = resealed(mutated(Buffer.from(payloads[round % payloads.length], "latin1"), random));
      const isOfRedis70 = payload[0] < 20 && payload[0] !== 7 && payload[payload.length - 10] <= 10;
      if (!isOfRedis70 || call("RESTORE", "k", 0, payload.toString("latin1"), "REPLACE") !== "OK") continue;
      takenCount++;
      for (const each of [payload.toString("latin1"), call("DUMP", "k")]) {
        const reply = await redis.call("RESTORE", "k", 0, each, "REPLACE");
        if (reply !== "OK") disagreements.push(Buffer.from(each, "latin1").toString("hex"));
      }
    }
    expect(disagreements).toEqual([]);
    expect(takenCount).toBeGreaterThan(ROUNDS);
  },
);

test.skipIf(!findServer("redis-8.8"))(
  "Redis 8.8 takes what we make of every mutated array and stream",
  { timeout: 30_000 + ROUNDS * 50 },
  async () => {
    const random = seededRandom(SEED);
    const redis = await startRedis({}, "redis-8.8");
    const payloads = REDIS_8_KEYS.map((key) => dumpPayloadOf([key], 14));
    const { call } = rdbEngine();
    const refused = [];
    let takenCount = 0;
    for (let round = 0; round < ROUNDS * 20; round++) {
      const payload = resealed(mutated(payloads[round % payloads.length], random));
      if (payload[0] < 26 || call("RESTORE", "k", 0, payload.toString("latin1"), "REPLACE") !== "OK") continue;
      takenCount++;
      const reply = await redis.call("RESTORE", "k", 0, call("DUMP", "k"), "REPLACE");
      if (reply !== "OK") refused.push(payload.toString("hex"));
    }
    expect(refused).toEqual([]);
    expect(takenCount).toBeGreaterThan(ROUNDS);
  },
);
