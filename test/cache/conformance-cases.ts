/** What every AnyCache does. Each case starts on an empty cache, and its plain key names lie in different Cluster slots. */
import { expect } from "vitest";
import { CommandError, UsageError } from "../../src/entries/index.js";
import { failureOf } from "./support.js";

const HOUR_MS = 3_600_000;
const BYTES = Buffer.from([0, 255, 13, 10, 0xc3]);

const sorted = (items) => [...items].sort();

async function expectAboutAnHour(cache, key) {
  expect(await cache.pttl(key)).toBeGreaterThan(HOUR_MS - 120_000);
  expect(await cache.pttl(key)).toBeLessThanOrEqual(HOUR_MS + 1);
}

/** Starts a load, and gives the means to finish it. */
async function startLoad(cache, key) {
  let result: Promise<string>;
  const finish = await new Promise((started) => {
    result = cache.getOrSet(key, () => new Promise(started));
  });
  return (value) => {
    finish(value);
    return result;
  };
}

export const cases = {
  async "multi gives each reply, and leaves a failure in its place"(cache) {
    expect(await cache.multi([])).toEqual([]);
    const replies = await cache.multi([
      ["INCR", "{u}n"],
      ["PEXPIRE", "{u}n", HOUR_MS, "NX"],
      ["LPOP", "{u}n"],
      ["set", "{u}é", "ż"],
      ["GET", "{u}é"],
    ]);
    expect(replies).toEqual([1, 1, expect.any(CommandError), "OK", "ż"]);
    expect(replies[2].code).toBe("WRONGTYPE");
    await expectAboutAnHour(cache, "{u}n");
  },

  async "multi runs nothing if a command is refused beforehand"(cache) {
    expect(
      await failureOf(() =>
        cache.multi([
          ["SET", "a", 1],
          ["GET", "a", "b"],
        ]),
      ),
    ).toMatchObject({ code: "ERR" });
    for (const bad of [["EXEC"], ["select", 1], [], "GET", ["GET", undefined]]) {
      expect(await failureOf(() => cache.multi([["SET", "a", 1], bad]))).toBeInstanceOf(UsageError);
    }
    expect(await failureOf(() => cache.multi())).toBeInstanceOf(UsageError);
    expect(await cache.exists("a")).toBe(false);
  },

  async "strings keep text, bytes and numbers"(cache) {
    expect(await cache.get("a")).toBeUndefined();
    expect(await cache.getBuffer("a")).toBeUndefined();
    expect(await cache.set("ключ", "żółć 🐢")).toBe(true);
    expect(await cache.get(Buffer.from("ключ"))).toBe("żółć 🐢");
    await cache.set(BYTES, new Uint8Array(BYTES));
    expect(await cache.getBuffer(BYTES)).toEqual(BYTES);
    await cache.set("", "");
    expect(await cache.get("")).toBe("");
    await cache.set("a", 12);
    expect(await cache.append("a", "é")).toBe(4);
    expect(await cache.strlen("a")).toBe(4);
    expect(await cache.getdel("a")).toBe("12é");
    expect(await cache.getdel("a")).toBeUndefined();
  },

  async "set obeys its options"(cache) {
    expect(await cache.set("a", "1", { xx: true })).toBe(false);
    expect(await cache.set("a", "1", { nx: true, ttlMs: HOUR_MS - 0.5 })).toBe(true);
    expect(await cache.set("a", "2", { nx: true })).toBe(false);
    await cache.set("a", "3", { keepTtl: true });
    await expectAboutAnHour(cache, "a");
    await cache.set("a", "4");
    expect(await cache.ttl("a")).toBe(-1);
    await cache.set("a", "5", { expiresAtMs: 4_000_000_000_000 });
    expect(await cache.call("PEXPIRETIME", "a")).toBe(4_000_000_000_000);
  },

  async "counters are exact to 64 bits"(cache) {
    expect(await cache.incr("n")).toBe(1);
    expect(await cache.decr("n")).toBe(0);
    expect(await cache.decrby("n", 5)).toBe(-5);
    expect(await cache.incrbyfloat("n", 0.25)).toBe(-4.75);
    expect(await cache.incrby("big", Number.MAX_SAFE_INTEGER)).toBe(Number.MAX_SAFE_INTEGER);
    expect(await cache.incrby("big", 2)).toBe(2n ** 53n + 1n);
    expect(await cache.incrby("low", -(2n ** 63n))).toBe(-(2n ** 63n));
  },

  async "JSON goes there and back"(cache) {
    expect(await cache.getJson("a")).toBeUndefined();
    await cache.setJson("a", { list: [1, null, "é"] }, { ttlMs: HOUR_MS });
    expect(await cache.getJson("a")).toEqual({ list: [1, null, "é"] });
    await expectAboutAnHour(cache, "a");
    await cache.set("b", "{");
    expect(await failureOf(() => cache.getJson("b"))).toMatchObject({ code: "BAD_JSON" });
  },

  async "calls on several keys keep their order and count"(cache) {
    await cache.mset({ a: "1", b: "2", c: "3", "{a}too": "4" });
    expect(await cache.mget("c", "a", "none", "b", "{a}too", "a")).toEqual(["3", "1", undefined, "2", "4", "1"]);
    expect(await cache.call("EXISTS", "a", "a", "b", "none")).toBe(3);
    expect(await cache.dbsize()).toBe(4);
    expect(sorted(await cache.keys("?"))).toEqual(["a", "b", "c"]);
    expect(await cache.del("a", "b", "none", "a")).toBe(2);
    expect(await failureOf(() => cache.call("MSET", "a", "1", "b"))).toBeInstanceOf(CommandError);
    expect(await cache.exists("a")).toBe(false);
    await cache.flushdb();
    expect(await cache.keys()).toEqual([]);
  },

  async "empty lists of items do nothing"(cache) {
    expect(await cache.del()).toBe(0);
    expect(await cache.mget()).toEqual([]);
    expect(await cache.mset({})).toBeUndefined();
    expect(await cache.hset("h", {})).toBe(0);
    expect(await cache.rpush("l")).toBe(0);
    expect(await cache.dbsize()).toBe(0);
  },

  async "keys have types, names and deadlines"(cache) {
    expect([await cache.type("{k}1"), await cache.pttl("{k}1")]).toEqual(["none", -2]);
    await cache.set("{k}1", "v");
    await cache.rename("{k}1", "{k}2");
    expect([await cache.exists("{k}1"), await cache.type("{k}2")]).toEqual([false, "string"]);
    expect(await cache.expire("{k}2", 3600, "XX")).toBe(false);
    expect(await cache.expire("{k}2", 3600)).toBe(true);
    await expectAboutAnHour(cache, "{k}2");
    expect(await cache.pexpire("{k}2", 2 * HOUR_MS, "LT")).toBe(false);
    expect([await cache.persist("{k}2"), await cache.persist("{k}2")]).toEqual([true, false]);
    expect(await cache.pexpireat("{k}2", 1)).toBe(true);
    expect(await cache.get("{k}2")).toBeUndefined();
  },

  async "scan gives every key that matches"(cache) {
    const keys = Array.from({ length: 200 }, (_, i) => `é:${i}`);
    await cache.mset([...keys, "other"].map((key) => [key, "v"]));
    await cache.rpush("é:list", "v");
    const found = new Set();
    for await (const key of cache.scan({ match: "é:*", type: "string", count: 10 })) found.add(key);
    expect(found).toEqual(new Set(keys));
  },

  async hashes(cache) {
    expect(await cache.hgetall("h")).toEqual({});
    expect(await cache.hset("h", "a", "1")).toBe(1);
    expect(await cache.hset("h", new Map(Object.entries({ a: "2", ["__proto__"]: "é" })))).toBe(1);
    expect([await cache.hsetnx("h", "a", "3"), await cache.hsetnx("h", "b", "3")]).toEqual([false, true]);
    expect([await cache.hget("h", "a"), await cache.hget("h", "z")]).toEqual(["2", undefined]);
    expect(await cache.hmget("h", "z", "b")).toEqual([undefined, "3"]);
    expect(sorted(Object.entries(await cache.hgetall("h")).map(String))).toEqual(["__proto__,é", "a,2", "b,3"]);
    expect(sorted(await cache.hkeys("h"))).toEqual(["__proto__", "a", "b"]);
    expect(sorted(await cache.hvals("h"))).toEqual(["2", "3", "é"]);
    expect(await cache.hincrby("h", "a", 2n ** 60n)).toBe(2n ** 60n + 2n);
    expect(await cache.hdel("h", "a", "z")).toBe(1);
    expect([await cache.hexists("h", "a"), await cache.hexists("h", "b"), await cache.hlen("h")]).toEqual([
      false,
      true,
      2,
    ]);
  },

  async lists(cache) {
    expect(await cache.lpop("l")).toBeUndefined();
    expect(await cache.rpush("l", "c", "x", "d", "x", "e")).toBe(5);
    expect(await cache.lpush("l", "b", "a")).toBe(7);
    expect([await cache.lpop("l"), await cache.rpop("l"), await cache.llen("l")]).toEqual(["a", "e", 5]);
    expect(await cache.lrem("l", -1, "x")).toBe(1);
    await cache.lset("l", 1, "é");
    expect(await cache.lrange("l")).toEqual(["b", "é", "x", "d"]);
    await cache.ltrim("l", 1, -2);
    expect([await cache.lindex("l", -1), await cache.lindex("l", 2)]).toEqual(["x", undefined]);
  },

  async sets(cache) {
    expect(await cache.sadd("a", "1", "2", "3", "1")).toBe(3);
    await cache.sadd("b", "2", "3", "é");
    await cache.sadd("{a}too", "3");
    expect(sorted(await cache.sinter("a", "b"))).toEqual(["2", "3"]);
    expect(await cache.sinter("a", "{a}too")).toEqual(["3"]);
    expect(await cache.sinter("a", "b", "none")).toEqual([]);
    expect(sorted(await cache.sunion("a", "b", "none"))).toEqual(["1", "2", "3", "é"]);
    expect(await cache.sdiff("a", "b", "none")).toEqual(["1"]);
    expect([await cache.sismember("a", 1), await cache.sismember("b", 1)]).toEqual([true, false]);
    expect(await cache.srem("a", "1", "2", "9")).toBe(2);
    expect([await cache.smembers("a"), await cache.scard("a")]).toEqual([["3"], 1]);
    expect([await cache.spop("a"), await cache.spop("a")]).toEqual(["3", undefined]);
  },

  async "sorted sets"(cache) {
    expect(await cache.zadd("z", 0.1, "a")).toBe(1);
    expect(await cache.zadd("z", { b: 2, c: 3, top: Number.POSITIVE_INFINITY })).toBe(3);
    expect(await cache.zincrby("z", 0.2, "a")).toBe(0.1 + 0.2);
    expect([await cache.zscore("z", "top"), await cache.zscore("z", "x")]).toEqual([
      Number.POSITIVE_INFINITY,
      undefined,
    ]);
    expect([await cache.zrank("z", "a"), await cache.zrank("z", "a", { rev: true })]).toEqual([0, 3]);
    expect(await cache.zrank("z", "x")).toBeUndefined();
    expect([await cache.zcard("z"), await cache.zcount("z", "(2", "+inf")]).toEqual([4, 2]);
    expect(await cache.zrange("z", 0, 1, { rev: true })).toEqual(["top", "c"]);
    expect(await cache.zrangeWithScores("z", 1, 1)).toEqual([{ member: "b", score: 2 }]);
    expect(await cache.zrangebyscore("z", Number.NEGATIVE_INFINITY, 2)).toEqual(["a", "b"]);
    expect(await cache.zpopmin("z")).toEqual({ member: "a", score: 0.1 + 0.2 });
    expect(await cache.zpopmax("z")).toEqual({ member: "top", score: Number.POSITIVE_INFINITY });
    expect([await cache.zremrangebyscore("z", 3, 3), await cache.zrem("z", "b", "x")]).toEqual([1, 1]);
    expect(await cache.zpopmin("z")).toBeUndefined();
  },

  async "call gives Redis's own shapes"(cache) {
    expect(await cache.call("set", "a", BYTES)).toBe("OK");
    expect(await cache.callBuffer("MGET", "a", "none")).toEqual([BYTES, null]);
    expect(await cache.call("hset", "h", "f", "7")).toBe(1);
    expect(await cache.call("hgetall", "h")).toEqual(["f", "7"]);
    await cache.zadd("z", 1.5, "é");
    expect(await cache.call("zrange", "z", 0, -1, "WITHSCORES")).toEqual(["é", "1.5"]);
  },

  async "errors are typed, with Redis's text"(cache) {
    await cache.set("a", "text");
    const wrongType = await failureOf(() => cache.lpush("a", "x"));
    expect(wrongType).toBeInstanceOf(CommandError);
    expect(wrongType.code).toBe("WRONGTYPE");
    expect((await failureOf(() => cache.sunion("a", "b"))).code).toBe("WRONGTYPE");
    expect((await failureOf(() => cache.incr("a"))).message).toBe("ERR value is not an integer or out of range");
    expect((await failureOf(() => cache.call("hset", "h", BYTES))).message).toMatch(/^ERR wrong number of arguments/);
    expect(await failureOf(() => cache.set("a", { an: "object" }))).toBeInstanceOf(UsageError);
    expect(await failureOf(() => cache.set("a", "v", { ttl: 5 }))).toBeInstanceOf(UsageError);
  },

  async "concurrent misses share one load"(cache) {
    let loads = 0;
    const load = () => cache.getOrSetJson("é", async () => ({ load: ++loads }), { ttlMs: HOUR_MS });
    expect(await Promise.all(Array.from({ length: 50 }, load))).toEqual(Array(50).fill({ load: 1 }));
    expect(await load()).toEqual({ load: 1 });
    await expectAboutAnHour(cache, "é");
  },

  async "a failed load is not cached"(cache) {
    await expect(cache.getOrSet("a", () => Promise.reject(new Error("down")))).rejects.toThrow("down");
    expect(await cache.getOrSet("a", () => "up")).toBe("up");
  },

  async "a late load does not overwrite a newer set, delete or flush"(cache) {
    const overtakers = [
      [() => cache.set("a", "newer"), "newer"],
      [() => cache.del("b", "a"), undefined],
      [() => cache.flushdb(), undefined],
      [() => cache.get("a"), "late"],
    ];
    for (const [overtake, expected] of overtakers) {
      const finish = await startLoad(cache, "a");
      await overtake();
      expect(await finish("late")).toBe("late");
      expect(await cache.getdel("a"), String(overtake)).toBe(expected);
    }
  },
};
