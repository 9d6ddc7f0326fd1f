import { describe, expect, test } from "vitest";
import { POLICY_NAMES } from "../../../src/engine/eviction/policies.js";
import { UsageClock } from "../../../src/engine/eviction/usage-clock.js";
import { open } from "../../../src/entries/index.js";
import { SimulatedDisk } from "../../../src/entries/testing.js";
import { tempDir } from "../../support/environment.js";
import { noRedis, startRedis } from "../../support/redis.js";
import { limitedEngine } from "./limited-engine.js";

const named = (prefix, from, to) => Array.from({ length: to - from }, (_, i) => `${prefix}${from + i}`);

test.each(POLICY_NAMES.filter((name) => name.startsWith("volatile")))("%s spares keys without a deadline", (policy) => {
  const { call, fill } = limitedEngine({ policy, maxKeys: 520 });
  fill("kept", 500);
  fill("k", 300, "v", "EX", 100);
  expect(call("EXISTS", ...named("kept", 0, 500))).toBe(500);
  expect(call("EXISTS", ...named("k", 0, 300))).toBe(20);
});

test("volatile-ttl takes the soonest deadline of any database, and a field's deadline is not the key's", () => {
  const { call, keys } = limitedEngine({ policy: "volatile-ttl", maxKeys: 4 });
  const script = "SET late v EX 900|SET soon v EX 200|SELECT 1|SET soonest v EX 100|HSET hash f v|SET a v";
  for (const command of script.split("|")) call(...command.split(" "));
  expect(keys()).toEqual(["a", "hash"]);
  expect(call("HEXPIRE", "hash", 5, "FIELDS", 1, "f")).toEqual([1]);
  call("SET", "b", "v");
  expect(keys()).toEqual(["a", "b", "hash"]);
  call("SELECT", 0);
  expect(keys()).toEqual(["late"]);
});

test("volatile-ttl stays exact when the key just written is the one due soonest", () => {
  const { call, keys } = limitedEngine({ policy: "volatile-ttl", maxKeys: 200 });
  for (let i = 0; i < 200; i++) call("SET", `k${i}`, "v", "PX", 50_000 - i);
  call("SET", "new", "v", "PX", 5);
  expect(keys()).toEqual([...named("k", 0, 199), "new"].sort());
  call("SET", "newer", "v", "PX", 60_000);
  expect(call("EXISTS", "new")).toBe(0);
});

test("policies change in slices, while keys are used, moved and evicted and the policy changes again", () => {
  const { engine, call, clock, fill, configure, settle } = limitedEngine({ policy: "allkeys-lru", maxKeys: 20_000 });
  fill("k", 20_000, "v".repeat(100));
  clock.nowMs += 100_000;
  call("TOUCH", ...named("k", 15_000, 20_000));
  clock.nowMs += 7000;
  for (const [round, policy] of ["allkeys-lirs", "allkeys-lru", "allkeys-2q"].entries()) {
    configure({ policy });
    expect(engine.usage.isChanging).toBe(true);
    for (const key of named("k", 19_000, 19_050)) call("APPEND", key, "v".repeat(40));
    fill(`new${round}:`, 50);
  }
  const { table } = engine.database(0);
  expect(engine.limit.usageOf(table, engine.database(0).peek("k18000")).idleSeconds).toBe(7);
  settle();
  expect([engine.usage.isChanging, engine.keyCount]).toEqual([false, 20_000]);
  expect(call("EXISTS", ...named("k", 15_000, 20_000))).toBe(5000);
  fill("later", 14_000);
  expect(call("EXISTS", ...named("k", 15_000, 20_000))).toBe(5000);
  call("FLUSHALL");
  configure({ policy: "noeviction" });
  settle();
  expect(engine.memory.usedBytes).toBe(0);
});

test.each([200, 12_000])("sampled LRU tells old from new among %i keys while the clock stands still", (count) => {
  const { call, fill } = limitedEngine({ policy: "allkeys-lru", maxKeys: count });
  fill("k", count);
  call("TOUCH", ...named("k", 0, count / 4));
  fill("new", count / 4);
  expect(call("EXISTS", ...named("k", 0, count / 4)) / (count / 4), "chance would keep 0.78").toBeGreaterThan(0.97);
});

test.each(["allkeys-lfu", "allkeys-lru-k", "allkeys-2q", "allkeys-lirs", "allkeys-tinylfu"])(
  "%s keeps the keys in use through a scan",
  (policy) => {
    const { call, fill } = limitedEngine({ policy, maxKeys: 300 });
    fill("hot", 100);
    fill("cold", 200);
    for (let i = 0; i < 5; i++) call("TOUCH", ...named("hot", 0, 100));
    fill("scan", 2000);
    expect(call("EXISTS", ...named("hot", 0, 100))).toBeGreaterThanOrEqual(95);
  },
);

test("LRU-2 goes by the use before last", () => {
  const { call, keys } = limitedEngine({ policy: "allkeys-lru-k", maxKeys: 2 });
  for (const command of ["SET a 1", "SET b 1", "GET b", "GET a", "SET c 1"]) call(...command.split(" "));
  expect(keys(), "plain LRU would keep a").toEqual(["b", "c"]);
});

test("only the chosen policy takes memory", () => {
  const { engine, fill, configure, settle } = limitedEngine({});
  fill("k", 5000);
  const plainBytes = engine.memory.usedBytes;
  const extraBytesPerKey = (policy) => {
    configure({ policy });
    settle();
    return (engine.memory.usedBytes - plainBytes) / 5000;
  };
  expect(extraBytesPerKey("allkeys-lru-exact")).toBe(24);
  for (const policy of POLICY_NAMES.slice(12)) expect(extraBytesPerKey(policy)).toSatisfy((n) => n > 24 && n <= 44);
  for (const policy of POLICY_NAMES.slice(0, 11)) expect(extraBytesPerKey(policy)).toBe(0);
});

test("LFU's counter starts at 5, grows with the logarithm of use, and decays", async () => {
  let nowMs = 0;
  await using cache = await open({ now: () => nowMs, maxmemoryPolicy: "allkeys-lfu", lfuDecayTime: 2 });
  const frequency = () => cache.call("OBJECT", "FREQ", "k");
  cache.set("k", "v");
  expect(frequency()).toBe(5);
  for (let i = 0; i < 10_000; i++) cache.get("k");
  const grown = frequency();
  expect(grown).toSatisfy((count) => count > 30 && count < 75);
  nowMs += 7 * 60_000;
  expect(frequency()).toBe(grown - 3);
  cache.call("CONFIG", "SET", "lfu-log-factor", "0", "lfu-decay-time", "0");
  expect(frequency()).toBe(grown);
  for (let i = 0; i < 300; i++) cache.get("k");
  expect(frequency()).toBe(255);
});

test("idle times stay right however far the clock's lead has run, across a wrap", () => {
  const clock = new UsageClock();
  const startMs = 2 ** 31 * 10 - 50_000;
  const stamps = Array.from({ length: 20_000 }, (_, step) => {
    for (let i = 0; i < 30; i++) clock.advance(startMs + step * 10);
    return clock.stampAt(startMs + step * 10);
  });
  const nowMs = startMs + 260_000;
  for (let step = 0; step < stamps.length; step += 499) {
    const idleSeconds = 260 - step / 100;
    expect(clock.idleSecondsOf(stamps[step], nowMs) / idleSeconds).toBeCloseTo(1, 1);
    expect(clock.idleSecondsOf(clock.stampForIdle(idleSeconds, nowMs), nowMs) / idleSeconds).toBeCloseTo(1, 1);
  }
  expect(clock.idleSecondsOf(clock.stampAt(nowMs), nowMs - 5000), "a clock that steps back").toBe(0);
});

describe("what a policy knows", () => {
  /** 100 keys, each used ten seconds after the one before, in the reverse of the order in which they were made. */
  async function agedCache(options) {
    const clock = { nowMs: 1e12 };
    const allOptions = { now: () => clock.nowMs, maxmemorySamples: 64, ...options };
    const cache = await open(allOptions);
    for (const key of named("k", 0, 100)) cache.set(key, "v");
    for (const key of named("k", 0, 100).reverse()) {
      cache.get(key);
      clock.nowMs += 10_000;
    }
    return { cache, allOptions };
  }
  const BY_RECENCY = ["allkeys-lru", "allkeys-lru-exact", "allkeys-lru-k", "allkeys-2q", "allkeys-lirs"];

  test.each([...BY_RECENCY, "allkeys-tinylfu"])("recency carries over to %s at run time", async (policy) => {
    const { cache } = await agedCache({});
    cache.call("CONFIG", "SET", "maxmemory-policy", "allkeys-lru-exact");
    cache.call("CONFIG", "SET", "maxmemory-policy", policy, "max-keys", "100");
    expect(cache.call("OBJECT", "IDLETIME", "k41")).toBe(420);
    for (const key of named("new", 0, 50)) cache.set(key, "v");
    expect(cache.call("EXISTS", ...named("k", 0, 45))).toBe(45);
    await cache.close();
  });

  test.each(BY_RECENCY)(
    "%s keeps the most recent keys when reopened under a smaller limit",
    async (maxmemoryPolicy) => {
      const { cache, allOptions } = await agedCache({ dir: "data", fileSystem: new SimulatedDisk(), maxmemoryPolicy });
      await cache.rewrite();
      await cache.close();
      for (const maxKeys of [50, 0]) {
        await using reopened = await open({ ...allOptions, maxKeys });
        expect(reopened.call("DBSIZE"), "the evictions are in the log").toBe(50);
        expect(reopened.call("EXISTS", ...named("k", 0, 45))).toBe(45);
        expect(reopened.call("OBJECT", "IDLETIME", "k41")).toBe(420);
      }
    },
  );

  test.each(["allkeys-lfu", "allkeys-tinylfu"])(
    "%s keeps the most used keys when reopened",
    async (maxmemoryPolicy) => {
      const options = {
        dir: "data",
        fileSystem: new SimulatedDisk(),
        appendonly: false,
        now: () => 1e12,
        maxmemoryPolicy,
      };
      const cache = await open({ ...options, lfuLogFactor: 0 });
      const hot = named("k", 0, 200).filter((_, i) => i % 5 === 0);
      for (const key of named("k", 0, 200)) cache.set(key, "v");
      for (let i = 0; i < 6; i++) cache.call("TOUCH", ...hot);
      const frequency = cache.call("OBJECT", "FREQ", "k5");
      await cache.close();
      await using reopened = await open({ ...options, maxKeys: 60, maxmemorySamples: 20 });
      expect(reopened.call("EXISTS", ...hot)).toBe(40);
      expect(reopened.call("OBJECT", "FREQ", "k5")).toBe(frequency);
      expect(frequency).toBeGreaterThan(6);
    },
  );

  test.skipIf(noRedis)("Redis reads our idle times", async () => {
    const dir = tempDir();
    const { cache } = await agedCache({ dir, appendonly: false, maxmemoryPolicy: "allkeys-lirs" });
    await cache.close();
    const redis = await startRedis({ dir, "maxmemory-policy": "allkeys-lru" });
    expect(await redis.call("OBJECT", "IDLETIME", "k41")).toSatisfy((seconds) => seconds >= 419 && seconds < 540);
  });
});
