/** A lock that the operating system holds for us, so that it ends with the process however that ends. */
import fs from "node:fs";
import extensions from "fs-native-extensions";
import type { LockResult } from "./file-system.js";

/** Windows lets nobody read a locked range, so we lock a byte beyond the owner's name. */
const MAX_OWNER_BYTES = 1024;

function isStillAt(path: string, fd: number): boolean {
  return fs.statSync(path, { bigint: true, throwIfNoEntry: false })?.ino === fs.fstatSync(fd, { bigint: true }).ino;
}

function readOwner(fd: number): string {
  const bytes = Buffer.alloc(MAX_OWNER_BYTES);
  return bytes.toString("utf8", 0, fs.readSync(fd, bytes, 0, bytes.length, 0)).trim();
}

function writeOwner(fd: number, owner: string): void {
  try {
    fs.ftruncateSync(fd, 0);
    fs.writeSync(fd, `${owner}\n`, 0);
  } catch {
    // On a full disk the lock holds all the same, without a name.
  }
}

function release(path: string, fd: number): void {
  try {
    if (isStillAt(path, fd)) fs.unlinkSync(path);
  } catch {
    // A lock file that stays behind stops nobody.
  }
  fs.closeSync(fd);
}

export function lockFile(path: string, owner: string, mode: number): LockResult {
  for (;;) {
    const fd = fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT, mode);
    let isOurs = false;
    try {
      if (!extensions.tryLock(fd, MAX_OWNER_BYTES, 1)) return { heldBy: readOwner(fd) };
      // The last holder may have removed the file between our opening and locking it.
      isOurs = isStillAt(path, fd);
    } finally {
      if (!isOurs) fs.closeSync(fd);
    }
    if (isOurs) {
      writeOwner(fd, owner);
      return { release: () => release(path, fd) };
    }
  }
}
