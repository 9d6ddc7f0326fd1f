/**
 * Programs wrap a cache in a Proxy, to trace its calls, or derive from it with `Object.create`. A method's `this` is then
 * the wrapper, which has no `#private` fields. A property does reach through both, so one leads back to the cache.
 */
import { UsageError } from "../base/errors.js";

/** A string, since traps often put the name into text, and a symbol would throw there. */
const HANDLE = "ebbdb:handle";

/** The handle is frozen, so that a wrapper of nested objects, such as Vue's `reactive`, leaves it alone. */
export function markAsOwn(cache: object): void {
  Object.defineProperty(cache, HANDLE, { value: Object.freeze({ cache }), configurable: true });
}

/** The cache itself, given it or a wrapper of it. */
export function own<Cache>(cache: Cache): Cache {
  const handle = (cache as { [HANDLE]?: { cache: Cache } } | undefined)?.[HANDLE];
  if (handle !== undefined) return handle.cache;
  throw new UsageError("A method was called without its cache. Pass `(key) => cache.get(key)`, or bind it.");
}
