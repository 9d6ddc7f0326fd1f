/** What needs a clock to move, a limit or a disk. The rest is in namespace-cases.ts, for every kind of cache. */
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { expect, onTestFinished, test, vi } from "vitest";
import { nextTurn, realTimers } from "../../src/base/slices.js";
import { BaseCache } from "../../src/cache/base-cache.js";
import { EngineBackend } from "../../src/cache/engine-backend.js";
import { open } from "../../src/entries/index.js";
import { connect } from "../../src/entries/remote.js";
import { cacheWithStore, eventually, heldLoader } from "../cache/support.js";
import { testCache } from "../support/cache.js";
import { tempDir } from "../support/environment.js";

const unwanted = () => expect.unreachable("the loader was called");

test("freshness, staleness and tags survive a restart, to the millisecond", async () => {
  const dir = tempDir();
  const { cache: before } = await testCache({ dir });
  before.namespace("n").set("k", 1, { ttlMs: 100, staleMs: 50, tags: ["kept"] });
  before.namespace("n").set("ended", 1, { tags: ["ended"] });
  before.invalidateTags("ended");
  await before.close();

  const { cache, clock } = await testCache({ dir });
  const n = cache.namespace("n");
  clock.nowMs += 100;
  expect([n.get("k"), n.get("ended")]).toEqual([1, undefined]);
  clock.nowMs += 1;
  expect(n.get("k")).toBeUndefined();
  clock.nowMs += 49;
  expect(await n.fetch("k", heldLoader())).toBe(1);
  clock.nowMs += 1;
  expect(cache.keys()).toEqual(["ebb:n:ended"]);
});

test("a failed refresh is tried again after a wait that doubles", async () => {
  const { cache, clock } = await testCache();
  const n = cache.namespace("n", { ttlMs: 1, staleMs: 1e6 });
  n.set("k", "old");
  const startMs = clock.nowMs + 100;
  const triedAtMs = [];
  const loader = () => {
    if (triedAtMs.push(clock.nowMs - startMs) < 4) throw new Error("down");
    return "new";
  };
  while (triedAtMs.length < 4) {
    clock.nowMs += 100;
    expect(await n.fetch("k", loader)).toBe("old");
    await nextTurn();
  }
  expect([triedAtMs, n.get("k")]).toEqual([[0, 500, 1500, 3500], "new"]);
});

test("ttlJitter shortens the fresh time alone", async () => {
  const { cache, clock } = await testCache({ ttlJitter: 0.5 });
  const n = cache.namespace("n", { ttlMs: 1000, staleMs: 1e6 });
  const keys = Array.from({ length: 100 }, (_, key) => key);
  for (const key of keys) n.set(key, 1, { tags: [`t${key}`] });
  const freshAfter = (ms) => {
    clock.nowMs += ms;
    return keys.filter((key) => n.get(key)).length;
  };
  expect([freshAfter(500), freshAfter(250) < 100, freshAfter(251)]).toEqual([100, true, 0]);
  clock.nowMs += 1e6 - 501;
  for (const key of keys) expect(await n.fetch(key, heldLoader())).toBe(1);
});

test.each([
  ["getOrSet", (cache, loader) => cache.getOrSet("k", loader)],
  ["fetch", (cache, loader) => cache.namespace("n").fetch("k", loader)],
])(
  "a loader that hangs in %s holds its key for 30 seconds, and one that is only slow still stores",
  async (_, load) => {
    const { cache, clock } = await testCache();
    const loader = heldLoader();
    const first = load(cache, loader);
    clock.nowMs += 29_999;
    load(cache, loader);
    expect(loader.callCount).toBe(1);
    clock.nowMs += 1;
    load(cache, loader);
    expect(loader.callCount).toBe(2);
    (await loader.nth(1)).resolve("slow");
    expect([await first, await load(cache, unwanted)]).toEqual(["slow", "slow"]);
  },
);

test("those who joined a hung load go on to load for themselves", async () => {
  const { cache, clock } = await testCache();
  const timers = vi.spyOn(realTimers, "setTimeout");
  onTestFinished(() => timers.mockRestore());
  cache.getOrSet("k", heldLoader());
  const joined = cache.getOrSet("k", () => "own");
  clock.nowMs += 31_000;
  for (const [work, delayMs] of [...timers.mock.calls]) if (delayMs <= 31_000) work();
  expect(await joined).toBe("own");
});

test.each([
  ["a replica", { role: "replica" }, "READONLY"],
  ["a full cache", { maxmemory: 1 }, "OOM"],
])("on %s the caller still gets the value, and onError the refusal", async (_, options, code) => {
  const { cache } = await testCache(options);
  const errors = [];
  const n = cache.namespace("n", { onError: (error) => errors.push(error.code) });
  expect([await n.fetch("a", () => 1), await n.fetch("b", () => 2, { tags: ["t"] })]).toEqual([1, 2]);
  expect(errors).toEqual([code, code]);
  expect(() => n.set("a", 1)).toThrow(expect.objectContaining({ code }));
});

test("a full cache still invalidates, also a load under way", async () => {
  const { cache } = await testCache();
  const n = cache.namespace("n");
  n.set("stored", 1, { tags: ["t"] });
  const loader = heldLoader();
  const waiting = n.fetch("loading", loader, { tags: ["t"] });
  cache.call("CONFIG", "SET", "maxmemory", 1);
  cache.invalidateTags("t");
  cache.call("CONFIG", "SET", "maxmemory", 0);
  (await loader.nth(1)).resolve(1);
  expect([await waiting, n.get("loading"), n.get("stored")]).toEqual([1, undefined, undefined]);
});

test("with the server out of reach, fetch still shares one load", async () => {
  const { cache: server } = await testCache();
  const { port } = await server.listen({ port: 0 });
  const cache = await connect(`redis://127.0.0.1:${port}`, { commandTimeoutMs: 300 });
  onTestFinished(() => cache.close());
  await server.close();
  const errors = [];
  const n = cache.namespace("n", { onError: (error) => errors.push(error.code) });
  const loader = heldLoader();
  const waiting = Promise.all([n.fetch("k", loader), n.fetch("k", loader)]);
  await eventually(() => expect(errors).toEqual(["CONNECTION_FAILED", "CONNECTION_FAILED"]));
  (await loader.nth(1)).resolve(1);
  expect([await waiting, loader.callCount]).toEqual([[1, 1], 1]);
});

/** An embedded store behind promises, with some of its answers replaced. */
async function cacheOnFaultyBackend(faults) {
  const { store } = await cacheWithStore();
  return new BaseCache(Object.assign(new EngineBackend(store), { mode: "async" }, faults));
}

test("a store that fails between the miss and the load costs fetch nothing, and getOrSet its error", async () => {
  const failure = new Error("frozen");
  const cache = await cacheOnFaultyBackend({ claim: () => Promise.reject(failure) });
  const onError = vi.fn();
  expect(await cache.namespace("n", { onError }).fetch("k", () => 1)).toBe(1);
  expect(onError.mock.calls).toEqual([[failure, { namespace: "n", key: "k" }]]);
  await expect(cache.getOrSet("k", () => "v")).rejects.toBe(failure);
});

test("a value that was loaded in time is given, though the store never answers", async () => {
  const cache = await cacheOnFaultyBackend({ claim: () => ({ finish: () => new Promise(() => {}) }) });
  expect(await cache.namespace("n").fetch("k", () => 1, { timeoutMs: 5 })).toBe(1);
});

test("a failure that every caller has walked away from goes to onError, once", async () => {
  const { cache } = await testCache();
  const onError = vi.fn(() => Promise.reject(new Error("dropped")));
  const n = cache.namespace("n", { onError });
  for (const staysCount of [1, 0]) {
    const loader = heldLoader();
    const controller = new AbortController();
    const calls = [0, 1].map((i) => n.fetch("k", loader, i < staysCount ? {} : { signal: controller.signal }));
    controller.abort();
    (await loader.nth(1)).reject(new Error("down"));
    await Promise.allSettled(calls);
    await nextTurn().then(nextTurn);
    expect(onError).toHaveBeenCalledTimes(1 - staysCount);
  }
  await expect(n.fetch("k", unwanted, { signal: AbortSignal.abort("early") })).rejects.toBe("early");
});

test("invalidating runs the same commands for ten entries as for thousands", async () => {
  const { cache, store } = await cacheWithStore();
  const costs = [10, 3000].map((count) => {
    for (let key = 0; key < count; key++) cache.namespace("n").set(key, 1, { tags: ["t"] });
    const before = store.engine.stats.commands;
    const recordSize = cache.zcard("ebb-tag:t");
    cache.invalidateTags("t");
    return [store.engine.stats.commands - before, recordSize];
  });
  expect(costs[1]).toEqual(costs[0]);
});

test("the journal is bounded, and goes by itself", async () => {
  const { cache, clock } = await testCache();
  const loader = heldLoader();
  const waiting = cache.namespace("n").fetch("k", loader, { tags: ["t0"] });
  for (let i = 0; i < 5000; i++) cache.invalidateTags(`t${i}`);
  (await loader.nth(1)).resolve(1);
  await waiting;
  expect(cache.keys()).toEqual([]);
  await cache.namespace("n").fetch("k", () => 1, { tags: ["t"], ttlMs: 5 });
  clock.nowMs += 3_600_000;
  expect(cache.keys()).toEqual([]);
});

test.each(["allkeys-lru", "allkeys-lfu", "allkeys-random", "allkeys-tinylfu", "volatile-ttl"])(
  "under %s, records do not crowd out the entries",
  async (maxmemoryPolicy) => {
    const { cache, clock } = await testCache({ maxKeys: 300, maxmemoryPolicy });
    const n = cache.namespace("n", { ttlMs: 1e6 });
    for (let key = 0; key < 2000; key++, clock.nowMs++) n.set(key, 1, { tags: [`t${key}`] });
    expect(cache.keys("ebb:*").length).toBeGreaterThan(90);
  },
);

test("each count is published", async () => {
  const { cache, clock } = await testCache();
  const messages = [];
  const listen = (message) => messages.push(message);
  subscribe("ebbdb:namespace", listen);
  onTestFinished(() => unsubscribe("ebbdb:namespace", listen));
  const n = cache.namespace("n", { ttlMs: 5, staleMs: 50 });
  const error = new Error("down");
  await n.fetch(7, () => 1);
  n.get(7);
  clock.nowMs += 6;
  await n.fetch(7, () => Promise.reject(error));
  await nextTurn();
  expect(messages.map(({ event }) => event)).toEqual(["miss", "load", "hit", "staleHit", "load", "loadError"]);
  const stats = { hits: 1, staleHits: 1, misses: 1, loads: 2, loadErrors: 1 };
  expect([messages.at(-1), n.stats]).toEqual([{ namespace: "n", key: "7", event: "loadError", error, stats }, stats]);
});

test("hot copies are shared, frozen and few, and leave the caller's own object alone", async () => {
  const { cache } = await testCache();
  const n = cache.namespace("n", { hotEntries: 2 });
  const own = { list: [{ a: 1 }], map: new Map([[1, { b: 2 }]]), bytes: Buffer.from("a") };
  for (const key of "abc") n.set(key, own);
  const [a, b] = [n.get("a"), n.get("b")];
  expect(await n.fetch("a", unwanted)).toBe(a);
  expect([a, a.list[0], a.map.get(1), own].map(Object.isFrozen)).toEqual([true, true, true, false]);
  n.get("c");
  expect([n.get("a") === a, n.get("b") === b]).toEqual([true, false]);
});

test.each([
  ["its fresh time", (_, clock) => (clock.nowMs += 101)],
  ["a raw write", (cache) => cache.call("SETRANGE", "ebb:n:k", 0, "x")],
  ["a direct write", (cache) => cache.set("ebb:n:k", "x")],
  ["a rename", (cache) => cache.rename("ebb:n:k", "other")],
  ["a move", (cache) => cache.call("MOVE", "ebb:n:k", 1)],
  ["SWAPDB", (cache) => cache.call("SWAPDB", 0, 1)],
  ["SELECT", (cache) => cache.call("SELECT", 1)],
  ["an eviction", (cache) => Array.from({ length: 500 }, (_, i) => cache.set(`k${i}`, "v"))],
  [
    "the deadline of its tag's record",
    (cache, clock) => {
      cache.pexpire("ebb-tag:t", 1);
      cache.namespace("n", { hotEntries: 1 }).get("k");
      clock.nowMs += 2;
    },
  ],
])("a hot copy ends with %s", async (_, change) => {
  const { cache, clock } = await testCache({ maxKeys: 10, maxmemoryPolicy: "allkeys-random" });
  const n = cache.namespace("n", { ttlMs: 100, staleMs: 100, hotEntries: 1 });
  n.set("k", {}, { tags: ["t"] });
  expect(n.get("k")).toBe(n.get("k"));
  change(cache, clock);
  expect(n.get("k")).toBeUndefined();
});

test("a hot copy on a replica follows the master", async () => {
  const master = await open();
  onTestFinished(() => master.close());
  const { port } = await master.listen({ port: 0 });
  master.namespace("n").set("k", { version: 1 });
  const replica = await open({ replicaOf: `redis://127.0.0.1:${port}` });
  onTestFinished(() => replica.close());
  const n = replica.namespace("n", { hotEntries: 1 });
  expect(n.get("k")).toEqual({ version: 1 });
  master.namespace("n").set("k", { version: 2 }, { tags: ["t"] });
  await eventually(() => expect(n.get("k")).toEqual({ version: 2 }));
  master.invalidateTags("t");
  await eventually(() => expect(n.get("k")).toBeUndefined());
});

test("a key that is read through its hot copy counts as used", async () => {
  const { cache, clock } = await testCache({ maxKeys: 50, maxmemoryPolicy: "allkeys-lru" });
  const n = cache.namespace("n", { hotEntries: 1 });
  n.set("hot", {});
  const copy = n.get("hot");
  for (let key = 0; key < 500; key++, clock.nowMs += 1000) {
    n.set(key, 1);
    expect(n.get("hot")).toBe(copy);
  }
});
