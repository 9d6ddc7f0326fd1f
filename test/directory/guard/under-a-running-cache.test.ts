/** Acknowledged means findable, whatever is done to the directory meanwhile. */
import fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { nextTurn } from "../../../src/base/slices.js";
import { Session } from "../../../src/engine/session.js";
import { open } from "../../../src/entries/index.js";
import { Store } from "../../../src/store/store.js";
import { DUMP, FOLDER, MANIFEST, Machine, openForTest, stringsOf, turnsUntil } from "../../support/disk.js";
import { tempDir } from "../../support/environment.js";
import { runWithCache } from "../../support/process.js";

const remove = (path) => fs.rmSync(path, { recursive: true, force: true });
const newDir = () => join(tempDir(), "data");

function swapForCopy(path) {
  fs.cpSync(path, `${path}-copy`, { recursive: true });
  remove(path);
  fs.renameSync(`${path}-copy`, path);
}

/** What a start would find now, while the owner still runs. */
async function foundIn(dir, options) {
  const copy = newDir();
  fs.cpSync(dir, copy, { recursive: true });
  return stringsOf(await openForTest({ ...options, dir: copy }));
}

const DISTURBANCES = Object.entries({
  "the directory is removed": (dir) => remove(dir),
  "the directory is moved": (dir) => fs.renameSync(dir, `${dir}-moved`),
  "the directory is swapped for its copy": swapForCopy,
  "the log's folder is removed": (dir) => remove(join(dir, "appendonlydir")),
  "the log's folder is swapped for its copy": (dir) => swapForCopy(join(dir, "appendonlydir")),
  "the manifest is removed": (dir) => remove(join(dir, "appendonlydir/appendonly.aof.manifest")),
  "the base is removed": (dir) => remove(join(dir, "appendonlydir/appendonly.aof.1.base.rdb")),
  "the incr file is emptied": (dir) => fs.truncateSync(join(dir, "appendonlydir/appendonly.aof.1.incr.aof")),
});

describe.each(DISTURBANCES)("when %s", (_, disturb) => {
  async function disturbed(options) {
    const dir = newDir();
    const cache = await openForTest({ dir, ...options });
    cache.set("before", "1");
    await cache.flush();
    disturb(dir);
    return { dir, cache };
  }

  test.each(["flush", "close"])("%s() writes everything anew", async (method) => {
    const { dir, cache } = await disturbed();
    const changes = [];
    cache.on("directoryChanged", (event) => changes.push(event));
    cache.set("after", "2");
    await cache[method]();
    expect(await foundIn(dir)).toEqual({ before: "1", after: "2" });
    expect(changes).toMatchObject([{ setAside: cache.recovery.setAside }]);
    if (method === "flush") await expect(open({ dir })).rejects.toMatchObject({ code: "LOCKED" });
  });

  test("a write under always throws, and later ones succeed once the log is back", async () => {
    const { dir, cache } = await disturbed({ appendfsync: "always" });
    expect(() => cache.set("first", "2")).toThrow(expect.objectContaining({ code: "NOT_DURABLE" }));
    expect(() => cache.set("refused", "3")).toThrow(expect.objectContaining({ code: "MISCONF" }));
    await cache.flush();
    cache.set("last", "4");
    expect(await foundIn(dir)).toEqual({ before: "1", first: "2", last: "4" });
  });
});

test("a lock file that is removed is taken again, and a dump that is moved away is missed by nobody", async () => {
  const dir = newDir();
  const cache = await openForTest({ dir, appendfsync: "always" });
  await cache.save();
  remove(join(dir, "ebbdb.lock"));
  cache.set("a", "1");
  remove(join(dir, "dump.rdb"));
  for (const name of fs.readdirSync(join(dir, "appendonlydir"))) fs.utimesSync(join(dir, "appendonlydir", name), 1, 1);
  cache.set("b", "2");
  await expect(open({ dir })).rejects.toMatchObject({ code: "LOCKED" });
  expect([cache.info().persistence.aofRewrites, await foundIn(dir)]).toEqual([0, { a: "1", b: "2" }]);
});

test("with the AOF off, close() saves again a dump that has gone, and sets aside one that has come", async () => {
  const dir = newDir();
  for (const disturb of [() => remove(dir), () => fs.writeFileSync(join(dir, "dump.rdb"), "theirs")]) {
    const cache = await openForTest({ dir, appendonly: false });
    cache.set("a", "1");
    await cache.save();
    disturb();
    await cache.close();
    expect(await foundIn(dir)).toEqual({ a: "1" });
  }
  expect(fs.readFileSync(join(dir, "dump.rdb.set-aside-1"), "utf8")).toBe("theirs");
});

describe.each([true, false])("a former owner (appendonly %s)", (appendonly) => {
  test.each([
    ["the directory", "", true],
    ["the directory", "", false],
    ["the lock file", "ebbdb.lock", true],
    ["the lock file", "ebbdb.lock", false],
  ])("touches nothing after %s went to another, case %#", async (_, name, hasLeft) => {
    const dir = newDir();
    const former = await openForTest({ dir, appendonly });
    const errors = [];
    former.on("diskError", ({ error }) => errors.push(error.code));
    remove(join(dir, name));
    const owner = await openForTest({ dir, appendonly });
    owner.set("new", "1");
    await (hasLeft ? owner.close() : owner.save());

    former.set("old", "1");
    const lost = { code: "DIRECTORY_LOST" };
    for (const method of [appendonly ? "flush" : "save", "rewrite", "save"])
      await expect(former[method]()).rejects.toMatchObject(lost);
    expect(() => former.set("more", "1")).toThrow(expect.objectContaining(lost));
    await former.backup(`${dir}-rescued`);
    await expect(former.close()).rejects.toMatchObject(lost);
    await owner.close();
    expect([await foundIn(dir), await foundIn(`${dir}-rescued`), errors]).toEqual([
      { new: "1" },
      { old: "1" },
      ["DIRECTORY_LOST"],
    ]);
  });
});

describe("while a new log is being written", () => {
  test("always refuses writes, since a restart would not find them", async () => {
    const machine = new Machine();
    const cache = await machine.open({ appendonly: false });
    cache.call("CONFIG", "SET", "appendonly", "yes", "appendfsync", "always");
    expect(() => cache.set("a", "1")).toThrow(/^MISCONF.*new log/);
    await cache.flush();
    cache.set("a", "2");
    machine.reboot();
    expect(await machine.run(stringsOf)).toEqual({ a: "2" });
  });

  test("process.exit() loses nothing", async () => {
    const dir = newDir();
    const script =
      'cache.set("a", "1"); cache.call("CONFIG", "SET", "appendonly", "yes"); cache.set("b", "2"); process.exit();';
    await runWithCache({ dir, appendonly: false }, script);
    expect(await foundIn(dir)).toEqual({ a: "1", b: "2" });
  });
});

describe("process.exit() right after a write", () => {
  const exitAfter = (dir, meddling) =>
    runWithCache(
      { dir },
      `const fs = await import("node:fs"), dir = ${JSON.stringify(dir)};
      cache.set("a", "1"); await cache.save(); ${meddling}; cache.set("b", "2"); process.exit();`,
    );

  test("loses nothing although the directory has gone", async () => {
    const dir = newDir();
    await exitAfter(dir, "fs.rmSync(dir, { recursive: true })");
    expect(await foundIn(dir)).toEqual({ a: "1", b: "2" });
  });

  test("sets aside a strange dump where the log has gone", async () => {
    const dir = newDir();
    await exitAfter(
      dir,
      'fs.rmSync(dir + "/appendonlydir", { recursive: true }); fs.writeFileSync(dir + "/dump.rdb", "theirs")',
    );
    expect(await foundIn(dir)).toEqual({ a: "1", b: "2" });
    expect(fs.readFileSync(join(dir, "dump.rdb.set-aside-1"), "utf8")).toBe("theirs");
  });

  test("touches nothing that another owner has left", async () => {
    const dir = newDir();
    await exitAfter(
      dir,
      'fs.rmSync(dir, { recursive: true }); const next = await open({ dir }); next.set("new", "1"); await next.close()',
    );
    expect([await foundIn(dir), fs.existsSync(join(dir, "dump.rdb"))]).toEqual([{ new: "1" }, false]);
  });
});

test("another owner is noticed though it leaves our open log file at the length that we gave it", async () => {
  const dir = newDir();
  const incr = join(dir, "appendonlydir/appendonly.aof.1.incr.aof");
  const first = await openForTest({ dir, appendfsync: "always" });
  first.set("one", "1".repeat(300));
  const { size } = fs.statSync(incr);
  fs.truncateSync(incr, fs.readFileSync(incr).indexOf("one"));
  remove(join(dir, "ebbdb.lock"));
  const second = await openForTest({ dir, appendfsync: "always" });
  second.set("two", "2".repeat(300));
  await second.close();
  fs.truncateSync(incr, size); // As if it had happened to write just as much.
  await first.flush();
  expect(await foundIn(dir)).toEqual({ one: "1".repeat(300) });
  const [folder] = first.recovery.setAside;
  expect(fs.readFileSync(join(folder, "appendonly.aof.1.incr.aof"), "latin1")).toContain("two");
});

describe("a reader that keeps a file from being replaced, as on Windows", () => {
  function holding(machine, path) {
    const rename = (from, to) =>
      to === path
        ? Promise.reject(Object.assign(new Error("EPERM"), { code: "EPERM" }))
        : machine.disk.rename(from, to);
    return Object.create(machine.disk, { rename: { value: rename } });
  }

  test.concurrent.for([DUMP, MANIFEST])("costs close() no write: %s", async (path, { expect }) => {
    const machine = new Machine();
    const run = async (options, work) => {
      const cache = await open({ dir: "cache", fileSystem: machine.disk, ...options });
      return Promise.resolve(work(cache)).finally(() => cache.close());
    };
    await run({}, (cache) => cache.set("a", "1") && cache.save());
    await run({ appendonly: false, fileSystem: holding(machine, path) }, (cache) => {
      cache.set("b", "2");
      if (path === MANIFEST) cache.call("CONFIG", "SET", "appendonly", "yes");
    });
    machine.reboot();
    const found = await run({}, (cache) => [stringsOf(cache), cache.recovery.warnings]);
    expect(found).toEqual([{ a: "1", b: "2" }, []]);
    expect(machine.disk.list("cache").filter((name) => name !== "ebbdb.handover")).toEqual([
      "appendonlydir",
      "dump.rdb",
    ]);
  });
});

test("an fsync that hangs shows in an event and in info(), and so does its end", async () => {
  const machine = new Machine();
  let gate;
  const openForAppend = (path) => {
    const file = machine.disk.openForAppend(path);
    return { ...file, sync: () => Promise.resolve(gate).then(file.sync) };
  };
  const cache = await machine.open({
    fileSystem: Object.create(machine.disk, { openForAppend: { value: openForAppend } }),
  });
  const next = (name) => new Promise((resolve) => cache.once(name, resolve));
  let release;
  gate = new Promise((resolve) => (release = resolve));
  cache.set("a", "1");
  const flushed = cache.flush();
  expect(await next("diskError")).toMatchObject({
    operation: "fsync",
    error: { code: "FSYNC_STALLED" },
    refusesWrites: false,
  });
  expect(cache.info().persistence).toMatchObject({
    aofDelayedFsync: 1,
    aofPendingFsyncMs: expect.toSatisfy((ms) => ms > 1900),
  });
  release();
  await Promise.all([flushed, next("diskRecovered")]);
  expect(cache.info().persistence.aofPendingFsyncMs).toBe(0);
});

test.each(["always", "everysec", "no"])("power loss after close() leaves no torn tail (%s)", async (appendfsync) => {
  for (let seed = 1; seed <= 15; seed++) {
    const machine = new Machine({ seed });
    await machine.run((cache) => cache.set("a", "1"), { appendfsync });
    machine.reboot();
    expect(await machine.run(stringsOf, { aofLoadTruncated: false })).toEqual({ a: "1" });
  }
});

test("with save points, FLUSHALL is saved at once", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("a", "1"), { appendonly: false });
  const cache = await machine.open({ appendonly: false });
  cache.call("FLUSHALL");
  await turnsUntil(() => cache.info().persistence.rdbSaves === 1);
  expect(await machine.keysIn(DUMP)).toEqual([]);
});

test("and a close() that saves nothing else finishes that save", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("a", "1"), { appendonly: false });
  const store = await Store.open({ dir: "cache", fileSystem: machine.disk, appendonly: false });
  store.engine.execute(new Session(store.engine), ["FLUSHALL"]);
  await store.close({ save: false });
  expect(await machine.keysIn(DUMP)).toEqual([]);
});

describe("size follows the data", () => {
  const options = { autoAofRewriteMinSize: 20_000, rdbcompression: false };
  const logBytes = (machine) => Object.values(machine.files(FOLDER)).join("").length;
  const fill = (cache, lifetime, from = 0) => {
    for (let i = from; i < from + 50; i++) cache.set(`key${i}`, "x".repeat(200), lifetime);
  };

  test("inserts alone cause no rewrite", async () => {
    const cache = await new Machine().open(options);
    for (let round = 0; round < 40; round++) await nextTurn(fill(cache, undefined, 50 * round));
    expect(cache.info().persistence).toMatchObject({ aofRewrites: 0, aofRewriteInProgress: false });
  });

  test.each(["close", "kill"])("in short runs that end by %s", async (ending) => {
    const machine = new Machine();
    for (let run = 0; run < 12; run++) {
      const cache = await machine.open({ ...options, appendfsync: "always" });
      fill(cache);
      await (ending === "close" ? cache.close() : machine.kill());
    }
    expect(machine.disk.list(FOLDER).length).toBeLessThan(6);
    expect(logBytes(machine)).toBeLessThan(45_000);
  });

  test("in an idle cache whose keys expire", async () => {
    const machine = new Machine();
    const cache = await machine.open(options);
    for (const from of [0, 50, 100]) fill(cache, { ttlMs: 10 }, from);
    await cache.flush();
    machine.clock.advanceMs(11);
    await vi.waitFor(() => expect(logBytes(machine)).toBeLessThan(20_000), { timeout: 60_000 });
  });
});

test("recency survives a plain close() with the default settings", async () => {
  const machine = new Machine();
  const options = { maxKeys: 200, maxmemoryPolicy: "allkeys-lru" };
  const hot = Array.from({ length: 20 }, (_, i) => `key${i}`);
  await machine.run((cache) => {
    for (let i = 0; i < 200; i++) cache.set(`key${i}`, "v");
    machine.clock.advanceMs(60_000);
    for (const key of hot) cache.get(key);
  }, options);
  const cache = await machine.open(options);
  expect([cache.call("OBJECT", "IDLETIME", "key0"), cache.call("OBJECT", "IDLETIME", "key199")]).toEqual([0, 60]);
});

describe.each([
  ["short", 0],
  ["long", 200_000],
])("an edit in place of a %s file, which leaves its length", (_, paddingBytes) => {
  test.each([
    ["the incr file, before a flush", /incr/, "flush"],
    ["the incr file, before close", /incr/, "close"],
    ["the base, before a flush", /base/, "flush"],
  ])("in %s, costs no write", async (_name, pattern, method) => {
    const dir = newDir();
    const cache = await openForTest({ dir, rdbcompression: false, onWarning: () => {} });
    cache.set("colour", `${"x".repeat(paddingBytes)}green`);
    await (pattern.test("base") ? cache.rewrite() : method === "flush" && cache.flush());
    if (method === "flush") await sleep(3); // Appends within one millisecond share one look at the file.
    const folder = join(dir, "appendonlydir");
    const path = join(
      folder,
      fs.readdirSync(folder).findLast((name) => pattern.test(name)),
    );
    fs.writeFileSync(path, fs.readFileSync(path, "latin1").replace("green", "black"), "latin1");
    // Before a flush, the time shows it, as on a system whose file times are fine enough. Before close, it does not.
    fs.utimesSync(path, 1, method === "flush" ? Date.now() / 1000 + 1 : Date.now() / 1000 - 1);
    cache.set("order", "42");
    await cache[method]();
    expect(await foundIn(dir)).toEqual({ colour: `${"x".repeat(paddingBytes)}green`, order: "42" });
  });

  test("is not what a new time alone is taken for", async () => {
    const dir = newDir();
    const cache = await openForTest({ dir, rdbcompression: false });
    cache.set("base", "x".repeat(paddingBytes));
    await cache.rewrite();
    cache.set("incr", "x".repeat(paddingBytes));
    await cache.flush();
    for (const name of fs.readdirSync(join(dir, "appendonlydir")))
      fs.utimesSync(join(dir, "appendonlydir", name), 1, 1);
    cache.set("order", "42");
    await cache.close();
    expect(cache.recovery.setAside).toEqual([]);
  });
});
