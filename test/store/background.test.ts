import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { open } from "../../src/entries/index.js";
import { cacheWithStore } from "../cache/support.js";
import { testCache } from "../support/cache.js";

afterEach(() => vi.useRealTimers());

const PATIENT = { timeout: 30_000, interval: 5 };

async function onFakeTimers(options) {
  vi.useFakeTimers();
  const cache = await open(options);
  onTestFinished(() => cache.close());
  return cache;
}

test("fake timers installed after import move deadlines and active expiry", async () => {
  const cache = await onFakeTimers();
  cache.set("k", "v", { ttlMs: 60_000 });
  vi.advanceTimersByTime(60_000);
  expect(cache.dbsize(), "kept in its last millisecond").toBe(1);
  vi.advanceTimersByTime(1);
  expect(cache.dbsize(), "freed without being touched").toBe(0);
});

test("a TTL of ten years holds, and then ends", async () => {
  const tenYearsMs = 10 * 365 * 86_400_000;
  const cache = await onFakeTimers();
  cache.set("k", "v", { ttlMs: tenYearsMs });
  vi.advanceTimersByTime(5000);
  expect(cache.pttl("k")).toBe(tenYearsMs - 5000);
  vi.setSystemTime(Date.now() + tenYearsMs);
  vi.advanceTimersByTime(1000);
  expect(cache.dbsize()).toBe(0);
});

test.each([
  ["advanced by ten years", (ms) => vi.advanceTimersByTime(ms + 1)],
  ["run to their end", () => vi.runAllTimers()],
])("fake timers can be %s without a wake for every second", async (_, advance) => {
  const tenYearsMs = 10 * 365 * 86_400_000;
  let looks = 0;
  const now = () => {
    if (++looks > 5000) throw new Error("woken too often");
    return Date.now();
  };
  const cache = await onFakeTimers({ now });
  cache.set("k", "v", { ttlMs: tenYearsMs });
  advance(tenYearsMs);
  expect(cache.dbsize()).toBe(0);
});

test("active expiry goes on after fake timers are taken away", async () => {
  const cache = await onFakeTimers();
  cache.set("k", "v", { ttlMs: 10 });
  vi.useRealTimers();
  await vi.waitFor(() => expect(cache.dbsize()).toBe(0), PATIENT);
});

test("a cache that outlives one set of fake timers follows the next", async () => {
  const cache = await onFakeTimers();
  cache.set("first", "v", { ttlMs: 10 });
  vi.useRealTimers();
  vi.useFakeTimers();
  cache.set("second", "v", { ttlMs: 500 });
  vi.advanceTimersByTime(501);
  expect(cache.dbsize()).toBe(0);
});

test("an earlier deadline set later is not kept waiting", async () => {
  const cache = await onFakeTimers();
  cache.set("late", "v", { ttlMs: 900 });
  cache.set("soon", "v", { ttlMs: 10 });
  vi.advanceTimersByTime(11);
  expect(cache.dbsize()).toBe(1);
});

test("deadline mode frees exactly what is due, over several turns", async () => {
  const { cache, clock } = await testCache();
  for (let i = 0; i < 100_000; i++) cache.set(`k${i}`, "v", { ttlMs: i % 2 ? 5 : 50_000 });
  const sizesSeen = new Set();
  cache.on("expired", () => sizesSeen.add(cache.dbsize()));
  clock.nowMs += 6;
  await vi.waitFor(() => expect(cache.dbsize()).toBe(50_000), PATIENT);
  expect(sizesSeen.size).toBeGreaterThan(1);
  expect([cache.exists("k0"), cache.exists("k1")]).toEqual([true, false]);
});

test("sample mode runs hz times a second, in every database", async () => {
  vi.useFakeTimers();
  const { cache, store } = await cacheWithStore({ activeExpireMode: "sample", hz: 2 });
  for (const db of [0, 7]) {
    cache.call("SELECT", db);
    for (let i = 0; i < 100; i++) cache.set(`k${i}`, "v", { ttlMs: 1 });
  }
  vi.advanceTimersByTime(499);
  expect(store.engine.keyCount).toBe(200);
  vi.advanceTimersByTime(1);
  await vi.waitFor(() => expect(store.engine.keyCount).toBe(0), PATIENT);
});

test("sample mode stops at a round in which few keys were expired", async () => {
  const cache = await onFakeTimers({ activeExpireMode: "sample" });
  for (let i = 0; i < 10_000; i++) cache.set(`k${i}`, "v", { ttlMs: i < 100 ? 1 : 1e9 });
  vi.advanceTimersByTime(100);
  expect(cache.dbsize()).toBeGreaterThan(9950);
});

test("with active expiry off, a key stays until it is touched", async () => {
  const cache = await onFakeTimers({ activeExpireMode: "off" });
  cache.set("k", "v", { ttlMs: 1 });
  vi.advanceTimersByTime(10_000);
  expect([cache.dbsize(), cache.get("k"), cache.dbsize()]).toEqual([1, undefined, 0]);
});
