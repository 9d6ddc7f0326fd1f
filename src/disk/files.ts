/** Everyday work with files, on top of the FileSystem seam. */
import { homedir } from "node:os";
import { basename, dirname, join } from "node:path";
import { codeOf } from "../base/errors.js";
import type { AppendFile, FileSystem } from "./file-system.js";
import { append, attempt, close, pause, remove, rename, run, type Steps, sync, syncDirectory } from "./steps.js";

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

/** A file's bytes from `startBytes` on. Each chunk is the caller's to keep, and the next is read while it works. */
export const readChunks = (fileSystem: FileSystem, path: string, startBytes = 0): AsyncGenerator<Buffer, void> =>
  readInto(fileSystem, path, startBytes, Buffer.allocUnsafe);

/** Like `readChunks`, but a chunk holds only until the one after the next is asked for, so a large file makes no garbage. */
export function readPassingChunks(fileSystem: FileSystem, path: string, startBytes = 0): AsyncGenerator<Buffer, void> {
  const inUse: Buffer[] = [];
  return readInto(fileSystem, path, startBytes, (lengthBytes) => {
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

/** Like `readChunks`, and holds the event loop for each. */
export function* readChunksNow(fileSystem: FileSystem, path: string, startBytes = 0): Generator<Uint8Array, void> {
  for (let offsetBytes = startBytes; ; offsetBytes += CHUNK_BYTES) {
    const chunk = fileSystem.readNow(path, offsetBytes, CHUNK_BYTES);
    if (chunk.length > 0) yield chunk;
    if (chunk.length < CHUNK_BYTES) return;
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
export function* makeDirectories(fileSystem: FileSystem, path: string): Steps {
  const parent = dirname(path);
  try {
    fileSystem.makeDirectory(path);
  } catch (error) {
    // A process that was killed may have made it and not synced it. The parent need not be ours to read.
    if (codeOf(error) === "EEXIST") return void (yield* attempt(syncDirectory(fileSystem, parent)));
    if (codeOf(error) !== "ENOENT" || parent === path) throw error;
    yield* makeDirectories(fileSystem, parent);
    try {
      fileSystem.makeDirectory(path);
    } catch (again) {
      if (codeOf(again) !== "EEXIST") throw again; // Another process is opening it too, and the lock will decide.
    }
  }
  yield syncDirectory(fileSystem, parent);
}

export const ensureDirectory = (fileSystem: FileSystem, path: string): Promise<void> =>
  run(makeDirectories(fileSystem, path));

/** Whether a rename or removal may have failed only because someone has the file open. */
export const isHeldOpen = (error: unknown): boolean => PASSING_RENAME_FAULTS.includes(codeOf(error) ?? "");

/** Tries again for about two seconds where the fault may pass. */
export function* renameWithRetries(fileSystem: FileSystem, from: string, to: string): Steps {
  for (const delayMs of RENAME_RETRY_DELAYS_MS) {
    try {
      return yield rename(fileSystem, from, to);
    } catch (error) {
      if (!isHeldOpen(error)) throw error;
    }
    yield pause(delayMs);
  }
  yield rename(fileSystem, from, to);
}

/** A file's bytes, or the steps that append them. */
export type FileContents = Uint8Array | ((file: AppendFile) => Steps);

/** The bytes of another file, from `startBytes` on. */
export const copyOf = (fileSystem: FileSystem, path: string, startBytes = 0): FileContents =>
  function* (copy) {
    for (const chunk of readChunksNow(fileSystem, path, startBytes)) yield append(copy, chunk);
  };

/** Opens a file for `change`, then syncs and closes it. Its name is not yet safe from power loss. */
export function* changeFile(
  fileSystem: FileSystem,
  path: string,
  change: (file: AppendFile) => Steps | undefined,
): Steps {
  const file = fileSystem.openForAppend(path);
  try {
    yield* change(file) ?? [];
    yield sync(file);
  } catch (error) {
    yield* attempt(close(file));
    throw error;
  }
  yield close(file);
}

export const writeSyncedFile = (fileSystem: FileSystem, path: string, contents: FileContents): Steps =>
  changeFile(fileSystem, path, function* (file) {
    file.truncate(0);
    if (typeof contents === "function") yield* contents(file);
    else if (contents.length > 0) file.append(contents);
  });

export const tempPathOf = (path: string): string => join(dirname(path), `temp-${basename(path)}`);

/** Temp file, fsync, rename: whatever happens, `path` holds its old contents or all the new. Sync its directory next. */
export function* replaceFile(fileSystem: FileSystem, path: string, contents: FileContents): Steps {
  const tempPath = tempPathOf(path);
  try {
    yield* writeSyncedFile(fileSystem, tempPath, contents);
    yield* renameWithRetries(fileSystem, tempPath, path);
  } catch (error) {
    yield* attempt(remove(fileSystem, tempPath));
    throw error;
  }
}

/** Only a shell expands `~`, so a path from a program or a settings file would otherwise make a folder of that name. */
export const expandHome = (path: string): string => path.replace(/^~(?=$|[/\\])/, () => homedir());
