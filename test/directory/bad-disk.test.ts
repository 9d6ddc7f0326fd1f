import { describe, expect, test, vi } from "vitest";
import { nextTurn } from "../../src/base/slices.js";
import { DUMP, FOLDER, incrPath, Machine, stringsOf } from "../support/disk.js";

const NOT_DURABLE = { code: "NOT_DURABLE", message: expect.stringContaining("applied but") };
const eventually = (check) => vi.waitFor(check, { timeout: 60_000 });

async function running(options = {}) {
  const machine = new Machine();
  const cache = await machine.open(options);
  const events = [];
  cache.on("diskError", ({ operation, error, refusesWrites }) => events.push([operation, error.code, refusesWrites]));
  cache.on("diskRecovered", () => events.push("recovered"));
  cache.set("brief", "1", { ttlMs: 60_000 });
  await (options.appendonly === false ? cache.save() : cache.flush());
  const { disk } = machine;
  const fillUp = () => (disk.capacityBytes = disk.usedBytes + 10);
  const makeRoom = () => (disk.capacityBytes = Number.POSITIVE_INFINITY);
  const afterReboot = () => {
    machine.reboot();
    return machine.run(stringsOf);
  };
  return { machine, disk, cache, events, fillUp, makeRoom, afterReboot };
}

describe("a full disk", () => {
  test("keeps the writes that met it, refuses later ones, and lets reads and expiry go on", async () => {
    const { machine, cache, events, fillUp, makeRoom, afterReboot } = await running();
    const log = machine.read(incrPath());
    fillUp();
    cache.set("met", "the fault");
    const flushes = [cache.flush(), cache.flush()];
    for (const flush of flushes)
      await expect(flush).rejects.toMatchObject({ ...NOT_DURABLE, cause: { code: "ENOSPC" } });
    expect(machine.read(incrPath()), "the short write is undone").toBe(log);

    for (const write of [() => cache.set("later", "1"), () => cache.del("met"), () => cache.call("FLUSHALL")]) {
      expect(write).toThrow(expect.objectContaining({ name: "CommandError", code: "MISCONF" }));
    }
    machine.clock.advanceMs(60_001);
    expect(cache.get("brief")).toBeUndefined();
    expect([cache.dbsize(), cache.get("met")]).toEqual([1, "the fault"]);
    await expect(cache.flush()).rejects.toMatchObject(NOT_DURABLE);
    expect(cache.info().persistence).toMatchObject({
      aofLastWriteStatus: "err",
      aofLastWriteError: expect.stringContaining("ENOSPC"),
    });
    expect(events).toEqual([["append", "ENOSPC", true]]);

    makeRoom();
    await eventually(() => expect(events.at(-1)).toBe("recovered"));
    expect(cache.info().persistence.aofLastWriteStatus).toBe("ok");
    cache.set("after", "1");
    await cache.flush();
    expect(machine.commandsIn(incrPath()).slice(1)).toEqual(["SET met the fault", "DEL brief", "SET after 1"]);
    expect(await afterReboot()).toEqual({ met: "the fault", after: "1" });
  });

  test("under always, the write that meets it throws, and a read that expires a key does not", async () => {
    const { machine, cache, fillUp, makeRoom, afterReboot } = await running({ appendfsync: "always" });
    fillUp();
    expect(() => cache.set("met", "1")).toThrow(expect.objectContaining(NOT_DURABLE));
    machine.clock.advanceMs(60_001);
    expect([cache.get("met"), cache.get("brief")]).toEqual(["1", undefined]);
    makeRoom();
    await cache.flush();
    cache.set("after", "1");
    expect(await afterReboot()).toEqual({ met: "1", after: "1" });
  });

  test("a listener may use the cache", async () => {
    const { cache, fillUp } = await running();
    const seen = new Promise((resolve) => cache.on("diskError", () => resolve(cache.get("met"))));
    fillUp();
    cache.set("met", "1");
    expect(await seen).toBe("1");
  });

  test("makes close() reject, and let go of the directory", async () => {
    const { machine, cache, fillUp, makeRoom } = await running();
    fillUp();
    cache.set("met", "1");
    await expect(cache.close()).rejects.toMatchObject({ code: "NOT_DURABLE" });
    makeRoom();
    expect(await machine.run(stringsOf)).toEqual({ brief: "1" });
  });

  test("makes open() reject with a typed error, at any point, and the next open() work", async () => {
    for (let capacityBytes = 0; capacityBytes < 260; capacityBytes += 20) {
      const machine = new Machine({ capacityBytes });
      await expect(machine.open()).rejects.toMatchObject({ code: "DISK_FAILED", cause: { code: "ENOSPC" } });
      machine.disk.capacityBytes = Number.POSITIVE_INFINITY;
      expect(await machine.run((cache) => cache.recovery.source)).toBe("empty");
    }
  });
});

test("a rewrite ends a fault that only the old file has", async () => {
  const { disk, cache, events, afterReboot } = await running();
  disk.failNext("append", { code: "EFBIG" });
  disk.failNext("truncate", { times: Number.POSITIVE_INFINITY });
  const openForAppend = disk.openForAppend.bind(disk);
  disk.openForAppend = (path) => ({ ...openForAppend(path), truncate: () => {} });
  cache.set("met", "1");
  await expect(cache.flush()).rejects.toMatchObject(NOT_DURABLE);
  await cache.rewrite();
  cache.set("after", "1");
  await cache.flush();
  expect(events).toEqual([["append", "EFBIG", true], "recovered"]);
  expect(await afterReboot()).toEqual({ brief: "1", met: "1", after: "1" });
});

test("a short write that cannot be undone at once is undone before the next", async () => {
  const { disk, cache, afterReboot } = await running();
  disk.failNext("append");
  disk.failNext("truncate", { times: 2 });
  cache.set("met", "x".repeat(100));
  await expect(cache.flush()).rejects.toMatchObject(NOT_DURABLE);
  await cache.flush();
  expect(await afterReboot()).toEqual({ brief: "1", met: "x".repeat(100) });
});

describe("a failed fsync", () => {
  test("is not forgiven by a later one: only a rewrite restores trust", async () => {
    const { machine, disk, cache, events, afterReboot } = await running({ appendfsync: "always" });
    disk.failNext("sync");
    expect(() => cache.set("met", "1")).toThrow(expect.objectContaining(NOT_DURABLE));
    await expect(cache.flush()).rejects.toMatchObject(NOT_DURABLE);
    expect(() => cache.set("later", "1")).toThrow(/^MISCONF.*until a rewrite succeeds/);
    disk.failNext("rename");
    await expect(cache.rewrite()).rejects.toMatchObject({ code: "DISK_FAILED" });
    expect(() => cache.set("later", "1")).toThrow(/^MISCONF/);
    await cache.rewrite();
    cache.set("after", "1");
    expect([events[0], events.at(-1)]).toEqual([["fsync", "EIO", true], "recovered"]);
    expect(machine.files()).not.toHaveProperty([incrPath()]);
    expect(await afterReboot()).toEqual({ brief: "1", met: "1", after: "1" });
  });

  test("leads to that rewrite unattended", async () => {
    const { disk, cache, events, afterReboot } = await running();
    disk.failNext("sync");
    cache.set("met", "1");
    await expect(cache.flush()).rejects.toMatchObject(NOT_DURABLE);
    await eventually(() => expect(events).toEqual([["fsync", "EIO", true], "recovered"]));
    expect(await afterReboot()).toEqual({ brief: "1", met: "1" });
  });

  test("is not forgotten by the next process, which can still read the bytes that the disk dropped", async () => {
    const { machine, disk, cache, afterReboot } = await running();
    disk.failNext("sync");
    cache.set("met", "1");
    await cache.flush().catch(() => {});
    machine.kill();
    await machine.run((next) => next.set("after", "1"));
    expect(await afterReboot()).toEqual({ brief: "1", met: "1", after: "1" });
  });

  test("does not let the stale log win over a dump that is saved with the AOF switched off", async () => {
    const { machine, disk, cache, events } = await running();
    disk.failNext("sync");
    cache.set("met", "1");
    await cache.flush().catch(() => {});
    cache.call("CONFIG", "SET", "appendonly", "no");
    await eventually(() => expect(events.at(-1)).toBe("recovered"));
    cache.del("brief");
    await cache.close();
    expect(await machine.run(stringsOf)).toEqual({ met: "1" });
  });

  test.each(["save", "close"])("is made good by %s()", async (method) => {
    const { disk, cache, afterReboot } = await running();
    disk.failNext("sync");
    cache.set("met", "1");
    await cache.flush().catch(() => {});
    await cache[method]();
    expect(await afterReboot()).toEqual({ brief: "1", met: "1" });
  });
});

describe.each(["create", "append", "sync", "rename"])("a failed %s", (operation) => {
  test("in a save removes the temp file and keeps the old dump", async () => {
    const { machine, disk, cache, events } = await running({ appendonly: false });
    const before = machine.files();
    cache.set("new", "1");
    disk.failNext(operation);
    await expect(cache.save()).rejects.toMatchObject({ code: "DISK_FAILED", message: expect.stringContaining(DUMP) });
    expect(machine.files()).toEqual(before);
    expect([events, cache.info().persistence.rdbLastBgsaveStatus]).toEqual([[["save", "EIO", false]], "err"]);
    await cache.save();
    expect(cache.info().persistence.rdbLastBgsaveStatus).toBe("ok");
  });

  test("at any turn of a rewrite leaves no stray file, and loses nothing", async () => {
    let failures = 0;
    for (let turns = 0; turns < 25; turns++) {
      const { machine, disk, cache, afterReboot } = await running({ appendfsync: "no" });
      const rewriting = cache.rewrite().then(
        () => 0,
        (error) => Number(error.code === "DISK_FAILED"),
      );
      for (let turn = 0; turn < turns; turn++) await nextTurn();
      disk.failNext(operation);
      failures += await rewriting;
      disk.failNext(operation, { times: 0 });
      const manifest = machine.read(`${FOLDER}/appendonly.aof.manifest`);
      expect(disk.list(FOLDER).filter((name) => !manifest.includes(name))).toEqual(["appendonly.aof.manifest"]);
      await cache.flush().catch(() => cache.rewrite());
      cache.set("after", "1");
      await cache.flush();
      expect(await afterReboot(), `after ${turns} turns`).toEqual({ brief: "1", after: "1" });
    }
    expect(failures).toBeGreaterThan(0);
  });
});

test("with the AOF off, a failed rewrite refuses no write", async () => {
  const { disk, cache, events } = await running({ appendonly: false });
  disk.failNext("rename");
  await expect(cache.rewrite()).rejects.toMatchObject({ code: "DISK_FAILED" });
  expect([cache.set("a", "1"), events]).toEqual([true, [["rewrite", "EIO", false]]]);
});

test.each(["EPERM", "EBUSY", "EACCES"])("a rename that fails briefly with %s is retried", async (code) => {
  const { machine, disk, cache } = await running();
  disk.failNext("rename", { code, times: 2 });
  await cache.save();
  disk.failNext("rename", { code, times: 2 });
  await cache.rewrite();
  expect(await machine.keysIn(DUMP)).toEqual(["brief"]);
});
