/** What a start does with directories as people leave them. The soak's meddler tries these in every order. */
import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { nodeFileSystem } from "../../../src/disk/node-file-system.js";
import { readAof } from "../../../src/entries/aof.js";
import { cutPowerAtEveryOperation, replayAof } from "../../../src/entries/testing.js";
import {
  basePath,
  DUMP,
  FOLDER,
  incrPath,
  MANIFEST,
  Machine,
  openForTest,
  resp,
  stringsOf,
  unmarkedDump,
} from "../../support/disk.js";
import { tempDir } from "../../support/environment.js";

const recoveryOf = (cache) => cache.recovery;

async function machineWithLog(options) {
  const machine = new Machine();
  await machine.run((cache) => cache.set("ours", "1"), options);
  return machine;
}

/** The warning comes once, the bytes are kept, and later starts are quiet and add nothing. */
async function expectSetAsideOnce(machine, file, target) {
  const bytes = machine.read(file);
  const first = await machine.run((cache) => cache.flush().then(() => cache.recovery));
  expect(first.warnings).toEqual([
    expect.stringMatching(new RegExp(`Read ${MANIFEST}.*${file}.*${first.setAside[0]}`)),
  ]);
  expect(machine.read(target)).toBe(bytes);
  await machine.run((cache) => cache.save().then(() => cache.rewrite()));
  expect(await machine.run(recoveryOf)).toMatchObject({ warnings: [], setAside: first.setAside });
  expect(machine.read(target)).toBe(bytes);
}

describe("what was not loaded is set aside", () => {
  test.each([
    ["a dump of Redis", DUMP, () => unmarkedDump("theirs"), `${DUMP}.set-aside-1`],
    ["a dump that is no dump", DUMP, () => "<html>", `${DUMP}.set-aside-1`],
    ["the log of an old Redis", "cache/appendonly.aof", () => resp("SET b 2"), "cache/appendonly.aof.set-aside-1"],
    [
      "an incr file that is not listed",
      incrPath(2),
      () => resp("SET b 2"),
      `${FOLDER}.set-aside-1/appendonly.aof.2.incr.aof`,
    ],
    [
      "a base that is not listed",
      basePath(7),
      () => unmarkedDump("theirs"),
      `${FOLDER}.set-aside-1/appendonly.aof.7.base.rdb`,
    ],
  ])("%s", async (_, file, contents, target) => {
    const machine = await machineWithLog();
    machine.write(file, await contents());
    await expectSetAsideOnce(machine, file, target);
  });

  test("an older dump of ours that was copied back in after a rewrite", async () => {
    const machine = await machineWithLog();
    await machine.run((cache) => cache.save());
    const older = machine.read(DUMP);
    await machine.run(async (cache) => {
      cache.del("ours");
      await cache.save();
      await cache.rewrite();
    });
    machine.write(DUMP, older);
    await expectSetAsideOnce(machine, DUMP, `${DUMP}.set-aside-1`);
  });

  test("a dump from a copy of the directory that went another way", async () => {
    const [machine, copy] = [await machineWithLog(), new Machine()];
    for (const [path, text] of Object.entries(machine.files())) copy.write(path, text);
    await copy.run((cache) => cache.set("a", "1") && cache.save());
    await machine.run((cache) => cache.set("b", "2"));
    machine.write(DUMP, copy.read(DUMP));
    await expectSetAsideOnce(machine, DUMP, `${DUMP}.set-aside-1`);
  });

  test.each([
    ["with the log on", { appendonly: true }, DUMP, ["b", "ours"]],
    ["with the log off", { appendonly: false }, FOLDER, ["a", "ours"]],
  ])(
    "where a copy and the original were each rewritten, and the copy's dump was saved %s",
    async (_, options, aside, keys) => {
      const [machine, copy] = [await machineWithLog(), new Machine()];
      for (const [path, text] of Object.entries(machine.files())) copy.write(path, text);
      await machine.run((cache) => cache.set("b", "2") && cache.rewrite());
      await copy.run((cache) => cache.set("a", "1") && cache.rewrite());
      await copy.run((cache) => cache.save(), options);
      if (options.appendonly) await machine.run(recoveryOf); // A start adds a line, as it did to the copy.
      expect(machine.read(incrPath(2))).toHaveLength(copy.read(incrPath(2)).length);
      machine.write(DUMP, copy.read(DUMP));
      const found = await machine.run((cache) => ({ keys: cache.keys().sort(), ...cache.recovery }));
      const warnings = [expect.stringContaining("went another way")];
      expect(found).toMatchObject({ keys, warnings, setAside: [`${aside}.set-aside-1`] });
    },
  );

  test("a dump from a run without the log, where Redis has written to that log since", async () => {
    const machine = await machineWithLog();
    await machine.run((cache) => cache.set("off", "1"), { appendonly: false });
    machine.write(incrPath(), machine.read(incrPath()) + resp("SELECT 0", "SET theirs 1"));
    await expectSetAsideOnce(machine, DUMP, `${DUMP}.set-aside-1`);
  });

  test("a log that loses to a dump, as a folder that opens by itself, wherever power fails", async () => {
    const before = await machineWithLog();
    before.write(DUMP, await unmarkedDump("theirs"));
    for (let cutAtOperation = 0, isDone = false; !isDone; cutAtOperation++) {
      const machine = new Machine({ cutAtOperation, seed: cutAtOperation });
      for (const [path, text] of Object.entries(before.files())) machine.write(path, text);
      isDone = await machine
        .run((cache) => cache.save(), { appendonly: false })
        .then(
          () => !machine.disk.hasLostPower,
          () => false,
        );
      machine.reboot();
      const cache = await machine.open({ appendonly: false });
      await cache.save();
      const { setAside } = cache.recovery;
      expect(cache.keys()).toEqual(["theirs"]);
      const kept = Object.values(Object.assign({}, ...setAside.map((path) => machine.files(path))));
      expect(kept, `cut at ${cutAtOperation}`).toEqual(expect.arrayContaining(Object.values(before.files(FOLDER))));
      if (isDone) expect((await replayAof(setAside[0], { fileSystem: machine.disk })).cache.keys()).toEqual(["ours"]);
    }
  });
});

test("a dump of Redis that is older than the log's last write loses, even with the AOF off", async () => {
  const machine = new Machine();
  machine.clock.setMs(4e12);
  await machine.run((cache) => cache.set("ours", "1"));
  machine.write(DUMP, await unmarkedDump("theirs"));
  expect(await machine.run(stringsOf, { appendonly: false })).toEqual({ ours: "1" });
});

test("a dump of Redis that holds just what the log does is no cause for a word, then or later", async () => {
  const machine = await machineWithLog();
  const dump = await unmarkedDump("ours");
  machine.write(DUMP, dump);
  for (const appendonly of [true, true, false]) {
    const work = (cache) => cache.incr("runs") && cache.recovery;
    expect(machine.read(DUMP)).toBe(dump);
    expect(await machine.run(work, { appendonly })).toMatchObject({ source: "aof", warnings: [], setAside: [] });
  }
});

test("litter is left alone, in silence", async () => {
  const machine = await machineWithLog();
  const names = [
    ".DS_Store",
    "._dump.rdb",
    "._appendonly.aof.manifest",
    "appendonly.aof.manifest~",
    "appendonly.aof.1.incr.aof.bak",
    "Thumbs.db",
  ];
  const paths = ["cache", FOLDER].flatMap((folder) => names.map((name) => `${folder}/${name}`));
  for (const path of paths) machine.write(path, resp("SET litter 1"));
  expect(await machine.run((cache) => cache.rewrite().then(() => cache.recovery))).toMatchObject({
    warnings: [],
    setAside: [],
  });
  expect(Object.keys(machine.files())).toEqual(expect.arrayContaining(paths));
  expect((await replayAof(FOLDER, { fileSystem: machine.disk })).cache.keys()).toEqual(["ours"]);
});

test("no crash of ours makes the next start set anything aside, or leaves anything behind it", async () => {
  await cutPowerAtEveryOperation({
    cutRecovery: false,
    async workload(cache, _, run) {
      cache.set("a", "1");
      await Promise.all([cache.save(), cache.rewrite()]);
      cache.call("CONFIG", "SET", "appendonly", "no");
      cache.set("b", "2");
      await (await run.restart()).close();
    },
    check: (cache) => expect(cache.recovery.setAside).toEqual([]),
  });
});

test("a note of an unfinished change, copied in from another time, costs no file of that name", async () => {
  const [earlier, dir] = [tempDir(), tempDir()];
  const note = "appendonlydir/temp-appendonly.aof.unfinished";
  await (await openForTest({ dir })).close();
  const rename = (from, to) => {
    if (to.endsWith(".base.rdb")) fs.copyFileSync(join(earlier, note), join(dir, note));
    return nodeFileSystem.rename(from, to);
  };
  await (await openForTest({ dir: earlier, fileSystem: { ...nodeFileSystem, rename } })).close();
  const base = fs.readFileSync(join(dir, "appendonlydir/appendonly.aof.1.base.rdb"));
  fs.rmSync(join(dir, "appendonlydir/appendonly.aof.manifest"));
  const { setAside } = (await openForTest({ dir })).recovery;
  expect(setAside.map((folder) => fs.readFileSync(join(folder, "appendonly.aof.1.base.rdb")))).toEqual([base]);
});

test("a base that was never listed is kept, once older files have come back in place of those that it replaces", async () => {
  const [running, backup, dir] = [tempDir(), tempDir(), tempDir()];
  let isArmed = false;
  const rename = async (from, to) => {
    await nodeFileSystem.rename(from, to);
    if (isArmed && to.endsWith(".base.rdb")) fs.cpSync(running, dir, { recursive: true });
  };
  const cache = await openForTest({ dir: running, fileSystem: { ...nodeFileSystem, rename } });
  fs.cpSync(running, backup, { recursive: true });
  cache.set("later", "1");
  isArmed = true;
  await cache.rewrite();
  fs.cpSync(backup, dir, { recursive: true });
  const { setAside } = (await openForTest({ dir })).recovery;
  expect(fs.readFileSync(join(setAside[0], "appendonly.aof.2.base.rdb"), "latin1")).toContain("later");
});

describe.each([false, true])("a base that was never listed, with an older log %s beside it", (hasLog) => {
  /** As a kill leaves it just before the manifest, where only the dump and that base hold "later". */
  async function killedInRewrite() {
    const [running, backup, dir] = [tempDir(), tempDir(), tempDir()];
    if (hasLog) await (await openForTest({ dir: running })).close();
    const rename = async (from, to) => {
      await nodeFileSystem.rename(from, to);
      if (to.endsWith(".base.rdb")) fs.cpSync(running, dir, { recursive: true });
    };
    const cache = await openForTest({ dir: running, appendonly: false, fileSystem: { ...nodeFileSystem, rename } });
    await cache.save();
    fs.cpSync(running, backup, { recursive: true });
    cache.set("later", "1");
    await cache.save();
    await cache.rewrite();
    return { dir, dump: join(dir, "dump.rdb"), olderDump: join(backup, "dump.rdb") };
  }

  test("goes quietly while the dump that it was made from is there", async () => {
    const cache = await openForTest({ dir: (await killedInRewrite()).dir });
    expect(cache.get("later")).toBe("1");
    expect(cache.recovery).toMatchObject({ warnings: [], setAside: [] });
  });

  test.each([
    ["removed", ({ dump }) => fs.rmSync(dump)],
    ["replaced by an older one", ({ dump, olderDump }) => fs.copyFileSync(olderDump, dump)],
  ])("is kept once that dump has been %s", async (_, meddle) => {
    const killed = await killedInRewrite();
    meddle(killed);
    const { setAside, warnings } = (await openForTest({ dir: killed.dir })).recovery;
    const name = `appendonly.aof.${hasLog ? 2 : 1}.base.rdb`;
    expect(warnings).toContainEqual(expect.stringContaining(name));
    expect(fs.readFileSync(join(setAside[0], name), "latin1")).toContain("later");
  });
});

test.each([
  ["save", false],
  ["rewrite", true],
  ["close", false],
  ["close", true],
])("%s() with appendonly %s holds though the directory goes while usage is saved", async (method, appendonly) => {
  const dir = join(tempDir(), "data");
  let removalsLeft = 1;
  const rename = async (from, to) => {
    await nodeFileSystem.rename(from, to);
    if (to.includes("usage") && removalsLeft-- > 0) fs.rmSync(dir, { recursive: true });
  };
  const fileSystem = { ...nodeFileSystem, rename };
  const cache = await openForTest({ dir, appendonly, maxKeys: 9, maxmemoryPolicy: "allkeys-lru", fileSystem });
  cache.set("key", "1");
  await cache[method]();
  expect(removalsLeft).toBe(0);
  const copy = tempDir();
  fs.cpSync(dir, copy, { recursive: true });
  expect((await openForTest({ dir: copy, appendonly })).get("key")).toBe("1");
});

test("a short unlisted file is set aside, though its only command is damaged", async () => {
  const dir = tempDir();
  await (await openForTest({ dir })).close();
  fs.writeFileSync(join(dir, "appendonlydir/appendonly.aof.7.incr.aof"), "?3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n");
  const { setAside } = (await openForTest({ dir })).recovery;
  expect(setAside.map((folder) => fs.readdirSync(folder))).toEqual([["appendonly.aof.7.incr.aof"]]);
});

test.each([
  ["the log was removed", true],
  ["the AOF is off", false],
])("a base that was never listed is kept where it is the only copy, because %s", async (_, appendonly) => {
  const [running, dir] = [tempDir(), tempDir()];
  let isArmed = false;
  const rename = async (from, to) => {
    await nodeFileSystem.rename(from, to);
    if (isArmed && to.endsWith(".base.rdb")) fs.cpSync(running, dir, { recursive: true });
  };
  const cache = await openForTest({ dir: running, appendonly, fileSystem: { ...nodeFileSystem, rename } });
  await cache.save();
  cache.set("later", "1");
  fs.rmSync(join(running, "appendonlydir"), { recursive: true, force: true });
  isArmed = true;
  await cache.rewrite();
  const { setAside, warnings } = (await openForTest({ dir })).recovery;
  expect(warnings).toContainEqual(expect.stringContaining(".base.rdb"));
  expect(fs.readFileSync(join(setAside[0], "appendonly.aof.1.base.rdb"), "latin1")).toContain("later");
});

describe("files of a log that come without a manifest, under a cache that has no log", () => {
  const part = "appendonly.aof.1.incr.aof";
  function addPart(dir) {
    fs.mkdirSync(join(dir, "appendonlydir"), { recursive: true });
    fs.writeFileSync(join(dir, "appendonlydir", part), resp("SET theirs 1"));
  }

  test.each(["save", "rewrite", "close"])("are set aside by %s(), so that the next start loads", async (method) => {
    const [dir, copy] = [tempDir(), tempDir()];
    const cache = await openForTest({ dir, appendonly: false });
    cache.set("ours", "1");
    addPart(dir);
    await cache[method]();
    fs.cpSync(dir, copy, { recursive: true });
    const next = await openForTest({ dir: copy });
    expect(next.keys()).toEqual(["ours"]);
    expect(fs.readFileSync(join(next.recovery.setAside[0], part), "latin1")).toContain("theirs");
  });

  test("are another owner's if the lock was gone meanwhile", async () => {
    const dir = join(tempDir(), "data");
    const cache = await openForTest({ dir, appendonly: false });
    cache.set("ours", "1");
    fs.rmSync(dir, { recursive: true });
    addPart(dir);
    await expect(cache.close()).rejects.toMatchObject({ code: "DIRECTORY_LOST" });
    expect(fs.readdirSync(join(dir, "appendonlydir"))).toEqual([part]);
  });
});

describe("data under other names", () => {
  test.each([
    ["a log that carries on from the dump", { appenddirname: "journal" }, "cache/journal/appendonly.aof.manifest"],
    ["a dump that carries on from the log", { dbfilename: "shop.db", appendonly: false }, "cache/shop.db"],
  ])("%s is named, and not touched", async (_, options, file) => {
    const machine = await machineWithLog({ appendonly: options.appendonly === false });
    await machine.run((cache) => cache.set("later", "1"), options);
    const bytes = machine.read(file);
    expect((await machine.run(recoveryOf)).warnings).toEqual([expect.stringContaining(file)]);
    expect(machine.read(file)).toBe(bytes);
  });

  test("readers find a dump and a log by themselves, and take the newer", async () => {
    const names = { dbfilename: "shop.db", appenddirname: "journal", appendfilename: "shop.aof" };
    const machine = await machineWithLog(names);
    await machine.run((cache) => cache.set("later", "1"), { ...names, appendonly: false });
    const { cache, passedOver } = await replayAof("cache", { fileSystem: machine.disk });
    expect(stringsOf(cache)).toEqual({ ours: "1", later: "1" });
    expect(passedOver).toMatchObject([{ file: "cache/journal/shop.aof.manifest", warning: undefined }]);
  });
});

describe("what cannot be read is an error that names it", () => {
  test.each([DUMP, MANIFEST, basePath(), incrPath(), FOLDER])("%s without permission", async (path) => {
    const machine = await machineWithLog();
    await machine.run((cache) => cache.save());
    const before = machine.files();
    const denying = (call) => (asked) => {
      if (asked === path) throw Object.assign(new Error("EACCES: permission denied"), { code: "EACCES" });
      return call.call(machine.disk, asked);
    };
    const fileSystem = Object.create(machine.disk, {
      openForRead: { value: denying(machine.disk.openForRead) },
      ...(path === FOLDER && { list: { value: denying(machine.disk.list) } }),
    });
    const refusal = { code: "DISK_FAILED", message: expect.stringContaining(path) };
    await expect(machine.open({ fileSystem })).rejects.toMatchObject(refusal);
    await expect(replayAof("cache", { fileSystem })).rejects.toMatchObject(refusal);
    expect(machine.files()).toEqual(before);
  });

  test.each([
    ["dump.rdb", (path) => fs.symlinkSync(`${path}.gone`, path), "leads nowhere"],
    ["appendonlydir", (path) => fs.symlinkSync(`${path}.gone`, path), "leads nowhere"],
    ["appendonlydir", (path) => fs.writeFileSync(path, "x"), "is a file"],
    ["appendonlydir/appendonly.aof.manifest", (path) => fs.mkdirSync(path, { recursive: true }), "is a folder"],
    ["dump.rdb", (path) => fs.mkdirSync(path), "is a folder"],
  ])("%s, case %#", async (name, make, problem) => {
    const dir = tempDir();
    make(join(dir, name));
    const message = expect.stringMatching(new RegExp(`${name}.*${problem}`));
    await expect(openForTest({ dir, appendonly: false })).rejects.toMatchObject({ code: "DISK_FAILED", message });
  });
});

test("readAof does not pass off a stale log as the directory's contents", async () => {
  const dir = tempDir();
  for (const appendonly of [true, false]) {
    const cache = await openForTest({ dir, appendonly });
    cache.incr("runs");
    await cache.close();
  }
  const namesIn = async (...args) => {
    const names = [];
    for await (const command of readAof(...args)) names.push(String(command.args[0]));
    return names;
  };
  await expect(namesIn(dir)).rejects.toMatchObject({ code: "BAD_USAGE", message: expect.stringContaining("dump.rdb") });
  const seen = [];
  expect(await namesIn(dir, { onPassedOver: (each) => seen.push(each) })).toEqual(
    await namesIn(join(dir, "appendonlydir")),
  );
  expect(seen).toMatchObject([{ file: join(dir, "dump.rdb"), warning: expect.stringContaining("open() would load") }]);
});

describe("backup()", () => {
  test("replaces its own earlier copies without a trace", async () => {
    const machine = await machineWithLog();
    for (let round = 0; round < 3; round++) await machine.run((cache) => cache.incr("round") && cache.backup("copy"));
    const copy = await machine.open({ dir: "copy" });
    expect([copy.get("round"), copy.recovery.warnings, copy.recovery.setAside]).toEqual(["3", [], []]);
  });

  test.each([
    ["another cache's data", (machine) => machine.run((cache) => cache.set("theirs", "1"), { dir: "copy" })],
    [
      "another cache's backup",
      (machine) => machine.run((cache) => cache.set("theirs", "1") && cache.backup("copy"), { dir: "other" }),
    ],
    [
      "a copy that has been used since",
      (machine) =>
        machine
          .run((cache) => cache.backup("copy"))
          .then(() => machine.run((cache) => cache.set("theirs", "1"), { dir: "copy" })),
    ],
  ])("sets aside %s", async (_, prepare) => {
    const machine = await machineWithLog();
    await prepare(machine);
    await machine.run((cache) => cache.backup("copy"));
    const copy = await machine.open({ dir: "copy" });
    expect([stringsOf(copy), copy.recovery.warnings]).toEqual([{ ours: "1" }, []]);
    const { cache } = await replayAof(copy.recovery.setAside[0], { fileSystem: machine.disk });
    expect(cache.get("theirs")).toBe("1");
  });
});

describe("a log that has lost a part never passes for whole", () => {
  test.each([
    ["an emptied base", basePath(), () => "", /is empty/],
    ["a manifest without its base", MANIFEST, (text) => text.replace(/.*type b\n/, ""), /lists no base/],
  ])("%s is refused", async (_, file, edit, message) => {
    const machine = await machineWithLog();
    machine.write(file, edit(machine.read(file)));
    const before = machine.files();
    await expect(machine.open()).rejects.toMatchObject({ file, message: expect.stringMatching(message) });
    expect(machine.files()).toEqual(before);
  });

  test("an emptied incr file gets one warning", async () => {
    const machine = await machineWithLog();
    machine.write(incrPath(), "");
    expect((await machine.run(recoveryOf)).warnings).toEqual([expect.stringMatching(/incr.aof: it has been emptied/)]);
    expect((await machine.run(recoveryOf)).warnings).toEqual([]);
  });

  test.each([true, false])("so does the loss of a dump that took over from it (appendonly %s)", async (appendonly) => {
    const machine = await machineWithLog();
    await machine.run((cache) => cache.set("later", "1"), { appendonly: false });
    expect((await machine.run(recoveryOf, { appendonly: false })).warnings).toEqual([]);
    await machine.disk.remove(DUMP);
    const { warnings } = await machine.run(recoveryOf, { appendonly });
    expect(warnings).toEqual([expect.stringMatching(new RegExp(`${MANIFEST}.*${DUMP}.*removed`))]);
    expect((await machine.run(recoveryOf, { appendonly })).warnings).toEqual([]);
  });
});

test.each([true, false])("an appendonly.aof of no bytes loses to a dump (appendonly %s)", async (appendonly) => {
  const machine = await machineWithLog({ appendonly: false });
  machine.write("cache/appendonly.aof", "");
  expect(await machine.run(stringsOf, { appendonly })).toEqual({ ours: "1" });
});

describe("where no rename leads out of the log's folder", () => {
  const ASIDE = `${FOLDER}.set-aside-1`;
  async function machineWithUnlistedFile(code) {
    const machine = await machineWithLog();
    machine.write(incrPath(2), resp("SET b 2"));
    const rename = (from, to) =>
      from.startsWith(`${FOLDER}/`) && !to.startsWith(`${FOLDER}/`)
        ? Promise.reject(Object.assign(new Error(code), { code }))
        : machine.disk.rename(from, to);
    const fileSystem = Object.create(machine.disk, { rename: { value: rename } });
    for (let run = 0; run < 2; run++) await machine.run(recoveryOf, { fileSystem });
    return machine;
  }

  test("as on a mount, files are set aside by a copy", async () => {
    const machine = await machineWithUnlistedFile("EXDEV");
    expect(await machine.run(recoveryOf)).toMatchObject({ warnings: [], setAside: [ASIDE] });
    expect(machine.files(ASIDE)).toEqual({ [`${ASIDE}/appendonly.aof.2.incr.aof`]: resp("SET b 2") });
  });

  test("failed attempts do not pile up folders", async () => {
    const machine = await machineWithUnlistedFile("EIO");
    expect((await machine.run(recoveryOf)).setAside).toEqual([ASIDE]);
  });
});
