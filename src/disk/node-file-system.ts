/** The real disk. */
import fs from "node:fs";
import { promisify } from "node:util";
import { codeOf } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import { lockFile } from "./file-lock.js";
import type { AppendFile, FileStat, FileSystem, ReadFile } from "./file-system.js";
import { idOf, statIfPresent } from "./lock/file-identity.js";
import { giveToFolderOwner, isRoot, openOrCreate } from "./ownership.js";

const PRIVATE_FILE = 0o600;
const PRIVATE_DIRECTORY = 0o700;
/** One system call takes less than 2 GiB. */
const MAX_CALL_BYTES = 2 ** 30;
/** Handing so short a read to another thread takes longer than the read. A start makes a dozen of them. */
const MAX_DIRECT_READ_BYTES = 64 * 1024;
const isWindows = process.platform === "win32";
/** O_APPEND never overwrites what someone else has put in a file. But Windows cannot cut a file that was opened so. */
const APPEND_FLAGS = fs.constants.O_WRONLY | (isWindows ? 0 : fs.constants.O_APPEND);
/** Windows flushes only what is open for writing, and no other system opens a directory so. */
const DIRECTORY_SYNC_FLAGS = isWindows ? "r+" : "r";
/** What a file system says that cannot sync a directory at all, as some network ones cannot. */
const NO_DIRECTORY_SYNC = ["EINVAL", "ENOTSUP", ...(isWindows ? ["EISDIR", "EPERM", "EACCES", "EBUSY"] : [])];
/** On Windows a directory is busy while another program reads it and shares no writing, or is still creating it. */
const BUSY_DIRECTORY_DELAYS_MS = [1, 10, 100];
/** Each file takes whole blocks, and a rewrite makes several small ones. */
const SLACK_BLOCKS = 8;
const MAX_BLOCK_BYTES = 64 * 1024;

const read = promisify(fs.read);
const write = promisify(fs.write);
const close = promisify(fs.close);

class NodeAppendFile implements AppendFile {
  /** Where the next write goes on Windows. Elsewhere it is null, and the system finds the end. */
  private position: number | null;

  constructor(private readonly fd: number) {
    this.position = isWindows ? fs.fstatSync(fd).size : null;
  }

  append(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; ) {
      const count = fs.writeSync(this.fd, bytes, at, Math.min(bytes.length - at, MAX_CALL_BYTES), this.position);
      at += count;
      if (this.position !== null) this.position += count;
    }
  }

  async appendInBackground(bytes: Uint8Array): Promise<void> {
    for (let at = 0; at < bytes.length; ) {
      const wanted = Math.min(bytes.length - at, MAX_CALL_BYTES);
      const { bytesWritten } = await write(this.fd, bytes, at, wanted, this.position);
      at += bytesWritten;
      if (this.position !== null) this.position += bytesWritten;
    }
  }

  truncate(lengthBytes: number): void {
    fs.ftruncateSync(this.fd, lengthBytes);
    if (this.position !== null) this.position = lengthBytes;
  }

  sync(): Promise<void> {
    return new Promise((resolve, reject) => fs.fdatasync(this.fd, (error) => (error ? reject(error) : resolve())));
  }

  syncNow(): void {
    fs.fdatasyncSync(this.fd);
  }

  close(): Promise<void> {
    return close(this.fd);
  }
}

function openForRead(path: string): ReadFile {
  const fd = fs.openSync(path, "r");
  return {
    sizeBytes: fs.fstatSync(fd).size,
    async read(into, offsetBytes) {
      if (into.length <= MAX_DIRECT_READ_BYTES) return fs.readSync(fd, into, 0, into.length, offsetBytes);
      return (await read(fd, into, 0, Math.min(into.length, MAX_CALL_BYTES), offsetBytes)).bytesRead;
    },
    close: async () => fs.closeSync(fd),
  };
}

function stat(path: string): FileStat | undefined {
  const stats = statIfPresent(path);
  return stats && { id: idOf(stats), sizeBytes: Number(stats.size), modifiedAtMs: Number(stats.mtimeNs) / 1e6 };
}

function readNow(path: string, offsetBytes: number, maxBytes: number): Uint8Array {
  const fd = fs.openSync(path, "r");
  try {
    const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(maxBytes, fs.fstatSync(fd).size - offsetBytes)));
    let lengthBytes = 0;
    while (lengthBytes < bytes.length) {
      const count = fs.readSync(fd, bytes, lengthBytes, bytes.length - lengthBytes, offsetBytes + lengthBytes);
      if (count === 0) break;
      lengthBytes += count;
    }
    return bytes.subarray(0, lengthBytes);
  } finally {
    fs.closeSync(fd);
  }
}

async function openDirectory(path: string): Promise<fs.promises.FileHandle> {
  for (const delayMs of BUSY_DIRECTORY_DELAYS_MS) {
    try {
      return await fs.promises.open(path, DIRECTORY_SYNC_FLAGS);
    } catch (error) {
      if (codeOf(error) !== "EBUSY") throw error;
    }
    await new Promise((resolve) => realTimers.setTimeout(resolve, delayMs));
  }
  return fs.promises.open(path, DIRECTORY_SYNC_FLAGS);
}

async function syncDirectory(path: string): Promise<void> {
  let directory: fs.promises.FileHandle | undefined;
  try {
    directory = await openDirectory(path);
    await directory.sync();
  } catch (error) {
    if (!NO_DIRECTORY_SYNC.includes(codeOf(error) ?? "")) throw error;
  } finally {
    await directory?.close();
  }
}

function syncDirectoryNow(path: string): void {
  let fd: number | undefined;
  try {
    fd = fs.openSync(path, DIRECTORY_SYNC_FLAGS);
    fs.fsyncSync(fd);
  } catch (error) {
    if (!NO_DIRECTORY_SYNC.includes(codeOf(error) ?? "")) throw error;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function freeBytes(path: string): number {
  const { blocks, bfree, bavail, bsize } = fs.statfsSync(path);
  if (blocks === 0) return Number.POSITIVE_INFINITY; // As user-space file systems say that have no figure.
  return Math.max(0, (isRoot() ? bfree : bavail) * bsize - SLACK_BLOCKS * Math.min(bsize, MAX_BLOCK_BYTES));
}

function ignoreAbsence(error: unknown): void {
  if (codeOf(error) !== "ENOENT") throw error;
}

export const nodeFileSystem: FileSystem = {
  openForAppend: (path) => new NodeAppendFile(openOrCreate(path, APPEND_FLAGS, PRIVATE_FILE)),
  openForRead,
  list: (path) => fs.readdirSync(path),
  makeDirectory(path) {
    fs.mkdirSync(path, PRIVATE_DIRECTORY);
    giveToFolderOwner(path);
  },
  rename: (from, to) => fs.promises.rename(from, to),
  remove: (path) => fs.promises.unlink(path).catch(ignoreAbsence),
  syncDirectory,
  lock: (path, owner) => lockFile(path, owner, PRIVATE_FILE),
  stat,
  freeBytes,
  readNow,
  renameNow: (from, to) => fs.renameSync(from, to),
  removeNow(path) {
    try {
      fs.unlinkSync(path);
    } catch (error) {
      ignoreAbsence(error);
    }
  },
  syncDirectoryNow,
};
