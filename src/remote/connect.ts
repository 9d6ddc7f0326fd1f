import { Warnings } from "../base/warnings.js";
import { CONNECT_AGAIN } from "../cache/for-adapters.js";
import { ConnectionError } from "./link.js";
import { openLink } from "./open-link.js";
import type { ConnectOptions } from "./options.js";
import { RemoteCache } from "./remote-cache.js";

/**
 * Connects to a server or to any node of a Cluster, `redis://[[USER]:PASSWORD@]HOST[:PORT][/DB]`, or through Sentinel,
 * `redis+sentinel://HOST[:PORT],HOST[:PORT]/NAME[/DB]`. `rediss` in place of `redis` turns TLS on.
 * A Unix socket is `redis+unix:///PATH`.
 *
 * Needs `ioredis`. Rejects if no server answers. Once connected, it reconnects by itself.
 */
export async function connect(url: string, options: ConnectOptions = {}): Promise<RemoteCache> {
  const link = await openLink(url, options).catch((error) => {
    if (error instanceof ConnectionError)
      Object.defineProperty(error, CONNECT_AGAIN, { value: () => connect(url, options) });
    throw error;
  });
  return new RemoteCache(link, options.defaultTtlMs || undefined, new Warnings(options.onWarning));
}
