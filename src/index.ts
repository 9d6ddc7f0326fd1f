import { Cache } from "./cache/api/cache.js";
import type { Options } from "./cache/config/config.js";
import { Store } from "./cache/store.js";
import { attachNetwork } from "./server/index.js";

export type { FailedCommand } from "./aof/replayer.js";
export { DiskError, LockedError } from "./base/disk-errors.js";
export {
  ClosedError,
  CommandError,
  ConfigError,
  CorruptFileError,
  EbbdbError,
  UnsupportedFileError,
  UsageError,
} from "./base/errors.js";
export type { AppendFile, FileSystem, LockResult, ReadFile } from "./base/file-system.js";
export type { AnyCache, CallBufferReply, CallReply, ScanOptions } from "./cache/api/any-cache.js";
export type { Argument, Key } from "./cache/api/arguments.js";
export type { ScoredMember } from "./cache/api/decoders.js";
export type { RemovedKey, RemovedValue } from "./cache/api/removal-events.js";
export type { SetOptions, TtlOptions } from "./cache/api/set-options.js";
export type { SavePoint } from "./cache/config/compound-kinds.js";
export type { ByteSize } from "./cache/config/options.js";
export type { StoreEvents as CacheEvents } from "./cache/events.js";
export type { Info } from "./cache/info/fields.js";
export { type ListenOptions, type MasterLinkState, NetworkError, type Server } from "./cache/network.js";
export type { DiskErrorEvent, Recovery } from "./cache/persistence/persistence.js";
export type { TornTailRecovery } from "./cache/persistence/recovery.js";
export type { PolicyName } from "./engine/eviction/policies.js";
export type { Cache, Options };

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
