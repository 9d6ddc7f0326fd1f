/** 1 KB documents through a namespace, and through what users would pick instead. */
import { open } from "ebbdb";
import { against, type Suite, step } from "../suite.js";
import { BATCH_SIZE, expectEqual, type Figures, keyAt, scattered, secondsOf, TTL_MS } from "../workload.js";
import { type Document, documentAt } from "./namespace-documents.js";

const KEY_COUNT = 1000;
const HIT_COUNT = 500_000;
const WRITE_COUNT = 15_000;
const FEW_NAMESPACES = 1000;
const ENTRIES_PER_NAMESPACE = 10;

/** The same strings again and again, in an order that is worked out beforehand. */
const keys = Array.from({ length: KEY_COUNT }, (_, index) => keyAt(scattered(index, KEY_COUNT)));
const documents = keys.map((_, index) => documentAt(index));

interface Contender {
  fetch(key: string, loader: () => unknown): Promise<unknown>;
  set(key: string, document: Document): unknown;
}

/** Each call is awaited before the next. The first fifth is not timed, so that the compiler has done its work. */
async function awaitedPerSecond(count: number, call: (step: number) => unknown): Promise<number> {
  const run = async (from: number, to: number): Promise<void> => {
    for (let step = from; step < to; step++) {
      await call(step);
      if (step % BATCH_SIZE === 0) await new Promise(setImmediate);
    }
  };
  await run(0, count / 5);
  return count / (await secondsOf(() => run(count / 5, count / 5 + count)));
}

async function measure({ fetch, set }: Contender, hitCount = HIT_COUNT): Promise<Figures> {
  // A real program caches values of many shapes, and V8 is much faster at code that has seen only a few.
  for (let step = 0; step < 1000; step++)
    await fetch(`shape:${step % 20}`, () => ({ [`field${step % 20}`]: { step } }));
  const writes = await awaitedPerSecond(WRITE_COUNT, (step) =>
    set(keys[step % KEY_COUNT], documents[step % KEY_COUNT]),
  );
  const missed = (): never => {
    throw new Error("A fetch missed.");
  };
  const hits = await awaitedPerSecond(hitCount, (step) => fetch(keys[step % KEY_COUNT], missed));
  for (const [id, key] of keys.entries()) expectEqual("a document", ((await fetch(key, missed)) as Document).id, id);
  const misses = await awaitedPerSecond(WRITE_COUNT, (step) => fetch(`new:${step}`, () => documents[step % KEY_COUNT]));
  return { writes, hits, misses };
}

async function namespace(dir: string, tags: readonly string[] | undefined): Promise<Figures> {
  const cache = await open({ dir });
  const entries = cache.namespace("documents", { ttlMs: TTL_MS });
  const options = tags && { tags };
  const figures = await measure({
    fetch: (key, loader) => entries.fetch(key, loader, options),
    set: (key, document) => entries.set(key, document, options),
  });
  await cache.close();
  return figures;
}

/** As with a namespace for each user. */
async function clearMany(dir: string): Promise<Figures> {
  const cache = await open({ dir });
  const clearsPerSecond = async (count: number): Promise<number> => {
    const namespaces = Array.from({ length: count }, (_, index) => cache.namespace(`user-${index}`));
    for (const each of namespaces) for (let key = 0; key < ENTRIES_PER_NAMESPACE; key++) each.set(key, key);
    const seconds = await secondsOf(() => namespaces.map((each) => each.clear()));
    expectEqual("the keys that are left", cache.dbsize(), 0);
    return count / seconds;
  };
  await clearsPerSecond(FEW_NAMESPACES);
  const figures = { few: await clearsPerSecond(FEW_NAMESPACES), many: await clearsPerSecond(10 * FEW_NAMESPACES) };
  await cache.close();
  return figures;
}

async function bentocache(): Promise<Figures> {
  const { BentoCache, bentostore } = await import("bentocache");
  const { memoryDriver } = await import("bentocache/drivers/memory");
  const memory = bentostore().useL1Layer(memoryDriver({ maxItems: 2 * WRITE_COUNT }));
  const cache = new BentoCache({ default: "memory", stores: { memory }, ttl: TTL_MS });
  return measure(
    {
      fetch: (key, factory) => cache.getOrSet({ key, factory }),
      set: (key, value) => cache.set({ key, value }),
    },
    HIT_COUNT / 10,
  );
}

/** It keeps the caller's own objects, and writes no file. */
async function cacheManager(): Promise<Figures> {
  const cache = (await import("cache-manager")).createCache({ ttl: TTL_MS });
  return measure({ fetch: (key, loader) => cache.wrap(key, loader), set: (key, value) => cache.set(key, value) });
}

const TAGGED = "ebbdb with a tag";
const CLEARING = "ebbdb, clearing";
const PEERS = ["cache-manager", "bentocache"];

export const namespacesSuite: Suite = {
  name: "namespaces",
  title: "Namespaces, on 1 KB documents",
  steps: [
    step("ebbdb", (dir) => namespace(dir, undefined)),
    step(TAGGED, (dir) => namespace(dir, ["team:7"])),
    step(CLEARING, clearMany),
    step("bentocache", bentocache),
    step("cache-manager", cacheManager),
  ],
  rows: [
    {
      label: "Fetches/s that hit",
      figure: "hits",
      peer: "cache-manager",
      target: 1.5,
      headline: "A `fetch` of a 1 KB document that hits",
    },
    { label: "Fetches/s that hit", figure: "hits", peer: "bentocache" },
    { label: "Fetches/s that hit, with a tag", figure: "hits", ours: TAGGED, peer: "cache-manager" },
    ...against(PEERS, { label: "Fetches/s that miss, logged", figure: "misses" }),
    ...against(PEERS, { label: "Writes/s, logged", figure: "writes" }),
    { label: "Writes/s, logged, with a tag", figure: "writes", ours: TAGGED, peer: "bentocache" },
    {
      label: "Namespaces cleared/s, of 10,000 against 1,000",
      figure: "many",
      ours: CLEARING,
      peer: CLEARING,
      peerFigure: "few",
      target: 0.7,
    },
  ],
};
