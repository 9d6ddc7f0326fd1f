import { describe, expect, test } from "vitest";
import { nextTurn } from "../../../src/base/slices.js";
import { Session } from "../../../src/engine/session.js";
import { Store } from "../../../src/store/store.js";
import { basePath, DUMP, FOLDER, incrPath, MANIFEST, Machine, stringsOf, turnsUntil } from "../../support/disk.js";
import { callerFor } from "../../support/engine.js";

const KEY_COUNT = 20_000;

function fill(cache) {
  for (let i = 0; i < KEY_COUNT; i++) cache.set(`key:${i}`, `value ${i}`);
}

function expectFilled(cache, otherKeyCount = 0) {
  const values = Array.from({ length: KEY_COUNT }, (_, i) => cache.get(`key:${i}`));
  expect(values.findIndex((value, i) => value !== `value ${i}`)).toBe(-1);
  expect(cache.dbsize()).toBe(KEY_COUNT + otherKeyCount);
}

/** Overwrites, deletes, renames and adds keys in every turn until `work` is done. Returns the number of turns. */
async function churnDuring(cache, work, onTurn = () => {}) {
  let isDone = false;
  const done = work.finally(() => (isDone = true));
  let turn = 0;
  for (; !isDone; turn++, await nextTurn()) {
    const key = (offset) => `key:${(turn * 7919 + offset * 4001) % KEY_COUNT}`;
    cache.set(key(0), "overwritten with something longer");
    cache.del(key(1));
    if (cache.exists(key(2))) cache.rename(key(2), key(3));
    for (let i = 0; i < (turn < 20 ? 2000 : 1); i++) cache.set(`new:${turn}:${i}`, "1");
    onTurn(turn);
  }
  await done;
  return turn;
}

test.each([
  ["save", (cache) => cache.save(), DUMP],
  ["backup", (cache) => cache.backup("copy"), "copy/dump.rdb"],
])(
  "%s() holds the state at the call, across overwrites, deletes, renames, growth and FLUSHALL",
  async (_, write, path) => {
    const machine = new Machine();
    const cache = await machine.open({ appendonly: false });
    fill(cache);
    const turns = await churnDuring(cache, write(cache), (turn) => turn === 3 && cache.call("FLUSHALL"));
    expect(turns).toBeGreaterThan(4);
    const restored = new Machine();
    restored.write(DUMP, machine.read(path));
    expectFilled(await restored.open({ appendonly: false }));
  },
);

test("a rewrite's base and the log after it add up to the present, whatever is written meanwhile", async () => {
  const machine = new Machine();
  const cache = await machine.open();
  fill(cache);
  const turns = await churnDuring(cache, cache.rewrite(), () => cache.incr("turns"));
  const expected = stringsOf(cache);
  await cache.close();
  expect(machine.commandsIn(incrPath(2)).length).toBeGreaterThan(0);
  const found = await machine.run(stringsOf);
  expect([found.turns, Object.keys(found).length]).toEqual([String(turns), Object.keys(expected).length]);
  expect(Object.keys(expected).filter((key) => found[key] !== expected[key])).toEqual([]);
});

test("a collection of a million items is saved as it was, in many slices, while it changes and goes", async () => {
  const machine = new Machine();
  const cache = await machine.open({ appendonly: false });
  for (let start = 0; start < 1e6; start += 10_000) {
    cache.call("RPUSH", "list", ...Array.from({ length: 10_000 }, (_, i) => String(start + i)));
  }
  const sizes = new Set();
  const turns = await churnDuring(cache, cache.save(), (turn) => {
    if (turn === 10) cache.del("list");
    else if (turn < 10) cache.call("LSET", "list", 999_000 - turn, "changed") && cache.call("RPOP", "list");
    if (machine.disk.list("cache").includes("temp-dump.rdb")) sizes.add(machine.disk.usedBytes);
  });
  expect(turns).toBeGreaterThan(20);
  expect(sizes.size, "the file grew in steps").toBeGreaterThan(3);
  machine.kill();
  const restored = await machine.open({ appendonly: false });
  expect(restored.call("LLEN", "list")).toBe(1e6);
  expect(restored.call("LRANGE", "list", 998_990, -1)).toEqual(
    Array.from({ length: 1010 }, (_, i) => String(998_990 + i)),
  );
});

describe("close()", () => {
  test("finishes a save, a rewrite and a backup that are under way", async () => {
    const machine = new Machine();
    const cache = await machine.open();
    fill(cache);
    const jobs = [cache.save(), cache.rewrite(), cache.backup("copy")];
    await nextTurn();
    await Promise.all([cache.close(), ...jobs]);
    expect(Object.keys(machine.files()).filter((path) => path.includes("temp"))).toEqual([]);
    expect((await machine.keysIn(DUMP)).length).toBe(KEY_COUNT);
    for (const dir of ["cache", "copy"]) expectFilled(await machine.open({ dir }));
  });

  test("finishes an automatic rewrite from any turn, and leaves no temp file", async () => {
    for (let turns = 0; turns < 25; turns++) {
      const machine = new Machine();
      const cache = await machine.open({ autoAofRewriteMinSize: 1000 });
      for (let i = 0; i < 3; i++) cache.set("large", "x".repeat(1000));
      await turnsUntil(() => cache.info().persistence.aofRewriteInProgress);
      for (let turn = 0; turn < turns; turn++) await nextTurn();
      cache.set("last", "1");
      await cache.close();
      expect(Object.keys(machine.files()).filter((path) => path.includes("temp"))).toEqual([]);
      expect(machine.disk.list(FOLDER)).toHaveLength(3);
      expect(machine.read(MANIFEST)).toContain("2.base.rdb");
      machine.reboot();
      expect(await machine.run((recovered) => recovered.keys().sort())).toEqual(["large", "last"]);
    }
  });
});

test("the log is rewritten when it has passed the minimum size and twice what a rewrite would write, and not before", async () => {
  const machine = new Machine();
  const cache = await machine.open({ autoAofRewriteMinSize: 2000, rdbcompression: false });
  const rewritesAfterWriting = async (key, bytes) => {
    cache.set(key, "x".repeat(bytes));
    await cache.flush();
    await turnsUntil(() => !cache.info().persistence.aofRewriteInProgress);
    return cache.info().persistence.aofRewrites;
  };
  for (let i = 0; i < 3; i++) expect(await rewritesAfterWriting("a", 400), "below the minimum").toBe(0);
  expect(await rewritesAfterWriting("b", 5000), "an insert is no garbage").toBe(0);
  expect(await rewritesAfterWriting("b", 1000)).toBe(1);
  expect(await rewritesAfterWriting("c", 4000)).toBe(1);
  expect(await rewritesAfterWriting("c", 4000)).toBe(1);
  expect(await rewritesAfterWriting("c", 4000)).toBe(2);
  expect(Object.keys(machine.files(FOLDER)).slice(0, 2)).toEqual([basePath(3), incrPath(3)]);
  const sizeBytes = machine.read(basePath(3)).length + machine.read(incrPath(3)).length;
  expect(cache.info().persistence.aofCurrentSize).toBe(sizeBytes);
});

describe("backup()", () => {
  test("replaces an earlier copy, also one that has been used since", async () => {
    const machine = new Machine();
    const cache = await machine.open();
    cache.set("first", "1");
    await cache.backup("backups/latest");
    await machine.run((copy) => copy.set("stray", "1"), { dir: "backups/latest" });
    cache.rename("first", "second");
    await cache.backup("backups/latest");
    machine.reboot();
    for (const appendonly of [true, false]) {
      expect(await machine.run(stringsOf, { dir: "backups/latest", appendonly })).toEqual({ second: "1" });
    }
  });

  test("refuses a directory that is in use, such as its own", async () => {
    const cache = await new Machine().open();
    await expect(cache.backup("./cache")).rejects.toMatchObject({ code: "LOCKED" });
  });
});

describe.each([true, false])("replacing the contents (appendonly %s)", (appendonly) => {
  test("gives the old ones or the new after any power cut, and the new once it has resolved", async () => {
    const outcomes = new Set();
    for (let cutAtOperation = 0, isDone = false; !isDone; cutAtOperation++) {
      const machine = new Machine();
      await machine.run((cache) => cache.set("old", "1"), { appendonly });
      machine.reboot({ cutAtOperation });
      const store = await Store.open({ dir: "cache", fileSystem: machine.disk, appendonly }).catch(() => undefined);
      const swap = () => {
        for (const args of [["FLUSHALL"], ["SET", "new", "1"]]) callerFor(new Session(store.engine))(...args);
      };
      await store?.persistence.replaceContents(swap).then(
        () => (isDone = true),
        () => {},
      );
      machine.reboot();
      await store?.close().catch(() => {});
      const keys = await machine.run((cache) => cache.keys().join(), { appendonly });
      expect(isDone ? ["new"] : ["old", "new"]).toContain(keys);
      outcomes.add(keys);
    }
    expect(outcomes.size).toBe(2);
  });
});

test("reload reads the dump or the log back, and the log goes on from what was read", async () => {
  const machine = new Machine();
  const store = await Store.open({ dir: "cache", fileSystem: machine.disk });
  const call = callerFor(new Session(store.engine));
  call("INCR", "n");
  await store.persistence.save();
  call("INCR", "n");
  await store.persistence.reload("aof");
  expect(call("INCR", "n")).toBe(3);
  await store.persistence.reload("rdb");
  expect(call("INCR", "n")).toBe(2);
  await store.close();
  expect(await machine.run(stringsOf)).toEqual({ n: "2" });
});

test("rewrite() does its work though an automatic one waits before it, and then finds nothing to do", async () => {
  const cache = await new Machine().open({ appendfsync: "always", autoAofRewriteMinSize: 1000 });
  const saved = cache.save();
  for (let i = 0; i < 30; i++) cache.set("key", "v".repeat(100));
  expect(cache.info().persistence.aofRewriteInProgress).toBe(true);
  const rewritten = [cache.rewrite(), cache.rewrite()];
  cache.call("CONFIG", "SET", "auto-aof-rewrite-percentage", 0);
  await Promise.all([saved, ...rewritten]);
  expect(cache.info().persistence.aofRewrites).toBe(1);
});
