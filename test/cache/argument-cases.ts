/** The arguments that users of Redis and ioredis pass, on every kind of cache. */
import { promisify } from "node:util";
import { expect } from "vitest";
import { UsageError } from "../../src/entries/index.js";
import { failureOf } from "./support.js";

const HOUR_MS = 3_600_000;

export const argumentCases = {
  async "set takes SET's own words"(cache) {
    expect(await cache.set("k", "a", "EX", 3600, "NX")).toBe(true);
    expect(await cache.set("k", "b", "nx")).toBe(false);
    expect(await cache.set("k", "c", "KEEPTTL", "GET")).toBe("a");
    expect(await cache.setJson("j", [1], "PX", HOUR_MS)).toBe(true);
    expect([await cache.ttl("k"), await cache.ttl("j")].every((seconds) => seconds > 3000)).toBe(true);
    expect(await failureOf(() => cache.set("k", "d", "SOON"))).toMatchObject({ code: "ERR" });
    expect(await failureOf(() => cache.set("k", "d", 60))).toBeInstanceOf(UsageError);
    expect(await cache.get("k")).toBe("c");
  },

  async "mset takes keys and values in turn, or a lifetime"(cache) {
    await cache.mset("a", 1, "b", 2);
    await cache.mset(["c", 3]);
    await cache.mset({ d: 4, e: 5 }, { ttlMs: HOUR_MS });
    expect(await cache.mget(["a", "b"], "c", "d", "e")).toEqual(["1", "2", "3", "4", "5"]);
    expect([await cache.ttl("a"), (await cache.ttl("e")) > 3000]).toEqual([-1, true]);
    expect(await failureOf(() => cache.mset({ f: 1 }, { ttl: 5 }))).toBeInstanceOf(UsageError);
    expect(await failureOf(() => cache.mset({ f: 1 }, { ttlMs: -5 }))).toBeInstanceOf(UsageError);
    expect(await cache.exists("f")).toBe(false);
  },

  async "counters take a step, and a lifetime that later calls do not extend"(cache) {
    expect([await cache.incr("n", 5), await cache.decr("n", 2), await cache.incr("n", 0)]).toEqual([5, 3, 3]);
    expect(await cache.incr("n", { ttlMs: HOUR_MS })).toBe(4);
    expect(await cache.incrby("n", 2, { ttlMs: 9 * HOUR_MS })).toBe(6);
    expect(await cache.pttl("n")).toSatisfy((ms) => ms > 0 && ms <= HOUR_MS + 1);
    expect(await cache.incrbyfloat("f", 0.5, { ttlMs: HOUR_MS })).toBe(0.5);
    await cache.set("text", "words");
    expect(await failureOf(() => cache.incr("text", { ttlMs: HOUR_MS }))).toMatchObject({ code: "ERR" });
    expect(await cache.ttl("text"), "a failed count gives no deadline").toBe(-1);
  },

  async "key methods take several keys, arrays and words"(cache) {
    await cache.mset({ a: 1, b: 2, c: 3 });
    expect([await cache.exists("x", "a", "b"), await cache.exists(["a"]), await cache.exists([])]).toEqual([2, 1, 0]);
    expect(await cache.expire("a", 3600, "XX", "LT")).toBe(false);
    expect(await cache.del(["a", "x"], "b")).toBe(2);
    expect(await cache.scan("0", "MATCH", "none", "COUNT", 100_000)).toEqual(["0", []]);
    await cache.flushdb("ASYNC");
    expect(await cache.dbsize()).toBe(0);
  },

  async "collections take arrays and counts"(cache) {
    expect(await cache.hset("h", "a", 1, "b", 2)).toBe(2);
    expect(await cache.hset("h", ["c", 3])).toBe(1);
    expect(await cache.hmget("h", ["a", "c"])).toEqual(["1", "3"]);
    expect(await cache.hdel("h", ["a", "b"])).toBe(2);
    expect(await cache.rpush("l", ["a", "b", "c"], "d")).toBe(4);
    expect([await cache.lpop("l", 2), await cache.rpop("l", 1), await cache.lpop("none", 2)]).toEqual([
      ["a", "b"],
      ["d"],
      [],
    ]);
    expect(await cache.sadd("s", ["a", "b", "c"])).toBe(3);
    expect(await cache.sunion(["s", "none"])).toHaveLength(3);
    expect(await cache.spop("s", 2)).toHaveLength(2);
  },

  async "sorted sets take Redis's flags"(cache) {
    expect(await cache.zadd("z", 1, "a", 2, "b", 3, "incr")).toBe(3);
    expect(await cache.zadd("z", "XX", "CH", 4, "incr", 9, "new")).toBe(1);
    expect(await cache.zadd("z", "INCR", 0.5, "a")).toBe(1.5);
    expect(await cache.zadd("z", "NX", "INCR", 1, "a")).toBeUndefined();
    expect(await cache.zadd("z", "NX", { a: 7 })).toBe(0);
    expect(await cache.zrange("z", 0, 1, "WITHSCORES")).toEqual(["a", "1.5", "b", "2"]);
    expect(await cache.zrange("z", "+inf", "(1.5", "BYSCORE", "REV", "LIMIT", 1, 5)).toEqual(["b"]);
    expect(await cache.zrangeWithScores("z", 0, 0, "REV")).toEqual([{ member: "incr", score: 4 }]);
    expect(await cache.zrangebyscore("z", "-inf", "+inf", "WITHSCORES", "LIMIT", 1, 1)).toEqual(["b", "2"]);
    expect(await cache.zpopmin("z", 1)).toEqual([{ member: "a", score: 1.5 }]);
    expect(await cache.zpopmax("z", 5)).toHaveLength(2);
  },

  async "items are stored whatever their values"(cache) {
    expect(await cache.rpush("l", 7, 0, [7, 8])).toBe(4);
    expect(await cache.lrange("l")).toEqual(["7", "0", "7", "8"]);
    expect(await cache.sadd("s", 1, 1, [0, 1, 2])).toBe(3);
    expect(await cache.zadd("z", 0, 0, [0, "m"])).toBe(2);
  },

  async "what map or an emitter adds to a call is refused, and changes nothing"(cache) {
    await cache.mset({ a: 1, 0: 1 });
    for (const name of "get getJson getdel del exists mget incr decr incrby set expire lpop keys flushdb".split(" ")) {
      expect(await failureOf(() => Promise.all(["a"].map(cache[name], cache))), name).toBeInstanceOf(UsageError);
      expect(await failureOf(() => cache[name]("a", new Event("request"))), name).toBeInstanceOf(UsageError);
    }
    expect(await cache.mget("a", "0")).toEqual(["1", "1"]);
  },

  async "a key, field or member that is listed can be passed back, whatever its bytes"(cache) {
    const names = [
      [0x68, 0xff],
      [0x68, 0xfe],
      [0xc3, 0xa9, 0x80],
      [0xc3, 0xa9],
    ].map((bytes) => Buffer.from(bytes));
    for (const name of names) {
      await Promise.all([
        cache.set(name, 1),
        cache.hset("H", name, 1),
        cache.sadd("S", name),
        cache.zadd("Z", 1, name),
      ]);
    }
    expect(await cache.hdel("H", await cache.hkeys("H"))).toBe(4);
    expect(await cache.srem("S", await cache.smembers("S"))).toBe(4);
    expect(await cache.zrem("Z", await cache.zrange("Z"))).toBe(4);
    for await (const key of cache.scan()) expect(await cache.get(key)).toBe("1");
    expect(await cache.keys()).toContain("é");
    expect(await cache.del(await cache.keys())).toBe(4);
  },

  async "a key that would share its bytes with others is refused"(cache) {
    for (const key of ["cake \u{1F382}".slice(0, 6), "\udcc3\udca9", Number.NaN]) {
      const calls = [
        ["get", key],
        ["set", key, 1],
        ["mset", "a", 1, key, 1],
        ["del", "a", key],
        ["hset", "h", key, 1],
        ["hget", "h", key],
        ["rename", "a", key],
        ["getOrSet", key, () => "v"],
      ];
      for (const [name, ...args] of calls) {
        expect(await failureOf(() => cache[name](...args)), name).toBeInstanceOf(UsageError);
      }
    }
    expect(await cache.dbsize()).toBe(0);
  },

  async "a callback gets the result or the error"(cache) {
    await promisify(cache.set).call(cache, "k", "v");
    expect(await promisify(cache.get).call(cache, "k")).toBe("v");
    await expect(promisify(cache.lpop).call(cache, "k")).rejects.toMatchObject({ code: "WRONGTYPE" });
  },

  async "an argument with no meaning is refused, never dropped"(cache) {
    const calls = [
      ["get", "k", "k2"],
      ["append", "k", "v", { ttlMs: 5 }],
      ["hget", "h", "a", "b"],
      ["sismember", "s", "a", "b"],
      ["rename", "a", "b", "NX"],
      ["hincrby", "h", "a", 1, { ttlMs: 5 }],
      ["rpush", "l", "a", { ttlMs: 5 }],
      ["hset", "h", { a: 1 }, { ttlMs: 5 }],
      ["lrange", "l", 0, 1, "REV"],
      ["del", undefined],
      ["incr", "n", { ttl: 5 }],
      ["incr", "n", 5, { lasts: 5 }],
      ["incr", "n", "EX", 60],
      ["getdel", "a", "b"],
      ["flushdb", 3],
      ["flushdb", "SYNC", 3],
      ["dbsize", 3],
      ["get", "k", true],
      ["set", "k", "v", new Date()],
      ["set", "k", "v", {}, 1],
      ["set", "k", "v", null],
      ["expire", "k", 60, 1],
      ["mset", "a", 1, "b"],
      ["mset", { a: 1 }, 60],
      ["mset", Promise.resolve({ a: 1 })],
      ["hset", "h", "a", 1, "b"],
      ["zadd", "z", 1, "a", 2],
      ["zrange", "z", 0, 1, true],
      ["multi", [["SET", "k", "v"]], ["SET", "j", "v"]],
      ["scan", {}, "MATCH"],
      ["getOrSet", "k", () => "v", {}, 60],
      ["getOrSetJson", "k", () => "v", {}, 60],
      ["namespace", "n", {}, 60],
    ];
    for (const [name, ...args] of calls)
      expect(await failureOf(() => cache[name](...args)), name).toBeInstanceOf(UsageError);
    expect(await cache.dbsize()).toBe(0);
  },

  async "setJson refuses a value, or a part of one, that would become {}"(cache) {
    for (const value of [
      new Map([[1, 2]]),
      new Set([1]),
      Promise.resolve(1),
      /a/,
      new Error("a"),
      new ArrayBuffer(1),
    ]) {
      expect(await failureOf(() => cache.setJson("k", value)), String(value)).toBeInstanceOf(UsageError);
      expect((await failureOf(() => cache.setJson("k", [{ inner: value }]))).message).toContain('in "inner"');
    }
    const chosen = Object.assign(new Map(), { toJSON: () => ({}) });
    for (const value of [{}, Object.create(null), { a: undefined }, new (class {})(), chosen, { chosen, text: "{}" }]) {
      expect(await cache.setJson("k", value)).toBe(true);
    }
  },
};
