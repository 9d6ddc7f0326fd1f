import { describe, expect, test, vi } from "vitest";
import { nextTurn } from "../../../src/base/slices.js";
import {
  DUMP,
  FOLDER,
  incrPath,
  MANIFEST,
  Machine,
  resp,
  stringsOf,
  turnsUntil,
  unmarkedDump,
} from "../../support/disk.js";

const SWITCHES = Array.from({ length: 16 }, (_, bits) => [0, 1, 2, 3].map((run) => ((bits >> run) & 1) === 1));

test.each([false, true])(
  "switching the AOF between runs loses nothing and revives nothing (saves: %s)",
  async (saves) => {
    for (const switches of SWITCHES) {
      const machine = new Machine();
      machine.write(DUMP, await unmarkedDump("run0"));
      for (const [run, appendonly] of switches.entries()) {
        const work = async (cache) => {
          expect(stringsOf(cache), `run ${run} of ${switches}`).toEqual({ [`run${run}`]: "1" });
          if (saves) await cache.save();
          cache.rename(`run${run}`, `run${run + 1}`);
        };
        await machine.run(work, { appendonly });
      }
    }
  },
);

describe("a dump that does not say which is newer", () => {
  test.each([
    [true, "log", DUMP],
    [false, "dump", MANIFEST],
  ])("follows appendonly %s, and reports what it passed over", async (appendonly, key, file) => {
    const machine = new Machine();
    await machine.run((cache) => cache.set("log", "1"));
    machine.write(DUMP, await unmarkedDump("dump"));
    const cache = await machine.open({ appendonly });
    expect(cache.keys()).toEqual([key]);
    expect(cache.recovery).toMatchObject({ passedOver: { file }, warnings: [expect.stringContaining(file)] });
  });
});

test("a dump wins over an older copy of its log, and the log is seeded anew", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("a", "old"));
  const oldLog = machine.files(FOLDER);
  await machine.run(async (cache) => {
    cache.set("a", "new");
    await cache.rewrite();
    await cache.save();
  });
  for (const [path, text] of Object.entries(oldLog)) machine.write(path, text);
  const work = (cache) => {
    expect(cache.recovery).toMatchObject({ source: "rdb", seededAof: true, setAside: [`${FOLDER}.set-aside-1`] });
    expect(cache.recovery.warnings[0]).toMatch(/dump\.rdb.*manifest: the log ends before/);
    cache.set("b", "later");
  };
  await machine.run(work);
  expect(await machine.run(stringsOf)).toEqual({ a: "new", b: "later" });
});

test("a dump wins over a log that is as long, and torn before the dump's mark", async () => {
  const machine = new Machine();
  await machine.run(async (cache) => {
    cache.set("a", "1");
    await cache.save();
  });
  const text = machine.read(incrPath());
  machine.write(incrPath(), text.slice(0, text.indexOf("SET")).padEnd(text.length, "\0"));
  const cache = await machine.open();
  expect([cache.get("a"), cache.recovery.source]).toEqual(["1", "rdb"]);
});

test("another cache's dump never wins over a log", async () => {
  const [machine, other] = [new Machine(), new Machine()];
  await machine.run((cache) => cache.set("ours", "1"));
  await other.run((cache) => cache.rewrite().then(() => cache.save()));
  machine.write(DUMP, other.read(DUMP));
  const cache = await machine.open();
  expect([cache.keys(), cache.recovery.warnings]).toEqual([["ours"], [expect.stringContaining(DUMP)]]);
});

test("a log that Redis has appended to since a run without it is the newer", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("a", "1"));
  await machine.run((cache) => cache.set("a", "2"), { appendonly: false });
  machine.write(incrPath(), machine.read(incrPath()) + resp("SELECT 0", "SET a 3"));
  expect((await machine.open({ appendonly: false })).get("a")).toBe("3");
});

test("a flipped bit in the dump's mark is refused, since it could make a stale log win", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("a", "old"), { rdbcompression: false });
  await machine.run((cache) => cache.set("a", "new"), { appendonly: false, rdbcompression: false });
  machine.flipBit(DUMP, machine.read(DUMP).indexOf("off:") + 6);
  await expect(machine.open()).rejects.toMatchObject({ code: "CORRUPT_FILE", file: DUMP });
});

describe("while running", () => {
  test("the AOF can be switched on, off and on again", async () => {
    const machine = new Machine();
    let cache = await machine.open({ appendonly: false });
    await expect(cache.flush()).rejects.toMatchObject({ code: "BAD_USAGE" });
    cache.set("a", "1");
    cache.call("CONFIG", "SET", "appendonly", "yes");
    const flushed = cache.flush();
    for (let turn = 0; turn < 30; turn++) await nextTurn().then(() => cache.incr("turns"));
    await Promise.all([flushed, cache.flush()]);
    machine.reboot();

    cache = await machine.open();
    expect(stringsOf(cache)).toEqual({ a: "1", turns: "30" });
    cache.call("CONFIG", "SET", "appendonly", "no");
    await turnsUntil(() => cache.info().persistence.aofCurrentSize === 0);
    cache.del("a");
    await cache.save();
    cache.call("CONFIG", "SET", "appendonly", "yes");
    cache.set("b", "2");
    await cache.flush();
    cache.call("CONFIG", "SET", "appendonly", "no");
    await turnsUntil(() => cache.info().persistence.aofCurrentSize === 0);
    cache.del("turns");
    await cache.close();
    expect(await machine.run(stringsOf)).toEqual({ b: "2" });
  });

  test("appendfsync can become always", async () => {
    const machine = new Machine();
    const cache = await machine.open({ appendfsync: "no" });
    cache.call("CONFIG", "SET", "appendfsync", "always");
    const before = machine.disk.operationCount;
    cache.set("a", "1");
    expect(machine.disk.operationCount - before, "a batch, an fsync and a marker").toBe(3);
  });

  test("a save point needs both its changes and its time, and can be set later", async () => {
    const machine = new Machine();
    const cache = await machine.open({ appendonly: false, save: "" });
    const saves = () => cache.info().persistence.rdbSaves;
    cache.call("CONFIG", "SET", "save", "60 2");
    cache.mset({ a: 1, b: 2 });
    // A second cache whose point is due shows that the first has been looked at too.
    const otherMachine = new Machine();
    const other = await otherMachine.open({ appendonly: false, save: "1 1" });
    other.set("a", "1");
    otherMachine.clock.advanceMs(1000);
    await vi.waitFor(() => expect(other.info().persistence.rdbSaves).toBe(1), { timeout: 60_000 });
    expect(saves()).toBe(0);
    machine.clock.advanceMs(60_000);
    await vi.waitFor(() => expect(saves()).toBe(1), { timeout: 60_000 });
    expect(await machine.keysIn(DUMP)).toEqual(["a", "b"]);
    expect(cache.info().persistence.rdbChangesSinceLastSave).toBe(0);
  });
});
