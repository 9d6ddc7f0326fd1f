/** What a directory means: which file is the truth, and what becomes of the other. */
import { describe, expect, test } from "vitest";
import { Layout } from "../../../src/directory/plan/layout.js";
import { readDirectory } from "../../../src/directory/plan/plan.js";
import { basePath, DUMP, incrPath, MANIFEST, Machine, resp, stringsOf, unmarkedDump } from "../../support/disk.js";

const OFF = { appendonly: false };
const LATE_MS = 4e12;
const set = (key) => (cache) => cache.set(key, "1");
const setAndSave = (key) => (cache) => cache.set(key, "1") && cache.save();

function copyOf(machine) {
  const copy = new Machine();
  for (const [path, text] of Object.entries(machine.files())) copy.write(path, text);
  return copy;
}

/** Each makes a directory from one whose log holds the key "ours". */
const CASES = {
  "a log alone": [() => {}, "aof", []],
  "a dump saved beside the log": [(machine) => machine.run(setAndSave("a")), "aof", ["dump held"]],
  "a dump saved later, with the AOF off": [(machine) => machine.run(set("a"), OFF), "rdb", ["log held"]],
  "a log begun from that dump": [
    (machine) => machine.run(set("a"), OFF).then(() => machine.run(set("b"))),
    "aof",
    ["dump held"],
  ],
  "a log that has lost what the dump saw": [
    async (machine) => {
      const shorter = machine.read(incrPath());
      await machine.run(setAndSave("a"));
      machine.write(incrPath(), shorter);
    },
    "rdb",
    ["log at risk"],
  ],
  "a backup's dump beside a log in use": [
    async (machine) => {
      await machine.run((cache) => cache.backup("backup"));
      machine.write(DUMP, machine.read("backup/dump.rdb"));
    },
    "aof",
    ["dump at risk"],
  ],
  "a backup's dump in place of the one that took over from the log": [
    async (machine) => {
      await machine.run((cache) => cache.backup("backup"));
      await machine.run(set("a"), OFF);
      machine.write(DUMP, machine.read("backup/dump.rdb"));
    },
    "rdb",
    ["log at risk"],
  ],
  "a dump of Redis in that place, whatever its time": [
    async (machine) => {
      await machine.run(set("a"), OFF);
      machine.write(DUMP, await unmarkedDump("theirs", 1000));
    },
    "rdb",
    ["log at risk"],
  ],
  "a backup made with the AOF off, put back beside the log that had stopped": [
    async (machine) => {
      await (await machine.open(OFF)).backup("backup");
      machine.kill();
      machine.write(DUMP, machine.read("backup/dump.rdb"));
    },
    "rdb",
    ["log held"],
  ],
  "a dump that Redis saved after our last write": [
    async (machine) => machine.write(DUMP, await unmarkedDump("theirs", LATE_MS)),
    "rdb",
    ["log at risk"],
  ],
  "such a dump with no keys, from a Redis that did not see the log": [
    async (machine) => machine.write(DUMP, await unmarkedDump(undefined, LATE_MS)),
    "aof",
    ["dump at risk"],
  ],
  "such a dump, where Redis has written to the log too": [
    async (machine) => {
      machine.write(DUMP, await unmarkedDump("theirs", LATE_MS));
      machine.write(incrPath(), machine.read(incrPath()) + resp("SELECT 0", "SET r 1"));
    },
    "aof",
    ["dump at risk"],
  ],
  "a dump that Redis saved before our last write": [
    async (machine) => machine.write(DUMP, await unmarkedDump("theirs", 1000)),
    "aof",
    ["dump at risk"],
  ],
  "an empty dump": [(machine) => machine.write(DUMP, ""), "aof", ["dump apart"]],
  "an incr file that is not listed": [
    (machine) => machine.write(incrPath(9), resp("SET a 1")),
    "aof",
    ["part at risk"],
  ],
};

test.each(Object.entries(CASES))("%s", async (_, [make, truth, passedOver]) => {
  const machine = new Machine();
  await machine.run(set("ours"));
  await make(machine);
  const { operationCount } = machine.disk;
  const plan = await readDirectory(machine.disk, new Layout("cache"));
  expect([plan.truth, plan.passedOver.map(({ role, standing }) => `${role} ${standing}`)]).toEqual([truth, passedOver]);
  expect(machine.disk.operationCount, "reading it changes nothing").toBe(operationCount);
});

describe("two copies that went different ways never pass for one history", () => {
  /** The copies differ in one early write of the same length, and then do the same. */
  async function diverged(then) {
    const first = new Machine();
    await first.run(set("ours"));
    const second = copyOf(first);
    await first.run((cache) => cache.set("a", "1") && cache.flush().then(() => then(cache, first)));
    await second.run((cache) => cache.set("b", "1") && cache.flush().then(() => then(cache, second)));
    return [first, second];
  }
  const longWrite = (cache) => cache.set("report", "r".repeat(400_000));

  test.each([
    ["on", (machine) => machine.run((cache) => cache.save())],
    ["off", (machine) => machine.run(set("later"), OFF)],
  ])("by a dump saved with the AOF %s", async (_, save) => {
    const [first, second] = await diverged(longWrite);
    await save(second);
    first.write(DUMP, second.read(DUMP));
    const { warnings, setAside } = await first.run((cache) => cache.recovery, { onWarning: () => {} });
    expect([warnings, setAside.length]).toEqual([[expect.stringContaining("went another way")], 1]);
  });

  test("where the start of one's incr file is joined to the end of the other's", async () => {
    const [first, second] = await diverged(longWrite);
    const offsetBytes = first.read(incrPath()).lastIndexOf("#CRC", first.read(incrPath()).indexOf("report"));
    first.write(incrPath(), first.read(incrPath()).slice(0, offsetBytes) + second.read(incrPath()).slice(offsetBytes));
    await expect(first.open()).rejects.toMatchObject({ code: "CORRUPT_FILE", offsetBytes });
  });

  test("where one's base is put under the other's incr file", async () => {
    const [first, second] = await diverged((cache) => cache.rewrite());
    first.write(basePath(2), second.read(basePath(2)));
    await expect(first.open()).rejects.toMatchObject({ code: "CORRUPT_FILE", file: incrPath(2) });
  });

  test("where one's incr file is put after the other's", async () => {
    const [first, second] = await diverged(async (cache, machine) => {
      cache.on("diskError", () => {});
      const rewriting = cache.rewrite().catch(() => {});
      while (!machine.read("cache/appendonlydir/appendonly.aof.manifest").includes("2.incr"))
        await new Promise(setImmediate);
      machine.disk.failNext("rename");
      await rewriting;
      cache.set("c", "1");
    });
    expect(await copyOf(first).run(stringsOf)).toEqual({ ours: "1", a: "1", c: "1" });
    first.write(incrPath(2), second.read(incrPath(2)));
    await expect(first.open()).rejects.toThrow(/another way/);
  });
});

test.each([
  ["emptied", incrPath(), ""],
  ["taken off the manifest", MANIFEST, "file appendonly.aof.1.base.rdb seq 1 type b\n"],
])("a log goes on after its first incr file was %s", async (_, path, text) => {
  const machine = new Machine();
  await machine.run(() => {});
  machine.write(path, text);
  await machine.run(set("a"), { onWarning: () => {} });
  expect(await machine.run((cache) => [cache.keys(), cache.recovery.warnings])).toEqual([["a"], []]);
});
