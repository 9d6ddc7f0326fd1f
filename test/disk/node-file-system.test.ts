import fs, { utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { nodeFileSystem } from "../../src/disk/node-file-system.js";
import { tempDir } from "../support/environment.js";

const { stat, readNow, renameNow } = nodeFileSystem;

test("a file keeps its id and time through a rename, and a write changes its time alone", () => {
  const dir = tempDir();
  const [first, second, moved] = ["first", "second", "moved"].map((name) => join(dir, name));
  for (const path of [first, second]) writeFileSync(path, "abc");
  utimesSync(first, 1, 1);
  const before = stat(first);
  expect(before.sizeBytes).toBe(3);
  expect(stat(second).id).not.toBe(before.id);
  renameNow(first, moved);
  expect([stat(first), stat(moved), stat(join(moved, "below a file"))]).toEqual([undefined, before, undefined]);
  writeFileSync(moved, "xyz");
  expect(stat(moved).id).toBe(before.id);
  expect(stat(moved).modifiedAtMs).toBeGreaterThan(before.modifiedAtMs);
});

test("readNow gives what there is, up to the limit", () => {
  const path = join(tempDir(), "file");
  writeFileSync(path, "abc");
  expect([2, 2 ** 40].map((maxBytes) => String(readNow(path, 0, maxBytes)))).toEqual(["ab", "abc"]);
  expect([1, 9].map((offset) => String(readNow(path, offset, 5)))).toEqual(["bc", ""]);
});

test("a directory that is busy for a moment is synced all the same", async () => {
  const dir = tempDir();
  const handle = { sync: vi.fn(), close: vi.fn() };
  const open = vi.spyOn(fs.promises, "open").mockResolvedValue(handle);
  onTestFinished(() => open.mockRestore());
  open.mockRejectedValueOnce(Object.assign(new Error("busy"), { code: "EBUSY" }));
  await nodeFileSystem.syncDirectory(dir);
  expect(handle.sync).toHaveBeenCalledOnce();
});

test("appends go on from a cut, and off Windows from behind what someone else added", async () => {
  const path = join(tempDir(), "log");
  writeFileSync(path, "ab");
  const file = nodeFileSystem.openForAppend(path);
  file.append(Buffer.from("cX"));
  file.truncate(3);
  await file.appendInBackground(Buffer.from("d"));
  fs.appendFileSync(path, "!");
  file.append(Buffer.from("e"));
  await file.close();
  expect(fs.readFileSync(path, "utf8")).toBe(process.platform === "win32" ? "abcde" : "abcd!e");
});
