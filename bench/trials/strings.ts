/** Reads and writes of string keys. */
import { pipedPerSecond, pipelinedPerSecond, settledResidentBytes, withServer } from "../servers.js";
import { type KeyValueStore, openStore, type StoreName } from "../stores.js";
import {
  callsPerSecond,
  expectEqual,
  type Figures,
  fullGcMs,
  keyAt,
  MILLION,
  nonAsciiKeyAt,
  repeat,
  residentBytes,
  scattered,
  secondsOf,
  TTL_MS,
  valueAt,
} from "../workload.js";

export interface StringShape {
  readonly keyCount: number;
  readonly valueBytes?: number;
  readonly nonAscii?: boolean;
}

async function readsPerSecond(store: KeyValueStore, count: number, keyFor: (step: number) => string): Promise<number> {
  let hits = 0;
  const rate = await callsPerSecond(count, (step) => {
    if (store.get(keyFor(step)) !== undefined) hits++;
  });
  expectEqual("hits", hits, count);
  return rate;
}

/** Grows Node's young generation to its full size, so that this is not counted as memory taken by keys. */
export function warmUpHeap(): Promise<void> {
  const recent: string[] = [];
  return repeat(2 * MILLION, (step) => (recent[step % 50_000] = valueAt(step)));
}

export async function fillAndRead(dir: string, name: StoreName, shape: StringShape): Promise<Figures> {
  const { keyCount, valueBytes } = shape;
  const keyOf = shape.nonAscii ? nonAsciiKeyAt : keyAt;
  await warmUpHeap();
  const bytesBefore = await residentBytes();
  const store = await openStore(name, { dir, capacity: keyCount });
  const writes = await callsPerSecond(keyCount, (i) => store.set(keyOf(i), valueAt(i, valueBytes)), store.endBatch);
  const reads = await readsPerSecond(store, keyCount, (step) => keyOf(scattered(step, keyCount)));
  expectEqual("a value", store.get(keyOf(7)), valueAt(7, valueBytes));
  const figures = { writes, reads, bytesPerKey: ((await residentBytes()) - bytesBefore) / keyCount, gcMs: fullGcMs() };
  await store.close();
  return figures;
}

export function fillAndReadRedis(dir: string, keyCount: number): Promise<Figures> {
  return withServer("Redis", { dir }, async ({ client, port }) => {
    const bytesBefore = await settledResidentBytes(client);
    const writes = await pipedPerSecond(port, keyCount, (i) => ["SET", keyAt(i), valueAt(i), "PX", TTL_MS]);
    const reads = await pipelinedPerSecond(client, keyCount, (step) => ["GET", keyAt(scattered(step, keyCount))]);
    return { writes, reads, bytesPerKey: ((await settledResidentBytes(client)) - bytesBefore) / keyCount };
  });
}

/** The same key strings again and again, whose hashes V8 remembers. */
export async function hotSet(dir: string, name: StoreName): Promise<Figures> {
  const keys = Array.from({ length: 10_000 }, (_, i) => keyAt(i));
  const keyFor = (step: number): string => keys[scattered(step, keys.length)];
  const store = await openStore(name, { dir, capacity: keys.length });
  const writes = await callsPerSecond(MILLION, (step) => store.set(keyFor(step), valueAt(step)), store.endBatch);
  const reads = await readsPerSecond(store, 3 * MILLION, keyFor);
  await store.close();
  return { writes, reads };
}

export async function steadyEviction(dir: string, name: StoreName): Promise<Figures> {
  const store = await openStore(name, { dir, capacity: MILLION, evicts: true });
  const write = (i: number): void => store.set(keyAt(i), valueAt(i));
  await repeat(MILLION, write, store.endBatch);
  const writes = await callsPerSecond(MILLION, (step) => write(MILLION + step), store.endBatch);
  await store.close();
  return { writes };
}

/** From the import to the first committed write. */
export async function startUp(dir: string, name: StoreName): Promise<Figures> {
  let store: KeyValueStore | undefined;
  const seconds = await secondsOf(async () => {
    store = await openStore(name, { dir, capacity: 1000 });
    store.set(keyAt(0), valueAt(0));
    await store.endBatch();
  });
  await store?.close();
  return { startMs: seconds * 1000 };
}
