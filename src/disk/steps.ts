/**
 * Changes to files that are written once, and run either off the event loop or while holding it.
 *
 * Most run in the background. But a `set` cannot await, and the first one in a directory of Redis has to make a log
 * before it returns. So such work is a generator, in which `yield` stands where `await` would:
 *
 *     function* publish(fileSystem): Steps {
 *       yield rename(fileSystem, "temp-list", "list");
 *       yield syncDirectory(fileSystem, ".");
 *     }
 *     await run(publish(fileSystem)); // Or: runNow(publish(fileSystem));
 */
import { realTimers } from "../base/slices.js";
import type { AppendFile, FileSystem } from "./file-system.js";

/** One call that waits for the disk, in both its forms. */
export interface Step {
  later(): Promise<unknown>;
  now(): void;
}

export type Steps<Result = void> = Generator<Step, Result, void>;

export async function run<Result>(steps: Steps<Result>): Promise<Result> {
  let next = steps.next();
  while (!next.done) {
    try {
      await next.value.later();
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next();
  }
  return next.value;
}

export function runNow<Result>(steps: Steps<Result>): Result {
  let next = steps.next();
  while (!next.done) {
    try {
      next.value.now();
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next();
  }
  return next.value;
}

/** For work whose failure does no harm, or must not hide another. Gives whether it succeeded. */
export function* attempt(work: Step | Steps<unknown>): Steps<boolean> {
  try {
    if ("later" in work) yield work;
    else yield* work;
    return true;
  } catch {
    return false;
  }
}

export const rename = (fileSystem: FileSystem, from: string, to: string): Step => ({
  later: () => fileSystem.rename(from, to),
  now: () => fileSystem.renameNow(from, to),
});

export const remove = (fileSystem: FileSystem, path: string): Step => ({
  later: () => fileSystem.remove(path),
  now: () => fileSystem.removeNow(path),
});

export const syncDirectory = (fileSystem: FileSystem, path: string): Step => ({
  later: () => fileSystem.syncDirectory(path),
  now: () => fileSystem.syncDirectoryNow(path),
});

export const sync = (file: AppendFile): Step => ({ later: () => file.sync(), now: () => file.syncNow() });

export const append = (file: AppendFile, bytes: Uint8Array): Step => ({
  later: () => file.appendInBackground(bytes),
  now: () => file.append(bytes),
});

/** Nothing that follows depends on it, so it is only begun where we cannot wait. */
export const close = (file: AppendFile): Step => ({
  later: () => file.close(),
  now: () => void file.close().catch(() => {}),
});

export const pause = (durationMs: number): Step => ({
  later: () => new Promise((wake) => realTimers.setTimeout(wake, durationMs)),
  now: () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, durationMs),
});
