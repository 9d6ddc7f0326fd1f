import { Cache } from "./api/cache.js";
import type { Options } from "./config/config.js";
import { Store } from "./runtime/store.js";
import { attachNetwork } from "./server/index.js";

export type { FailedCommand } from "./aof/replayer.js";
export type { AnyCache, CallBufferReply, CallReply, ScanOptions } from "./api/any-cache.js";
export type { Argument, Key } from "./api/arguments.js";
export type { ScoredMember } from "./api/decoders.js";
export type { LoadContext } from "./api/loads/shared-loads.js";
export type { Namespace } from "./api/namespaces/namespace.js";
export type { EntryOptions, FetchOptions, NamespaceOptions } from "./api/namespaces/options.js";
export type { NamespaceMessage, NamespaceStats } from "./api/namespaces/reporter.js";
export type { Codec } from "./api/namespaces/stored-form.js";
export type { RemovedKey, RemovedValue } from "./api/removal-events.js";
export type { SetOptions, TtlOptions } from "./api/set-options.js";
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
export type { AppendFile, FileStat, FileSystem, LockResult, ReadFile } from "./base/file-system.js";
export { MissingAddonError } from "./base/native-addon.js";
export type { SavePoint } from "./config/compound-kinds.js";
export type { ByteSize } from "./config/options.js";
export type { PolicyName } from "./engine/eviction/policies.js";
export type { DirectoryChangedEvent, DiskErrorEvent, Recovery } from "./persistence/persistence.js";
export type { TornTailRecovery } from "./persistence/recovery.js";
export type { StoreEvents as CacheEvents } from "./runtime/events.js";
export type { Info } from "./runtime/info/fields.js";
export { type ListenOptions, type MasterLinkState, NetworkError, type Server } from "./runtime/network.js";
export type { ClockStepEvent } from "./runtime/steady-clock.js";
export { OwnerError, openShared, type SharedCache, type SharedOptions } from "./sharing/index.js";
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
