/** Compiled, never run, in an application with none of the optional peers. Each expected error shows that a type is not `any`. */
import { type AnyCache, type Cache, CommandError, MissingAddonError, open, openShared } from "ebbdb";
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

/** Each form of a method has its own result. */
export function furtherForms(cache: Cache): [string[], number, string | undefined, boolean, boolean] {
  // @ts-expect-error: it gives a list.
  cache.lpop("a", 2).toUpperCase();
  return [
    cache.lpop("a", 2),
    cache.exists("a", "b"),
    cache.set("a", "b", "GET"),
    cache.exists("a"),
    cache.set("a", "b"),
  ];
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
