/** Reads of 1 KB documents that are in the cache: through a namespace, and through what users would pick instead. */
import { type NamespaceOptions, open } from "ebbdb";
import { type Suite, step } from "../suite.js";
import {
  callsPerSecond,
  expectEqual,
  type Figures,
  keyAt,
  MILLION,
  scattered,
  secondsOf,
  TTL_MS,
} from "../workload.js";
import { type Document, documentAt } from "./namespace-documents.js";

const KEY_COUNT = 1000;
const BY_REFERENCE_COUNT = 5 * MILLION;
const DECODED_COUNT = 100_000;

/** The same strings again and again, in an order that is worked out beforehand. */
const keys = Array.from({ length: KEY_COUNT }, (_, index) => keyAt(scattered(index, KEY_COUNT)));

function fill(set: (key: string, document: Document) => unknown): Promise<unknown> {
  return Promise.all(keys.map((key, index) => set(key, documentAt(index))));
}

async function reads(count: number, get: (key: string) => Document | undefined): Promise<Figures> {
  let rightCount = 0;
  const read = (step: number): void => {
    if (get(keys[step % KEY_COUNT])?.id === step % KEY_COUNT) rightCount++;
  };
  await callsPerSecond(count / 5, read); // So that the compiler has done its work.
  rightCount = 0;
  const rate = await callsPerSecond(count, read);
  expectEqual("documents", rightCount, count);
  return { reads: rate };
}

async function fetches(fetch: (key: string, loader: () => never) => Promise<unknown>): Promise<Figures> {
  const loader = (): never => {
    throw new Error("A fetch missed.");
  };
  const run = async (count: number): Promise<void> => {
    for (let step = 0; step < count; step++) {
      expectEqual("a document", ((await fetch(keys[step % KEY_COUNT], loader)) as Document).id, step % KEY_COUNT);
    }
  };
  await run(DECODED_COUNT / 10);
  return { fetches: DECODED_COUNT / 2 / (await secondsOf(() => run(DECODED_COUNT / 2))) };
}

async function namespace(dir: string, options: NamespaceOptions<Document>, isFetched: boolean): Promise<Figures> {
  const cache = await open({ dir });
  const documents = cache.namespace<Document>("documents", options);
  await fill((key, document) => documents.set(key, document));
  const figures = await reads(options.hotEntries ? BY_REFERENCE_COUNT : DECODED_COUNT, (key) => documents.get(key));
  if (isFetched) Object.assign(figures, await fetches((key, loader) => documents.fetch(key, loader)));
  await cache.close();
  return figures;
}

async function getJson(dir: string): Promise<Figures> {
  const cache = await open({ dir });
  await fill((key, document) => cache.setJson(key, document, { ttlMs: TTL_MS }));
  const figures = await reads(DECODED_COUNT, (key) => cache.getJson<Document>(key));
  await cache.close();
  return figures;
}

async function lruCache(ttl: number | undefined): Promise<Figures> {
  const { LRUCache } = await import("lru-cache");
  const cache = new LRUCache<string, Document>({ max: KEY_COUNT, ttl });
  await fill((key, document) => cache.set(key, document));
  return reads(BY_REFERENCE_COUNT, (key) => cache.get(key));
}

async function bentocache(): Promise<Figures> {
  const { BentoCache, bentostore } = await import("bentocache");
  const { memoryDriver } = await import("bentocache/drivers/memory");
  const memory = bentostore().useL1Layer(memoryDriver({ maxItems: 2 * KEY_COUNT }));
  const cache = new BentoCache({ default: "memory", stores: { memory }, ttl: TTL_MS });
  await fill((key, value) => cache.set({ key, value }));
  return fetches((key, factory) => cache.getOrSet({ key, factory }));
}

async function cacheManager(): Promise<Figures> {
  const cache = (await import("cache-manager")).createCache({ ttl: TTL_MS });
  await fill((key, document) => cache.set(key, document));
  return fetches((key, loader) => cache.wrap(key, loader));
}

const HOT = "ebbdb with hotEntries";
const HOT_LASTING = "ebbdb with hotEntries, no TTL";
const LRU_LASTING = "lru-cache, no TTL";

export const namespacesSuite: Suite = {
  name: "namespaces",
  title: "Namespaces, on 1 KB documents",
  steps: [
    step("ebbdb", (dir) => namespace(dir, { ttlMs: TTL_MS }, true)),
    step(HOT, (dir) => namespace(dir, { ttlMs: TTL_MS, hotEntries: KEY_COUNT }, true)),
    step(HOT_LASTING, (dir) => namespace(dir, { hotEntries: KEY_COUNT }, false)),
    step("getJson", getJson),
    step("lru-cache", () => lruCache(TTL_MS)),
    step(LRU_LASTING, () => lruCache(undefined)),
    step("bentocache", bentocache),
    step("cache-manager", cacheManager),
  ],
  rows: [
    { label: "Reads/s with hotEntries", figure: "reads", ours: HOT, peer: "lru-cache", target: 0.7 },
    { label: "Reads/s with hotEntries, no TTL", figure: "reads", ours: HOT_LASTING, peer: LRU_LASTING, target: 0.7 },
    { label: "Reads/s", figure: "reads", peer: "getJson", target: 1 },
    ...["bentocache", "cache-manager"].flatMap((peer) => [
      { label: "Fetches/s that hit", figure: "fetches", peer, target: 1 },
      { label: "Fetches/s that hit, with hotEntries", figure: "fetches", ours: HOT, peer, target: 1 },
    ]),
  ],
};
