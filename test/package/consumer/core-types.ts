/** Compiled, never run, in an application with none of the optional peers. Each expected error shows that a type is not `any`. */
import {
  type AnyCache,
  type Argument,
  type Cache,
  CommandError,
  type Key,
  MissingAddonError,
  open,
  openShared,
  type SetOptions,
} from "ebbdb";
import * as aof from "ebbdb/aof";
import { createCacheHandler, createUseCacheHandler } from "ebbdb/next";
import * as rdb from "ebbdb/rdb";
import { connect } from "ebbdb/remote";
import * as testing from "ebbdb/testing";
import ebbdbDriver from "ebbdb/unstorage";

async function countVisit(cache: AnyCache): Promise<number | bigint> {
  for await (const key of cache.scan()) key.toUpperCase();
  // @ts-expect-error: it may be a promise.
  cache.get("a")?.length;
  return await cache.incr("visits");
}

export async function use(url: string): Promise<unknown[]> {
  await using embedded: Cache = await open({ dir: "data", maxmemory: "1mb", maxmemoryPolicy: "allkeys-lru" });
  await using remote = await connect(url, { defaultTtlMs: 1 });
  const now: string | undefined = embedded.get("a");
  const later: Promise<string | undefined> = remote.get("a");
  const loaded: { id: number } = await remote.getOrSetJson("a", () => ({ id: 1 }));
  embedded.on("expired", ({ db, key }) => db.toFixed() + key.toUpperCase());
  // @ts-expect-error: the option is ttlMs.
  embedded.set("a", "b", { ttl: 1 });
  // @ts-expect-error: no such policy.
  await open({ maxmemoryPolicy: "newest" });
  return [now, later, loaded, countVisit(embedded), countVisit(remote), CommandError, aof, rdb, testing];
}

/** A stand-in needs only a method's plain form, and the further forms keep their own results. */
export function standIn(cache: Cache): Pick<AnyCache, "set" | "exists" | "incr" | "lpop" | "mset"> {
  const results: [string[], number, string | undefined] = [
    cache.lpop("a", 2),
    cache.exists("a", "b"),
    cache.set("a", "b", "GET"),
  ];
  const untyped = JSON.parse("0");
  [cache.exists(untyped), cache.set("a", "b", untyped)] satisfies boolean[];
  // @ts-expect-error: it gives a list.
  cache.lpop("a", results.length).toUpperCase();
  return {
    set: (key: Key, value: Argument, options?: SetOptions) => cache.set(key, value, options),
    exists: (key: Key) => cache.exists(key),
    incr: (key: Key) => cache.incr(key),
    lpop: (key: Key) => cache.lpop(key),
    mset: (values: Parameters<Cache["mset"]>[0]) => cache.mset(values),
  };
}

export async function useInFrameworks(): Promise<unknown[]> {
  const cache = await openShared({ dir: "data" });
  const Handler = createCacheHandler({ cache });
  const item: string | null = await ebbdbDriver({ dir: "data", ttl: 1 }).getItem("a");
  // @ts-expect-error: the option is dir.
  createUseCacheHandler({ directory: "data" });
  // @ts-expect-error: ttl is a number of seconds.
  ebbdbDriver({ cache, ttl: "1s" });
  return [countVisit(cache), new Handler().get("a"), item, MissingAddonError];
}
