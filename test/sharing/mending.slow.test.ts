import fs from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { nextTurn, realTimers } from "../../src/base/slices.js";
import { CorruptFileError } from "../../src/entries/index.js";
import { tempDir } from "../support/environment.js";
import { damage, eventually, failureOf, gatedDisk, ownFiles, seed, share } from "./support.js";

test("after damage, calls fail without loading again, and work once it is mended", async () => {
  const dir = tempDir();
  await seed(dir);
  const disk = gatedDisk();
  disk.open();
  let mend: () => void;
  // Between two owners, since the first would mend what is spoilt before it has closed.
  const lock = (...args) => {
    const result = disk.fileSystem.lock(...args);
    if ("release" in result) mend ??= damage(dir);
    return result;
  };
  const [owner, guest] = [await share(dir), await share(dir, { fileSystem: { ...disk.fileSystem, lock } })];
  await owner.close();
  const error = await failureOf(guest.get("a"));
  expect(error).toBeInstanceOf(CorruptFileError);
  const reads = disk.reads;
  expect(await Promise.all([1, 2, 3].map(() => failureOf(guest.get("a"))))).toEqual([error, error, error]);
  expect(disk.reads).toBe(reads);
  mend();
  await eventually(async () => expect(await guest.get("a")).toBe("1"));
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

test("an owner whose directory is removed writes it anew, and newcomers join it", async () => {
  const dir = join(tempDir(), "data");
  const owner = await share(dir);
  await owner.set("a", "1");
  await owner.flush();
  fs.rmSync(dir, { recursive: true });
  await eventually(() => expect(ownFiles(dir)).toContain("ebbdb.owner"));
  const guest = await share(dir);
  expect(guest.isOwner).toBe(false);
  await owner.close();
  expect(await guest.get("a")).toBe("1");
});

test("an owner whose path another has taken becomes its guest", async () => {
  const dir = join(tempDir(), "data");
  const [old, oldGuest] = [await share(dir), await share(dir)];
  await old.set("who", "old");
  const next = await share(`${dir}-next`);
  await next.set("who", "next");
  fs.renameSync(dir, `${dir}-moved`);
  fs.symlinkSync(`${dir}-next`, dir, "junction");
  await eventually(async () => expect([await old.get("who"), await oldGuest.get("who")]).toEqual(["next", "next"]));
  expect([old.isOwner, next.isOwner]).toEqual([false, true]);
});

test("the end of a turn that a caller began as the owner does not swallow its calls as a guest", async () => {
  const dir = join(tempDir(), "data");
  const [old, next] = [await share(dir), await share(`${dir}-next`)];
  await next.set("who", "next");
  await nextTurn();
  const setImmediate = vi.spyOn(realTimers, "setImmediate").mockImplementationOnce(() => undefined);
  expect(await old.get("who")).toBeUndefined();
  const [endTurn] = setImmediate.mock.calls[0];
  setImmediate.mockRestore();
  fs.renameSync(dir, `${dir}-moved`);
  fs.symlinkSync(`${dir}-next`, dir, "junction");
  await eventually(() => expect(old.isOwner).toBe(false));
  const who = old.get("who");
  endTurn();
  expect(await who).toBe("next");
});

test("under always, writes wait for the log that replaces a removed one, and none fails", async () => {
  const dir = tempDir();
  const options = { appendfsync: "always" };
  const [owner, guest] = [await share(dir, options), await share(dir, options)];
  await guest.incr("n");
  fs.rmSync(join(dir, "appendonlydir"), { recursive: true });
  const count = async (cache) => {
    for (let i = 0; i < 20; i++) await cache.incr("n");
  };
  await Promise.all([count(owner), count(guest)]);
  await guest.close();
  await owner.close();
  expect(await (await share(dir)).get("n")).toBe("41");
});
