import { describe, expect, test } from "vitest";
import { nextTurn } from "../../src/base/slices.js";
import { basePath, DUMP, FOLDER, incrPath, Machine, turnsUntil } from "../support/disk.js";

/** A cache in a role that has just loaded "brief" and "lasting", on a clock that has since passed brief's deadline. */
async function withAnExpiredKey(role, options = {}) {
  const machine = new Machine();
  await machine.run((cache) => {
    cache.set("brief", "1", { ttlMs: 5 });
    cache.set("lasting", "2");
  });
  const cache = await machine.open({ role, activeExpireMode: "off", ...options });
  const expired = [];
  cache.on("expired", ({ key }) => expired.push(key));
  machine.clock.advanceMs(6);
  const loggedSince = async () => {
    await cache.flush();
    return machine.commandsIn(incrPath()).slice(2);
  };
  return { machine, cache, expired, loggedSince };
}

describe("a command touches an expired key", () => {
  test("a master deletes it, logs DEL and fires the event", async () => {
    const { cache, expired, loggedSince } = await withAnExpiredKey("master");
    expect(cache.get("brief")).toBeUndefined();
    expect(cache.dbsize()).toBe(1);
    expect(await loggedSince()).toEqual(["DEL brief"]);
    expect(expired).toEqual(["brief"]);
  });

  test("a replica hides it, and keeps it", async () => {
    const { cache, expired, loggedSince } = await withAnExpiredKey("replica");
    expect(cache.get("brief")).toBeUndefined();
    expect(cache.dbsize()).toBe(2);
    expect(await loggedSince()).toEqual([]);
    expect(expired).toEqual([]);
  });

  test("a replica lets it go at the master's DEL", async () => {
    const { machine, cache } = await withAnExpiredKey("master");
    cache.get("brief");
    await cache.close();
    expect((await machine.open({ role: "replica" })).dbsize()).toBe(1);
  });

  test("a replica refuses local writes", async () => {
    const { cache } = await withAnExpiredKey("replica");
    expect(() => cache.del("brief")).toThrow(/^READONLY/);
  });
});

describe.each(["deadline", "sample"])("background expiry in mode %s", (activeExpireMode) => {
  test("a master deletes, logs DEL and fires the event, and a replica does none of it", async () => {
    const replica = await withAnExpiredKey("replica", { activeExpireMode, hz: 500 });
    const master = await withAnExpiredKey("master", { activeExpireMode, hz: 500 });
    // The replica began first, so by now it has had every chance that the master had.
    await turnsUntil(() => master.expired.length > 0);
    expect([master.cache.dbsize(), await master.loggedSince()]).toEqual([1, ["DEL brief"]]);
    expect([replica.cache.dbsize(), await replica.loggedSince(), replica.expired]).toEqual([2, [], []]);
  });
});

describe.each([
  ["save", (cache) => cache.save(), DUMP],
  ["rewrite", (cache) => cache.rewrite(), basePath(2)],
  ["backup", (cache) => cache.backup("copy"), "copy/dump.rdb"],
])("writing a snapshot by %s", (_, write, path) => {
  test("a master skips expired keys, and the skip is a real expiry", async () => {
    const { machine, cache, expired } = await withAnExpiredKey("master");
    await write(cache);
    expect(await machine.keysIn(path)).toEqual(["lasting"]);
    expect([cache.dbsize(), expired]).toEqual([1, ["brief"]]);
  });

  test("a replica writes every key", async () => {
    const { machine, cache } = await withAnExpiredKey("replica");
    await write(cache);
    expect(await machine.keysIn(path)).toEqual(["brief", "lasting"]);
  });
});

test("the DEL of a key that a save skips is in the log", async () => {
  const { cache, loggedSince } = await withAnExpiredKey("master");
  await cache.save();
  expect(await loggedSince()).toEqual(["DEL brief"]);
});

test("after a master's rewrite, no file in the AOF folder mentions a key that had expired", async () => {
  const { machine, cache } = await withAnExpiredKey("master");
  await cache.rewrite();
  await cache.close();
  const texts = Object.values(machine.files(FOLDER)).join();
  expect(texts).toContain("lasting");
  expect(texts).not.toContain("brief");
});

describe("loading a standalone RDB", () => {
  async function loadDumpAs(role, appendonly) {
    const machine = new Machine();
    await machine.run((cache) => cache.set("brief", "1", { ttlMs: 5 }), { appendonly: false });
    machine.clock.advanceMs(6);
    return { machine, cache: await machine.open({ role, appendonly, activeExpireMode: "off" }) };
  }

  test.each([false, true])("a master skips expired keys (appendonly %s)", async (appendonly) => {
    const { cache } = await loadDumpAs("master", appendonly);
    expect(cache.dbsize()).toBe(0);
    expect(cache.recovery).toMatchObject({ source: "rdb", keyCount: 0, expiredKeyCount: 1, seededAof: appendonly });
  });

  test.each([false, true])("a replica loads every key (appendonly %s)", async (appendonly) => {
    const { cache } = await loadDumpAs("replica", appendonly);
    expect([cache.dbsize(), cache.get("brief")]).toEqual([1, undefined]);
  });

  test("the log is seeded from memory, so a skipped key cannot come back under later writes", async () => {
    const { machine, cache } = await loadDumpAs("master", true);
    cache.incr("brief");
    await cache.close();
    expect(await machine.keysIn(basePath())).toEqual([]);
    expect((await machine.open()).get("brief")).toBe("1");
  });
});

describe("loading an AOF, base included", () => {
  async function loadLogAs(role) {
    const machine = new Machine();
    await machine.run(async (cache) => {
      cache.set("n", 40, { ttlMs: 5 });
      cache.set("brief", "1", { ttlMs: 5 });
      await cache.rewrite();
      cache.incr("n");
      cache.persist("n");
    });
    machine.clock.advanceMs(6);
    const cache = await machine.open({ role });
    const expired = [];
    cache.on("expired", ({ key }) => expired.push(key));
    return { machine, cache, expired };
  }

  test("a master expires nothing until the last command, then as usual", async () => {
    const { machine, cache, expired } = await loadLogAs("master");
    expect([cache.get("n"), cache.recovery.keyCount]).toEqual(["41", 2]);
    await turnsUntil(() => cache.dbsize() === 1);
    await cache.flush();
    expect(expired).toEqual(["brief"]);
    expect(machine.commandsIn(incrPath(2))).toEqual(["INCR n", "PERSIST n", "DEL brief"]);
  });

  test("a replica expires nothing", async () => {
    const { cache } = await loadLogAs("replica");
    await nextTurn();
    expect([cache.get("n"), cache.get("brief"), cache.dbsize()]).toEqual(["41", undefined, 2]);
  });
});

test("time spent shut down counts against a key's lifetime", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("quote", "41.50", { ttlMs: 5_000 }));
  machine.clock.advanceMs(5_000);
  const cache = await machine.open();
  expect(cache.get("quote"), "readable at the deadline").toBe("41.50");
  machine.clock.advanceMs(1);
  expect(cache.get("quote"), "gone one millisecond later").toBeUndefined();
});
