/**
 * A cache's hold on the path of its directory: the lock, and the knowledge that its files are the ones there.
 *
 * The lock is on a file, and people remove files. From then until we have taken it again, another owner may come, and
 * even go. So a lapse ends by itself only if every file is as we left it. Otherwise `reclaim.ts` has to judge.
 */

import { ClosedError } from "../../base/errors.js";
import { DiskError, LockedError } from "../../disk/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { makeDirectories } from "../../disk/files.js";
import type { Steps } from "../../disk/steps.js";
import type { FoundLog } from "../plan/find-log.js";
import type { Layout } from "../plan/layout.js";
import type { DirectoryLock } from "./lock.js";
import { DisturbedError, WatchedFiles } from "./watched-files.js";

export class Guard {
  /** Apart, because a dump may come and go, as when a job moves it to an archive, without harm to the log. */
  readonly log: WatchedFiles;
  readonly dump: WatchedFiles;
  readonly all: readonly WatchedFiles[];
  /** Whether the path has been without our lock, and its files are not yet known to be ours. */
  hasLapsed = false;
  /** Set for good once another owner has the path, or has had it. */
  lost: DiskError | undefined = undefined;
  private readonly hints: WatchedFiles;
  private isReleased = false;

  constructor(
    private readonly fileSystem: FileSystem,
    private readonly layout: Layout,
    private readonly lock: DirectoryLock,
    isInRealTime: boolean,
  ) {
    const newWatch = (): WatchedFiles =>
      new WatchedFiles(
        fileSystem,
        () => this.checkLock(),
        () => this.hasLapsed,
        isInRealTime,
      );
    this.log = newWatch();
    this.hints = newWatch();
    this.dump = newWatch();
    this.all = [this.log, this.dump];
  }

  /** Starts over from the log's files as they are now. */
  watchLog(log: FoundLog | undefined): void {
    const { layout } = this;
    this.log.watch(
      [layout.manifestPath, layout.singleFilePath],
      log?.files.map(({ path }) => path),
    );
  }

  /** For files that hold no data, and need only the lock. Old ones are of no interest, whoever wrote them. */
  forHints(): FileSystem {
    this.hints.watch([]);
    return this.hints.fileSystem;
  }

  isDisturbed(watched: readonly WatchedFiles[]): boolean {
    try {
      for (const files of watched) files.check();
      return false;
    } catch (error) {
      return error instanceof DisturbedError || error === this.lost;
    }
  }

  /** Takes the lock again, in a new directory if need be. The lapse goes on. */
  *retake(): Steps {
    this.checkNotOver();
    if (this.lock.isHeld()) return;
    this.hasLapsed = true;
    yield* makeDirectories(this.fileSystem, this.layout.dir);
    this.retakeLock();
  }

  /** For a caller that has no time to judge: the lapse ends if files have gone and none has come. */
  retakeNow(): void {
    this.checkNotOver();
    if (!this.hasLapsed && this.lock.isHeld()) return;
    this.hasLapsed = true;
    if (!this.hints.isPresent(this.layout.dir)) this.fileSystem.makeDirectory(this.layout.dir);
    this.retakeLock();
    for (const files of this.all) {
      const stranger = files.changedPaths().find((path) => files.isPresent(path));
      if (stranger !== undefined) throw new DisturbedError(stranger);
    }
    this.hasLapsed = false;
  }

  /** Gives the error that everything throws from now on. `cause` says how we know of the other owner. */
  lose(cause: unknown): DiskError {
    const nextStep =
      "Nothing there was touched, and this cache takes no more writes. Keep its contents with backup(), and close it.";
    this.lost ??= new DiskError("DIRECTORY_LOST", `${this.layout.dir} has passed to another owner`, cause, nextStep);
    this.release();
    return this.lost;
  }

  release(): void {
    if (!this.isReleased) this.lock.release();
    this.isReleased = true;
  }

  private checkNotOver(): void {
    if (this.isReleased) throw this.lost ?? new ClosedError();
  }

  private checkLock(): void {
    this.checkNotOver();
    if (!this.hasLapsed && this.lock.isHeld()) return;
    this.hasLapsed = true;
    try {
      this.retakeLock();
    } catch (error) {
      throw error === this.lost ? error : new DisturbedError(this.layout.dir);
    }
    const [changed] = [...this.log.changedPaths(), ...this.dump.changedPaths()];
    if (changed !== undefined) throw new DisturbedError(changed);
    this.hasLapsed = false;
  }

  private retakeLock(): void {
    try {
      this.lock.retake();
    } catch (error) {
      throw error instanceof LockedError ? this.lose(new Error(`its lock is held by ${error.owner}`)) : error;
    }
  }
}
