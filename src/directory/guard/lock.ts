/** The directory's lock, and the line in its file that tells others who holds it. */
import fs from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { monotonicMs, realTimers } from "../../base/slices.js";
import { LockedError } from "../../disk/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { ensureDirectory } from "../../disk/files.js";

const LOCK_FILE_NAME = "ebbdb.lock";
const SHARED_SUFFIX = ", shared";
const RETRY_MS = 20;

export interface DirectoryLock {
  release(): void;
  /** False once the lock's file has been removed or replaced, so that another process could take the path. */
  isHeld(): boolean;
  /** Locks the path anew if the lock is not held. The directory must exist. Throws a LockedError if another has it. */
  retake(): void;
}

export interface LockOptions {
  /** How long to wait for the holder to let go. Default 0. */
  readonly timeoutMs?: number;
  /** Tells others that we will serve them, so that they wait for our socket instead of giving up. */
  readonly isShared?: boolean;
}

/** What a lock's file says of its holder. */
export class LockHolder {
  /** Printable, since it comes from a file and goes into a message that may reach a terminal. */
  readonly description: string;
  /** Undefined for a moment after the lock is taken, and for as long as a full disk refuses the line. */
  readonly pid: number | undefined;
  readonly isOnThisHost: boolean;
  readonly isShared: boolean;

  constructor(line: string) {
    const [, pid, host] = /^pid (\d+) on (.*) since /.exec(line) ?? [];
    this.description = line.replace(/[^ -~]/g, "?") || "a process that has not written its name yet";
    this.pid = pid === undefined ? undefined : Number(pid);
    this.isOnThisHost = host === hostname();
    this.isShared = line.endsWith(SHARED_SUFFIX);
  }

  /** The error for a caller that gives up on `dir`. */
  refusal(dir: string, { isShared = false }: LockOptions = {}): LockedError {
    const isThisProcess = this.isOnThisHost && this.pid === process.pid;
    const holder = isThisProcess ? `this very process (${this.description})` : this.description;
    return new LockedError(dir, this.description, `${holder}. ${this.#nextStep(isShared, isThisProcess)}`);
  }

  #nextStep(isCallerShared: boolean, isThisProcess: boolean): string {
    if (this.pid === undefined) return "Try again, or give this cache another `dir`.";
    if (isCallerShared) {
      return this.isShared
        ? "Its socket cannot be reached from here: openShared() joins the processes of one user on one machine."
        : "It was opened with open(), which does not share. Use openShared() there too, or close that cache.";
    }
    if (this.isShared) return "It is shared: use openShared() here too.";
    return isThisProcess
      ? "Use the cache that is open, or close it first. Modules that are reloaded and worker threads need openShared()."
      : "To use it from several processes, call openShared() in each. To wait for its turn, set lockTimeoutMs.";
  }
}

/**
 * The guests of a shared owner that was killed go on answering from their copies until its file of changes ends
 * (sharing/changes.ts). So whoever has the lock ends it, before anything can be written.
 */
function endFilesOfChanges(fileSystem: FileSystem, dir: string): void {
  for (const name of fileSystem.list(dir).filter((each) => /^ebbdb\.[0-9a-f]{16}\.changes$/.test(each))) {
    const { O_WRONLY, O_TRUNC, O_NOFOLLOW, O_NONBLOCK } = fs.constants;
    try {
      fs.closeSync(fs.openSync(join(dir, name), O_WRONLY | O_TRUNC | O_NOFOLLOW | O_NONBLOCK));
    } catch {
      // Without its name, it ends at the guests' next look at the path.
    }
    fs.rmSync(join(dir, name), { force: true });
  }
}

/** Takes the lock of a directory that exists, or says who has it. */
export function tryLockDirectory(
  fileSystem: FileSystem,
  dir: string,
  { isShared = false }: LockOptions = {},
): DirectoryLock | LockHolder {
  const line = `pid ${process.pid} on ${hostname()} since ${new Date().toISOString()}${isShared ? SHARED_SUFFIX : ""}`;
  const path = join(dir, LOCK_FILE_NAME);
  const first = fileSystem.lock(path, line);
  if ("heldBy" in first) return new LockHolder(first.heldBy);
  try {
    endFilesOfChanges(fileSystem, dir);
  } catch (error) {
    first.release();
    throw error;
  }
  let held = first;
  const isHeld = (): boolean => held.isHeld();
  const retake = (): void => {
    if (isHeld()) return;
    const next = fileSystem.lock(path, line);
    if ("heldBy" in next) throw new LockHolder(next.heldBy).refusal(dir, { isShared });
    held.release();
    held = next;
  };
  return { isHeld, retake, release: () => held.release() };
}

/** Creates the directory if need be, and makes us its one writer. */
export async function lockDirectory(
  fileSystem: FileSystem,
  dir: string,
  options: LockOptions = {},
): Promise<DirectoryLock> {
  const deadlineMs = monotonicMs() + (options.timeoutMs ?? 0);
  await ensureDirectory(fileSystem, dir);
  for (;;) {
    const lock = tryLockDirectory(fileSystem, dir, options);
    if (!(lock instanceof LockHolder)) return lock;
    const leftMs = deadlineMs - monotonicMs();
    if (leftMs <= 0) throw lock.refusal(dir, options);
    await new Promise((resolve) => realTimers.setTimeout(resolve, Math.min(leftMs, RETRY_MS)));
  }
}
