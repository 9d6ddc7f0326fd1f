import fs from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { CorruptFileError } from "../../src/entries/index.js";
import { openShared } from "../../src/sharing/open-shared.js";
import { Owner } from "../../src/sharing/owner.js";
import { readCard } from "../../src/sharing/rendezvous.js";
import { tempDir } from "../support/environment.js";
import { damage, eventually, failureOf, gatedDisk, ownFiles, seed, share } from "./support.js";

test("of many that open a new directory at once, one owns it", async () => {
  const dir = join(tempDir(), "new", "data");
  const caches = await Promise.all(Array.from({ length: 6 }, () => share(dir, { lockTimeoutMs: 0 })));
  expect(caches.filter((cache) => cache.isOwner)).toHaveLength(1);
  expect((await Promise.all(caches.map((cache) => cache.incr("n")))).sort()).toEqual([1, 2, 3, 4, 5, 6]);
  await Promise.all(caches.map((cache) => cache.close()));
  expect(ownFiles(dir)).toEqual([]);
});

test.each([true, false])(
  "when the owner closes, no call fails, repeats or changes place (AOF: %s)",
  async (appendonly) => {
    const dir = tempDir();
    const [first, second, caller] = [
      await share(dir, { appendonly }),
      await share(dir, { appendonly }),
      await share(dir, { appendonly }),
    ];
    await caller.call("SELECT", 5);
    const counts = Array.from({ length: 3000 }, () => caller.incr("n"));
    await counts[0];
    await first.close();
    await counts[1000];
    await second.close();
    expect(await Promise.all(counts)).toEqual(counts.map((_, i) => i + 1));
    expect([await caller.get("n"), caller.isOwner]).toEqual(["3000", true]);
    await caller.call("SELECT", 0);
    expect(await caller.get("n")).toBeUndefined();
  },
);

test("a guest with nothing to ask takes over too, and finishes a job that the owner had begun", async () => {
  const dir = tempDir();
  const [owner, guest, idle] = [await share(dir), await share(dir), await share(dir)];
  const saved = guest.save();
  await guest.set("a", "1");
  await owner.close();
  await saved;
  expect(fs.existsSync(join(dir, "dump.rdb"))).toBe(true);
  await guest.close();
  await eventually(() => expect(idle.isOwner).toBe(true));
});

test("a database that the next owner lacks is an error until SELECT", async () => {
  const dir = tempDir();
  const [owner, guest] = [await share(dir, { databases: 100 }), await share(dir)];
  await guest.call("SELECT", 99);
  expect(await guest.dbsize()).toBe(0);
  await owner.close();
  await expect(guest.set("a", "1")).rejects.toThrow("no database 99");
  await guest.call("SELECT", 1);
  expect(await guest.set("a", "1")).toBe(true);
});

test("a long load is not taken for a frozen owner", async () => {
  const dir = tempDir();
  await seed(dir);
  const disk = gatedDisk();
  const owner = share(dir, { fileSystem: disk.fileSystem, commandTimeoutMs: 50 });
  await eventually(() => expect(disk.reads).toBeGreaterThan(0));
  const guest = share(dir, { commandTimeoutMs: 100 });
  await sleep(300);
  disk.open();
  expect([await (await owner).get("a"), await (await guest).get("a")]).toEqual(["1", "1"]);
});

test("an owner that closes at once first answers those who waited for it to load", async () => {
  const dir = tempDir();
  await seed(dir);
  const [disk, guestsDisk] = [gatedDisk(), gatedDisk()];
  guestsDisk.open();
  const run = async (fileSystem) => {
    const cache = await openShared({ dir, fileSystem });
    const value = await cache.get("a");
    await cache.close();
    return value;
  };
  const first = run(disk.fileSystem);
  await eventually(() => expect(disk.reads).toBeGreaterThan(0));
  const hello = vi.spyOn(Owner.prototype, "onJoined");
  onTestFinished(() => hello.mockRestore());
  const waiting = [1, 2, 3].map(() => run(guestsDisk.fileSystem));
  await eventually(() => expect(hello).toHaveBeenCalledTimes(3));
  disk.open();
  expect([await Promise.all([first, ...waiting]), guestsDisk.reads]).toEqual([["1", "1", "1", "1"], 0]);
});

test("owner and guests have the recovery of the present owner", async () => {
  const dir = tempDir();
  await seed(dir);
  const [owner, guest] = [await share(dir), await share(dir)];
  expect(owner.recovery).toMatchObject({ source: "aof", keyCount: 1 });
  expect(guest.recovery).toStrictEqual(owner.recovery);
  await owner.set("b", "2");
  await owner.close();
  await guest.dbsize();
  expect(guest.recovery.keyCount).toBe(2);
});

test("a write that is confirmed after the directory was swapped is in the directory", async () => {
  const root = tempDir();
  const dir = join(root, "data");
  const [owner, guest] = [await share(dir), await share(dir)];
  await guest.backup(join(root, "backup"));
  fs.renameSync(dir, join(root, "old"));
  fs.renameSync(join(root, "backup"), dir);
  for (const untilMs = performance.now() + 20; performance.now() < untilMs; );
  const outcome = await failureOf(owner.set("order", "42"));
  await eventually(async () => expect(await guest.get("order")).toBe("gave" in outcome ? "42" : undefined));
  expect(outcome).toSatisfy(({ gave, code }) => gave === true || code === "NOT_DURABLE");
});

test("a write is confirmed only once a log that is being written anew has it", async () => {
  const dir = tempDir();
  const [, guest] = [await share(dir), await share(dir)];
  fs.rmSync(join(dir, "appendonlydir"), { recursive: true });
  await sleep(5);
  await guest.set("a", "1");
  const copy = tempDir();
  fs.cpSync(join(dir, "appendonlydir"), join(copy, "appendonlydir"), { recursive: true });
  expect(await (await share(copy)).get("a")).toBe("1");
});

test.skipIf(process.platform === "win32")("on a full disk, owner and guests still read", async () => {
  const dir = tempDir();
  const before = await share(dir);
  await before.set("a", "1");
  await before.close();
  const { writeSync } = fs;
  const refuse = () => {
    throw Object.assign(new Error("no space"), { code: "ENOSPC" });
  };
  const spies = [
    vi.spyOn(fs, "writeFileSync").mockImplementation(refuse),
    vi.spyOn(fs, "writeSync").mockImplementation((fd, ...rest) => (fd > 2 ? refuse() : writeSync(fd, ...rest))),
  ];
  try {
    const [owner, guest] = [await share(dir), await share(dir)];
    expect([await owner.get("a"), await guest.get("a"), guest.isOwner]).toEqual(["1", "1", false]);
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  await eventually(() => expect(readCard(dir)?.guestToken).toHaveLength(64));
});

test("damage that stops the would-be owner reaches those who wait as the same error", async () => {
  const dir = tempDir();
  await seed(dir);
  damage(dir);
  const [disk, guestsDisk] = [gatedDisk(), gatedDisk()];
  guestsDisk.open();
  const first = failureOf(openShared({ dir, fileSystem: disk.fileSystem }));
  await eventually(() => expect(disk.reads).toBeGreaterThan(0));
  const waiting = [1, 2].map(() => failureOf(openShared({ dir, fileSystem: guestsDisk.fileSystem })));
  await sleep(20);
  disk.open();
  const { message, file, offsetBytes } = await first;
  for (const error of await Promise.all([first, ...waiting])) {
    expect(error).toBeInstanceOf(CorruptFileError);
    expect(error).toMatchObject({ code: "CORRUPT_FILE", message, file, offsetBytes });
  }
  expect(ownFiles(dir)).toEqual([]);
});

test.each([
  ["long", `${"long-".repeat(30)}/${"x".repeat(200)}`],
  ["non-ASCII", "данные 🐢/żółć".repeat(5)],
])("a %s path is shared, through a socket inside it", async (_, name) => {
  const dir = join(tempDir(), name);
  const [owner, guest] = [await share(dir), await share(dir)];
  await guest.set("a", "1");
  expect([await owner.get("a"), guest.isOwner]).toEqual(["1", false]);
  expect(ownFiles(dir).filter((file) => file.endsWith(".sock"))).toHaveLength(process.platform === "win32" ? 0 : 1);
});

test("a long path is shared on a system without /proc", async () => {
  const { existsSync } = fs;
  const spy = vi.spyOn(fs, "existsSync").mockImplementation((path) => !path.startsWith("/proc/") && existsSync(path));
  onTestFinished(() => spy.mockRestore());
  const dir = join(tempDir(), "x".repeat(200));
  const [owner, guest] = [await share(dir), await share(dir)];
  await guest.set("a", "1");
  expect(await owner.get("a")).toBe("1");
  expect(spy).toHaveBeenCalledWith("/proc/self/fd");
});

test.skipIf(process.platform === "win32")("where the directory holds no socket, a private folder does", async () => {
  const dir = tempDir();
  const { chmodSync } = fs;
  const spy = vi.spyOn(fs, "chmodSync").mockImplementation((path, mode) => {
    if (path.startsWith(dir)) throw Object.assign(new Error("not supported"), { code: "ENOTSUP" });
    chmodSync(path, mode);
  });
  onTestFinished(() => spy.mockRestore());
  const [owner, guest] = [await share(dir), await share(dir)];
  await guest.set("a", "1");
  const folder = dirname(readCard(dir).address);
  expect([await owner.get("a"), fs.statSync(folder).mode & 0o777]).toEqual(["1", 0o700]);
  await owner.close();
  expect(fs.existsSync(folder)).toBe(false);
});

test("another spelling of the directory leads to the same owner", async () => {
  const [dir, link] = [tempDir(), join(tempDir(), "link")];
  fs.symlinkSync(dir, link, "junction");
  await (await share(dir)).set("a", "1");
  expect(await (await share(link)).get("a")).toBe("1");
});
