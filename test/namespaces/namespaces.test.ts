/** What needs a clock to move, a limit or a disk. The rest is in namespace-cases.ts, for every kind of cache. */
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { expect, onTestFinished, test, vi } from "vitest";
import { nextTurn, realTimers } from "../../src/base/slices.js";
import { BaseCache } from "../../src/cache/base-cache.js";
import { EngineBackend } from "../../src/cache/engine-backend.js";
import { tagsOf } from "../../src/cache/for-adapters.js";
import { openShared } from "../../src/entries/index.js";
import { connect } from "../../src/entries/remote.js";
import { ClaimTable } from "../../src/namespaces/loads/claim-table.js";
import { Member } from "../../src/sharing/member.js";
import { cacheWithStore, eventually, heldLoader } from "../cache/support.js";
import { testCache } from "../support/cache.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { urlOf } from "../support/redis-topologies.js";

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
  expect(n.get("k")).toBeUndefined();
  await eventually(() => expect(cache.keys()).toEqual([]));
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

test("with no onError each kind of failure is one warning, and so is an onError that throws", async () => {
  const warnings = [];
  const { cache } = await testCache({ onWarning: ({ code, cause }) => warnings.push([code, cause.code]) });
  const n = cache.namespace("n");
  await n.fetch("fine", () => 1, { tags: ["t"] });
  cache.set("ebb:n:foreign", "x");
  for (const key of [1, 2]) {
    await n.fetch(key, () => () => {});
    n.get("foreign");
  }
  cache.namespace("n", { onError: () => JSON.parse("{") }).get("foreign");
  await nextTurn();
  expect(warnings).toEqual([
    ["NAMESPACE_ERROR", "BAD_USAGE"],
    ["NAMESPACE_ERROR", "BAD_ENTRY"],
    ["LISTENER_FAILED", undefined],
  ]);
});

test("close waits for a load no longer than its timeoutMs, or else 5 seconds", async () => {
  const warnings = [];
  const { cache } = await testCache({ onWarning: ({ code }) => warnings.push(code) });
  const timers = vi.spyOn(realTimers, "setTimeout");
  onTestFinished(() => timers.mockRestore());
  const loader = heldLoader();
  const late = cache.namespace("n").fetch("k", loader);
  const closing = cache.close();
  const [giveUp, waitMs] = timers.mock.calls.at(-1);
  expect(waitMs).toBeLessThanOrEqual(5000);
  giveUp();
  await closing;
  (await loader.nth(1)).resolve("late");
  expect([await late, warnings]).toEqual(["late", ["LOAD_ABANDONED"]]);

  const { cache: other } = await testCache();
  const timedOut = other
    .namespace("n")
    .fetch("k", heldLoader(), { timeoutMs: 5 })
    .catch(({ code }) => code);
  await other.close();
  expect(await timedOut).toBe("LOAD_TIMEOUT");
});

test("an embedded namespace throws at once inside MULTI, and after close", async () => {
  const { cache } = await testCache();
  const n = cache.namespace("n");
  n.set("k", 1);
  n.get("k");
  cache.call("MULTI");
  expect(() => n.get("k")).toThrow("MULTI");
  await cache.close();
  for (const call of [() => n.get("k"), () => n.getMany(["k"]), () => n.has("k")]) expect(call).toThrow("closed");
});

test("a guest's miss takes two round trips and its hits none, with tags too", async () => {
  const dir = tempDir();
  const [owner, guest] = [await openShared({ dir }), await openShared({ dir })];
  onTestFinished(() => Promise.all([guest.close(), owner.close()]));
  const calls = vi.spyOn(Member.prototype, "call");
  onTestFinished(() => calls.mockRestore());
  const tripsOf = async (work) => {
    await nextTurn();
    calls.mockClear();
    await work();
    return calls.mock.calls.length;
  };
  const n = guest.namespace("n");
  const fetch = () => n.fetch("k", () => ({ team: 7 }), { tags: ({ team }) => [`team:${team}`] });
  expect([await tripsOf(fetch), await tripsOf(fetch), await tripsOf(fetch)]).toEqual([2, 1, 0]);
  for (const key of [1, 2]) await owner.namespace("n").set(key, key, { tags: ["team:7"] });
  expect([await tripsOf(fetch), await tripsOf(() => n.getMany([1, 2, 3, "k"]))]).toEqual([0, 1]);
  const standing = async () => tagsOf(guest).standing(["team:7"], await tagsOf(guest).moment());
  for (const _ of [1, 2]) await standing();
  expect(await tripsOf(standing)).toBe(0);
  await owner.invalidateTags("team:7");
  expect(await n.getMany(["k", 1])).toEqual([undefined, undefined]);
});

test("a loader may close its cache", async () => {
  const { cache } = await testCache({ onWarning: expect.unreachable });
  expect(await cache.namespace("n").fetch("k", () => nextTurn().then(() => cache.close().then(() => 1)))).toBe(1);
});

test("a step back of the system clock lengthens no freshness, also of a copy", async () => {
  const now = vi.spyOn(Date, "now").mockReturnValue(1e12);
  onTestFinished(() => now.mockRestore());
  const { cache } = await testCache({ now: undefined });
  const n = cache.namespace("n", { ttlMs: 60_000, staleMs: 1e7 });
  n.set("k", {}, { tags: ["t"] });
  expect(n.get("k")).toEqual({});
  now.mockReturnValue(1e12 - 3_600_000);
  expect(n.get("k")).toEqual({});
  now.mockReturnValue(1e12 - 3_600_000 + 60_001);
  expect(n.get("k")).toBeUndefined();
});

test.skipIf(noRedis).each([
  ["stays", [], "newer"],
  ["becomes a miss for a user who may not run scripts", ["-eval"], undefined],
])("on Redis, another client's write in a load's last round trip %s", async (_, rules, expected) => {
  const url = urlOf(await startRedis());
  const [cache, other] = [await connect(url), await connect(url)];
  onTestFinished(() => Promise.all([cache.close(), other.close()]));
  await other.call("ACL", "SETUSER", "default", ...rules);
  const { claim } = ClaimTable.prototype;
  const claims = vi.spyOn(ClaimTable.prototype, "claim").mockImplementationOnce(function (...args) {
    const held = claim.apply(this, args);
    const finish = (commands) =>
      other
        .namespace("n")
        .set("k", "newer")
        .then(() => held.finish(commands));
    return { ...held, finish: (commands) => (commands.length > 0 ? finish(commands) : held.finish(commands)) };
  });
  onTestFinished(() => claims.mockRestore());
  const n = cache.namespace("n", { onError: expect.unreachable });
  expect([await n.fetch("k", () => "late"), await n.get("k")]).toEqual(["late", expected]);
  expect([await n.fetch("plain", () => 1, { ttlMs: 1e6 }), await n.get("plain")]).toEqual([1, 1]);
});
