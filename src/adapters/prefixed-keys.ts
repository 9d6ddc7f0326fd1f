/** The keys under one prefix, for adapters that share a cache with the rest of an application. */

import type { AnyCache } from "../api/any-cache.js";
import { UsageError } from "../base/errors.js";

const KEYS_PER_BATCH = 1000;

export function checkIsCache(cache: AnyCache, adapter: string): void {
  if (typeof cache?.getOrSet === "function") return;
  const hint = cache instanceof Promise ? " It got a promise: await it first." : "";
  throw new UsageError(`${adapter} takes the cache that open() or connect() gives.${hint}`);
}

/** Each key once, in lists short enough for one command. */
export async function* keyBatches(cache: AnyCache, prefix: string): AsyncGenerator<string[], void> {
  const seen = new Set<string>();
  let batch: string[] = [];
  for await (const key of cache.scan({ match: `${prefix.replace(/[\\*?[\]]/g, "\\$&")}*` })) {
    if (seen.has(key)) continue;
    seen.add(key);
    if (batch.push(key) < KEYS_PER_BATCH) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

/** The keys that hold strings, without the prefix, each with its value. */
export async function* entriesUnder(cache: AnyCache, prefix: string): AsyncGenerator<[string, string], void> {
  for await (const keys of keyBatches(cache, prefix)) {
    for (const [i, value] of (await cache.mget(...keys)).entries()) {
      if (value !== undefined) yield [keys[i].slice(prefix.length), value];
    }
  }
}

export async function deleteUnder(cache: AnyCache, prefix: string): Promise<void> {
  for await (const keys of keyBatches(cache, prefix)) await cache.del(...keys);
}
