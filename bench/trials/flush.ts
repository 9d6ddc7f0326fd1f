/** Many writers who each wait for their write to reach the disk. */
import { appendFileSync, fdatasyncSync, openSync } from "node:fs";
import { join } from "node:path";
import { open } from "ebbdb";
import { type Suite, step } from "../suite.js";
import { type Figures, keyAt, secondsOf, TTL_MS, valueAt } from "../workload.js";

const SYNCED_WRITERS = 100;
const SYNCED_RUN_MS = 1000;

async function syncedWritesPerSecond(writerCount: number, write: (index: number) => unknown): Promise<Figures> {
  const endMs = performance.now() + SYNCED_RUN_MS;
  let count = 0;
  const writer = async (): Promise<void> => {
    while (performance.now() < endMs) await write(count++);
  };
  const seconds = await secondsOf(() => Promise.all(Array.from({ length: writerCount }, writer)));
  return { writes: count / seconds };
}

async function sharedFlush(dir: string): Promise<Figures> {
  const cache = await open({ dir });
  const figures = await syncedWritesPerSecond(SYNCED_WRITERS, (i) => {
    cache.set(keyAt(i), valueAt(i), { ttlMs: TTL_MS });
    return cache.flush();
  });
  await cache.close();
  return figures;
}

function fsyncEachWrite(dir: string): Promise<Figures> {
  const file = openSync(join(dir, "log"), "a");
  return syncedWritesPerSecond(1, (i) => {
    appendFileSync(file, keyAt(i) + valueAt(i));
    fdatasyncSync(file);
  });
}

export const flushSuite: Suite = {
  name: "flush",
  title: "Synced writes",
  steps: [step("ebbdb", sharedFlush), step("one fsync a write", fsyncEachWrite)],
  rows: [{ label: "Writes/s, 100 writers", figure: "writes", peer: "one fsync a write", target: 10 }],
};
