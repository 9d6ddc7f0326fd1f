/** Compiled, never run, against the peers' own types. */
import type { AnyCache } from "ebbdb";
import { SessionStore } from "ebbdb/express-session";
import { KeyvStore } from "ebbdb/keyv";
import session from "express-session";
import { Keyv, type KeyvStoreAdapter } from "keyv";

export function use(cache: AnyCache): unknown[] {
  const store: KeyvStoreAdapter = new KeyvStore(cache);
  // @ts-expect-error: the option is ttlMs.
  new SessionStore(cache, { ttl: 1 });
  return [new Keyv({ store }), session({ secret: "s", store: new SessionStore(cache) })];
}
