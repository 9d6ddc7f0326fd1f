import fs from "node:fs";
import * as lazyThreads from "node:worker_threads";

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
