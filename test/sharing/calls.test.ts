import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { describe, expect, test, vi } from "vitest";
import { nodeFileSystem } from "../../src/disk/node-file-system.js";
import { CommandError, DiskError, LockedError, open, UsageError } from "../../src/entries/index.js";
import { SimulatedDisk } from "../../src/entries/testing.js";
import { openShared } from "../../src/sharing/open-shared.js";
import { tempDir } from "../support/environment.js";
import { failureOf, share } from "./support.js";

async function pair(options = {}) {
  const dir = tempDir();
  return { dir, owner: await share(dir, options), guest: await share(dir) };
}

describe.each(["owner", "guest"])("as the %s", (role) => {
  test("a write is in the log when its call resolves", async () => {
    const caches = await pair();
    await caches[role].set("key", "logged");
    expect(readFileSync(join(caches.dir, "appendonlydir/appendonly.aof.1.incr.aof"), "latin1")).toContain("logged");
  });

  test("calls made without waiting run in order, however many and however large", async () => {
    const cache = (await pair())[role];
    const large = Buffer.alloc(700_000, "ab\xff", "latin1");
    const first = [cache.set("large", large), ...Array.from({ length: 4 }, () => cache.getBuffer("large"))];
    const counts = Array.from({ length: 1500 }, (_, i) => (i % 3 === 2 ? cache.get("n") : cache.incr("n")));
    expect((await Promise.all(first)).slice(1).map((value) => value.equals(large))).toEqual([true, true, true, true]);
    let n = 0;
    expect(await Promise.all(counts)).toEqual(counts.map((_, i) => (i % 3 === 2 ? String(n) : ++n)));
  });

  test("flush, save, rewrite, backup and info reach the owner's store", async () => {
    const caches = await pair();
    const cache = caches[role];
    const copy = join(tempDir(), "kopia-ż");
    await Promise.all([cache.set("a", "1"), cache.flush(), cache.save(), cache.rewrite(), cache.backup(copy)]);
    expect(existsSync(join(caches.dir, "dump.rdb"))).toBe(true);
    expect(await cache.info()).toMatchObject({ persistence: { aofRewrites: 1, rdbSaves: 1 } });
    const restored = await open({ dir: copy });
    expect(restored.get("a")).toBe("1");
    await restored.close();
  });

  test("errors keep their class and fields", async () => {
    const caches = await pair({ appendonly: false });
    const cache = caches[role];
    await cache.set("a", "text");
    expect(await failureOf(cache.lpop("a"))).toSatisfy((e) => e instanceof CommandError && e.code === "WRONGTYPE");
    expect(await failureOf(cache.flush())).toBeInstanceOf(UsageError);
    expect(await failureOf(cache.backup(caches.dir))).toSatisfy(
      (e) => e instanceof LockedError && e.dir === caches.dir,
    );
    await expect(cache.call("multi")).rejects.toThrow("Use multi()");
  });

  test("a write that the log refuses rejects, and reads go on", async () => {
    let isFull = false;
    const openForAppend = (path) => {
      const file = nodeFileSystem.openForAppend(path);
      const append = file.append.bind(file);
      file.append = (bytes) => {
        if (isFull) throw Object.assign(new Error("no space"), { code: "ENOSPC" });
        append(bytes);
      };
      return file;
    };
    const cache = (await pair({ fileSystem: { ...nodeFileSystem, openForAppend } }))[role];
    await cache.set("old", "1");
    isFull = true;
    const [read, write] = await Promise.all([cache.get("old"), failureOf(cache.set("new", "2"))]);
    expect(read).toBe("1");
    expect(write).toSatisfy((error) => error instanceof DiskError && error.code === "NOT_DURABLE");
    isFull = false;
  });

  test("close waits for the calls that were made, and refuses later ones", async () => {
    const caches = await pair();
    const cache = caches[role];
    const [count] = await Promise.all([cache.incr("n"), cache.save(), cache.close(), cache.close()]);
    expect(count).toBe(1);
    await expect(cache.get("n")).rejects.toMatchObject({ code: "CLOSED" });
    expect([cache.isOwner, inspect(cache)]).toEqual([false, "SharedCache { closed }"]);
  });

  test("fake timers stop no call", async () => {
    const cache = (await pair())[role];
    vi.useFakeTimers();
    try {
      expect(await cache.incr("n")).toBe(1);
    } finally {
      vi.useRealTimers();
    }
  });
});

test("the store's settings apply to all, but defaultTtlMs and SELECT are each caller's own", async () => {
  const dir = tempDir();
  const owner = await share(dir, { maxKeys: 2, defaultTtlMs: 5000, now: () => 1_000_000 });
  const guest = await share(dir, { defaultTtlMs: 9000 });
  expect([owner.isOwner, guest.isOwner]).toEqual([true, false]);
  await Promise.all([guest.call("SELECT", 3), guest.set("a", "guest's"), owner.set("a", "owner's")]);
  expect([await owner.get("a"), await owner.pttl("a")]).toEqual(["owner's", 5000]);
  await expect(guest.call("SELECT", 99)).rejects.toThrow("out of range");
  expect([await guest.get("a"), await guest.pttl("a")]).toEqual(["guest's", 9000]);
  await expect(guest.set("b", "1")).rejects.toMatchObject({ code: "OOM" });
});

test("an owner that awaits its own calls in a loop still serves its guests", async () => {
  const { owner, guest } = await pair();
  const written = guest.set("done", "yes");
  while ((await owner.get("done")) === undefined);
  expect(await written).toBe(true);
});

test("under `always`, a call resolves only after its fsync, which callers share", async () => {
  let syncs = 0;
  const openForAppend = (path) => {
    const file = nodeFileSystem.openForAppend(path);
    const syncNow = file.syncNow.bind(file);
    file.syncNow = () => {
      syncNow();
      syncs++;
    };
    return file;
  };
  const { guest } = await pair({ appendfsync: "always", fileSystem: { ...nodeFileSystem, openForAppend } });
  syncs = 0;
  await Promise.all(Array.from({ length: 50 }, () => guest.incr("n")));
  expect(syncs).toBe(1);
});

test.each([
  [undefined, /needs the directory/],
  [{}, /needs the directory/],
  [{ dir: "x", commandTimeoutMs: 0 }, /commandTimeoutMs/],
  [{ dir: "x", commandTimeoutMs: "5s" }, /commandTimeoutMs/],
  [{ dir: "x", commandTimeout: 5000 }, /mean commandTimeoutMs/],
  [{ dir: "x", readOnly: true }, /open\(\{ dir, readOnly/],
  [{ dir: "x", maxmemroy: 1 }, /maxmemory/],
  [{ dir: "/simulated-only", fileSystem: new SimulatedDisk() }, /real disk/],
])("bad options are refused: %#", async (options, message) => {
  await expect(openShared(options)).rejects.toMatchObject({
    code: "BAD_CONFIG",
    message: expect.stringMatching(message),
  });
});
