/** What every runtime's way of locking has in common. */
import fs from "node:fs";
import * as lazyThreads from "node:worker_threads";

/**
 * The byte that is locked. Every release locks this one, and so they exclude each other.
 * Windows lets nobody read a locked range, so it lies beyond the owner's name.
 */
export const LOCKED_BYTE = 1024;

/**
 * Locks the file at `path`, which is open as `fd`, without waiting. Returns undefined if it is locked through any other
 * descriptor, in this process or another. To let go, call what it returns and close `fd`.
 */
export type TryLock = (fd: number, path: string) => (() => void) | undefined;

/** For a lock that belongs to the descriptor. */
export const endsWithDescriptor = (): void => {};

interface Bun {
  file(fd: number): { writer(): { end(): unknown } };
}

/**
 * Makes a descriptor, and so its lock, end with this thread. Returns the function that closes it: `fd` may be closed already.
 * Node and Deno close what a worker leaves open. Bun closes only its own writers, each of which holds a duplicate.
 */
export function endWithThread(fd: number): () => void {
  const { Bun } = globalThis as { Bun?: Bun };
  if (Bun === undefined || lazyThreads.isMainThread || process.platform === "win32") return () => fs.closeSync(fd);
  const writer = Bun.file(fd).writer();
  fs.closeSync(fd);
  return () => void writer.end();
}
