/**
 * The dump: whether it is up to date, when a save point is reached, and the one way in which a new dump takes its place.
 *
 * On Windows a file that anyone has open cannot be replaced. A finished dump then waits beside it under a name that says
 * which dump it replaces. Every reading of the directory takes that one, so the save has still succeeded.
 */
import { messageOf } from "../../base/errors.js";
import { monotonicMs } from "../../base/slices.js";
import { type SavePoint, savePointsOf } from "../../config/settings.js";
import type { FileSystem } from "../../disk/file-system.js";
import { type FileContents, isHeldOpen, renameWithRetries, tempPathOf, writeSyncedFile } from "../../disk/files.js";
import { attempt, remove, rename, run, runNow, type Steps, syncDirectory } from "../../disk/steps.js";
import { setAsideFile } from "../guard/set-aside.js";
import type { WatchedFiles } from "../guard/watched-files.js";
import { emitSoon, type LiveStore } from "../live-store.js";
import { auxOfDump, type Bookmark, fingerprintAt, NO_DUMP } from "../plan/aux-fields.js";
import type { DumpFiles } from "../plan/find-dump.js";
import type { Layout } from "../plan/layout.js";
import type { Snapshots } from "./snapshots.js";

const MAX_EXIT_WAIT_MS = 1000;
const RETRY_AFTER_MS = 5000;

export class DumpFile {
  /** Of the latest dump, if the store's contents take in all of its history. */
  heldFingerprint = NO_DUMP;
  /** Whether the contents differ from the dump for a reason that the count of changes does not show. */
  isBehind = false;
  saveCount = 0;
  lastSaveAtMs: number;
  lastError: string | undefined = undefined;
  private savedChanges: number;
  private retryAtMs = 0;
  private namedFingerprint = NO_DUMP;
  private waitingPath: string | undefined = undefined;
  /** Dumps that were not loaded, and have to be set aside before a save. */
  private foreignPaths: string[] = [];
  private readonly fileSystem: FileSystem;

  constructor(
    private readonly store: LiveStore,
    private readonly files: WatchedFiles,
    private readonly layout: Layout,
    private readonly snapshots: Snapshots,
  ) {
    this.fileSystem = files.fileSystem;
    this.lastSaveAtMs = store.engine.now();
    this.savedChanges = store.engine.stats.allChanges;
  }

  get changesSinceLastSave(): number {
    return this.store.engine.stats.allChanges - this.savedChanges;
  }

  get isStale(): boolean {
    return this.isBehind || this.changesSinceLastSave > 0;
  }

  get savePoints(): readonly SavePoint[] {
    return savePointsOf(this.store.config.settings);
  }

  get isSaveDue(): boolean {
    const made = this.changesSinceLastSave;
    if (made === 0 || monotonicMs() < this.retryAtMs) return false;
    const waitedMs = this.store.engine.now() - this.lastSaveAtMs;
    return this.savePoints.some(({ seconds, changes }) => made >= changes && waitedMs >= seconds * 1000);
  }

  /** Whether a save can begin without `clear`. */
  get isClear(): boolean {
    return this.foreignPaths.length === 0;
  }

  /** Takes over what `open()` found and did not move. `isHeld` is false for a dump that it could not set aside. */
  *adopt({ dump, namedFingerprint }: DumpFiles, isHeld: boolean): Steps {
    this.namedFingerprint = namedFingerprint;
    if (dump === undefined || dump.sizeBytes === 0) return;
    if (!isHeld) this.foreignPaths = [dump.path];
    else this.heldFingerprint = dump.fingerprint;
    if (!isHeld || dump.path === this.layout.dumpPath) return;
    this.waitingPath = dump.path;
    if (yield* attempt(rename(this.fileSystem, dump.path, this.layout.dumpPath))) this.noteNamed();
  }

  /** Starts over after someone has removed or replaced the dump. Whatever is there is not known to be ours. */
  forget(): void {
    const { dumpPath } = this.layout;
    this.foreignPaths = [dumpPath, this.waitingPath ?? []].flat().filter((path) => this.files.isPresent(path));
    this.heldFingerprint = this.namedFingerprint = NO_DUMP;
    this.waitingPath = undefined;
    this.files.watch([dumpPath]);
  }

  /** Sets aside what is not ours, and returns where to. */
  *clear(): Steps<string[]> {
    const targets: string[] = [];
    for (const path of [...this.foreignPaths]) {
      const fingerprint = fingerprintAt(this.fileSystem, path, "unreadable");
      if (fingerprint !== "" && !fingerprint.endsWith("_0")) targets.push(yield* setAsideFile(this.fileSystem, path));
      if (path === this.layout.dumpPath) this.namedFingerprint = NO_DUMP;
      this.foreignPaths.shift();
    }
    return targets;
  }

  /** `flushLog` brings the log up to the bookmark. If it cannot, the bookmark shows that the dump is the newer. */
  async save(signal: AbortSignal | undefined, bookmark: () => Bookmark, flushLog: () => Promise<void>): Promise<void> {
    const { store, snapshots } = this;
    const { snapshot, changes } = await snapshots.afterExpiry(signal, () => ({
      snapshot: snapshots.take(auxOfDump(bookmark())),
      changes: store.engine.stats.allChanges,
    }));
    try {
      const error = await run(this.replace(snapshots.contentsOf(snapshot, signal, flushLog)));
      if (error !== undefined) emitSoon(store, "diskError", { operation: "save", error, refusesWrites: false });
    } catch (error) {
      this.lastError = messageOf(error);
      this.retryAtMs = monotonicMs() + RETRY_AFTER_MS;
      throw error;
    } finally {
      snapshot.close();
    }
    this.noteSaved(changes);
  }

  /** For a process that is about to end. It holds the event loop, and keeps expired keys for the next load to skip. */
  saveNow(bookmark: Bookmark): void {
    const { files, snapshots } = this;
    if (files.changedPaths().length > 0) this.forget();
    runNow(this.clear());
    // A save's own rename may be under way on another thread, and must not land on top of ours.
    const tempPath = tempPathOf(this.layout.dumpPath);
    const giveUpAtMs = monotonicMs() + MAX_EXIT_WAIT_MS;
    while (files.isBusy(tempPath) && files.isPresent(tempPath) && monotonicMs() < giveUpAtMs);
    const snapshot = snapshots.take(auxOfDump(bookmark));
    try {
      runNow(this.replace(snapshots.contentsOf(snapshot), this.layout.exitTempPath));
    } finally {
      snapshot.close();
    }
    this.noteSaved(this.store.engine.stats.allChanges);
  }

  /** Returns the error that kept the new dump from its name, if it has to wait. */
  private *replace(contents: FileContents, tempPath = tempPathOf(this.layout.dumpPath)): Steps<unknown> {
    const { fileSystem, layout } = this;
    const stalePath = this.waitingPath;
    let hindrance: unknown;
    try {
      yield* writeSyncedFile(fileSystem, tempPath, contents);
      const fingerprint = fingerprintAt(fileSystem, tempPath);
      try {
        yield* renameWithRetries(fileSystem, tempPath, layout.dumpPath);
      } catch (error) {
        if (!isHeldOpen(error)) throw error;
        hindrance = error;
        yield* renameWithRetries(fileSystem, tempPath, this.nextWaitingPath);
        this.waitingPath = this.nextWaitingPath;
      }
      this.heldFingerprint = fingerprint;
    } catch (error) {
      yield* attempt(remove(fileSystem, tempPath));
      throw error;
    }
    if (hindrance === undefined) this.noteNamed();
    yield syncDirectory(fileSystem, layout.dir);
    if (stalePath !== undefined) yield* attempt(remove(fileSystem, stalePath));
    return hindrance;
  }

  private get nextWaitingPath(): string {
    const { layout, namedFingerprint, waitingPath = "" } = this;
    return layout.waitingDumpPath(namedFingerprint, layout.turnOfWaitingDump(waitingPath, namedFingerprint) + 1);
  }

  private noteNamed(): void {
    this.namedFingerprint = this.heldFingerprint;
    this.waitingPath = undefined;
  }

  private noteSaved(changes: number): void {
    this.saveCount++;
    this.savedChanges = changes;
    this.lastSaveAtMs = this.store.engine.now();
    this.lastError = undefined;
    this.isBehind = false;
  }
}
