/** Everyday work with files, on top of the FileSystem seam. */
import { homedir } from "node:os";
import { basename, dirname, join } from "node:path";
import { codeOf } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import type { AppendFile, FileSystem } from "./file-system.js";

const CHUNK_BYTES = 256 * 1024;
/** The one being read, the one in hand, and the one before that. */
const PASSING_CHUNK_COUNT = 3;
/** What Windows says while a virus scanner or an indexer has the file open. */
const PASSING_RENAME_FAULTS = ["EPERM", "EACCES", "EBUSY"];
const RENAME_RETRY_DELAYS_MS = [1, 5, 20, 50, 100, 250, 500, 1000];

/** For clean-up after a failure, which must not hide the failure. */
export const ignoreError = (): void => {};

/** The names in a directory, or none where it is missing. */
export function listIfPresent(fileSystem: FileSystem, path: string): string[] {
  try {
    return fileSystem.list(path);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return [];
    throw error;
  }
}

export async function sizeOfFile(fileSystem: FileSystem, path: string): Promise<number> {
  const file = fileSystem.openForRead(path);
  await file.close();
  return file.sizeBytes;
}

/** A file's bytes from `startBytes` on. Each chunk is the caller's to keep, and the next is read while it works. */
export const readChunks = (fileSystem: FileSystem, path: string, startBytes = 0): AsyncGenerator<Buffer, void> =>
  readInto(fileSystem, path, startBytes, Buffer.allocUnsafe);

/** Like `readChunks`, but a chunk holds only until the one after the next is asked for, so a large file makes no garbage. */
export function readPassingChunks(fileSystem: FileSystem, path: string): AsyncGenerator<Buffer, void> {
  const inUse: Buffer[] = [];
  return readInto(fileSystem, path, 0, (lengthBytes) => {
    const oldest = inUse.length === PASSING_CHUNK_COUNT ? inUse.shift() : undefined;
    const buffer = oldest !== undefined && oldest.length >= lengthBytes ? oldest : Buffer.allocUnsafe(lengthBytes);
    inUse.push(buffer);
    return buffer.subarray(0, lengthBytes);
  });
}

async function* readInto(
  fileSystem: FileSystem,
  path: string,
  startBytes: number,
  bufferFor: (lengthBytes: number) => Buffer,
): AsyncGenerator<Buffer, void> {
  const file = fileSystem.openForRead(path);
  const readAt = (offsetBytes: number): Promise<Buffer> => {
    const chunk = bufferFor(Math.max(0, Math.min(CHUNK_BYTES, file.sizeBytes - offsetBytes)));
    if (chunk.length === 0) return Promise.resolve(chunk);
    const reading = file.read(chunk, offsetBytes).then((count) => chunk.subarray(0, count));
    reading.catch(ignoreError); // It is awaited later, and must not count as unhandled before.
    return reading;
  };
  let ahead: Promise<Buffer> | undefined;
  try {
    let offsetBytes = startBytes;
    ahead = readAt(offsetBytes);
    for (let chunk = await ahead; chunk.length > 0; chunk = await ahead) {
      offsetBytes += chunk.length;
      ahead = readAt(offsetBytes);
      yield chunk;
    }
  } finally {
    await ahead?.catch(ignoreError);
    await file.close();
  }
}

/** A file's first bytes, up to `maxBytes`. */
export async function readStart(fileSystem: FileSystem, path: string, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let lengthBytes = 0;
  for await (const chunk of readChunks(fileSystem, path)) {
    chunks.push(chunk);
    lengthBytes += chunk.length;
    if (lengthBytes >= maxBytes) break;
  }
  return Buffer.concat(chunks, Math.min(lengthBytes, maxBytes));
}

/** Creates a directory and its missing parents, so that they survive power loss. */
export async function ensureDirectory(fileSystem: FileSystem, path: string): Promise<void> {
  const parent = dirname(path);
  try {
    fileSystem.makeDirectory(path);
  } catch (error) {
    if (codeOf(error) === "EEXIST") {
      // A process that was killed may have made it and not synced it. The parent need not be ours to read.
      return fileSystem.syncDirectory(parent).catch(ignoreError);
    }
    if (codeOf(error) !== "ENOENT" || parent === path) throw error;
    await ensureDirectory(fileSystem, parent);
    try {
      fileSystem.makeDirectory(path);
    } catch (again) {
      if (codeOf(again) !== "EEXIST") throw again; // Another process is opening it too, and the lock will decide.
    }
  }
  await fileSystem.syncDirectory(parent);
}

/** Whether a rename or removal may have failed only because someone has the file open. */
export const isHeldOpen = (error: unknown): boolean => PASSING_RENAME_FAULTS.includes(codeOf(error) ?? "");

/** Tries again for about two seconds where the fault may pass. */
export async function renameWithRetries(fileSystem: FileSystem, from: string, to: string): Promise<void> {
  for (const delayMs of RENAME_RETRY_DELAYS_MS) {
    try {
      return await fileSystem.rename(from, to);
    } catch (error) {
      if (!isHeldOpen(error)) throw error;
    }
    await new Promise((resolve) => realTimers.setTimeout(resolve, delayMs));
  }
  return fileSystem.rename(from, to);
}

export type WriteContents = (file: AppendFile) => Promise<void> | void;

/** Makes `path` hold what `write` appends, and syncs it. Its name is not yet safe from power loss. */
export async function writeSyncedFile(fileSystem: FileSystem, path: string, write: WriteContents): Promise<void> {
  const file = fileSystem.openForAppend(path);
  try {
    file.truncate(0);
    await write(file);
    await file.sync();
  } catch (error) {
    await file.close().catch(ignoreError);
    throw error;
  }
  await file.close();
}

export const tempPathOf = (path: string): string => join(dirname(path), `temp-${basename(path)}`);

/** Temp file, fsync, rename: whatever happens, `path` holds its old contents or all the new. Sync its directory next. */
export async function replaceFile(fileSystem: FileSystem, path: string, write: WriteContents): Promise<void> {
  const tempPath = tempPathOf(path);
  try {
    await writeSyncedFile(fileSystem, tempPath, write);
    await renameWithRetries(fileSystem, tempPath, path);
  } catch (error) {
    await fileSystem.remove(tempPath).catch(ignoreError);
    throw error;
  }
}

/** Only a shell expands `~`, so a path from a program or a settings file would otherwise make a folder of that name. */
export const expandHome = (path: string): string => path.replace(/^~(?=$|[/\\])/, () => homedir());
