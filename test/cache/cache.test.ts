import { readFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { expect, test } from "vitest";
import { ClosedError, CommandError, open, UsageError } from "../../src/entries/index.js";
import { testCache } from "../support/cache.js";
import { projectRoot } from "../support/environment.js";
import { cacheWithStore } from "./support.js";

test("a string and its UTF-8 bytes are the same key", async () => {
  const { cache } = await testCache();
  cache.set("naïve ☃", "é");
  expect(cache.get(Buffer.from("naïve ☃"))).toBe("é");
  expect(cache.getBuffer("naïve ☃")).toEqual(Buffer.from([0xc3, 0xa9]));
  expect(cache.get(Buffer.from("naïve ☃", "latin1"))).toBeUndefined();
});

test("every byte survives in a key and a value, and getBuffer gives a copy", async () => {
  const { cache } = await testCache();
  const bytes = Buffer.from(Array.from({ length: 256 }, (_, i) => i));
  cache.set(bytes, bytes);
  cache.getBuffer(bytes).fill(0);
  expect(cache.getBuffer(bytes)).toEqual(bytes);
  expect(cache.callBuffer("KEYS", "*")).toEqual([bytes]);
});

test("call gives strings, numbers, bigints, null and arrays, and throws Redis's text", async () => {
  const { cache } = await testCache();
  expect(cache.call("set", "n", 2n ** 62n)).toBe("OK");
  expect(cache.call("INCR", "n")).toBe(2n ** 62n + 1n);
  expect(cache.call("MGET", "n", "missing")).toEqual(["4611686018427387905", null]);
  expect(cache.call("DBSIZE")).toBe(1);
  expect(() => cache.call("INCRBY", "n", "x")).toThrow(new CommandError("ERR value is not an integer or out of range"));
});

test.each([
  ["an object as a value", (cache) => cache.set("k", {}), /setJson/],
  ["undefined as a value", (cache) => cache.set("k", undefined), /got undefined/],
  ["undefined as a key", (cache) => cache.get(undefined), /got undefined/],
  ["a misspelt option", (cache) => cache.set("k", "v", { ttl: 5 }), /no option "ttl".*ttlMs/],
  ["a number for the options", (cache) => cache.set("k", "v", 5), /ttlMs/],
  ["a misspelt option of scan", (cache) => [...cache.scan({ MATCH: "a*" })], /no option "MATCH".*match/],
  ["a pattern for the options of scan", (cache) => [...cache.scan("a*")], /match.*got string/],
  ["a misspelt option of zrange", (cache) => cache.zrange("z", 0, -1, { REV: true }), /no option "REV"/],
  ["a field without its value", (cache) => cache.hset("h", Buffer.from("ab")), /pairs, and found number/],
  ["a pair of three", (cache) => cache.mset([["a", "b", "c"], ["d"]]), /array of 3/],
  ["a transaction without a function", (cache) => cache.transaction(), /function as the transaction/],
  ["a listener that is no function", (cache) => cache.on("expired"), /function as the listener/],
  ["a lifetime of 0", (cache) => cache.set("k", "v", { ttlMs: 0 }), /invalid expire time/],
  ["a lifetime of NaN", (cache) => cache.set("k", "v", { ttlMs: Number.NaN }), /not an integer/],
  ["a value with no JSON form", (cache) => cache.setJson("k", { n: 1n }), /no JSON form/],
])("%s is refused, and nothing is stored", async (_, misuse, message) => {
  const { cache } = await testCache();
  expect(() => misuse(cache)).toThrow(message);
  expect(cache.dbsize()).toBe(0);
});

test("the default TTL applies where a set names no lifetime", async () => {
  const { cache } = await testCache({ defaultTtlMs: 5000 });
  cache.set("plain", "v");
  cache.set(Buffer.from("bytes"), "v");
  cache.setJson("json", {});
  await cache.getOrSet("loaded", () => "v");
  cache.set("own", "v", { ttlMs: 0.5 });
  cache.set("for ever", "v", { ttlMs: Number.POSITIVE_INFINITY });
  const keys = ["plain", "bytes", "json", "loaded", "own", "for ever"];
  expect(keys.map((key) => cache.pttl(key))).toEqual([5000, 5000, 5000, 5000, 1, -1]);
});

test("getJson names the key whose value is not JSON", async () => {
  const { cache } = await testCache();
  cache.set("page", "<html>");
  expect(() => cache.getJson("page")).toThrow(expect.objectContaining({ code: "BAD_JSON" }));
  expect(() => cache.getJson("page")).toThrow('"page"');
});

test("a transaction reads the clock once", async () => {
  const { cache, clock } = await testCache();
  cache.set("k", "v", { ttlMs: 10 });
  const seen = cache.transaction(() => {
    clock.nowMs += 1000;
    return cache.get("k");
  });
  expect([seen, cache.get("k")]).toEqual(["v", undefined]);
});

test("a transaction that throws keeps its earlier writes, logged as one unit", async () => {
  const { cache, store } = await cacheWithStore();
  let log = "";
  store.engine.effects.addSink({ write: (units) => (log += units) });
  const work = () => {
    cache.set("a", "1");
    cache.incr("b");
    throw new Error("mine");
  };
  expect(() => cache.transaction(work)).toThrow("mine");
  store.engine.effects.drain();
  expect(cache.mget("a", "b")).toEqual(["1", "1"]);
  expect(log.match(/MULTI|SET|INCR|EXEC/g)).toEqual(["MULTI", "SET", "INCR", "EXEC"]);
});

test("an async transaction is refused before it runs", async () => {
  const { cache } = await testCache();
  expect(() => cache.transaction(async () => cache.set("k", "v"))).toThrow(UsageError);
  expect(cache.exists("k")).toBe(false);
});

test("typed methods are refused between MULTI and EXEC", async () => {
  const { cache } = await testCache();
  cache.call("MULTI");
  expect(() => cache.get("k")).toThrow(UsageError);
  expect(() => cache.set("k", "v")).toThrow(UsageError);
  expect(cache.call("EXEC")).toEqual([]);
});

test("scan gives every key that stays, while others come and go", async () => {
  const { cache } = await testCache();
  for (let i = 0; i < 3000; i++) cache.set(`stays:${i}`, "v");
  const seen = [];
  for (const key of cache.scan({ match: "stays:*", count: 50 })) {
    for (let i = 0; i < 10; i++) cache.set(`new:${key}:${i}`, "v");
    seen.push(key);
  }
  expect(new Set(seen).size).toBe(3000);
});

test("a replica refuses local writes", async () => {
  const { cache } = await testCache({ role: "replica" });
  for (const write of [() => cache.set("k", "v"), () => cache.del("k")]) {
    expect(write).toThrow(expect.objectContaining({ code: "READONLY" }));
  }
});

test("printing a cache shows no password", async () => {
  const { cache } = await testCache({ requirepass: "hunter2" });
  expect(inspect(cache, { depth: 9 })).toBe("Cache { keys: 0 }");
});

test("without dir, the methods that need a disk say so", async () => {
  const { cache } = await testCache();
  for (const method of ["flush", "save", "rewrite"]) await expect(cache[method]()).rejects.toThrow("`dir`");
});

test("`await using` closes the cache, and a closed cache refuses calls", async () => {
  let escaped;
  {
    await using cache = await open();
    escaped = cache;
  }
  for (const use of [
    () => escaped.get("k"),
    () => escaped.set("k", "v"),
    () => escaped.del(),
    () => escaped.call("DBSIZE"),
  ]) {
    expect(use).toThrow(ClosedError);
  }
  await escaped.close();
});

test("a cache shows its manual's members, and nothing of its insides", async () => {
  const { cache } = await testCache({ requirepass: "hunter2" });
  const manual = readFileSync(join(projectRoot, "docs/api.md"), "utf8");
  const [own, base] = [Object.getPrototypeOf(cache), Object.getPrototypeOf(Object.getPrototypeOf(cache))];
  const members = [own, base].flatMap(Object.getOwnPropertyNames);
  expect(members.filter((name) => !new RegExp(`\`${name}[\`(]`).test(manual))).toEqual(["constructor", "constructor"]);
  expect([Object.keys(cache), Object.getPrototypeOf(base)]).toEqual([[], Object.prototype]);
  expect(Reflect.ownKeys(cache)).toEqual([]);
  expect(Reflect.ownKeys(cache.namespace("n"))).toEqual(["name"]);
});

test("zrank takes WITHSCORE, which the Redis of the conformance suite is too old for", async () => {
  const { cache } = await testCache();
  cache.zadd("z", { a: 1, b: 2.5 });
  expect([cache.zrank("z", "b", "WITHSCORE"), cache.zrank("z", "c", "WITHSCORE")]).toEqual([[1, "2.5"], undefined]);
});
