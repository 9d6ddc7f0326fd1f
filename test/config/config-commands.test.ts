import { expect, onTestFinished, test } from "vitest";
import { directiveOf, SETTING_NAMES } from "../../src/config/settings.js";
import { Session } from "../../src/engine/session.js";
import { open } from "../../src/entries/index.js";
import { SimulatedDisk } from "../../src/entries/testing.js";
import { Store } from "../../src/store/store.js";
import { callerFor } from "../support/engine.js";
import { noRedis, startRedis } from "../support/redis.js";

async function openStore(options) {
  const store = await Store.open(options, { keepsRedisDefaults: true });
  onTestFinished(() => store.close());
  return { store, call: callerFor(new Session(store.engine)) };
}

test.skipIf(noRedis)("CONFIG, OBJECT and MEMORY USAGE answer as Redis does", async () => {
  const redis = await startRedis();
  const { call } = await openStore();
  const script = `
    CONFIG SET nothing 1 | CONFIG SET maxmemory x | CONFIG SET maxmemory 1gb maxmemory 2gb | CONFIG SET maxmemory 1gb hz
    CONFIG SET hz x | CONFIG SET appendonly x | CONFIG SET save 1 | CONFIG SET dir x | CONFIG SET databases 3
    CONFIG SET MAXMEMORY 1Gb hz 20 | CONFIG GET MAXMEMORY | CONFIG GET h[yz] | CONFIG GET MAXMEMORY-P* | CONFIG GET nothing
    CONFIG SET hz 30 timeout -1 | CONFIG GET hz hz | CONFIG GET slaveof | CONFIG GET databases | CONFIG REWRITE
    CONFIG SET notify-keyspace-events Q | CONFIG SET notify-keyspace-events KEA | CONFIG GET notify*
    CONFIG SET notify-keyspace-events Exg$lnm | CONFIG GET notify* | CONFIG SET notify-keyspace-events mA | CONFIG GET notify*
    CONFIG SET list-max-ziplist-size 5 | CONFIG GET list-max-listpack-size | CONFIG SET lazyfree-lazy-user-del yes
    SET n 12 | SET s abc | SET long ${"x".repeat(45)} | HSET h f v | XADD x 1-1 f v
    OBJECT ENCODING n | OBJECT ENCODING s | OBJECT ENCODING long | OBJECT ENCODING h | OBJECT ENCODING x | OBJECT ENCODING no
    OBJECT REFCOUNT s | OBJECT FREQ s | OBJECT FREQ no | OBJECT NOTHING s
    MEMORY USAGE no | MEMORY USAGE s SAMPLES | MEMORY USAGE s SAMPLES -1 | MEMORY USAGE s SAMPLES x
    CONFIG SET maxmemory-policy allkeys-lfu lfu-decay-time 0 | SET new 1x | OBJECT FREQ new | GET new | OBJECT FREQ new
    OBJECT IDLETIME s | CONFIG RESETSTAT`;
  for (const command of script.trim().split(/\s*[|\n]\s*/)) {
    const args = command.split(" ");
    expect(call(...args), command).toEqual(await redis.call(...args));
  }
});

test("a client can never change a path", async () => {
  const { call } = await openStore();
  const paths = SETTING_NAMES.map(directiveOf).filter((name) => /dir|file|socket$/.test(name));
  expect(paths).toHaveLength(8);
  for (const name of paths) expect(call("CONFIG", "SET", name, "x").error).toContain("can't set protected config");
});

test("a refusal by a listener undoes the whole CONFIG SET", async () => {
  const { store, call } = await openStore();
  store.config.onChange("timeout", () => {
    if (store.config.settings.timeout === 5) throw new Error("not\r\nfive");
  });
  expect(call("CONFIG", "SET", "hz", 50, "timeout", 5).error).toMatch(/'timeout'\) - not {2}five$/);
  expect(call("CONFIG", "SET", "hz", 50, "appendonly", "yes").error).toContain("needs a cache with a dir");
  expect(store.config.settings).toMatchObject({ hz: 10, timeout: 0, appendonly: false });
});

test("CONFIG SET appendonly starts a log that holds the earlier keys too", async () => {
  const disk = new SimulatedDisk();
  const cache = await open({ dir: "data", fileSystem: disk, appendonly: false });
  expect(cache.call("CONFIG", "GET", "save")).toEqual(["save", "3600 1 300 100 60 10000"]);
  cache.set("before", "1");
  cache.call("CONFIG", "SET", "appendonly", "yes");
  cache.set("after", "2");
  await cache.flush();
  await using recovered = await open({ dir: "data", fileSystem: disk.reboot() });
  expect(recovered.call("MGET", "before", "after")).toEqual(["1", "2"]);
  await cache.close().catch(() => {}); // Its disk is gone.
});

test("the lazyfree settings log UNLINK", async () => {
  let nowMs = 1000;
  const options = { now: () => nowMs, maxKeys: 1, maxmemoryPolicy: "allkeys-lru", lazyfreeLazyEviction: true };
  const { store, call } = await openStore(options);
  let log = "";
  store.engine.effects.addSink({ write: (units) => (log += units) });
  call("SET", "a", 1);
  call("SET", "b", 1, "PX", 1);
  nowMs += 2;
  call("SET", "c", 1, "PX", 1);
  call("CONFIG", "SET", "lazyfree-lazy-expire", "yes");
  nowMs += 2;
  call("GET", "c");
  store.engine.effects.drain();
  expect([...log.matchAll(/(DEL|UNLINK)\r\n\$1\r\n(.)/g)].map(([, name, key]) => `${name} ${key}`)).toEqual([
    "UNLINK a",
    "DEL b",
    "UNLINK c",
  ]);
});

test("ttlJitter spreads relative TTLs downwards, and leaves absolute ones alone", async () => {
  await using cache = await open({ now: () => 1000, ttlJitter: 0.2 });
  const ttls = Array.from(
    { length: 300 },
    (_, i) => cache.set(`k${i}`, "v", { ttlMs: 10_000 }) && cache.call("PTTL", `k${i}`),
  );
  expect(Math.min(...ttls)).toSatisfy((least) => least >= 8000 && least < 8200);
  expect(Math.max(...ttls)).toSatisfy((most) => most <= 10_000 && most > 9800);
  cache.set("fixed", "v", { expiresAtMs: 11_000 });
  expect(cache.call("PTTL", "fixed")).toBe(10_000);
});

test("CONFIG reports what ebbdb always does, and takes that value and no other", async () => {
  await using cache = await open();
  expect(cache.call("CONFIG", "GET", "cluster-enabled", "slave-read-only")).toEqual([
    "cluster-enabled",
    "no",
    "slave-read-only",
    "yes",
  ]);
  expect(cache.call("CONFIG", "SET", "aof-use-rdb-preamble", "yes")).toBe("OK");
  expect(() => cache.call("CONFIG", "SET", "replica-read-only", "no")).toThrow("CONFIG SET failed");
  expect(() => cache.call("CONFIG", "SET", "notify-keyspace-events", "Eo")).toThrow("Invalid event class");
});
