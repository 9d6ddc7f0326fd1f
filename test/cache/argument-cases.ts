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

  async "a method that is passed to map or forEach sees the item alone"(cache) {
    const keys = ["a", "b", "c"];
    const each = (method, ...bound) => Promise.all(keys.map(method.bind(cache, ...bound)));
    expect(await each(cache.incr)).toEqual([1, 1, 1]);
    expect(await each(cache.exists)).toEqual([true, true, true]);
    expect(await each(cache.get)).toEqual(["1", "1", "1"]);
    expect(await Promise.all(Array.from(keys, cache.getJson, cache))).toEqual([1, 1, 1]);
    expect(await Promise.all(Array.from(keys, cache.exists, cache))).toEqual([true, true, true]);
    expect(await each(cache.incrby), "where the index is the step").toEqual([1, 2, 3]);
    const sums = [];
    new Set(["a"]).forEach((...args) => void sums.push(cache.decr(...args)));
    new Map([["key", "b"]]).forEach((...args) => void sums.push(cache.decr(...args)));
    expect(await Promise.all(sums)).toEqual([0, 1]);
    expect(await each(cache.del)).toEqual([1, 1, 1]);
    expect(await each(cache.rpush, "list")).toEqual([1, 2, 3]);
    for (const key of keys) await cache.rpush(key, "x", "y");
    expect(await each(cache.lpop)).toEqual(["x", "x", "x"]);
  },

  async "a method that is a listener does not see the event"(cache) {
    const listener = cache.incr.bind(cache, "hits");
    expect([await listener(new Event("request"), new Event("response")), await listener(new Error("a"))]).toEqual([
      1, 2,
    ]);
  },

  async "a method that is handed a result, a chunk or a match does not take it for an argument"(cache) {
    const handed = [
      [true],
      [null],
      ["a line"],
      [Buffer.from("chunk")],
      [{ id: 7 }],
      [[{ id: 7 }]],
      [0, null],
      [null, "SIGTERM"],
    ];
    for (const [i, args] of handed.entries()) {
      expect(await cache.incr("n", ...args)).toBe(i + 1);
      await cache.rpush("list", "a");
      expect(await cache.lpop("list", ...args)).toBe("a");
      await cache.dbsize(...args);
    }
    for (const result of [true, null, { id: 7 }, new Error("a"), 1]) {
      await cache.mset({ k: "v" }, result);
      expect(await cache.set("k", "v", {}, result)).toBe(true);
      expect(await cache.expire("k", 3600, undefined, result)).toBe(true);
      expect([await cache.get("k", result), await cache.exists("k", result)]).toEqual(["v", true]);
      expect([await cache.zrange("z", 0, 1, {}, result), await cache.zrangebyscore("z", 0, 1, result)]).toEqual([
        [],
        [],
      ]);
    }
    const found = [];
    "- - k x".replace(/[kx]/g, (...args) => found.push(args[0] === "k" ? cache.get(...args) : cache.incr(...args)));
    expect(await Promise.all(found)).toEqual(["v", 1]);
  },

  async "a Proxy or a derived object stands in for the cache"(cache) {
    const traced = [];
    const get = (target, name, receiver) => traced.push(`${name}`) && Reflect.get(target, name, receiver);
    for (const wrapper of [new Proxy(cache, { get }), Object.create(cache)]) {
      await wrapper.set("k", "1");
      expect([await wrapper.get("k"), await wrapper.getJson("k"), await wrapper.incr("k")]).toEqual(["1", 1, 2]);
      expect([await wrapper.call("GET", "k"), await wrapper.getOrSet("k", () => "new")]).toEqual(["2", "2"]);
    }
    expect(traced).toContain("incr");
    const { get: unbound } = cache;
    expect(await failureOf(() => unbound("k"))).toBeInstanceOf(UsageError);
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
    ];
    for (const [name, ...args] of calls)
      expect(await failureOf(() => cache[name](...args)), name).toBeInstanceOf(UsageError);
    expect(await cache.dbsize()).toBe(0);
  },

  async "setJson refuses only a top-level value that would become {}"(cache) {
    for (const value of [
      new Map([[1, 2]]),
      new Set([1]),
      Promise.resolve(1),
      /a/,
      new Error("a"),
      new ArrayBuffer(1),
    ]) {
      expect(await failureOf(() => cache.setJson("k", value)), String(value)).toBeInstanceOf(UsageError);
    }
    const chosen = Object.assign(new Map(), { toJSON: () => ({}) });
    for (const value of [{}, Object.create(null), { a: undefined }, new (class {})(), chosen, { inner: new Map() }]) {
      expect(await cache.setJson("k", value)).toBe(true);
    }
  },
};
