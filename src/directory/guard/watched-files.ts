/**
 * Files that a cache counts on, and a file system that will not change anything once one of them is not ours any more.
 *
 * Whatever is created, renamed or removed through `fileSystem` is noted, so `changedPaths` gives only what someone else did.
 */
import { basename, dirname, join } from "node:path";
import { codeOf } from "../../base/errors.js";
import { monotonicMs } from "../../base/slices.js";
import type { AppendFile, FileStat, FileSystem } from "../../disk/file-system.js";
import { ENDING_BYTES, FileEnding } from "../log/file-ending.js";
import { FINGERPRINT_BYTES, fingerprintOf } from "../plan/aux-fields.js";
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
  sizeBytes: number | undefined;
  readonly ending: FileEnding;
}

/** An open file is known by its id, since we write to that. Any other by its contents, so that a copy of it will do. */
type Expected =
  | { readonly kind: "absent" }
  | OpenFile
  | { readonly kind: "closed"; stat: FileStat; readonly fingerprint: string | undefined };

const ABSENT: Expected = { kind: "absent" };
const MERELY_THERE: FileStat = { id: "", sizeBytes: 0, version: "" };
/** No other process can take the lock and open our log in less, so appends need not each pay for a look. */
const APPEND_CHECK_EVERY_MS = 1;
const NO_BYTES = new Uint8Array(0);

export class WatchedFiles {
  readonly fileSystem: FileSystem;
  private readonly expected = new Map<string, Expected>();
  /** Paths that a rename or removal of ours is changing right now. */
  private readonly busy = new Set<string>();
  private fixedPaths: readonly string[] = [];
  private findArrivals = (): string[] => [];
  private appendCheckedAtMs = Number.NEGATIVE_INFINITY;

  /** `checkLock` throws unless the lock is ours. */
  constructor(
    private readonly disk: FileSystem,
    private readonly checkLock: () => void,
    private readonly hasLockLapsed: () => boolean,
  ) {
    this.fileSystem = {
      openForRead: (path) => disk.openForRead(path),
      list: (path) => disk.list(path),
      syncDirectory: (path) => disk.syncDirectory(path),
      lock: (path, owner) => disk.lock(path, owner),
      makeDirectory: (path) => {
        this.check();
        disk.makeDirectory(path);
      },
      openForAppend: (path) => this.openForAppend(path),
      rename: (from, to) => this.change(from, to, () => disk.rename(from, to)),
      remove: (path) => this.change(path, undefined, () => disk.remove(path)),
      renameNow: disk.renameNow && ((from, to) => this.renameNow(from, to)),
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
    return this.stat(path) !== undefined;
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

  private checkOne(path: string): void {
    this.checkLock();
    if (this.hasChanged(path)) throw new DisturbedError(path);
  }

  private stat(path: string): FileStat | undefined {
    const { disk } = this;
    if (disk.stat !== undefined) return disk.stat(path);
    try {
      return disk.list(dirname(path)).includes(basename(path)) ? MERELY_THERE : undefined;
    } catch (error) {
      if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return undefined;
      throw error;
    }
  }

  private describe(path: string): Expected {
    const stat = this.stat(path);
    return stat === undefined ? ABSENT : { kind: "closed", stat, fingerprint: this.fingerprint(path, stat) };
  }

  private fingerprint(path: string, { sizeBytes }: FileStat): string | undefined {
    try {
      const start = sizeBytes === 0 ? NO_BYTES : this.disk.readNow?.(path, 0, FINGERPRINT_BYTES);
      return start && fingerprintOf(start, sizeBytes);
    } catch (error) {
      return codeOf(error) === "EISDIR" ? "a folder" : undefined;
    }
  }

  private hasChanged(path: string): boolean {
    const expected = this.expected.get(path);
    if (expected === undefined) return false;
    const stat = this.stat(path);
    if (stat === undefined || expected.kind === "absent") return (stat === undefined) !== (expected.kind === "absent");
    if (stat === MERELY_THERE) return false;
    if (expected.kind === "open") return this.hasOpenFileChanged(path, expected, stat);
    const { id, sizeBytes, version } = expected.stat;
    if (stat.id === id && stat.sizeBytes === sizeBytes && stat.version === version) return false;
    if (expected.fingerprint === undefined || this.fingerprint(path, stat) !== expected.fingerprint) return true;
    expected.stat = stat;
    return false;
  }

  private hasOpenFileChanged(path: string, { id, sizeBytes, ending }: OpenFile, stat: FileStat): boolean {
    if (stat.id !== id) return true;
    if (sizeBytes === undefined) return false;
    if (stat.sizeBytes !== sizeBytes) return true;
    // Another owner may have cut a torn tail and written just as much again.
    const found = this.hasLockLapsed() ? this.readEnding(path, sizeBytes, ending.bytes.length) : undefined;
    return found !== undefined && Buffer.compare(found, ending.bytes) !== 0;
  }

  private readEnding(path: string, sizeBytes: number, maxBytes: number): Uint8Array | undefined {
    const lengthBytes = Math.min(sizeBytes, maxBytes);
    try {
      return lengthBytes === 0 ? undefined : this.disk.readNow?.(path, sizeBytes - lengthBytes, lengthBytes);
    } catch {
      return undefined;
    }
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

  private renameNow(from: string, to: string): void {
    this.check();
    this.disk.renameNow?.(from, to);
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
    const { id, sizeBytes } = this.stat(path) ?? { id: "gone", sizeBytes: 0 };
    const open: OpenFile = { kind: "open", id, sizeBytes, ending: new FileEnding() };
    open.ending.add(this.readEnding(path, sizeBytes, ENDING_BYTES) ?? NO_BYTES);
    this.expected.set(path, open);
    /** The length is unknown while a write runs, and after one that fails. */
    const beginWrite = (added: Uint8Array): number | undefined => {
      if (monotonicMs() - this.appendCheckedAtMs >= APPEND_CHECK_EVERY_MS) {
        this.checkOne(path);
        this.appendCheckedAtMs = monotonicMs();
      }
      const endBytes = open.sizeBytes === undefined ? undefined : open.sizeBytes + added.length;
      open.sizeBytes = undefined;
      open.ending.add(added);
      return endBytes;
    };
    return {
      append: (bytes) => {
        const endBytes = beginWrite(bytes);
        file.append(bytes);
        open.sizeBytes = endBytes;
      },
      appendInBackground: async (bytes) => {
        const endBytes = beginWrite(bytes);
        await file.appendInBackground(bytes);
        open.sizeBytes = endBytes;
      },
      truncate: (lengthBytes) => {
        this.checkOne(path);
        file.truncate(lengthBytes);
        open.sizeBytes = lengthBytes;
        open.ending.forget();
      },
      sync: () => file.sync(),
      syncNow: () => file.syncNow(),
      close: async () => {
        await file.close();
        if (this.expected.get(path) === open && !this.hasChanged(path)) this.expected.set(path, this.describe(path));
      },
    };
  }
}
