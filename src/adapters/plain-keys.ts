/** What the adapters that keep plain strings under a prefix have in common. */
import type { MaybePromise } from "../base/maybe-promise.js";
import type { AnyCache, CallReply } from "../cache/any-cache.js";
import type { Argument } from "../store/calls/arguments.js";

const KEYS_PER_BATCH = 1000;

/** A session must not end before its cookie, nor an entry before its TTL, so `ttlJitter` does not apply. */
export function callExactly(cache: AnyCache, ...command: [string, ...Argument[]]): MaybePromise<CallReply> {
  return cache.call("EBB.EXACT", ...command);
}

/** A `ttlMs` of Infinity is none. `words` are further options of SET. */
export function setExactly(
  cache: AnyCache,
  key: string,
  value: Argument,
  ttlMs: number,
  ...words: string[]
): MaybePromise<CallReply> {
  if (ttlMs === Number.POSITIVE_INFINITY) return cache.call("SET", key, value, ...words);
  return callExactly(cache, "SET", key, value, "PX", Math.ceil(ttlMs), ...words);
}

/** The keys that hold strings, each once, in lists short enough for one command. */
export async function* keyBatches(
  cache: AnyCache,
  prefix: string,
  isOwn = (_key: string) => true,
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
