/** Compiled, never run, in an application with none of the optional peers. Each expected error shows that a type is not `any`. */
import { type AnyCache, type Cache, CommandError, open } from "ebbdb";
import * as aof from "ebbdb/aof";
import * as rdb from "ebbdb/rdb";
import { connect } from "ebbdb/remote";
import * as testing from "ebbdb/testing";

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
