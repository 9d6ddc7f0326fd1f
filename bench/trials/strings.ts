/** Reads and writes of string keys, and the memory that they take. */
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
  { keyCount: MILLION, Reads: 1.5, Writes: 1 },
  { keyCount: 100_000, Reads: 1.2, Writes: 0.8 },
  { keyCount: 10_000, Reads: 0.8, Writes: 0.5 },
];
const USUAL_KEYS = ["flat", "concatenated"] as const;

export const stringsSuite: Suite = {
  name: "strings",
  title: "Reads, and logged writes with a TTL",
  steps: USUAL_KEYS.flatMap((keys) => SIZES.flatMap(({ keyCount }) => stepsFor({ keyCount, keys }))),
  rows: (["Reads", "Writes"] as const).flatMap((calls) =>
    USUAL_KEYS.flatMap((keys) =>
      SIZES.map((size) =>
        rowFor(
          calls,
          { keyCount: size.keyCount, keys },
          {
            target: keys === "flat" ? size[calls] : undefined,
            headline: `${calls}, 10,000 to 1 M ${keys} keys`,
          },
        ),
      ),
    ),
  ),
};

const OTHER_SHAPES: readonly StringShape[] = [
  { keyCount: 10_000, keys: "reused" },
  { keyCount: 100_000, keys: "non-ASCII", callCount: 500_000 },
  { keyCount: 50_000, keys: "flat", valueBytes: 4096, callCount: 100_000 },
];

export const shapesSuite: Suite = {
  name: "shapes",
  title: "Other keys and values, and eviction",
  steps: [
    ...OTHER_SHAPES.flatMap(stepsFor),
    ...IN_MEMORY.map((name) => step(name, (dir) => steadyEviction(dir, name))),
  ],
  rows: [
    ...OTHER_SHAPES.flatMap((shape) => {
      const headline = shape.valueBytes === undefined ? undefined : "Reads and writes of 4 KB values";
      return [rowFor("Reads", shape, { headline }), rowFor("Writes", shape, { headline })];
    }),
    {
      label: "Writes/s that each evict one of 100,000 keys",
      figure: "evictingWrites",
      peer: "lru-cache",
      headline: "Writes at the limit",
    },
  ],
};

const MEMORY_ROW: Row = { label: "Resident bytes a key, 1 M keys", figure: "bytesPerKey", lessIsBetter: true };

export const storesSuite: Suite = {
  name: "stores",
  title: "A million keys, beside servers and stores on disk",
  steps: [
    ...(["ebbdb", ...DISK_STORES] as const).map((name) =>
      step(name, (dir) => writeAndRead(dir, name, { keyCount: MILLION, keys: "flat" })),
    ),
    ...IN_MEMORY.map((name) => step(name, (dir) => memoryOf(dir, name))),
    ...PEER_SERVERS.map((name) => step(name, (dir) => memoryOfServer(dir, name))),
  ],
  rows: [
    { ...MEMORY_ROW, peer: PEER_SERVERS, target: 1.25, headline: "Keys in a resident byte" },
    { ...MEMORY_ROW, peer: "lru-cache" },
    { label: "Full GC, ms", figure: "gcMs", peer: "lru-cache", lessIsBetter: true, target: 10 },
    ...against(DISK_STORES, { label: "Reads/s", figure: "reads", target: 1 }),
    ...against(DISK_STORES, { label: "Writes/s", figure: "writes", target: 1 }),
    { label: "Writes/s", figure: "writes", peer: PEER_SERVERS, target: 1 },
  ],
};
