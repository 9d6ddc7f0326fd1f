/** Reads and writes of string keys, and the memory that they take. */
import { type Random, seededRandom } from "../../src/base/random.js";
import { PEER_SERVERS, type PeerServer, pipedPerSecond, settledResidentBytes, withServer } from "../servers.js";
import { type KeyValueStore, openStore, type StoreName } from "../stores.js";
import { against, type Row, type Step, type Suite, step } from "../suite.js";
import {
  callsPerSecond,
  expectEqual,
  type Figures,
  flatKeys,
  formatCount,
  fullGcMs,
  keyAt,
  MILLION,
  nonAsciiKeyAt,
  repeat,
  residentBytes,
  scattered,
  TTL_MS,
  valueAt,
  warmUpHeap,
} from "../workload.js";

const KEY_MAKERS = {
  flat: flatKeys,
  concatenated: () => keyAt,
  "non-ASCII": () => nonAsciiKeyAt,
  /** The same strings again and again, whose hashes V8 remembers. */
  reused(count: number) {
    const keys = Array.from({ length: count }, (_, index) => keyAt(index));
    return (index: number) => keys[index];
  },
};

export interface StringShape {
  readonly keyCount: number;
  readonly keys: keyof typeof KEY_MAKERS;
  /** Of writes, and then of reads. Default: a million, or one for each key if that is more. */
  readonly callCount?: number;
  readonly valueBytes?: number;
}

async function timeCalls(store: KeyValueStore, shape: StringShape, keyOf: (index: number) => string): Promise<Figures> {
  const { keyCount, valueBytes, callCount = Math.max(MILLION, keyCount) } = shape;
  const write = (i: number): void => store.set(keyOf(i % keyCount), valueAt(i, valueBytes));
  const writes = await callsPerSecond(callCount, write, store.endBatch);
  let hits = 0;
  const reads = await callsPerSecond(callCount, (i) => {
    if (store.get(keyOf(scattered(i, keyCount))) !== undefined) hits++;
  });
  expectEqual("hits", hits, callCount);
  expectEqual("the last value", store.get(keyOf((callCount - 1) % keyCount)), valueAt(callCount - 1, valueBytes));
  return { writes, reads };
}

export async function writeAndRead(dir: string, name: StoreName, shape: StringShape): Promise<Figures> {
  const keyOf = KEY_MAKERS[shape.keys](shape.keyCount);
  const store = await openStore(name, { dir, capacity: shape.keyCount });
  const figures = await timeCalls(store, shape, keyOf);
  await store.close();
  return figures;
}

async function steadyEviction(dir: string, name: StoreName): Promise<Figures> {
  const capacity = 100_000;
  const keyOf = flatKeys(capacity + MILLION);
  const store = await openStore(name, { dir, capacity, evicts: true });
  const write = (i: number): void => store.set(keyOf(i), valueAt(i));
  await repeat(capacity, write, store.endBatch);
  const evictingWrites = await callsPerSecond(MILLION, (i) => write(capacity + i), store.endBatch);
  expectEqual("the first key", store.get(keyOf(0)), undefined);
  await store.close();
  return { evictingWrites };
}

/** A key's rank is log-uniform, which is Zipf's law: a tenth of the keys get five sixths of the calls. */
const skewedIndex = (random: Random): number => scattered(Math.floor(MILLION ** random()), MILLION);

async function readThrough(dir: string, name: StoreName): Promise<Figures> {
  const keyOf = flatKeys(MILLION);
  const random = seededRandom(1);
  const indexes = Int32Array.from({ length: 2 * MILLION }, () => skewedIndex(random));
  const store = await openStore(name, { dir, capacity: MILLION / 10, evicts: true });
  let hits = 0;
  const call = (index: number): void => {
    const key = keyOf(index);
    if (store.get(key) !== undefined) hits++;
    else store.set(key, valueAt(index, 20 + (index % 181)));
  };
  const calls = await callsPerSecond(indexes.length, (i) => call(indexes[i]), store.endBatch);
  expectEqual("some calls hit, and some missed", hits > MILLION && hits < 1.9 * MILLION, true);
  await store.close();
  return { readThrough: calls, hitPercent: (100 * hits) / indexes.length };
}

/** As in a web server, where each request makes one write. */
async function oneWriteATurn(store: KeyValueStore, keyOf: (index: number) => string): Promise<number> {
  const startMs = performance.now();
  let count = 0;
  for (; performance.now() - startMs < 500; count++) {
    store.set(keyOf(scattered(count, MILLION)), valueAt(count));
    await store.endBatch();
  }
  return (count * 1000) / (performance.now() - startMs);
}

async function besideDiskStores(dir: string, name: StoreName): Promise<Figures> {
  const keyOf = flatKeys(MILLION);
  const store = await openStore(name, { dir, capacity: MILLION });
  const figures = await timeCalls(store, { keyCount: MILLION, keys: "flat" }, keyOf);
  const singleWrites = await oneWriteATurn(store, keyOf);
  await store.close();
  return { ...figures, singleWrites };
}

async function memoryOf(dir: string, name: StoreName): Promise<Figures> {
  await warmUpHeap();
  const bytesBefore = await residentBytes();
  const store = await openStore(name, { dir, capacity: MILLION });
  await repeat(MILLION, (i) => store.set(keyAt(i), valueAt(i)), store.endBatch);
  const figures = { bytesPerKey: ((await residentBytes()) - bytesBefore) / MILLION, gcMs: fullGcMs() };
  expectEqual("a value", store.get(keyAt(7)), valueAt(7));
  await store.close();
  return figures;
}

function memoryOfServer(dir: string, name: PeerServer): Promise<Figures> {
  return withServer(name, { dir }, async ({ client, port }) => {
    const bytesBefore = await settledResidentBytes(client);
    const writes = await pipedPerSecond(port, MILLION, (i) => ["SET", keyAt(i), valueAt(i), "PX", TTL_MS]);
    return { writes, bytesPerKey: ((await settledResidentBytes(client)) - bytesBefore) / MILLION };
  });
}

const IN_MEMORY = ["ebbdb", "lru-cache"] as const;
export const DISK_STORES = ["lmdb", "classic-level", "better-sqlite3"] as const;

function nameOf({ keyCount, keys, valueBytes }: StringShape): string {
  return `${formatCount(keyCount)} ${keys} keys${valueBytes === undefined ? "" : `, ${valueBytes / 1024} KB values`}`;
}

/** One suite holds many shapes, so each figure is named after its own. */
const stepsFor = (shape: StringShape): Step[] =>
  IN_MEMORY.map((name) =>
    step(name, async (dir) => {
      const { reads, writes } = await writeAndRead(dir, name, shape);
      return { [`Reads/s, ${nameOf(shape)}`]: reads, [`Writes/s, ${nameOf(shape)}`]: writes };
    }),
  );

function rowFor(calls: "Reads" | "Writes", shape: StringShape, more?: Partial<Row>): Row {
  const label = `${calls}/s, ${nameOf(shape)}`;
  return { label, figure: label, peer: "lru-cache", ...more };
}

const SIZES = [
  { keyCount: MILLION, Reads: 1.9, Writes: 1 },
  { keyCount: 100_000, Reads: 1.5, Writes: 0.75 },
  { keyCount: 10_000, Reads: 0.9, Writes: 0.5 },
];
const HEADLINES = { Reads: "Reads", Writes: "Writes, which only ebbdb logs" };

export const stringsSuite: Suite = {
  name: "strings",
  title: "Beside a cache on the heap",
  steps: [
    ...SIZES.flatMap(({ keyCount }) => stepsFor({ keyCount, keys: "flat" })),
    ...IN_MEMORY.map((name) => step(name, (dir) => readThrough(dir, name))),
  ],
  rows: [
    ...(["Reads", "Writes"] as const).flatMap((calls) =>
      SIZES.map(({ keyCount, [calls]: target }) =>
        rowFor(calls, { keyCount, keys: "flat" }, { target, headline: `${HEADLINES[calls]}, 10,000 to 1 M keys` }),
      ),
    ),
    {
      label: "Gets/s with a set on a miss, 1 M skewed keys, room for a tenth",
      figure: "readThrough",
      peer: "lru-cache",
      target: 0.9,
      headline: "Get, and set on a miss, in a full cache",
    },
    { label: "Hits among them, %", figure: "hitPercent", peer: "lru-cache" },
  ],
};

const OTHER_SHAPES: readonly StringShape[] = [
  { keyCount: 100_000, keys: "concatenated" },
  { keyCount: 10_000, keys: "reused" },
  { keyCount: 100_000, keys: "non-ASCII", callCount: 500_000 },
  { keyCount: 50_000, keys: "flat", valueBytes: 4096, callCount: 100_000 },
];

export const shapesSuite: Suite = {
  name: "shapes",
  title: "Other keys and values",
  steps: [
    ...OTHER_SHAPES.flatMap(stepsFor),
    ...IN_MEMORY.map((name) => step(name, (dir) => steadyEviction(dir, name))),
  ],
  rows: [
    ...OTHER_SHAPES.flatMap((shape) => [rowFor("Reads", shape), rowFor("Writes", shape)]),
    { label: "Writes/s that each evict one of 100,000 keys", figure: "evictingWrites", peer: "lru-cache" },
  ],
};

const MEMORY_ROW: Row = { label: "Resident bytes a key, 1 M keys", figure: "bytesPerKey", lessIsBetter: true };

export const storesSuite: Suite = {
  name: "stores",
  title: "A million keys, beside servers and stores on disk",
  steps: [
    ...(["ebbdb", ...DISK_STORES] as const).map((name) => step(name, (dir) => besideDiskStores(dir, name))),
    ...IN_MEMORY.map((name) => step(name, (dir) => memoryOf(dir, name))),
    ...PEER_SERVERS.map((name) => step(name, (dir) => memoryOfServer(dir, name))),
  ],
  rows: [
    { label: "Reads/s", figure: "reads", peer: DISK_STORES, target: 3, headline: "Reads, 1 M keys" },
    { label: "Writes/s", figure: "writes", peer: DISK_STORES, target: 1.6, headline: "Writes, 1 M keys" },
    {
      label: "Writes/s, one a turn",
      figure: "singleWrites",
      peer: DISK_STORES,
      headline: "One write for each turn of the event loop",
    },
    { label: "Writes/s", figure: "writes", peer: PEER_SERVERS, target: 1 },
    { ...MEMORY_ROW, peer: PEER_SERVERS, target: 1.25, headline: "Keys in a resident byte" },
    { ...MEMORY_ROW, peer: "lru-cache" },
    { label: "Full GC, ms", figure: "gcMs", peer: "lru-cache", lessIsBetter: true, target: 10 },
    ...against(DISK_STORES, { label: "Reads/s", figure: "reads" }),
    ...against(DISK_STORES, { label: "Writes/s", figure: "writes" }),
  ],
};
