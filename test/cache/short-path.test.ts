import { expect, onTestFinished, test } from "vitest";
import { open } from "../../src/entries/index.js";

async function openCache(options = {}) {
  const cache = await open({ now: () => 1_000_000, ...options });
  onTestFinished(() => cache.close());
  return cache;
}

test.each([
  [["EX", 60], 60_000],
  [["PX", 250], 250],
  [["ex", "60"], 60_000],
  [[{ ttlMs: 0.5 }], 1],
  [[], 7000],
])("set and setJson with %j give a lifetime of %d ms", async (lifetime, ttlMs) => {
  const cache = await openCache({ defaultTtlMs: 7000 });
  expect([cache.set("text", "v", ...lifetime), cache.setJson("json", { a: 1 }, ...lifetime)]).toEqual([true, true]);
  expect([cache.pttl("text"), cache.pttl("json"), cache.getJson("json")]).toEqual([ttlMs, ttlMs, { a: 1 }]);
});

test.each([
  [["EX", 0]],
  [["EX", 1.5]],
  [["EX", -1]],
  [["NX", 5]],
  [[{ ttlMs: 5 }, 5]],
  [["EX", 5, 5]],
  [[undefined, 5]],
])("set and setJson refuse %j, and store nothing", async (rest) => {
  const cache = await openCache();
  expect(() => cache.set("k", "v", ...rest)).toThrow();
  expect(() => cache.setJson("k", "v", ...rest)).toThrow();
  expect(cache.dbsize()).toBe(0);
});

test.each(["a\ud800", `${"k".repeat(100)}\udc00é`])(
  "half a surrogate pair is refused in a key of any length",
  async (key) => {
    const cache = await openCache();
    for (const call of ["get", "getBuffer", "getJson"]) expect(() => cache[call](key)).toThrow("half a surrogate pair");
    for (const call of ["set", "setJson"]) expect(() => cache[call](key, "v")).toThrow("half a surrogate pair");
    expect(cache.dbsize()).toBe(0);
  },
);

test.each([0, 5, 20_000, 200_000])("getBuffer gives a copy of its own of %d bytes", async (length) => {
  const cache = await openCache();
  const value = Buffer.alloc(length, 0xfe);
  cache.set("k", value);
  cache.getBuffer("k").fill(0);
  expect(cache.getBuffer("k").equals(value)).toBe(true);
  expect(cache.getBuffer("missing")).toBeUndefined();
});

test("hgetall gives fields that an object inherits as its own", async () => {
  const cache = await openCache();
  cache.hset("h", "__proto__", "1", "constructor", "2", "plain", "3");
  expect(Object.entries(cache.hgetall("h"))).toEqual([
    ["__proto__", "1"],
    ["constructor", "2"],
    ["plain", "3"],
  ]);
});
