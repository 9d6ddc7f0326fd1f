/** The keys and values that every contender gets, and the clocks that time it. */
import { createHash } from "node:crypto";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";

export { TTL_MS } from "./stores.js";

/** What a trial measured, by name. */
export type Figures = Record<string, number>;

export const MILLION = 1_000_000;
/** Calls between two turns of the event loop. It is also the size of a peer's transaction, batch or pipeline. */
export const BATCH_SIZE = 1000;

/** 20 bytes, built by concatenation. V8 must flatten such a string before anyone can hash it. */
export const keyAt = (index: number): string => `user:online:${10_000_000 + index}`;
export const nonAsciiKeyAt = (index: number): string => `ключ:名:${10_000_000 + index}`;

const KEY_BYTES = 20;

/** The same keys as `keyAt`, each cut fresh from a Buffer, as a parser gives them. */
export function flatKeys(count: number): (index: number) => string {
  const bytes = Buffer.alloc(count * KEY_BYTES);
  for (let index = 0; index < count; index++) bytes.write(keyAt(index), index * KEY_BYTES, "latin1");
  return (index) => bytes.toString("latin1", index * KEY_BYTES, (index + 1) * KEY_BYTES);
}

export const formatCount = (count: number): string =>
  count >= MILLION ? `${count / MILLION} M` : count.toLocaleString("en-US");

const POOL_BYTES = 1 << 20;
const pool = Buffer.from(createHash("shake256", { outputLength: POOL_BYTES }).update("values").digest("base64"));

/** Text that does not compress, in a string of its own, so that a store which keeps strings pays for each. */
export function valueAt(index: number, lengthBytes = 64): string {
  const start = Math.imul(index, 7919) & (POOL_BYTES - 1);
  return pool.toString("latin1", start, start + lengthBytes);
}

/** Visits each index below `count` once, in an order that no processor cache can follow. */
export const scattered = (step: number, count: number): number => (step * 15_485_863) % count;

export async function secondsOf(work: () => unknown): Promise<number> {
  const startMs = performance.now();
  await work();
  return (performance.now() - startMs) / 1000;
}

export type EndBatch = () => Promise<unknown>;

export async function repeat(
  count: number,
  call: (step: number) => void,
  endBatch: EndBatch = nextTurn,
): Promise<void> {
  const runBatch = (start: number): void => {
    for (let step = start, end = Math.min(count, start + BATCH_SIZE); step < end; step++) call(step);
  };
  for (let start = 0; start < count; start += BATCH_SIZE) {
    runBatch(start);
    await endBatch();
  }
}

export async function callsPerSecond(count: number, call: (step: number) => void, end?: EndBatch): Promise<number> {
  return count / (await secondsOf(() => repeat(count, call, end)));
}

/** Workers run with --expose-gc. */
export function fullGcMs(): number {
  const startMs = performance.now();
  (globalThis.gc as () => void)();
  return performance.now() - startMs;
}

/** V8 gives freed memory back from another thread, a moment after the collection. */
export async function residentBytes(): Promise<number> {
  fullGcMs();
  await sleep(300);
  return process.memoryUsage.rss();
}

/** Grows Node's young generation to its full size, so that this is not counted as memory taken by keys. */
export function warmUpHeap(): Promise<void> {
  const recent: string[] = [];
  return repeat(2 * MILLION, (step) => (recent[step % 50_000] = valueAt(step)));
}

/** The longest that the event loop went without a turn while `work` ran. */
export async function worstStallMs(work: () => Promise<unknown>): Promise<number> {
  let isRunning = true;
  let worstMs = 0;
  const watch = async (): Promise<void> => {
    while (isRunning) {
      const startMs = performance.now();
      await nextTurn();
      worstMs = Math.max(worstMs, performance.now() - startMs);
    }
  };
  await Promise.all([watch(), work().finally(() => (isRunning = false))]);
  return worstMs;
}

/** A figure from a run that did not do the work would be worse than none. */
export function expectEqual(what: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`${what}: expected ${expected}, got ${actual}`);
}
