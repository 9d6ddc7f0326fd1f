/** `ebbdb/remote`: the typed methods of the embedded cache, on a Redis or Valkey server. */
export type { AnyCache } from "../cache/any-cache.js";
export { connect, type RemoteCache } from "../remote/connect.js";
export { ConnectionError } from "../remote/link.js";
export type { ConnectOptions } from "../remote/options.js";
