/**
 * Files that a cache counts on, and a file system that will not change anything once one of them is not ours any more.
 *
 * Whatever is created, renamed or removed through `fileSystem` is noted, so `changedPaths` gives only what someone else did.
 * A new id, length or time only prompts a look at the contents, so a file that was touched or copied is still ours.
 */
import { basename, dirname, join } from "node:path";
import { crcOfBytes } from "../../aof/batch-header.js";
import { checkBatches } from "../../aof/file-reader.js";
import { codeOf } from "../../base/errors.js";
import { wallMs } from "../../base/slices.js";
import type { AppendFile, FileStat, FileSystem } from "../../disk/file-system.js";
import { readChunksNow } from "../../disk/files.js";
import { Crc64 } from "../../rdb/codec/crc64.js";
import { CHECKSUM_BYTES } from "../../rdb/codec/format.js";
import { FINGERPRINT_BYTES, fingerprintAt } from "../plan/aux-fields.js";
import { isSetAsidePath } from "../plan/layout.js";

/** A change was not made, because a file or the lock had been removed or replaced. It passes for a system error. */
export class DisturbedError extends Error {
  override name = "DisturbedError";
  readonly code = "ESTALE";

  constructor(path: string) {
    super(`${path} was removed or replaced while the cache ran`);
  }
}

interface OpenFile {
  readonly kind: "open";
  readonly id: string;
  /** Unknown while a write runs, and after one that fails. */
  sizeBytes: number | undefined;
  /** The length at which our own writing began. */
  readonly ownFromBytes: number;
  /** Of the first FINGERPRINT_BYTES. Undefined where it is not known. */
  startCrc: number | undefined;
  writtenAtMs: number;
  /** The file's time, if we have seen it since our last write. */
  modifiedAtMs: number | undefined;
  /** Set for good once its contents are found to differ. */
  wasEdited: boolean;
}

/** An open file is known by its id, since we write to that. Any other by its contents, so that a copy of it will do. */
type Expected =
  | { readonly kind: "absent" }
  | OpenFile
  | { readonly kind: "closed"; stat: FileStat; readonly fingerprint: string | undefined };

const ABSENT: Expected = { kind: "absent" };
/** Whether an RDB's bytes match its own checksum, or a log's batches theirs. What Redis logged has none, and so fails. */
function isSound(disk: FileSystem, path: string, sizeBytes: number, fromBytes = 0): boolean {
  const chunks = readChunksNow(disk, path, fromBytes);
  if (path.endsWith(".aof")) {
    const { fault, brokenHeaderBytes, unverifiedCommands } = checkBatches(chunks, fromBytes);
    return fault === undefined && brokenHeaderBytes === undefined && unverifiedCommands === 0;
  }
  const crc = new Crc64();
  let leftBytes = sizeBytes - CHECKSUM_BYTES;
  for (const chunk of chunks) {
    crc.update(chunk, 0, Math.max(0, Math.min(chunk.length, leftBytes)));
    leftBytes -= chunk.length;
  }
  return Buffer.from(disk.readNow(path, sizeBytes - CHECKSUM_BYTES, CHECKSUM_BYTES)).readBigUInt64LE() === crc.value;
}

export class WatchedFiles {
  readonly fileSystem: FileSystem;
  private readonly expected = new Map<string, Expected>();
  /** Paths that a rename or removal of ours is changing right now. */
  private readonly busy = new Set<string>();
  private fixedPaths: readonly string[] = [];
  private findArrivals = (): string[] => [];
  private appendCheckedAtMs = Number.NaN;
  /** How far the time that a write gives a file may be ahead of our clock. A file server has a clock of its own. */
  private clockLeadMs = 2;

  /**
   * `checkLock` throws unless the lock is ours. With `isInRealTime`, appends in one millisecond share one look: no other
   * process can take the lock and open our log in less.
   */
  constructor(
    private readonly disk: FileSystem,
    private readonly checkLock: () => void,
    private readonly hasLockLapsed: () => boolean,
    private readonly isInRealTime: boolean,
  ) {
    this.fileSystem = {
      openForRead: (path) => disk.openForRead(path),
      list: (path) => disk.list(path),
      syncDirectory: (path) => disk.syncDirectory(path),
      syncDirectoryNow: (path) => disk.syncDirectoryNow(path),
      stat: (path) => disk.stat(path),
      freeBytes: (path) => disk.freeBytes(path),
      readNow: (path, offsetBytes, maxBytes) => disk.readNow(path, offsetBytes, maxBytes),
      lock: (path, owner) => disk.lock(path, owner),
      makeDirectory: (path) => {
        this.check();
        disk.makeDirectory(path);
      },
      openForAppend: (path) => this.openForAppend(path),
      rename: (from, to) => this.change(from, to, () => disk.rename(from, to)),
      remove: (path) => this.change(path, undefined, () => disk.remove(path)),
      renameNow: (from, to) => this.changeNow(from, to, () => disk.renameNow(from, to)),
      removeNow: (path) => this.changeNow(path, undefined, () => disk.removeNow(path)),
    };
  }

  /** Starts over from how things are now. `fixedPaths` are watched even while nothing is there. */
  watch(fixedPaths: readonly string[], others: readonly string[] = []): void {
    this.fixedPaths = fixedPaths;
    this.expected.clear();
    for (const path of [...fixedPaths, ...others]) this.expected.set(path, this.describe(path));
  }

  /** While there is no file at `indexPath`, a file that someone else puts beside it under such a name is a change too. */
  watchBeside(indexPath: string, isOfNote: (name: string) => boolean): void {
    const folder = dirname(indexPath);
    const list = (): string[] => {
      if (this.expected.get(indexPath) !== ABSENT) return [];
      try {
        return this.disk.list(folder).flatMap((name) => (isOfNote(name) ? join(folder, name) : []));
      } catch {
        return []; // Usually there is no folder, and one that cannot be read must not stop a save.
      }
    };
    const earlier = new Set(list());
    this.findArrivals = () => list().filter((path) => !earlier.has(path) && !this.expected.has(path));
  }

  /** Temp files are left out: each matters only to its own rename. */
  changedPaths(): string[] {
    const changed: string[] = [];
    for (const path of this.expected.keys()) {
      if (!this.busy.has(path) && !basename(path).startsWith("temp-") && this.hasChanged(path)) changed.push(path);
    }
    for (const path of this.findArrivals()) if (!this.busy.has(path)) changed.push(path);
    return changed;
  }

  isPresent(path: string): boolean {
    return this.disk.stat(path) !== undefined;
  }

  isBusy(path: string): boolean {
    return this.busy.has(path);
  }

  /** Throws unless the lock and every file are as we left them. */
  check(): void {
    this.checkLock();
    const [changed] = this.changedPaths();
    if (changed !== undefined) throw new DisturbedError(changed);
  }

  /**
   * Like `check`, and reads back what we have appended to short files, or with `maxBytes` to longer ones. That finds an
   * edit so soon after a write of ours that the file's time does not show it.
   */
  checkClosely(maxBytes = FINGERPRINT_BYTES): void {
    for (const [path, open] of this.expected) {
      if (open.kind !== "open" || (open.sizeBytes ?? Number.NaN) > maxBytes || !path.endsWith(".aof")) continue;
      if (open.sizeBytes !== undefined && this.disk.stat(path)?.sizeBytes === open.sizeBytes) {
        this.readBack(path, open, open.ownFromBytes);
      }
    }
    this.check();
  }

  private checkOne(path: string): void {
    this.checkLock();
    if (this.hasChanged(path)) throw new DisturbedError(path);
  }

  private describe(path: string): Expected {
    const stat = this.disk.stat(path);
    return stat === undefined ? ABSENT : { kind: "closed", stat, fingerprint: this.fingerprint(path) };
  }

  private fingerprint(path: string): string | undefined {
    try {
      return fingerprintAt(this.disk, path);
    } catch {
      return undefined;
    }
  }

  private hasChanged(path: string): boolean {
    const expected = this.expected.get(path);
    if (expected === undefined) return false;
    const stat = this.disk.stat(path);
    if (stat === undefined || expected.kind === "absent") return (stat === undefined) !== (expected.kind === "absent");
    if (expected.kind === "open") return this.hasOpenFileChanged(path, expected, stat);
    const { id, sizeBytes, modifiedAtMs } = expected.stat;
    if (stat.id === id && stat.sizeBytes === sizeBytes && stat.modifiedAtMs === modifiedAtMs) return false;
    if (expected.fingerprint === undefined || this.fingerprint(path) !== expected.fingerprint) return true;
    if (sizeBytes > FINGERPRINT_BYTES && !isSound(this.disk, path, sizeBytes)) return true;
    expected.stat = stat;
    return false;
  }

  private hasOpenFileChanged(path: string, open: OpenFile, stat: FileStat): boolean {
    if (stat.id !== open.id || open.wasEdited) return true;
    if (open.sizeBytes === undefined) return false;
    if (stat.sizeBytes !== open.sizeBytes) return true;
    if (!path.endsWith(".aof")) return false; // A snapshot that is still being written has no checksum yet.
    const leadMs = open.modifiedAtMs === undefined ? stat.modifiedAtMs - open.writtenAtMs : 0;
    const isTouched = leadMs > this.clockLeadMs || stat.modifiedAtMs !== (open.modifiedAtMs ?? stat.modifiedAtMs);
    // While the lock was gone, another owner may have cut a torn tail and written just as much again.
    if (isTouched || this.hasLockLapsed()) this.readBack(path, open, isTouched ? 0 : open.ownFromBytes);
    if (!open.wasEdited && leadMs > this.clockLeadMs) this.clockLeadMs = Math.min(2 * leadMs, 4 * this.clockLeadMs);
    open.modifiedAtMs = stat.modifiedAtMs;
    return open.wasEdited;
  }

  /** A failed read proves nothing, and must not cost a sound log its place. */
  private readBack(path: string, open: OpenFile, fromBytes: number): void {
    const { startCrc, sizeBytes = 0 } = open;
    try {
      open.wasEdited ||= startCrc !== undefined && startCrc !== this.startCrcOf(path, sizeBytes);
      open.wasEdited ||= sizeBytes > FINGERPRINT_BYTES && !isSound(this.disk, path, sizeBytes, fromBytes);
    } catch (error) {
      if (codeOf(error) === undefined) throw error;
    }
  }

  private startCrcOf(path: string, sizeBytes: number): number {
    return sizeBytes === 0 ? 0 : crcOfBytes(this.disk.readNow(path, 0, FINGERPRINT_BYTES));
  }

  private async change(from: string, to: string | undefined, work: () => Promise<void>): Promise<void> {
    this.check();
    if (to !== undefined) this.checkOne(from);
    const paths = to === undefined ? [from] : [from, to];
    for (const path of paths) this.busy.add(path);
    try {
      await work();
      this.noteMoved(from, to);
    } finally {
      for (const path of paths) this.busy.delete(path);
    }
  }

  private changeNow(from: string, to: string | undefined, work: () => void): void {
    this.check();
    if (to !== undefined) this.checkOne(from);
    work();
    this.noteMoved(from, to);
  }

  private noteMoved(from: string, to: string | undefined): void {
    const { expected } = this;
    const moved = expected.get(from);
    if (this.fixedPaths.includes(from)) expected.set(from, ABSENT);
    else expected.delete(from);
    if (to === undefined || isSetAsidePath(to)) return; // What is set aside is the user's from then on.
    expected.set(to, moved ?? this.describe(to));
  }

  private openForAppend(path: string): AppendFile {
    this.check();
    const file = this.disk.openForAppend(path);
    const { id, sizeBytes, modifiedAtMs } = this.disk.stat(path) ?? { id: "gone", sizeBytes: 0, modifiedAtMs: 0 };
    const open: OpenFile = {
      kind: "open",
      id,
      sizeBytes,
      ownFromBytes: sizeBytes,
      startCrc: undefined,
      writtenAtMs: 0,
      modifiedAtMs,
      wasEdited: false,
    };
    const noteLength = (lengthBytes: number): void => {
      open.sizeBytes = lengthBytes;
      try {
        open.startCrc = this.startCrcOf(path, lengthBytes);
      } catch {
        open.startCrc = undefined;
      }
    };
    noteLength(sizeBytes);
    this.expected.set(path, open);
    const beginWrite = (): number | undefined => {
      const atMs = this.isInRealTime ? wallMs() : Number.NaN;
      if (atMs !== this.appendCheckedAtMs) this.checkOne(path);
      this.appendCheckedAtMs = atMs;
      const startBytes = open.sizeBytes;
      open.sizeBytes = open.modifiedAtMs = undefined;
      return startBytes;
    };
    const endWrite = (startBytes: number | undefined, added: Uint8Array): void => {
      open.writtenAtMs = wallMs();
      if (startBytes === undefined) return;
      open.sizeBytes = startBytes + added.length;
      if (startBytes >= FINGERPRINT_BYTES || open.startCrc === undefined) return;
      open.startCrc = crcOfBytes(added.subarray(0, FINGERPRINT_BYTES - startBytes), open.startCrc);
    };
    return {
      append: (bytes) => {
        const startBytes = beginWrite();
        file.append(bytes);
        endWrite(startBytes, bytes);
      },
      appendInBackground: async (bytes) => {
        const startBytes = beginWrite();
        await file.appendInBackground(bytes);
        endWrite(startBytes, bytes);
      },
      truncate: (lengthBytes) => {
        this.checkOne(path);
        file.truncate(lengthBytes);
        open.writtenAtMs = wallMs();
        open.modifiedAtMs = undefined;
        noteLength(lengthBytes);
      },
      sync: () => file.sync(),
      syncNow: () => file.syncNow(),
      close: async () => {
        const closed = file.close();
        try {
          if (this.expected.get(path) === open && !this.hasChanged(path)) this.noteClosed(path, open);
        } finally {
          await closed;
        }
      },
    };
  }

  /** A file that was edited just before stays in its open form, which remembers that. */
  private noteClosed(path: string, open: OpenFile): void {
    if (open.sizeBytes !== undefined && open.sizeBytes <= FINGERPRINT_BYTES) this.readBack(path, open, 0);
    if (!open.wasEdited) this.expected.set(path, this.describe(path));
  }
}
