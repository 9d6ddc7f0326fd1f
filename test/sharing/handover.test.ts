import fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { CorruptFileError, open } from "../../src/index.js";
import { openShared } from "../../src/sharing/index.js";
import { tempDir } from "../support/environment.js";
import { eventually, failureOf, gatedDisk, share } from "./support.js";

const ownFiles = (dir) => fs.readdirSync(dir).filter((name) => name.startsWith("ebbdb.") && name !== "ebbdb.lock");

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
  const [owner, guest] = [await share(dir), await share(dir, { databases: 2 })];
  await guest.call("SELECT", 9);
  await owner.close();
  await expect(guest.set("a", "1")).rejects.toThrow("no database 9");
  await guest.call("SELECT", 1);
  expect(await guest.set("a", "1")).toBe(true);
});

async function seed(dir) {
  const cache = await open({ dir });
  cache.set("a", "1");
  await cache.rewrite();
  await cache.close();
}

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

function damage(dir) {
  const folder = join(dir, "appendonlydir");
  const path = join(
    folder,
    fs.readdirSync(folder).find((name) => name.endsWith(".rdb")),
  );
  const sound = fs.readFileSync(path);
  fs.writeFileSync(path, Buffer.from(sound).fill(0xee, sound.length - 12));
  return () => fs.writeFileSync(path, sound);
}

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

test("after damage, calls fail without loading again, and work once it is mended", async () => {
  const dir = tempDir();
  await seed(dir);
  const disk = gatedDisk();
  disk.open();
  const [owner, guest] = [await share(dir), await share(dir, { fileSystem: disk.fileSystem })];
  const mend = damage(dir);
  await owner.close();
  const error = await failureOf(guest.get("a"));
  expect(error).toBeInstanceOf(CorruptFileError);
  const reads = disk.reads;
  expect(await Promise.all([1, 2, 3].map(() => failureOf(guest.get("a"))))).toEqual([error, error, error]);
  expect(disk.reads).toBe(reads);
  mend();
  await eventually(async () => expect(await guest.get("a")).toBe("1"));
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

test("another spelling of the directory leads to the same owner", async () => {
  const [dir, link] = [tempDir(), join(tempDir(), "link")];
  fs.symlinkSync(dir, link, "junction");
  await (await share(dir)).set("a", "1");
  expect(await (await share(link)).get("a")).toBe("1");
});

test("an owner whose lock, card and socket are removed puts them back", async () => {
  const dir = tempDir();
  const owner = await share(dir);
  await owner.set("a", "1");
  for (const name of [...ownFiles(dir), "ebbdb.lock"]) fs.rmSync(join(dir, name));
  await eventually(() => expect(ownFiles(dir)).toContain("ebbdb.owner"));
  const guest = await share(dir);
  expect([await guest.get("a"), guest.isOwner]).toEqual(["1", false]);
});

test("an owner whose path another has taken becomes its guest", async () => {
  const dir = join(tempDir(), "data");
  const [old, oldGuest] = [await share(dir), await share(dir)];
  await old.set("who", "old");
  fs.renameSync(dir, `${dir}-moved`);
  const next = await share(dir);
  await next.set("who", "next");
  await eventually(async () => expect([await old.get("who"), await oldGuest.get("who")]).toEqual(["next", "next"]));
  expect([old.isOwner, next.isOwner]).toEqual([false, true]);
});
