/**
 * A lock that the operating system holds for us, so that it ends with the process however that ends.
 *
 * The kernel locks a file, and we mean to lock a path. So a lock counts only once the locked file is seen to be still at
 * the path, and only its holder removes that file, before it lets go. The file's text is the holder's name, for messages.
 */
import fs from "node:fs";
import { codeOf, EbbdbError } from "../base/errors.js";
import { DiskError } from "./errors.js";
import type { LockResult } from "./file-system.js";
import { tryLockWithAddon } from "./lock/addon-lock.js";
import { type Deno, tryLockInDeno } from "./lock/deno-lock.js";
import { idOf, statIfPresent } from "./lock/file-identity.js";
import { endWithThread, LOCKED_BYTE, type TryLock } from "./lock/kernel-lock.js";
import { openOrCreate } from "./ownership.js";

const deno = process.versions.deno === undefined ? undefined : (globalThis as { Deno?: Deno }).Deno;
const tryKernelLock: TryLock = deno === undefined ? tryLockWithAddon : tryLockInDeno(deno);

function cannotLock(path: string, cause: unknown): DiskError {
  const nextStep = "Without a lock, two processes could write there at once. Put `dir` on a local disk.";
  return new DiskError("DISK_FAILED", `The file system cannot lock ${path}`, cause, nextStep);
}

const tryLock: TryLock = (fd, path) => {
  try {
    return tryKernelLock(fd, path);
  } catch (error) {
    throw error instanceof EbbdbError || codeOf(error) === "ENOENT" ? error : cannotLock(path, error);
  }
};

/** Some network and user-space file systems grant every lock. One that grants ours twice would grant it to anyone. */
function checkLockExcludes(path: string): void {
  const fd = fs.openSync(path, "r+");
  try {
    const unlock = tryLock(fd, path);
    if (unlock === undefined) return;
    unlock();
    throw cannotLock(path, new Error("it granted the same lock twice"));
  } finally {
    fs.closeSync(fd);
  }
}

function isAt(path: string, fileId: string): boolean {
  const stats = statIfPresent(path);
  return stats !== undefined && idOf(stats) === fileId;
}

function readOwner(fd: number): string {
  const bytes = Buffer.alloc(LOCKED_BYTE);
  try {
    return bytes.toString("utf8", 0, fs.readSync(fd, bytes, 0, bytes.length, 0)).trim();
  } catch {
    return ""; // Windows and SMB let nobody read a file that is locked whole.
  }
}

function writeOwner(fd: number, owner: string): void {
  try {
    fs.ftruncateSync(fd, 0);
    fs.writeSync(fd, `${owner}\n`, 0);
  } catch {
    // On a full disk the lock holds all the same, without a name.
  }
}

function removeLockFile(path: string, fd: number, fileId: string): void {
  try {
    // On Windows nobody can open a removed name while anyone has the file open, as a process that waits its turn does.
    if (process.platform === "win32") fs.ftruncateSync(fd, 0);
    else if (isAt(path, fileId)) fs.unlinkSync(path);
  } catch {
    // A lock file that stays behind stops nobody.
  }
}

/** Returns undefined if the last holder removed the file between our opening and locking it. */
function lockOnce(path: string, owner: string, mode: number): LockResult | undefined {
  const fd = openOrCreate(path, fs.constants.O_RDWR, mode);
  let unlock: (() => void) | undefined;
  let close = (): void => fs.closeSync(fd);
  let fileId: string;
  let isOurs = false;
  const letGo = (): void => {
    unlock?.();
    close();
  };
  try {
    unlock = tryLock(fd, path);
    if (unlock === undefined) return { heldBy: readOwner(fd) };
    fileId = idOf(fs.fstatSync(fd, { bigint: true }));
    if (!isAt(path, fileId)) return undefined;
    writeOwner(fd, owner);
    close = endWithThread(fd);
    checkLockExcludes(path);
    isOurs = true;
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  } finally {
    if (!isOurs) letGo();
  }
  return {
    isHeld: () => isOurs && isAt(path, fileId),
    release() {
      if (!isOurs) return; // By now the descriptor's number may be another file's.
      isOurs = false;
      removeLockFile(path, fd, fileId);
      letGo();
    },
  };
}

export function lockFile(path: string, owner: string, mode: number): LockResult {
  for (;;) {
    const result = lockOnce(path, owner, mode);
    if (result !== undefined) return result;
  }
}
