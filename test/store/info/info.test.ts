import { expect, onTestFinished, test, vi } from "vitest";
import { Session } from "../../../src/engine/session.js";
import { open } from "../../../src/entries/index.js";
import { Store } from "../../../src/store/store.js";
import { callerFor } from "../../support/engine.js";
import { tempDir } from "../../support/environment.js";
import { noRedis, startRedis } from "../../support/redis.js";

const fieldsOf = (text) => Object.fromEntries([...text.matchAll(/^(\w+):(.*)\r$/gm)].map((match) => match.slice(1)));

test("INFO and info() tell the same, and RESETSTAT starts the counters again", async () => {
  await using cache = await open({
    now: () => 5000,
    maxmemory: "2mb",
    maxKeys: 2,
    maxmemoryPolicy: "allkeys-lru-exact",
  });
  for (const key of ["a", "b"]) cache.set(key, "v");
  cache.set("c", "v", { ttlMs: 700 });
  for (const key of ["a", "b", "c"]) cache.get(key);
  const info = cache.info();
  expect(info.stats).toMatchObject({ totalCommandsProcessed: 6, keyspaceHits: 2, keyspaceMisses: 1, evictedKeys: 1 });
  expect(info.keyspace).toEqual({ db0: { keys: 2, expires: 1, avgTtl: 700, subexpiry: 0 } });
  expect(fieldsOf(cache.call("INFO"))).toMatchObject({
    used_memory: String(info.memory.usedMemory),
    maxmemory_human: "2.00M",
    evicted_keys: "1",
    aof_enabled: "0",
    role: "master",
    db0: "keys=2,expires=1,avg_ttl=700,subexpiry=0",
  });
  expect(cache.call("INFO", "KEYSPACE", "nothing", "cpu").match(/^# \w+/gm)).toEqual(["# CPU", "# Keyspace"]);
  cache.call("CONFIG", "RESETSTAT");
  cache.get("b");
  expect(cache.info().stats).toMatchObject({ keyspaceHits: 1, keyspaceMisses: 0, evictedKeys: 0 });
});

test.skipIf(noRedis)("every field has Redis's name, but for the few that Redis 7.0 lacks", async () => {
  const redis = await startRedis({ appendonly: "yes" });
  const store = await Store.open({ dir: tempDir() });
  onTestFinished(() => store.close());
  const theirs = fieldsOf(await redis.call("INFO", "everything"));
  const ours = Object.keys(fieldsOf(callerFor(new Session(store.engine))("INFO")));
  expect(ours.filter((name) => !(name in theirs))).toEqual([
    "ebbdb_version",
    "max_keys",
    "aof_pending_fsync_ms",
    "expired_subkeys",
    "expiry_lag_ms",
    "longest_slice_ms",
  ]);
});

test("the expiry lag is the age of the oldest expired key that is still there", async () => {
  let nowMs = 1000;
  await using cache = await open({ now: () => nowMs, activeExpireMode: "off" });
  cache.set("deleted", "v", { ttlMs: 10 });
  cache.del("deleted");
  for (let i = 0; i < 5000; i++) cache.set(`k${i}`, "v", { ttlMs: 100 });
  nowMs += 50;
  expect(cache.info().stats.expiryLagMs).toBe(0);
  nowMs += 300;
  expect(cache.info().stats).toMatchObject({ expiryLagMs: 250, longestSliceMs: 0 });
  cache.call("CONFIG", "SET", "active-expire-mode", "deadline");
  await vi.waitUntil(() => cache.info().stats.expiryLagMs === 0, { timeout: 60_000 });
  expect(cache.info().stats.expiredKeys).toBe(5000);
  expect(cache.info().stats.longestSliceMs).toBeGreaterThan(0);
});

test("added fields follow Redis's text, and stay on their line", async () => {
  const store = await Store.open();
  onTestFinished(() => store.close());
  store.info.extend("replication", () => ({ connectedSlaves: 1, slaves: [{ ip: "a\r\nrole:x", port: 1 }] }));
  expect(fieldsOf(callerFor(new Session(store.engine))("INFO", "replication"))).toEqual({
    role: "master",
    connected_slaves: "1",
    slave0: "ip=a  role:x,port=1",
  });
});

test("MEMORY USAGE of all keys adds up to the memory in use", async () => {
  await using cache = await open({ maxmemoryPolicy: "allkeys-lru-exact" });
  for (let i = 0; i < 2000; i++) {
    cache.set(`s${i}`, "v".repeat(i % 100 === 0 ? 40_000 : i % 300));
    cache.call("HSET", `h${i % 3}`, `field${i}`, "v".repeat(200));
  }
  const total = [...cache.scan()].reduce((sum, key) => sum + cache.call("MEMORY", "USAGE", key), 0);
  expect(total / cache.info().memory.usedMemory).toBeCloseTo(1, 1);
});
