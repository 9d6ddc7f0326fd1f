import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { seededRandom } from "../../../src/base/random.js";
import { tagsOf } from "../../../src/cache/for-adapters.js";
import { POLICY_NAMES } from "../../../src/engine/eviction/policies.js";
import { PairSet } from "../../../src/engine/tags/pair-set.js";
import { connect } from "../../../src/entries/remote.js";
import { cacheWithStore, eventually, heldLoader } from "../../cache/support.js";
import { testCache } from "../../support/cache.js";
import { tempDir } from "../../support/environment.js";

const VALUE = "x".repeat(200);
const range = (count) => Array.from({ length: count }, (_, i) => i);

test("a PairSet holds what a Set does, through splits and merges", () => {
  const [pairs, model, random] = [new PairSet(), range(5).map(() => new Set()), seededRandom(3)];
  for (const addShare of [0.9, 0.5, 0]) {
    for (let step = 0; step < 15_000; step++) {
      const [first, second] = [Math.floor(random() * 5), (Math.floor(random() * 512) - 256) * 2 ** 23];
      const isAdded = random() < addShare;
      if (isAdded !== model[first].has(second)) pairs[isAdded ? "add" : "delete"](first - 2, second);
      model[first][isAdded ? "add" : "delete"](second);
    }
    expect(range(5).map((first) => pairs.allOf(first - 2))).toEqual(model.map((set) => [...set].sort((a, b) => a - b)));
  }
});

test("invalidating runs the same commands for ten entries as for thousands, and their memory goes later", async () => {
  const { cache, store } = await cacheWithStore();
  const costs = [];
  for (const count of [10, 3000]) {
    for (const key of range(count)) cache.namespace("n").set(key, VALUE, { tags: ["t", `own:${key}`] });
    const before = store.engine.stats.commands;
    cache.invalidateTags("t");
    costs.push(store.engine.stats.commands - before);
    expect(cache.dbsize()).toBe(2 * count);
    await eventually(() => expect(cache.dbsize()).toBe(0));
  }
  expect(costs[1]).toBe(costs[0]);
  expect(store.engine.database(0).table.tagLinks.sizeBytes).toBe(0);
});

test.each(POLICY_NAMES)(
  "under %s, invalidated entries go before a live one, and before a refusal",
  async (maxmemoryPolicy) => {
    const { cache } = await testCache({ maxKeys: 202, maxmemoryPolicy });
    const n = cache.namespace("n", { ttlMs: 1e6 });
    for (const key of range(200)) n.set(key, VALUE, { tags: [key < 100 ? "live" : "dead"] });
    cache.invalidateTags("dead");
    for (const key of range(100)) n.set(`new${key}`, VALUE, { tags: ["dead"] });
    expect([[...n.keys()].length, cache.info().stats.evictedKeys]).toEqual([200, 0]);
  },
);

test.each(POLICY_NAMES.filter((name) => name !== "noeviction"))(
  "under %s, every entry keeps its records, and no record stays alone",
  async (maxmemoryPolicy) => {
    const { cache, clock } = await testCache({ maxmemory: "128kb", maxmemoryPolicy });
    const n = cache.namespace("n", { ttlMs: 3_600_000, onError: expect.unreachable });
    for (const key of range(800)) {
      clock.nowMs += 10;
      await n.fetch(key, () => VALUE, { tags: ["all", `own:${key}`] });
      expect(n.has(key), `${key}`).toBe(true);
    }
    expect(cache.info().memory.usedMemory).toBeLessThanOrEqual(128 * 1024);
    const kept = [...n.keys()];
    expect([kept.length > 150, kept.length < 800, cache.keys("ebb:*").length]).toEqual([true, true, kept.length]);
    await eventually(() =>
      expect(cache.keys("ebb-tag:own:*").sort()).toEqual(kept.map((key) => `ebb-tag:own:${key}`).sort()),
    );
  },
);

test("under a volatile policy, entries with no deadline keep their records, and a full cache refuses", async () => {
  const { cache } = await testCache({ maxKeys: 20, maxmemoryPolicy: "volatile-lru" });
  const n = cache.namespace("n");
  await n.fetch("loaded", () => 1, { tags: ["t"] });
  const fill = () => range(30).map((key) => n.set(key, 1, { tags: ["t"] }));
  expect(fill).toThrow("OOM");
  expect([cache.dbsize(), [...n.keys()].length]).toEqual([20, 18]);
});

test("whatever is done, reads agree with a model, and in the end only live entries and their records are left", async () => {
  const key = fc.nat(7);
  const tag = fc.constantFrom("a", "b", "c", "é");
  const step = fc.oneof(
    {
      weight: 5,
      arbitrary: fc.tuple(fc.constant("set"), key, fc.array(tag, { maxLength: 3 }), fc.constantFrom(10, Infinity)),
    },
    fc.tuple(fc.constantFrom("delete", "del", "clear", "age", "wait", "swap"), key),
    fc.tuple(fc.constant("invalidate"), tag),
  );
  const { cache, clock } = await testCache({ maxKeys: 13, maxmemoryPolicy: "noeviction" });
  const n = cache.namespace("n");
  const agrees = async (steps) => {
    cache.flushdb();
    const model = new Map();
    const endWhere = (isEnded) => [...model].map(([each, entry]) => isEnded(entry) && model.delete(each));
    for (const [value, [name, subject, tags, ttlMs]] of steps.entries()) {
      if (name === "set") n.set(subject, value, { tags, ttlMs });
      if (name === "set") model.set(subject, { value, tags, ttlMs });
      if (name === "delete" || name === "del") model.delete(subject);
      if (name === "delete") n.delete(subject);
      if (name === "del") cache.del(`ebb:n:${subject}`);
      if (name === "clear") endWhere(() => true) && n.clear();
      if (name === "age") endWhere((entry) => entry.ttlMs === 10);
      if (name === "age") clock.nowMs += 11;
      if (name === "invalidate") endWhere((entry) => entry.tags.includes(subject)) && cache.invalidateTags(subject);
      if (name === "swap") for (const _ of [1, 2]) cache.call("SWAPDB", 0, 1);
      if (name === "wait") await new Promise(setImmediate);
      expect(n.getMany(range(8))).toEqual(range(8).map((each) => model.get(each)?.value));
      expect([...n.keys()].sort()).toEqual([...model.keys()].map(String).sort());
    }
    const wanted = [...model].flatMap(([each, { tags }]) => [
      `ebb:n:${each}`,
      ...tags.map((name) => `ebb-tag:${name}`),
    ]);
    await eventually(() => expect(cache.keys().sort()).toEqual([...new Set(wanted)].sort()));
  };
  await fc.assert(fc.asyncProperty(fc.array(step, { maxLength: 40, size: "max" }), agrees), { seed: 23, numRuns: 60 });
});

test("a start removes what files hold of invalidated entries and lone records, and links the rest", async () => {
  const dir = tempDir();
  const { cache: before } = await testCache({ dir });
  before.set("ebb:n:dead", 'ebb1 a 0 [["gone","token"]]\n1');
  for (const key of range(300)) before.namespace("n").set(key, 1, { tags: ["t"] });
  before.zadd("ebb-tag:alone", { token: 1 });
  await before.close();
  const { cache } = await testCache({ dir });
  await eventually(() => expect(cache.dbsize()).toBe(301));
  cache.invalidateTags("t");
  await eventually(() => expect(cache.dbsize()).toBe(0));
  await cache.close();
  expect((await testCache({ dir })).cache.dbsize()).toBe(0);
});

test("the record of a client of the server waits a moment for an entry, and no longer", async () => {
  const { cache, clock } = await testCache();
  const client = await connect(`redis://127.0.0.1:${(await cache.listen({ port: 0 })).port}`);
  onTestFinished(() => client.close());
  for (const key of ["a", "b"]) await client.namespace("n").set(key, 1, { tags: [key] });
  const bytes = cache.get("ebb:n:a");
  cache.del("ebb:n:a", "ebb:n:b");
  await eventually(() => expect([cache.pttl("ebb-tag:a"), cache.pttl("ebb-tag:b")]).toEqual([1000, 1000]));
  cache.set("ebb:n:late", bytes);
  await eventually(() => expect(cache.pttl("ebb-tag:a")).toBeGreaterThan(1000));
  clock.nowMs += 1001;
  expect([await client.namespace("n").get("late"), cache.keys("ebb-tag:*")]).toEqual([1, ["ebb-tag:a"]]);
});

test("the log of invalidations is bounded, lets no old value through, and goes by itself", async () => {
  const { cache, clock } = await testCache();
  const n = cache.namespace("n");
  const loader = heldLoader();
  const waiting = n.fetch("k", loader, { tags: ["t0"] });
  for (const batch of range(50)) cache.invalidateTags(range(100).map((i) => `t${batch * 100 + i}`));
  (await loader.nth(1)).resolve(1);
  await waiting;
  expect([n.get("k"), cache.zcard("ebb-invalidations") < 4200]).toEqual([undefined, true]);
  await n.fetch("k", () => 2, { tags: ["t0"], ttlMs: 5 });
  expect(n.get("k")).toBe(2);
  clock.nowMs += 3_600_000;
  await eventually(() => expect(cache.keys()).toEqual([]));
});

test("a kept invalidation outlasts eviction and a full cache", async () => {
  const { cache } = await testCache({ maxKeys: 5, maxmemoryPolicy: "allkeys-lru-exact" });
  const tags = tagsOf(cache);
  await tags.invalidate(["page"], { keep: ["page"] });
  for (const key of range(50)) cache.set(`k${key}`, "v");
  cache.call("CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", 1);
  await tags.invalidate(["other"]);
  await expect(tags.invalidate(["lost"], { keep: ["lost"] })).rejects.toThrow("OOM");
  expect([await tags.standingSinceTime(["page"], 1), await tags.standingSinceTime(["never"], 1)]).toEqual([
    "expired",
    "fresh",
  ]);
});

test("clearing many namespaces looks at each entry a bounded number of times", async () => {
  const { cache, store } = await cacheWithStore();
  for (const name of range(300)) for (const key of range(3)) cache.namespace(`n${name}`).set(key, 1);
  const { table } = store.engine.database(0);
  const bufferOf = table.bufferOf.bind(table);
  let lookCount = 0;
  table.bufferOf = (entry) => ++lookCount && bufferOf(entry);
  for (const name of range(300)) {
    cache.namespace(`n${name}`).set("late", 1);
    cache.namespace(`n${name}`).clear();
    expect(cache.dbsize()).toBe(3 * (299 - name));
  }
  expect(lookCount).toBeLessThan(900 * 40);
});

test("through a server with ttlJitter, no record ends early, and the stale time takes nothing from the fresh", async () => {
  const { cache } = await testCache({ ttlJitter: 1 });
  const client = await connect(`redis://127.0.0.1:${(await cache.listen({ port: 0 })).port}`);
  onTestFinished(() => client.close());
  const n = client.namespace("n", { ttlMs: 1000, staleMs: 1e6 });
  await n.set("set", 1, { tags: ["t"] });
  await n.fetch("loaded", () => 1, { tags: ["t"] });
  expect(["ebb:n:set", "ebb:n:loaded", "ebb-tag:t"].map((key) => cache.pttl(key))).toEqual(Array(3).fill(1_001_000));
});

test("a write without jitter is logged as the plain command", async () => {
  const dir = tempDir();
  const { cache } = await testCache({ dir, ttlJitter: 1 });
  cache.multi([
    ["EBB.EXACT", "SET", "a", 1, "PX", 1e6],
    ["SET", "b", 1],
  ]);
  cache.call("EBB.EXACT", "PEXPIRE", "b", 1e6);
  await cache.close();
  const { cache: after } = await testCache({ dir, ttlJitter: 1 });
  expect([after.pttl("a"), after.pttl("b")]).toEqual([1e6, 1e6]);
});
