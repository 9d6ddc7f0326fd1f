import { describe, expect, test, vi } from "vitest";
import { randomBelow, seededRandom } from "../../../src/base/random.js";
import { setText } from "../../../src/engine/direct-strings.js";
import { POLICIES, POLICY_NAMES } from "../../../src/engine/eviction/policies.js";
import { Snapshot } from "../../../src/engine/snapshot.js";
import { open } from "../../../src/entries/index.js";
import { limitedEngine } from "./limited-engine.js";

const OOM = { error: "OOM command not allowed when used memory > 'maxmemory'." };
const KIB = 1024;
const EVICTING = POLICY_NAMES.filter((name) => name !== "noeviction" && name !== "namespaces-lru");

describe.each(EVICTING)("%s", (policy) => {
  test("holds both limits after every write, and the key just set can be read", () => {
    const { engine, session, call, clock } = limitedEngine({ policy, maxBytes: 256 * KIB, maxKeys: 700 });
    const random = seededRandom(5);
    for (let i = 0; i < 4000; i++) {
      const key = `k${randomBelow(random, 1500)}`;
      const value = "v".repeat(randomBelow(random, i < 2000 ? 100 : random() < 0.02 ? 60 * KIB : KIB));
      const ttlMs = 1e6 + randomBelow(random, 1e6);
      clock.nowMs++;
      if (i % 2 === 0) setText(session, key, value, ttlMs);
      else call("SET", key, value, "PX", ttlMs);
      const holds = engine.memory.usedBytes <= 256 * KIB && engine.keyCount <= 700 && call("GET", key) === value;
      if (!holds) expect.fail(`write ${i}: ${engine.memory.usedBytes} bytes, ${engine.keyCount} keys`);
    }
    expect(engine.memory.usedBytes, "it evicts no more than it must").toBeGreaterThan(190 * KIB);
  });

  test("reclaims expired keys first, and refuses what can never fit without evicting", () => {
    const { engine, call, clock, fill } = limitedEngine({ policy, maxBytes: 100 * KIB, maxKeys: 100 });
    fill("live", 50, "v", "PX", 1e6);
    fill("due", 50, "v", "PX", 10);
    clock.nowMs += 11;
    fill("new", 50, "v", "PX", 1e6);
    expect(call("SET", "live0", "v".repeat(101 * KIB))).toEqual(OOM);
    expect(call("SETRANGE", "live0", 101 * KIB, "v")).toEqual(OOM);
    expect(call("RPUSH", "live1", ...Array(101).fill("v".repeat(KIB)))).toEqual(OOM);
    expect(engine.stats).toMatchObject({ expiredKeys: 50, evictedKeys: 0 });
  });
});

describe.each(EVICTING)("under %s, a full cache evicts nothing for", (policy) => {
  const LARGE = "v".repeat(8 * KIB);
  test.each([
    ["the wrong type", `LPUSH k0 ${LARGE}`],
    ["bad arguments", `SET new ${LARGE} EX soon`],
    ["a value that is no number", `HINCRBY new f ${LARGE}`],
    ["a failed condition", `SET new ${LARGE} XX|SETNX k0 ${LARGE}|MSETNX new ${LARGE} k0 v|LPUSHX new ${LARGE}`],
    ["a missing source", "COPY missing new|LMOVE missing new LEFT LEFT|SMOVE missing new m"],
    ["a bad payload", `RESTORE new 0 ${LARGE}`],
    ["a result that could never fit", `SETRANGE new ${1024 * KIB} ${LARGE}`],
    ["a transaction that is discarded", `MULTI|SET new ${LARGE}|DISCARD`],
    ["a transaction that is aborted", `MULTI|SET new ${LARGE}|NOSUCH|EXEC`],
    ["a transaction whose watched key changed", `WATCH k0|PEXPIRE k0 900000|MULTI|SET new ${LARGE}|EXEC`],
    ["a transaction whose writes all fail", `MULTI|LPUSH k0 ${LARGE}|SET new ${LARGE} XX|SWAPDB 1 2|EXEC`],
  ])("%s", (_, script) => {
    const { engine, call, fill, configure } = limitedEngine({ policy });
    fill("k", 40, "v".repeat(KIB), "PX", 1e6);
    configure({ maxBytes: engine.memory.usedBytes, maxKeys: 40 });
    for (const command of script.split("|")) call(...command.split(" "));
    expect([engine.stats.evictedKeys, engine.keyCount]).toEqual([0, 40]);
    expect(call("SET", "new", LARGE)).toBe("OK");
    expect(engine.stats.evictedKeys).toBeGreaterThan(6);
  });
});

test.each(EVICTING.filter((name) => name.startsWith("volatile")))(
  "%s evicts for a write only if that makes enough room",
  (policy) => {
    const { engine, session, call, fill, configure } = limitedEngine({ policy });
    fill("kept", 40, "v".repeat(KIB));
    fill("volatile", 10, "v".repeat(KIB), "PX", 1e6);
    configure({ maxBytes: engine.memory.usedBytes, maxKeys: 50 });
    expect(call("SET", "new", "v".repeat(20 * KIB))).toEqual(OOM);
    expect(() => setText(session, "new", "v".repeat(20 * KIB), 1000)).toThrow(OOM.error);
    expect(call("MSET", ...Array.from({ length: 11 }, (_, i) => [`new${i}`, "v"]).flat())).toEqual(OOM);
    expect(engine.stats.evictedKeys).toBe(0);
    expect(call("SET", "new", "v".repeat(8 * KIB))).toBe("OK");
    expect(engine.memory.usedBytes).toBeLessThanOrEqual(engine.memory.peakBytes);
    expect(engine.stats.evictedKeys).toSatisfy((count) => count >= 7 && count <= 10);
  },
);

test.each(EVICTING)("%s keeps all that one write adds", (policy) => {
  const { engine, call, fill } = limitedEngine({ policy, maxKeys: 100 });
  const names = Array.from({ length: 99 }, (_, i) => `new${i}`);
  fill("k", 100, "v", "PX", 1e6);
  call("MSET", ...names.flatMap((name) => [name, "v"]));
  expect([call("EXISTS", ...names), engine.keyCount]).toEqual([99, 100]);
});

test.each(EVICTING.filter((name) => POLICIES[name].scope === "allkeys"))(
  "%s keeps the end of a transaction larger than the cache",
  (policy) => {
    const { engine, call, fill } = limitedEngine({ policy, maxKeys: 100 });
    fill("k", 100, "v", "PX", 1e6);
    call("MULTI");
    fill("queued", 250);
    call("EXEC");
    expect([call("EXISTS", "queued249"), engine.keyCount]).toEqual([1, 100]);
  },
);

test("SMOVE cannot take the cache past maxKeys", () => {
  const { engine, call, configure } = limitedEngine({ maxKeys: 2 });
  call("SADD", "source", "a", "b", "c");
  call("SET", "other", "v");
  expect(call("SMOVE", "source", "target", "a")).toEqual(OOM);
  configure({ policy: "allkeys-lru-exact" });
  expect(call("SMOVE", "source", "target", "a")).toBe(1);
  expect(engine.keyCount).toBe(2);
});

test("through moves, flushes and changes of policy, the log replays to the same keys and no memory is lost", () => {
  const { engine, call, clock, configure, settle, takeLog } = limitedEngine({ maxBytes: 96 * KIB });
  const random = seededRandom(11);
  const below = (bound) => randomBelow(random, bound);
  const key = () => `k${below(900)}`;
  const value = () => "v".repeat(1 + below(below(10) === 0 ? 3000 : 60));
  const commands = [
    () => ["SET", key(), value()],
    () => ["SET", key(), value(), "PX", 1 + below(3000)],
    () => ["MSET", key(), value(), key(), value()],
    () => ["APPEND", key(), value()],
    () => ["RPUSH", `list${below(4)}`, value(), value()],
    () => ["GET", key()],
    () => ["GET", key()],
    () => ["DEL", key(), key()],
    () =>
      [
        ["RENAME", key(), key()],
        ["MOVE", key(), below(3)],
        ["SELECT", below(3)],
      ][below(3)],
  ];
  for (let round = 0; round < 80; round++) {
    const policy = POLICY_NAMES[below(POLICY_NAMES.length)];
    configure({ policy });
    for (let i = 0; i < 400; i++, clock.nowMs++) {
      const reply = call(...commands[below(commands.length)]());
      if (reply?.error?.startsWith("OOM")) expect(POLICIES[policy].scope).not.toBe("allkeys");
      if (below(1500) === 0) call(...(below(2) === 0 ? ["FLUSHDB"] : ["SWAPDB", 0, 1 + below(2)]));
    }
    settle();
    if (POLICIES[policy].scope === "allkeys") expect(engine.memory.usedBytes).toBeLessThanOrEqual(96 * KIB);
  }
  const copy = limitedEngine({});
  for (const line of takeLog()) copy.replay(...line.split(" "));
  const sizesOf = ({ databases }) => databases.filter(({ table }) => table.size).map((db) => [db.index, db.table.size]);
  expect(sizesOf(copy.engine)).toEqual(sizesOf(engine));
  expect(engine.stats.evictedKeys).toBeGreaterThan(5000);
  configure({ policy: "allkeys-lirs" });
  call("FLUSHALL");
  settle();
  configure({ policy: "noeviction" });
  expect(engine.memory.usedBytes).toBe(0);
});

describe("where nothing can be evicted", () => {
  test.each(["noeviction", "volatile-lru", "volatile-random", "volatile-ttl"])("%s refuses only growth", (policy) => {
    const { engine, call, fill } = limitedEngine({ policy, maxBytes: 50 * KIB });
    const value = "v".repeat(KIB);
    fill("k", 60, value);
    expect(call("SET", "more", value)).toEqual(OOM);
    expect(call("SET", "k0", value), "an overwrite of the same size").toBe("OK");
    expect(call("GET", "k1")).toBe(value);
    expect(call("DEL", "k1", "k2")).toBe(2);
    expect(call("SET", "more", value)).toBe("OK");
    expect(engine.stats.evictedKeys).toBe(0);
  });

  test("expired keys and deleted collections make room before a write is refused", () => {
    const { call, clock } = limitedEngine({ maxBytes: 2048 * KIB });
    for (let i = 0; i < 1500; i++) call("RPUSH", "list", "v".repeat(KIB));
    call("DEL", "list");
    expect(call("SET", "first", "v".repeat(1800 * KIB), "PX", 5)).toBe("OK");
    expect(call("SET", "second", "v".repeat(1800 * KIB))).toEqual(OOM);
    clock.nowMs += 6;
    expect(call("SET", "second", "v".repeat(1800 * KIB))).toBe("OK");
  });

  test("maxKeys counts new keys only, over all databases and a whole transaction", () => {
    const { call } = limitedEngine({ maxKeys: 3 });
    expect(call("MSET", "a", 1, "a", 2, "b", 1)).toBe("OK");
    for (const command of ["MULTI", "SET c 1", "SET d 1"]) call(...command.split(" "));
    expect(call("EXEC").error).toMatch(/^EXECABORT.*OOM/);
    call("SADD", "set", 1);
    expect(call("INCR", "a")).toBe(3);
    expect(call("SUNIONSTORE", "set", "set", "missing")).toBe(1);
    expect(call("COPY", "a", "c")).toEqual(OOM);
    call("SELECT", 1);
    expect(call("SET", "a", 1)).toEqual(OOM);
  });
});

test("an eviction is logged as a DEL of its own, or inside the transaction that it interrupts", () => {
  const { engine, call, takeLog } = limitedEngine({ policy: "allkeys-lru-exact", maxKeys: 1 });
  call("SET", "first", 1);
  takeLog();
  call("SET", "a", 1);
  expect(takeLog()).toEqual(["SET a 1", "DEL first"]);
  engine.inUnit("client", () => {
    call("SET", "b", 1);
    call("SET", "c", 1);
  });
  expect(takeLog()).toEqual(["MULTI", "SET b 1", "DEL a", "SET c 1", "DEL b", "EXEC"]);
});

test("the evicted event has the value, and the write that caused it has the right key", async () => {
  await using cache = await open({ maxKeys: 1, maxmemoryPolicy: "allkeys-lru" });
  const events = [];
  cache.on("evicted", ({ db, key, value }) => events.push({ db, key, value }));
  cache.call("HSET", "hash", "f", "v");
  cache.set("a", "1");
  cache.set("b", "2");
  expect(events).toEqual([
    { db: 0, key: "hash", value: { f: "v" } },
    { db: 0, key: "a", value: "1" },
  ]);
  expect([...cache.scan()]).toEqual(["b"]);
});

test("overwriting a large value counts the one that it replaces", () => {
  const { engine, session, call, fill } = limitedEngine({ policy: "allkeys-random", maxBytes: 1024 * KIB });
  fill("k", 100);
  for (let i = 0; i < 2; i++) call("SET", "large", "v".repeat(700 * KIB));
  setText(session, "large", "w".repeat(700 * KIB), 1000);
  expect(engine.stats.evictedKeys).toBe(0);
});

test("a result that outgrows its arguments is paid for at once, unless it could never fit", () => {
  const { engine, call, fill, keys } = limitedEngine({ policy: "allkeys-lru-exact", maxBytes: 200 * KIB });
  fill("k", 150, "v".repeat(KIB));
  call("SETRANGE", "grown", 150 * KIB, "v");
  expect(engine.memory.usedBytes).toBeLessThanOrEqual(200 * KIB);
  expect(call("STRLEN", "grown")).toBe(150 * KIB + 1);

  call("FLUSHALL");
  call("RPUSH", "ids", ...Array(300).fill(0));
  call("SET", "k0", "v".repeat(KIB));
  call("SORT", "ids", "GET", "k*", "STORE", "oversized");
  expect(keys()).toEqual(["ids", "k0"]);
});

test("values that a snapshot still holds do not set off more evictions", () => {
  const { engine, call, fill } = limitedEngine({ policy: "allkeys-lru", maxBytes: 1024 * KIB });
  fill("k", 30, "v".repeat(40 * KIB));
  const before = engine.keyCount;
  const snapshot = new Snapshot(engine);
  call("SET", "new", "v".repeat(40 * KIB));
  expect(engine.keyCount).toBe(before);
  snapshot.close();
  expect(engine.memory.usedBytes).toBeLessThanOrEqual(1024 * KIB);
});

test("a replica does not evict until it is promoted, and replay is never refused", () => {
  const { engine, replay, settle } = limitedEngine({ policy: "allkeys-lru", maxKeys: 5 }, { role: "replica" });
  for (let i = 0; i < 20; i++) replay("SET", `k${i}`, "v");
  settle();
  expect(engine.keyCount).toBe(20);
  engine.role = "master";
  settle();
  expect(engine.keyCount).toBe(5);
});

test("a lower limit is reached in slices, and writes meanwhile pay only their share", async () => {
  await using cache = await open({ maxmemoryPolicy: "allkeys-lru" });
  for (let i = 0; i < 30_000; i++) cache.set(`k${i}`, "v".repeat(100));
  cache.call("CONFIG", "SET", "maxmemory", "200kb");
  cache.set("meanwhile", "v".repeat(100));
  expect(cache.info().stats.evictedKeys).toBeLessThan(5);
  await new Promise(setImmediate);
  expect(cache.info().stats.evictedKeys).toSatisfy((count) => count > 5 && count < 25_000);
  await vi.waitUntil(() => cache.info().memory.usedMemory <= 200 * KIB, { timeout: 60_000 });
  expect(cache.get("meanwhile")).toBeDefined();
});
