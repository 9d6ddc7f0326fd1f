/**
 * The dump's place in the directory, and the one way in which a new dump takes it.
 *
 * On Windows a file that anyone has open cannot be replaced. A finished dump then waits beside it under a name that says
 * which dump it replaces. Every reading of the directory takes that one, so the save has still succeeded.
 */

import { monotonicMs } from "../../base/slices.js";
import type { FileSystem } from "../../disk/file-system.js";
import {
  ignoreError,
  isHeldOpen,
  renameWithRetries,
  tempPathOf,
  type WriteContents,
  writeSyncedFile,
} from "../../disk/files.js";
import { setAsideFile, setAsidePathOf } from "../guard/set-aside.js";
import type { WatchedFiles } from "../guard/watched-files.js";
import { NO_DUMP } from "../plan/aux-fields.js";
import { type DumpFiles, describeDump } from "../plan/find-dump.js";
import type { Layout } from "../plan/layout.js";

const MAX_EXIT_WAIT_MS = 1000;

export class DumpFile {
  /** Of the latest dump, if the store's contents take in all of its history. */
  heldFingerprint = NO_DUMP;
  private namedFingerprint = NO_DUMP;
  private waitingPath: string | undefined = undefined;
  /** Dumps that were not loaded, and have to be set aside before a save. */
  private foreignPaths: string[] = [];
  private readonly fileSystem: FileSystem;

  constructor(
    private readonly files: WatchedFiles,
    private readonly layout: Layout,
  ) {
    this.fileSystem = files.fileSystem;
  }

  /** Whether a save can begin without `clear`. */
  get isClear(): boolean {
    return this.foreignPaths.length === 0;
  }

  /** Takes over what `open()` found and did not move. `isHeld` is false for a dump that it could not set aside. */
  async adopt({ dump, namedFingerprint }: DumpFiles, isHeld: boolean): Promise<void> {
    this.namedFingerprint = namedFingerprint;
    if (dump === undefined || dump.sizeBytes === 0) return;
    if (!isHeld) this.foreignPaths = [dump.path];
    else this.heldFingerprint = dump.fingerprint;
    if (!isHeld || dump.path === this.layout.dumpPath) return;
    this.waitingPath = dump.path;
    await this.fileSystem.rename(dump.path, this.layout.dumpPath).then(() => this.noteNamed(), ignoreError);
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
  async clear(): Promise<string[]> {
    const targets: string[] = [];
    for (const path of [...this.foreignPaths]) {
      const found = await describeDump(this.fileSystem, path).catch(() => ({ sizeBytes: 1 }));
      if (found !== undefined && found.sizeBytes > 0) targets.push(await setAsideFile(this.fileSystem, path));
      if (path === this.layout.dumpPath) this.namedFingerprint = NO_DUMP;
      this.foreignPaths.shift();
    }
    return targets;
  }

  /** Returns the error that kept the new dump from its name, if it has to wait. */
  async replace(write: WriteContents): Promise<unknown> {
    const { fileSystem, layout } = this;
    const tempPath = tempPathOf(layout.dumpPath);
    const stalePath = this.waitingPath;
    let hindrance: unknown;
    try {
      await writeSyncedFile(fileSystem, tempPath, write);
      const fingerprint = (await describeDump(fileSystem, tempPath))?.fingerprint ?? NO_DUMP;
      try {
        await renameWithRetries(fileSystem, tempPath, layout.dumpPath);
      } catch (error) {
        if (!isHeldOpen(error)) throw error;
        hindrance = error;
        await renameWithRetries(fileSystem, tempPath, this.nextWaitingPath);
        this.waitingPath = this.nextWaitingPath;
      }
      this.heldFingerprint = fingerprint;
    } catch (error) {
      await fileSystem.remove(tempPath).catch(ignoreError);
      throw error;
    }
    if (hindrance === undefined) this.noteNamed();
    await fileSystem.syncDirectory(layout.dir);
    if (stalePath !== undefined) await fileSystem.remove(stalePath).catch(ignoreError);
    return hindrance;
  }

  /** Like `replace`, for a process that is about to end. It survives that end, and perhaps not power loss. */
  replaceNow(write: (append: (bytes: Uint8Array) => void) => void): void {
    const { fileSystem, layout, files } = this;
    if (fileSystem.renameNow === undefined) throw new Error(`${layout.dumpPath} cannot be replaced now`);
    if (files.changedPaths().length > 0) this.forget();
    for (const path of this.foreignPaths) fileSystem.renameNow(path, setAsidePathOf(fileSystem, path));
    this.foreignPaths = [];
    const file = fileSystem.openForAppend(layout.exitTempPath);
    file.truncate(0);
    write((bytes) => file.append(bytes));
    file.syncNow();
    // A save's own rename may be under way on another thread, and must not land on top of ours.
    const tempPath = tempPathOf(layout.dumpPath);
    const giveUpAtMs = monotonicMs() + MAX_EXIT_WAIT_MS;
    while (files.isBusy(tempPath) && files.isPresent(tempPath) && monotonicMs() < giveUpAtMs);
    try {
      fileSystem.renameNow(
        layout.exitTempPath,
        this.waitingPath === undefined ? layout.dumpPath : this.nextWaitingPath,
      );
    } catch (error) {
      if (!isHeldOpen(error)) throw error;
      fileSystem.renameNow(layout.exitTempPath, this.nextWaitingPath);
    }
  }

  private get nextWaitingPath(): string {
    const { layout, namedFingerprint, waitingPath = "" } = this;
    return layout.waitingDumpPath(namedFingerprint, layout.turnOfWaitingDump(waitingPath, namedFingerprint) + 1);
  }

  private noteNamed(): void {
    this.namedFingerprint = this.heldFingerprint;
    this.waitingPath = undefined;
  }
}
