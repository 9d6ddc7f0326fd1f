/** A directory that Redis wrote last is left as it is, until the first write. */
import { describe, expect, test } from "vitest";
import { DUMP, incrPath, MANIFEST, Machine, openForTest, resp, stringsOf, unmarkedDump } from "../support/disk.js";
import { tempDir } from "../support/environment.js";
import { findServer, noRedis, startRedis } from "../support/redis.js";

const QUIET = { onWarning: () => {} };
const LATE_MS = 4e12;
const COMMANDS = resp("SELECT 0", "SET theirs 1", "SET brief 7 PXAT 1000500");

function redisLog(machine, tail = "") {
  machine.write(MANIFEST, "file appendonly.aof.1.incr.aof seq 1 type i\n");
  machine.write(incrPath(), COMMANDS + tail);
}

const DIRECTORIES = Object.entries({
  "a dump": async (machine) => machine.write(DUMP, await unmarkedDump("theirs")),
  "a log": redisLog,
  "a log with a torn tail": (machine) => redisLog(machine, "*3\r\n$3\r\nSE"),
  "a single file": (machine) => machine.write("cache/appendonly.aof", COMMANDS),
  "a log and an older dump": async (machine) => {
    redisLog(machine);
    machine.write(DUMP, await unmarkedDump("older"));
  },
  "a dump that is later than a log of ours": async (machine) => {
    await machine.run((cache) => cache.set("ours", "1"));
    machine.write(DUMP, await unmarkedDump("theirs", LATE_MS));
  },
});

async function machineWith(make, diskOptions) {
  const maker = new Machine();
  await make(maker);
  const machine = new Machine(diskOptions);
  for (const [path, text] of Object.entries(maker.files())) machine.write(path, text);
  return machine;
}

describe.each(DIRECTORIES)("%s", (_, make) => {
  test("is not changed by opening, reading, expiry and closing", async () => {
    const machine = await machineWith(make);
    const before = machine.files();
    const look = (cache) => {
      machine.clock.advanceMs(4_000_000);
      return stringsOf(cache);
    };
    for (const appendonly of [true, true, false]) {
      const found = await machine.run(look, { ...QUIET, appendonly, maxmemoryPolicy: "allkeys-lru", save: "1 1" });
      if (appendonly) expect(found).toEqual({ theirs: "1" });
    }
    expect(machine.files()).toEqual(before);
  });

  test("keeps its first write under always, and the expiries before it, wherever power fails", async () => {
    for (let cutAtOperation = 0, isDone = false; !isDone; cutAtOperation++) {
      const machine = await machineWith(make, { cutAtOperation, seed: cutAtOperation });
      let acknowledged;
      try {
        const cache = await machine.open({ ...QUIET, appendfsync: "always" });
        machine.clock.advanceMs(1000);
        acknowledged = cache.incr("brief");
      } catch (error) {
        if (!machine.disk.hasLostPower) throw error;
      }
      isDone = !machine.disk.hasLostPower;
      machine.reboot();
      machine.clock.advanceMs(1000);
      const { brief, ...rest } = await machine.run(stringsOf, QUIET);
      expect(rest, `cut at ${cutAtOperation}`).toEqual({ theirs: "1" });
      expect(acknowledged ? ["1"] : ["1", undefined], `cut at ${cutAtOperation}`).toContain(brief);
    }
  });

  test.each(["flush", "save", "rewrite"])("is taken over by %s(), and the next start is quiet", async (method) => {
    const machine = await machineWith(make);
    await machine.run((cache) => cache[method](), QUIET);
    expect(await machine.run((cache) => cache.recovery)).toMatchObject({ source: "aof", warnings: [] });
  });
});

test("a first write that the disk refuses is kept once it takes it", async () => {
  const machine = await machineWith(redisLog);
  const cache = await machine.open({ ...QUIET, appendfsync: "always" });
  machine.disk.failNext("append");
  expect(() => cache.incr("n")).toThrow(expect.objectContaining({ code: "NOT_DURABLE" }));
  expect(() => cache.incr("n")).toThrow(/^MISCONF/);
  await cache.flush();
  machine.reboot();
  expect((await machine.open()).get("n")).toBe("1");
});

test("if Redis has written since the opening, the first write touches nothing", async () => {
  const machine = await machineWith(redisLog);
  const cache = await machine.open({ ...QUIET, appendfsync: "always" });
  redisLog(machine, resp("SET later 1"));
  const before = machine.files();
  expect(() => cache.set("ours", "1")).toThrow(expect.objectContaining({ code: "DIRECTORY_LOST" }));
  await expect(cache.close()).rejects.toMatchObject({ code: "DIRECTORY_LOST" });
  expect(machine.files()).toEqual(before);
});

test("a log beside Redis's dump that loses a file before the first write does not let that dump win again", async () => {
  const machine = await machineWith(Object.fromEntries(DIRECTORIES)["a dump that is later than a log of ours"]);
  const cache = await machine.open(QUIET);
  await machine.disk.remove(incrPath());
  cache.set("later", "1");
  await cache.close();
  const again = await machine.open({ ...QUIET, appendonly: false });
  expect([stringsOf(again), again.recovery.warnings]).toEqual([{ theirs: "1", later: "1" }, []]);
});

test("a later dump of Redis that holds just what our log does is no cause for a word", async () => {
  const machine = new Machine();
  await machine.run((cache) => cache.set("ours", "1"));
  machine.write(DUMP, await unmarkedDump("ours", LATE_MS));
  for (let run = 0; run < 2; run++) {
    const recovery = await machine.run((cache) => cache.incr("runs") && cache.recovery);
    expect(recovery).toMatchObject({ source: "aof", warnings: [], setAside: [] });
  }
});

test.skipIf(noRedis)("a real Redis, with its default settings, starts on what we have only looked at", async () => {
  const dir = tempDir();
  for (const day of ["monday", "tuesday"]) {
    const redis = await startRedis({ dir, save: "3600 1" });
    expect(await redis.call("SET", "day", day, "GET")).toBe(day === "monday" ? null : "monday");
    await redis.stop();
    const cache = await openForTest({ dir });
    expect(cache.get("day")).toBe(day);
    await cache.close();
  }
});

test.skipIf(noRedis || process.platform !== "linux")(
  "the log of a Redis that is running is not written to",
  async () => {
    const dir = tempDir();
    const redis = await startRedis({ dir, appendonly: "yes", appendfsync: "always" });
    await redis.call("SET", "theirs", "1");
    const cache = await openForTest({ dir, ...QUIET });
    expect(cache.get("theirs")).toBe("1");
    await expect(cache.flush()).rejects.toMatchObject({ code: "DIRECTORY_LOST" });
  },
);

test.skipIf(!findServer("valkey-9.1")).each([
  ["a dump", { appendonly: "no" }],
  ["a log", { appendonly: "yes" }],
  ["a log of commands", { appendonly: "yes", "aof-use-rdb-preamble": "no" }],
])(
  "Valkey still starts on %s of its own after we have written there, field deadlines included",
  async (_, settings) => {
    const dir = tempDir();
    const first = await startRedis({ dir, save: "3600 1", ...settings }, "valkey-9.1");
    await first.call("HSETEX", "theirs", "PXAT", LATE_MS, "FIELDS", 1, "f", "v");
    await first.stop();
    for (const run of [1, 2]) {
      const cache = await openForTest({ dir });
      cache.call("HSETEX", `base${run}`, "PXAT", LATE_MS, "FIELDS", 1, "f", "v");
      await cache.rewrite();
      cache.call("HSET", `incr${run}`, "f", 1);
      cache.call("HPEXPIREAT", `incr${run}`, LATE_MS, "NX", "FIELDS", 1, "f");
      cache.call("HINCRBYFLOAT", `incr${run}`, "f", 1.5);
      cache.call("RESTORE", `copy${run}`, 0, cache.callBuffer("DUMP", "theirs"));
      await cache.save();
      await cache.close();
    }
    const second = await startRedis({ dir, ...settings }, "valkey-9.1");
    for (const key of ["theirs", "base1", "base2", "incr1", "incr2", "copy1", "copy2"]) {
      expect((await second.call("HPEXPIRETIME", key, "FIELDS", 1, "f")).map(Number), key).toEqual([LATE_MS]);
    }
  },
);
