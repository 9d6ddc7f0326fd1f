import { expect, test, vi } from "vitest";
import { testCache } from "../support/cache.js";

function slowLoader() {
  const finishers = [];
  const load = vi.fn(() => new Promise((resolve) => finishers.push(resolve)));
  return { load, finish: (value) => finishers.shift()(value) };
}

test("concurrent misses share one load, and later calls hit", async () => {
  const { cache } = await testCache();
  const { load, finish } = slowLoader();
  const waiting = [1, 2, 3].map(() => cache.getOrSet("k", load, { ttlMs: 500 }));
  finish("loaded");
  expect(await Promise.all(waiting)).toEqual(["loaded", "loaded", "loaded"]);
  expect(await cache.getOrSet("k", load)).toBe("loaded");
  expect(load).toHaveBeenCalledOnce();
  expect(cache.pttl("k")).toBe(500);
});

test.each([
  ["rejects", () => Promise.reject(new Error("down"))],
  ["throws at once", () => JSON.parse("down")],
])("a load that %s is not cached, and the next call loads again", async (_, failing) => {
  const { cache } = await testCache();
  await expect(cache.getOrSet("k", failing)).rejects.toThrow("down");
  expect(await cache.getOrSet("k", () => "second")).toBe("second");
});

test.each([
  ["set", (cache) => cache.set("k", "newer"), "newer"],
  ["del of the missing key", (cache) => cache.del("k"), undefined],
  ["set and del", (cache) => cache.set("k", "newer") && cache.del("k"), undefined],
  ["FLUSHALL", (cache) => cache.call("FLUSHALL"), undefined],
  ["write to another key", (cache) => cache.set("other", "v"), "late"],
])("after a %s, a late load leaves the right value", async (_, write, expected) => {
  const { cache } = await testCache();
  const { load, finish } = slowLoader();
  const waiting = cache.getOrSet("k", load);
  write(cache);
  finish("late");
  expect(await waiting).toBe("late");
  expect(cache.get("k")).toBe(expected);
});

test("a miss after a delete does not join the load from before it", async () => {
  const { cache } = await testCache();
  const { load, finish } = slowLoader();
  const before = cache.getOrSet("k", load);
  cache.del("k");
  const after = cache.getOrSet("k", load);
  finish("stale");
  finish("fresh");
  expect([await before, await after, cache.get("k")]).toEqual(["stale", "fresh", "fresh"]);
});

test("a load is stored in the database where it began", async () => {
  const { cache } = await testCache();
  const waiting = cache.getOrSet("k", async () => "v");
  cache.call("SELECT", 1);
  await waiting;
  expect(cache.exists("k")).toBe(false);
  cache.call("SELECT", 0);
  expect(cache.get("k")).toBe("v");
});

test("getOrSetJson gives each caller a copy of its own", async () => {
  const { cache } = await testCache();
  const [first, second] = await Promise.all([1, 2].map(() => cache.getOrSetJson("k", async () => ({ n: [1] }))));
  expect(first).toEqual({ n: [1] });
  expect(second).toEqual(first);
  expect(second).not.toBe(first);
});

test("a bad loader or option is refused on a hit too, so that it shows at once", async () => {
  const { cache } = await testCache();
  cache.set("k", "1");
  await expect(cache.getOrSet("k", "value")).rejects.toThrow("function as the loader");
  await expect(cache.getOrSetJson("k", Promise.resolve(1))).rejects.toThrow("function as the loader");
  await expect(cache.getOrSet("k", () => "v", { xx: true })).rejects.toThrow('no option "xx"');
});

test.each([
  ["a replica", { role: "replica" }, "getOrSet", "v", "READONLY"],
  ["a full cache", { maxmemory: 1 }, "getOrSet", "v", "OOM"],
  ["a value that is no string", {}, "getOrSet", 7, "BAD_USAGE"],
  ["a value with no JSON form", {}, "getOrSetJson", { n: 1n }, "BAD_USAGE"],
])("a load that worked gives its value and warns once: %s", async (_, options, method, value, code) => {
  const warnings = [];
  const { cache } = await testCache({ ...options, onWarning: (warning) => warnings.push(warning) });
  for (const key of ["a", "b"]) expect(await cache[method](key, () => value)).toBe(value);
  const told = warnings.filter((each) => each.code === "NOT_STORED");
  expect([told.map(({ cause }) => cause.code), cache.dbsize()]).toEqual([[code], 0]);
});
