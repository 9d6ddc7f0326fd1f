/**
 * What a replica can take, as far as a master can tell.
 *
 * Valkey names its version, Redis 8 has a capability of its own, and so has ebbdb. Redis 6.2, 7.0 and 7.4 all greet alike,
 * so they are sent the lowest version that holds the data, and the rest is learnt from how their syncs end.
 */
import {
  formatOfVersion,
  NEWEST_REDIS_VERSION,
  type RdbFormat,
  VALKEY_VERSION,
  type WritableVersion,
} from "../../rdb/codec/format.js";
import {
  isAtLeast,
  newerOf,
  OLDEST_WRITTEN_VERSION,
  VERSION_FOR_CONSUMER_ACTIVITY,
  VERSION_FOR_FIELD_DEADLINES,
  VERSION_FOR_STREAM_COUNTERS,
} from "../../rdb/codec/versions.js";

/** What a replica said of itself in REPLCONF. */
export type ReplicaKind = "unknown" | "redis 8" | "valkey 8" | "valkey 9" | "ebbdb";

export const kindOfValkey = (majorVersion: number): ReplicaKind => (majorVersion >= 9 ? "valkey 9" : "valkey 8");

/** How the syncs of one replica have ended. It outlasts the connection. */
export class SyncRecord {
  /** The newest version that the replica has loaded. */
  loadedVersion = 0;
  /** How often in a row it has hung up on a snapshot, and the version of that. */
  refusalCount = 0;
  refusedVersion = 0;
  /**
   * A replica that had to be kept from a write of Redis 7.4 is tried once with that server's version, whatever the data
   * needs by then. Otherwise each such write could cost a Redis 7.4 another full sync.
   */
  trialOfVersion12: "unneeded" | "due" | "done" = "unneeded";

  /** Once may be a broken link. */
  get isRefusing(): boolean {
    return this.refusalCount >= 2;
  }

  /** Whether it behaves like Redis 6.2, which loads version 9 and no later one. */
  get needsOldestVersion(): boolean {
    return this.isRefusing && this.refusedVersion === VERSION_FOR_STREAM_COUNTERS;
  }

  noteLoaded(version: WritableVersion): void {
    if (version === VERSION_FOR_FIELD_DEADLINES) this.trialOfVersion12 = "done";
    if (version !== VALKEY_VERSION) this.loadedVersion = Math.max(this.loadedVersion, version);
    if (version >= this.refusedVersion) this.refusalCount = 0;
  }

  noteRefused(version: WritableVersion): void {
    if (version === VERSION_FOR_FIELD_DEADLINES) this.trialOfVersion12 = "done";
    if (version === OLDEST_WRITTEN_VERSION) return;
    this.refusalCount = version === this.refusedVersion ? this.refusalCount + 1 : 1;
    this.refusedVersion = version;
  }
}

const MAX_RECORDS = 256;

export class SyncRecords {
  private readonly byAddress = new Map<string, SyncRecord>();

  /** `address` is where the replica listens. */
  of(address: string): SyncRecord {
    const record = this.byAddress.get(address) ?? new SyncRecord();
    this.byAddress.delete(address);
    this.byAddress.set(address, record);
    if (this.byAddress.size > MAX_RECORDS) this.byAddress.delete(this.byAddress.keys().next().value as string);
    return record;
  }
}

/** The newest server whose commands the replica may be sent, named by its files' format. Undefined for no limit. */
export function commandLimitOf(kind: ReplicaKind, loadedVersion: number): RdbFormat | undefined {
  if (kind === "ebbdb") return undefined;
  if (kind === "valkey 9") return formatOfVersion(VALKEY_VERSION);
  if (kind === "valkey 8") return { flavor: "valkey", version: VERSION_FOR_CONSUMER_ACTIVITY };
  if (kind === "redis 8") return formatOfVersion(NEWEST_REDIS_VERSION);
  return formatOfVersion(Math.max(loadedVersion, OLDEST_WRITTEN_VERSION));
}

/** The version in which to send contents that need `lowest`, or undefined if the replica is known to load none such. */
export function snapshotVersionFor(kind: ReplicaKind, lowest: WritableVersion): WritableVersion | undefined {
  // Those who are known to load version 11 get consumers' times of activity too.
  const version = kind === "unknown" ? lowest : newerOf(lowest, VERSION_FOR_CONSUMER_ACTIVITY);
  if (kind === "ebbdb" || !isAtLeast(version, VERSION_FOR_FIELD_DEADLINES)) return version;
  if (kind === "valkey 8") return undefined;
  if (kind === "valkey 9") return isAtLeast(VALKEY_VERSION, version) ? VALKEY_VERSION : undefined;
  return version === VALKEY_VERSION ? VERSION_FOR_FIELD_DEADLINES : version;
}
