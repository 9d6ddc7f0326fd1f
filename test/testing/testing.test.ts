import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { cutPowerAtEveryOperation, replayAof, SimulatedDisk } from "../../src/entries/testing.js";
import { Machine, resp, stringsOf } from "../support/disk.js";
import { projectRoot } from "../support/environment.js";

describe("SimulatedDisk", () => {
  /** What many reboots of the same disk can find. */
  const outcomesOf = (disk, look) => new Set(Array.from({ length: 300 }, (_, seed) => look(disk.reboot({ seed }))));

  test("keeps synced bytes, and tears, drops and reorders the others", () => {
    const disk = new SimulatedDisk();
    disk.writeFile("file", "s".repeat(512));
    disk.openForAppend("file").append(Buffer.from("a".repeat(512) + "b".repeat(512)));
    const kinds = { s: /^s{512}$/, a: /^a{512}$/, b: /^b{512}$/, 0: /^\0{512}$/, "~": /^[ab]+$/, "?": /^/ };
    const kindOf = (sector) => Object.keys(kinds).find((kind) => kind !== "?" && kinds[kind].test(sector)) ?? "?";
    const found = outcomesOf(disk, (next) =>
      next
        .readFile("file")
        .toString("latin1")
        .match(/.{1,512}/gs)
        .map(kindOf)
        .join(""),
    );
    expect([...found]).toEqual(expect.arrayContaining(["s", "s~", "sa~", "sab", "s0b", "s?b"]));
    expect([...found].every((sectors) => sectors.startsWith("s"))).toBe(true);
  });

  test("undoes unsynced renames, each by itself, until the directory is synced", async () => {
    const renamed = async () => {
      const disk = new SimulatedDisk();
      for (const name of ["a", "b"]) disk.writeFile(`dir/${name}`, name);
      for (const name of ["a", "b"]) await disk.rename(`dir/${name}`, `dir/${name}2`);
      return disk;
    };
    const namesIn = (disk) => [...outcomesOf(disk, (next) => next.list("dir").join())].sort();
    expect(namesIn(await renamed())).toEqual(["a,b", "a,b2", "a2,b", "a2,b2"]);
    const synced = await renamed();
    await synced.syncDirectory("dir");
    expect(namesIn(synced)).toEqual(["a2,b2"]);
  });

  test("never writes what a failed fsync met, and loses nothing to a kill", () => {
    const disk = new SimulatedDisk();
    disk.writeFile("file", "");
    const file = disk.openForAppend("file");
    file.append(Buffer.from("ab"));
    disk.failNext("sync");
    expect(() => file.syncNow()).toThrow("EIO");
    file.append(Buffer.from("c"));
    file.syncNow();
    const afterKill = disk.killProcess();
    expect(() => file.append(Buffer.from("d"))).toThrow("lost power");
    expect([afterKill, afterKill.reboot()].map((each) => String(each.readFile("file")))).toEqual(["abc", "\0\0c"]);
  });
});

describe("cutPowerAtEveryOperation", () => {
  const transfer = (inOneUnit) => ({
    cutRecovery: false,
    options: { appendfsync: "always" },
    workload: (cache) => inOneUnit(cache, () => [cache.decr("from"), cache.incr("to")]),
    check: (cache) => expect(Number(cache.get("from") ?? 0) + Number(cache.get("to") ?? 0)).toBe(0),
  });

  test("finds the write that needed a transaction, and can run that cut alone", async () => {
    const careless = transfer((_, writes) => void writes());
    const error = await cutPowerAtEveryOperation(careless).catch((thrown) => thrown);
    expect(error).toMatchObject({ name: "PowerCutError", cause: { name: "AssertionError" }, cut: { restart: 1 } });
    const again = cutPowerAtEveryOperation({ ...careless, onlyOperation: error.cut.operation });
    await expect(again).rejects.toThrow(error.message);
    const { cutCount } = await cutPowerAtEveryOperation(transfer((cache, writes) => void cache.transaction(writes)));
    expect(cutCount).toBeGreaterThan(error.cut.operation - 5);
  });

  test("passes on a workload's own error", async () => {
    const test = { cutRecovery: false, workload: (cache) => cache.call("NOSUCH"), check: () => {} };
    await expect(cutPowerAtEveryOperation(test)).rejects.toMatchObject({ code: "ERR" });
  });
});

describe("replayAof", () => {
  async function replay(path, options) {
    const replayed = await replayAof(path, options);
    onTestFinished(() => replayed.cache.close());
    return replayed;
  }

  /** Commands 1 to 7: SELECT and SET at 1000 s, a transaction at 1010 s, and FLUSHALL at 1020 s. */
  async function replayStory(options) {
    const machine = new Machine();
    const write = (cache) => {
      cache.set("brief", "1", { ttlMs: 15_000 });
      machine.clock.advanceMs(10_000);
      cache.transaction(() => cache.incr("a") + cache.incr("b"));
      machine.clock.advanceMs(10_000);
      cache.call("FLUSHALL");
    };
    await machine.run(write, { activeExpireMode: "off" });
    return replay("cache", { fileSystem: machine.disk, ...options });
  }

  test.each([
    [{}, [], 1_020_000],
    [{ untilMs: 1_009_999 }, ["brief"], 1_009_999],
    [{ untilMs: 1_010_000 }, ["a", "b", "brief"], 1_010_000],
    [{ untilMs: 1_015_001 }, ["a", "b"], 1_015_001],
    [{ untilCommand: 5 }, ["brief"], 1_010_000],
    [{ untilCommand: 6 }, ["a", "b", "brief"], 1_010_000],
    [{ skipCommands: [7] }, ["a", "b"], 1_020_000],
  ])("with %j gives %j, with deadlines judged at %i", async (options, keys, timeMs) => {
    const { cache, clock } = await replayStory(options);
    expect([cache.dbsize(), cache.keys().sort(), clock.now()]).toEqual([keys.length, keys, timeMs]);
  });

  test("as a replica keeps what has expired", async () => {
    const { cache } = await replayStory({ untilMs: 1_015_001, role: "replica" });
    expect([cache.dbsize(), cache.get("brief")]).toEqual([3, undefined]);
  });

  test("refuses a time that the log cannot reach", async () => {
    await expect(replayStory({ untilMs: 999_000 })).rejects.toThrow(/starts at .* older backup/);
    const fileSystem = new SimulatedDisk();
    fileSystem.writeFile("old.aof", `${resp("SET a 1")}*`);
    await expect(replay("old.aof", { fileSystem, untilMs: 5 })).rejects.toThrow(/no timestamps/);
    const { cache, hasTornTail } = await replay("old.aof", { fileSystem });
    expect([stringsOf(cache), hasTornTail]).toEqual([{ a: "1" }, true]);
  });

  test.each([
    [{ untilMS: 5 }, /no option "untilMS"/],
    [{ untilMs: new Date() }, /untilMs must be a time/],
    [{ skipCommands: 7 }, /must be an array/],
    [{ role: "slave" }, /role must be/],
    [{ skipCommands: [1] }, /is SELECT/],
    [{ skipCommands: [99] }, /no command 99/],
    [{ untilCommand: 99 }, /no command 99/],
  ])("refuses %j", async (options, message) => {
    await expect(replayStory(options)).rejects.toMatchObject({
      code: "BAD_USAGE",
      message: expect.stringMatching(message),
    });
  });

  test("reaches the same keys from Redis's single file and from its folder", async () => {
    const [file, folder] = await Promise.all(
      ["commands.aof", "appendonlydir"].map((name) => replay(join(projectRoot, "fixtures", name))),
    );
    expect(file.cache.keys().length).toBeGreaterThan(5);
    expect([file.failedCommandCount, file.cache.keys().sort()]).toEqual([0, folder.cache.keys().sort()]);
  });
});
