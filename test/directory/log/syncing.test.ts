import { expect, test, vi } from "vitest";
import { nextTurn } from "../../../src/base/slices.js";
import { Session } from "../../../src/engine/session.js";
import { Store } from "../../../src/store/store.js";
import { incrPath, Machine } from "../../support/disk.js";
import { callerFor } from "../../support/engine.js";

/** Counts the fsyncs of files on a machine's disk. */
function countSyncs({ disk }) {
  const counter = { count: 0 };
  const openForAppend = disk.openForAppend.bind(disk);
  disk.openForAppend = (path) => {
    const file = openForAppend(path);
    const counted = (method) => () => ++counter.count && file[method]();
    return { ...file, sync: counted("sync"), syncNow: counted("syncNow") };
  };
  return counter;
}

async function counting(options) {
  const machine = new Machine();
  const syncs = countSyncs(machine);
  const cache = await machine.open(options);
  syncs.count = 0;
  return { machine, cache, syncs };
}

test("a hundred writers that each await flush() share one fsync a round", async () => {
  const { cache, syncs } = await counting({ appendfsync: "no" });
  const writer = async () => {
    for (let round = 0; round < 5; round++) {
      cache.incr("n");
      await cache.flush();
    }
  };
  await Promise.all(Array.from({ length: 100 }, writer));
  expect(syncs.count).toBe(5);
  await cache.flush();
  expect(syncs.count, "the marker alone calls for no fsync").toBe(5);
});

test("a flush does not ride on an fsync that began before its write", async () => {
  for (let seed = 1; seed <= 10; seed++) {
    const { machine, cache, syncs } = await counting({ appendfsync: "no" });
    cache.set("first", "1");
    void cache.flush();
    while (syncs.count === 0) await nextTurn();
    cache.set("second", "2");
    await cache.flush();
    machine.reboot({ seed });
    expect(await machine.run((recovered) => recovered.dbsize())).toBe(2);
  }
});

test("always syncs each write and each transaction once, and no read", async () => {
  const { machine, cache, syncs } = await counting({ appendfsync: "always" });
  cache.set("brief", "1", { ttlMs: 60_000 });
  cache.transaction(() => cache.incr("a") + cache.incr("b"));
  machine.clock.advanceMs(60_001);
  expect([cache.get("brief"), cache.del("missing"), syncs.count]).toEqual([undefined, 0, 2]);
});

test("a group of commands shares one fsync under always", async () => {
  const machine = new Machine();
  const syncs = countSyncs(machine);
  const store = await Store.open({ dir: "cache", fileSystem: machine.disk, appendfsync: "always" });
  const call = callerFor(new Session(store.engine));
  syncs.count = 0;
  store.persistence.groupCommit(() => [call("INCR", "n"), call("INCR", "n")]);
  store.persistence.groupCommit(() => call("GET", "n"));
  expect([syncs.count, machine.commandsIn(incrPath())]).toEqual([1, ["INCR n", "INCR n"]]);
  await store.close();
});

test("everysec syncs by itself, and no never does", async () => {
  const never = await counting({ appendfsync: "no", now: Date.now });
  const everysec = await counting({ appendfsync: "everysec", now: Date.now });
  for (const { cache } of [never, everysec]) cache.set("a", "1");
  await nextTurn();
  expect([everysec.machine.commandsIn(incrPath()), everysec.syncs.count]).toEqual([["SET a 1"], 0]);
  await vi.waitFor(() => expect(everysec.syncs.count).toBe(1), { timeout: 60_000 });
  expect([never.machine.commandsIn(incrPath()), never.syncs.count]).toEqual([["SET a 1"], 0]);
});

test("a kill in a long turn loses less than 1 MB", async () => {
  const { machine, cache } = await counting({});
  for (let i = 0; i < 3000; i++) cache.set(`key:${i}`, "x".repeat(1000));
  machine.kill();
  expect((await machine.open()).dbsize()).toBeGreaterThan(2000);
});

test("a read in a new second does not use up that second's #TS line", async () => {
  const { machine, cache } = await counting({});
  cache.set("a", "1");
  machine.clock.advanceMs(1000);
  cache.get("a");
  await nextTurn();
  cache.set("b", "1");
  await cache.flush();
  expect(machine.read(incrPath()).match(/^(#TS:\d+|[ab])(?=\r)/gm)).toEqual(["#TS:1000", "a", "#TS:1001", "b"]);
});

test("each write stands under the #TS line of its own second, even within one turn", async () => {
  const { machine, cache } = await counting({});
  for (const [key, advanceMs] of Object.entries({ a: 999, b: 1, c: 5000, d: 0 })) {
    cache.set(key, "1");
    machine.clock.advanceMs(advanceMs);
  }
  await cache.flush();
  expect(machine.read(incrPath()).match(/^(#TS:\d+|[a-d])(?=\r)/gm)).toEqual([
    "#TS:1000",
    "a",
    "b",
    "#TS:1001",
    "c",
    "#TS:1006",
    "d",
  ]);
});
