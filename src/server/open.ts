import { Cache } from "../cache/cache.js";
import type { Options } from "../config/config.js";
import { Store } from "../store/store.js";
import { attachNetwork } from "./attach.js";

/**
 * Opens a cache. With `dir` it loads what is there, be it ebbdb's or Redis's, and logs every write.
 * Without `dir` nothing touches the disk.
 */
export async function open(options: Options = {}): Promise<Cache> {
  const store = await Store.open(options);
  try {
    const cache = new Cache(store, attachNetwork(store));
    const masterUrl = store.config.settings.replicaOf;
    if (masterUrl !== undefined) await cache.replicaOf(masterUrl);
    return cache;
  } catch (error) {
    await store.close({ save: false });
    throw error;
  }
}
