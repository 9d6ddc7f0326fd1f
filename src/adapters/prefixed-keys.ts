/** The keys under one prefix, for adapters that share a cache with the rest of an application. */

import { UsageError } from "../base/errors.js";
import type { AnyCache } from "../cache/any-cache.js";

const KEYS_PER_BATCH = 1000;

/** By cache, the prefixes that adapters in this process have said are theirs. */
const reservedPrefixes = new WeakMap<AnyCache, Set<string>>();

export function checkIsCache(cache: AnyCache, adapter: string): void {
  if (typeof cache?.getOrSet === "function") return;
  const hint = cache instanceof Promise ? " It got a promise: await it first." : "";
  throw new UsageError(`${adapter} takes the cache that open(), openShared() or connect() gives.${hint}`);
}

export function reservePrefix(cache: AnyCache, prefix: string): void {
  reservedPrefixes.set(cache, (reservedPrefixes.get(cache) ?? new Set<string>()).add(prefix));
}

/** The reserved prefixes that lie within `prefix`, as "sess:admin:" does within "sess:". */
export function prefixesWithin(cache: AnyCache, prefix: string): string[] {
  return [...(reservedPrefixes.get(cache) ?? [])].filter((other) => other !== prefix && other.startsWith(prefix));
}

/** The keys that hold strings, each once, in lists short enough for one command. */
export async function* keyBatches(
  cache: AnyCache,
  prefix: string,
  isOwn: (key: string) => boolean,
): AsyncGenerator<string[], void> {
  const seen = new Set<string>();
  let batch: string[] = [];
  for await (const key of cache.scan({ type: "string", match: `${prefix.replace(/[\\*?[\]]/g, "\\$&")}*` })) {
    if (seen.has(key) || !isOwn(key)) continue;
    seen.add(key);
    if (batch.push(key) < KEYS_PER_BATCH) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}
