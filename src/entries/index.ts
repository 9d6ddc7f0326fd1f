/** `ebbdb`: the embedded cache and the shared one. */
export type { FailedCommand } from "../aof/replayer.js";
export {
  ClosedError,
  CommandError,
  ConfigError,
  CorruptFileError,
  EbbdbError,
  UnsupportedFileError,
  UsageError,
} from "../base/errors.js";
export { EbbdbWarning } from "../base/warnings.js";
export type { AnyCache, CallBufferReply, CallReply, ScanOptions } from "../cache/any-cache.js";
export type { Cache } from "../cache/cache.js";
export type { RemovedKey, RemovedValue } from "../cache/removal-events.js";
export type { SavePoint } from "../config/compound-kinds.js";
export type { Options } from "../config/config.js";
export type { ByteSize } from "../config/options.js";
export type { DirectoryChangedEvent, DiskErrorEvent, Recovery } from "../directory/persistence.js";
export type { TornTailRecovery } from "../directory/recovery/report.js";
export { DiskError, LockedError } from "../disk/errors.js";
export type { AppendFile, FileStat, FileSystem, LockResult, ReadFile } from "../disk/file-system.js";
export { MissingAddonError } from "../disk/native-addon.js";
export type { PolicyName } from "../engine/eviction/policies.js";
export type { Namespace } from "../namespaces/namespace.js";
export type { EntryOptions, FetchOptions, LoadContext, NamespaceOptions } from "../namespaces/options.js";
export type { NamespaceMessage, NamespaceStats } from "../namespaces/reporter.js";
export type { Codec } from "../namespaces/stored-form.js";
export type { Stored } from "../namespaces/values.js";
export { open } from "../server/open.js";
export { OwnerError, openShared, type SharedCache, type SharedOptions } from "../sharing/open-shared.js";
export type { Argument, Key } from "../store/calls/arguments.js";
export type { ScoredMember } from "../store/calls/decoders.js";
export type { SetOptions, TtlOptions } from "../store/calls/set-options.js";
export type { StoreEvents as CacheEvents } from "../store/events.js";
export type { Info } from "../store/info/fields.js";
export { type ListenOptions, type MasterLinkState, NetworkError, type Server } from "../store/network.js";
export type { ClockStepEvent } from "../store/steady-clock.js";
