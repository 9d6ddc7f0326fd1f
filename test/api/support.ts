import { onTestFinished } from "vitest";
import { Cache } from "../../src/api/cache.js";
import { Store } from "../../src/runtime/store.js";
import { attachNetwork } from "../../src/server/index.js";

/** A cache with the store that it hides from its users. */
export async function cacheWithStore(options = {}) {
  const store = await Store.open(options);
  const cache = new Cache(store, attachNetwork(store));
  onTestFinished(() => cache.close());
  return { cache, store };
}
