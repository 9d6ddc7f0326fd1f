import { Cache } from "../cache/cache.js";
import type { Options } from "../config/config.js";
import type { Network } from "../store/network.js";
import { Store } from "../store/store.js";
import * as lazyServer from "./attach.js";

/** Loads the server when it is first wanted: to listen or replicate, for one of its commands, or for its part of INFO. */
export function networkAtFirstUse(store: Store): Network {
  let attached: Network | undefined;
  const network = (): Network => (attached ??= lazyServer.attachNetwork(store));
  store.engine.commands.addLater(/^(PING|PUB|CLIENT|COMMAND|BG|SAVE|TIME|DEBUG)/, network);
  store.info.beforeRead = network;
  return {
    listen: (options, how) => network().listen(options, how),
    replicaOf: (url) => network().replicaOf(url),
    promote: () => network().promote(),
  };
}

/**
 * Opens a cache. With `dir` it loads what is there, be it ebbdb's or Redis's, and logs every write.
 * Without `dir` nothing touches the disk.
 */
export async function open(options: Options = {}): Promise<Cache> {
  const store = await Store.open(options);
  try {
    const cache = new Cache(store, networkAtFirstUse(store));
    const masterUrl = store.config.settings.replicaOf;
    if (masterUrl !== undefined) await cache.replicaOf(masterUrl);
    return cache;
  } catch (error) {
    await store.close({ save: false });
    throw error;
  }
}
