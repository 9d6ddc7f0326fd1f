/** What the differential test cannot show: the logged form, and payloads that Redis 7.0 does not know. */
import { describe, expect, test } from "vitest";
import { dumpPayloadOf } from "../../src/rdb/codec/payload.js";
import { expectSameContents } from "../support/contents.js";
import { noRedis, startRedis } from "../support/redis.js";
import { fixture, keysOf, loaded, rdbEngine, redisOn, saved } from "./support.js";

const payloadOf = (value, version) => dumpPayloadOf([value], version).toString("latin1");
const PAYLOAD = payloadOf({ type: "string", value: "v" }, 9);

describe("RESTORE logs", () => {
  const logOf = (...commands) => {
    const { call, takeLog } = rdbEngine({ nowMs: 1000 });
    for (const command of commands) call(...command);
    return takeLog()
      .slice(1)
      .map((line) => line.replace(PAYLOAD, "PAYLOAD"));
  };

  test("an absolute deadline", () => {
    expect(logOf(["RESTORE", "k", 50, PAYLOAD, "REPLACE"])).toEqual(["RESTORE k 1050 PAYLOAD REPLACE ABSTTL"]);
    expect(logOf(["RESTORE", "k", 2000, PAYLOAD, "ABSTTL"])).toEqual(["RESTORE k 2000 PAYLOAD ABSTTL"]);
    expect(logOf(["RESTORE", "k", 0, PAYLOAD])).toEqual(["RESTORE k 0 PAYLOAD"]);
  });

  test("for a past deadline, DEL if it replaced a key and else nothing", () => {
    const past = ["RESTORE", "k", 1000, PAYLOAD, "ABSTTL", "REPLACE"];
    expect(logOf(past)).toEqual([]);
    expect(logOf(["SET", "k", "old"], past)).toEqual(["SET k old", "DEL k"]);
  });

  test("a newer payload in a version that every server can replay", () => {
    const value = { type: "string", value: "v" };
    expect(logOf(["RESTORE", "k", 0, payloadOf(value, 80)])).toEqual(["RESTORE k 0 PAYLOAD"]);
  });
});

test("in a replay, RESTORE keeps a key whose deadline has passed", () => {
  const { replay } = rdbEngine();
  replay("RESTORE", "k", 5, PAYLOAD, "ABSTTL");
  expect([replay("GET", "k"), replay("PEXPIRETIME", "k")]).toEqual(["v", 5]);
});

test.for([12, 80])("field deadlines pass through a payload of version %i", (version) => {
  const { call } = rdbEngine();
  call(
    "RESTORE",
    "a",
    0,
    payloadOf(
      {
        type: "hash",
        items: [
          ["f", "1", 5e12],
          ["g", "2"],
        ],
      },
      version,
    ),
  );
  call("RESTORE", "b", 0, call("DUMP", "a"));
  expect(call("HPEXPIRETIME", "b", "FIELDS", 2, "f", "g")).toEqual([5e12, -1]);
});

test("a module's value comes back as it went in, also from a copy", () => {
  const { call } = rdbEngine();
  const payload = payloadOf({ type: "module", bytes: Buffer.from("81b5eb2dfffadd6c0105017600", "hex") }, 9);
  call("RESTORE", "a", 0, payload);
  call("COPY", "a", "b");
  call("DEL", "a");
  expect(call("DUMP", "b")).toBe(payload);
});

test("a bad payload leaves the key that it was to replace", () => {
  const { call } = rdbEngine();
  call("SET", "k", "old");
  const zeroChecksum = PAYLOAD.slice(0, -8) + "\0".repeat(8);
  const restore = (payload) => call("RESTORE", "k", 0, payload, "REPLACE").error;
  expect(restore(zeroChecksum)).toBe("ERR DUMP payload version or checksum are wrong");
  expect(restore(payloadOf({ type: "string", value: "v" }, 18))).toBe("ERR DUMP payload version or checksum are wrong");
  expect(restore(payloadOf({ type: "list", items: [] }, 9))).toBe("ERR Bad data format");
  expect(call("GET", "k")).toBe("old");
});

test("a string that unpacks to more than maxmemory is refused, and evicts nothing", () => {
  const { engine, call } = rdbEngine();
  engine.inUnit("client", () => engine.limit.configure({ maxBytes: 50_000, policy: "allkeys-lru" }));
  call("SET", "other", "v");
  expect(call("RESTORE", "k", 0, payloadOf({ type: "string", value: "x".repeat(100_000) }, 9)).error).toMatch(/^OOM/);
  expect(call("KEYS", "*")).toEqual(["other"]);
});

test("IDLETIME and FREQ set a key's use", async () => {
  const { engine, call } = rdbEngine({ nowMs: 1_700_000_000_000 });
  const usePolicy = (policy) => engine.inUnit("client", () => engine.limit.configure({ policy }));
  usePolicy("allkeys-lru");
  call("RESTORE", "idle", 0, PAYLOAD, "IDLETIME", 300);
  expect(await keysOf(await saved(engine))).toMatchObject([{ idleSeconds: 300 }]);
  call("DEL", "idle");
  usePolicy("allkeys-lfu");
  call("RESTORE", "often", 0, PAYLOAD, "FREQ", 77);
  expect(await keysOf(await saved(engine))).toMatchObject([{ frequency: 77 }]);
});

describe.skipIf(noRedis)("payloads of every type and encoding pass", () => {
  async function copyAll(from, to) {
    for (const db of [0, 3]) {
      await Promise.all([from.call("SELECT", db), to.call("SELECT", db)]);
      for (const key of await from.call("KEYS", "*")) {
        const deadlineMs = Math.max(0, await from.call("PEXPIRETIME", key));
        expect(await to.call("RESTORE", key, deadlineMs, await from.call("DUMP", key), "ABSTTL"), key).toBe("OK");
      }
    }
    expect(await to.call("FUNCTION", "RESTORE", await from.call("FUNCTION", "DUMP"))).toBe("OK");
    expect(Object.keys(await expectSameContents(to, from))).toHaveLength(18);
  }

  const plainLimits = { "hash-max-listpack-entries": 0, "zset-max-listpack-entries": 0, "set-max-intset-entries": 0 };

  test("from Redis", async () => {
    await copyAll(await redisOn(fixture("packed.rdb")), rdbEngine());
    await copyAll(await redisOn(fixture("plain.rdb"), plainLimits), rdbEngine());
  });

  test("to Redis", async () => {
    await copyAll(await loaded(fixture("packed.rdb")), await startRedis());
  });
});

test("RESTORE refuses a small stream payload that would outgrow maxmemory, and frees what it built", () => {
  const { engine, call } = rdbEngine();
  const fields = ["name", "v".repeat(90)];
  const items = Array.from({ length: 50_000 }, (_, i) => ({ id: BigInt(i + 1), fields }));
  const payload = payloadOf({ type: "stream", items }, 9);
  engine.inUnit("client", () => engine.limit.configure({ maxBytes: 700_000 }));
  const usedBefore = engine.memory.usedBytes;
  expect(payload.length).toBeLessThan(600_000);
  expect(call("RESTORE", "k", 0, payload)).toEqual({ error: expect.stringMatching(/^OOM/) });
  engine.memory.runUpkeep(() => true);
  expect([engine.keyCount, engine.memory.usedBytes]).toEqual([0, usedBefore]);
});

test("RESTORE of field deadlines is logged in a form that both Redis and Valkey take", () => {
  const { call, takeLog } = rdbEngine({ nowMs: 1000 });
  const hashOf = (...deadline) => ({ type: "hash", items: [["f", "v", ...deadline]] });
  call("RESTORE", "h", 0, payloadOf(hashOf(5000), 12));
  expect(takeLog().slice(2)).toEqual([`RESTORE h 0 ${payloadOf(hashOf(), 9)}`, "HPEXPIREAT h 5000 FIELDS 1 f", "EXEC"]);
});

test("a key's metadata follows it through RESTORE, COPY, RENAME and DUMP", () => {
  const { call } = rdbEngine();
  // One class, with a word for its name and no items.
  const payload = payloadOf({ type: "string", value: "v", metadata: Uint8Array.of(1, 9, 9, 9, 9, 0) }, 13);
  call("RESTORE", "a", 0, payload);
  call("COPY", "a", "b");
  call("RENAME", "b", "c");
  expect(call("DUMP", "c")).toBe(payload);
});
