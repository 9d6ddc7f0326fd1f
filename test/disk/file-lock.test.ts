import fs from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { lockFile } from "../../src/disk/file-lock.js";
import { tryLockInDeno } from "../../src/disk/lock/deno-lock.js";
import { open } from "../../src/entries/index.js";
import { tempDir } from "../support/environment.js";

const library = createRequire(import.meta.url)("fs-native-extensions");
const binary = createRequire(createRequire(import.meta.url).resolve("fs-native-extensions"))("./binding.js");
const realTryLock = binary.tryLock;
const systemError = (code) => Object.assign(new Error(`the system said ${code}`), { code });
const lockPath = () => join(tempDir(), "ebbdb.lock");
const take = (path, owner = "me") => lockFile(path, owner, 0o600);

afterEach(() => vi.restoreAllMocks());

function pretendToBe(platform) {
  const real = Object.getOwnPropertyDescriptor(process, "platform");
  Object.defineProperty(process, "platform", { value: platform });
  onTestFinished(() => void Object.defineProperty(process, "platform", real));
}

function openFile(path) {
  const fd = fs.openSync(path, "a+");
  onTestFinished(() => fs.closeSync(fd));
  return fd;
}

test("one holder at a time, whose name the others are told", () => {
  const path = lockPath();
  const first = take(path, "first");
  expect(take(path)).toEqual({ heldBy: "first" });
  expect(take(path), "a refused attempt leaves the lock alone").toEqual({ heldBy: "first" });
  first.release();
  const second = take(path, "second");
  first.release();
  expect(take(path), "and so does letting go twice").toEqual({ heldBy: "second" });
  second.release();
});

test.skipIf(process.platform === "darwin")("it excludes the lock of 0.1.0, on byte 1024, and is excluded by it", () => {
  const [ours, theirs] = [lockPath(), lockPath()];
  const lock = take(ours);
  expect(library.tryLock(openFile(ours), 1024, 1)).toBe(false);
  lock.release();
  expect(library.tryLock(openFile(theirs), 1024, 1)).toBe(true);
  expect(take(theirs)).toEqual({ heldBy: "" });
});

test.skipIf(process.platform === "win32")(
  "a lock won on a file that its last holder has removed does not count",
  () => {
    const path = lockPath();
    const last = take(path);
    let next;
    vi.spyOn(binary, "tryLock").mockImplementationOnce((...args) => {
      last.release();
      next = take(path, "next");
      return realTryLock(...args);
    });
    expect(take(path)).toEqual({ heldBy: "next" });
    next.release();
  },
);

test.skipIf(process.platform === "win32")("a lock whose file was removed knows it, and spares the next one", () => {
  const path = lockPath();
  const first = take(path);
  expect(first.isHeld()).toBe(true);
  fs.rmSync(path);
  expect(first.isHeld()).toBe(false);
  const second = take(path, "second");
  expect([first.isHeld(), second.isHeld()]).toEqual([false, true]);
  first.release();
  expect(take(path)).toEqual({ heldBy: "second" });
  second.release();
  expect(second.isHeld()).toBe(false);
});

test("on macOS, where the library refuses every range, the whole file is locked", async () => {
  // As fs_ext__try_lock in the library's src/apple.c.
  vi.spyOn(binary, "tryLock").mockImplementation((fd, offset = 0, length = 0) => {
    if (offset !== 0 || length !== 0) throw systemError("EINVAL");
    return realTryLock(fd, 0, 0, true);
  });
  pretendToBe("darwin");
  const path = lockPath();
  const lock = take(path);
  expect(take(path)).toHaveProperty("heldBy");
  lock.release();
  take(path).release();
});

test("on Windows the file stays, without a name, so that nobody meets one that is half removed", () => {
  if (process.platform === "darwin") vi.spyOn(binary, "tryLock").mockImplementation((fd) => realTryLock(fd, 0, 0));
  pretendToBe("win32");
  const path = lockPath();
  take(path).release();
  expect(fs.readFileSync(path, "utf8")).toBe("");
  take(path).release();
});

describe("a file system that cannot lock", () => {
  const refuses = (code) => () => {
    throw systemError(code);
  };

  test.each([
    ["has no lock daemon", refuses("ENOLCK"), /ENOLCK/],
    ["has no locks", refuses("ENOTSUP"), /ENOTSUP/],
    ["does not know this kind of lock", refuses("EINVAL"), /EINVAL/],
    ["grants every lock", () => true, /granted the same lock twice/],
  ])("is refused when it %s, and no data is written", async (_, tryLock, reason) => {
    const dir = tempDir();
    vi.spyOn(binary, "tryLock").mockImplementation(tryLock);
    const error = await open({ dir }).catch((error) => error);
    expect(error).toMatchObject({ code: "DISK_FAILED", message: expect.stringMatching(/cannot lock .*local disk/) });
    expect(error.message).toMatch(reason);
    expect(fs.readdirSync(dir)).toEqual(["ebbdb.lock"]);
    vi.restoreAllMocks();
    await (await open({ dir })).close();
  });
});

describe.runIf(process.platform === "linux")("under Deno", () => {
  const denoWhereFcntlGives = (errno) => ({
    dlopen: () => ({ symbols: { fcntl: () => -1, __errno_location: () => ({}) } }),
    UnsafePointerView: class {
      getInt32 = () => errno;
    },
  });

  test("a file system with no locks is not taken for a lock that is held", () => {
    expect(tryLockInDeno(denoWhereFcntlGives(11))(0, "")).toBeUndefined();
    expect(() => tryLockInDeno(denoWhereFcntlGives(95))(0, "")).toThrow(/ENOTSUP/);
  });
});
