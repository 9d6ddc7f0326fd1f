/**
 * Which version it takes to hold what.
 *
 * Each version holds all that those before it in WRITABLE_VERSIONS do, so compare them with `isAtLeast` and `newerOf`,
 * never by number. The one exception is a field deadline past the year 10889, which only Valkey's holds.
 */
import { ZERO_ID } from "../../base/stream-id.js";
import { MAX_REDIS_FIELD_DEADLINE_MS, VALKEY_VERSION, WRITABLE_VERSIONS, type WritableVersion } from "./format.js";
import type { HashField, KeyPiece, RdbRecord, StreamConsumer, StreamGroup, StreamMeta, ValuePiece } from "./records.js";
import { assumedEntriesRead, isAssumedIdempotence } from "./stream-history.js";

export const OLDEST_WRITTEN_VERSION = 9;
export const VERSION_FOR_FUNCTIONS = 10;
export const VERSION_FOR_STREAM_COUNTERS = 10;
export const VERSION_FOR_CONSUMER_ACTIVITY = 11;
export const VERSION_FOR_FIELD_DEADLINES = 12;
export const VERSION_FOR_FAR_FIELD_DEADLINES = VALKEY_VERSION;
export const VERSION_FOR_IDEMPOTENCE = 13;
export const VERSION_FOR_KEY_METADATA = 13;
export const VERSION_FOR_RELEASED_ENTRIES = 14;
export const VERSION_FOR_ARRAYS = 14;

/** Something that versions before `version` cannot hold. */
export interface Need {
  readonly version: WritableVersion;
  readonly what: string;
}

const FUNCTIONS: Need = { version: VERSION_FOR_FUNCTIONS, what: "a function library" };
const STREAM_COUNTERS: Need = { version: VERSION_FOR_STREAM_COUNTERS, what: "a stream's counts of entries" };
const CONSUMER_ACTIVITY: Need = { version: VERSION_FOR_CONSUMER_ACTIVITY, what: "consumers' times of last activity" };
const FIELD_DEADLINES: Need = { version: VERSION_FOR_FIELD_DEADLINES, what: "hash field deadlines" };
const FAR_DEADLINES: Need = { version: VERSION_FOR_FAR_FIELD_DEADLINES, what: "field deadlines past the year 10889" };
const IDEMPOTENCE: Need = { version: VERSION_FOR_IDEMPOTENCE, what: "a stream's idempotence (IDMP)" };
const KEY_METADATA: Need = { version: VERSION_FOR_KEY_METADATA, what: "a module's metadata on a key" };
const RELEASED_ENTRIES: Need = { version: VERSION_FOR_RELEASED_ENTRIES, what: "stream entries released by XNACK" };
const ARRAY: Need = { version: VERSION_FOR_ARRAYS, what: "an array" };
const NOTHING: readonly Need[] = [];

export const isAtLeast = (version: WritableVersion, least: WritableVersion): boolean =>
  WRITABLE_VERSIONS.indexOf(version) >= WRITABLE_VERSIONS.indexOf(least);

export const newerOf = (a: WritableVersion, b: WritableVersion): WritableVersion =>
  a === b || isAtLeast(a, b) ? a : b;

export const holds = (version: WritableVersion, need: Need): boolean =>
  need.version === VALKEY_VERSION ? version === VALKEY_VERSION : isAtLeast(version, need.version);

/** Whether a reader of version 9 would assume other counters than these. */
export function hasOwnCounters(
  meta: StreamMeta,
  groups: readonly Pick<StreamGroup, "lastId" | "entriesRead">[],
): boolean {
  if (meta.entriesAdded !== meta.length || meta.maxDeletedId !== ZERO_ID) return true;
  return groups.some((group) => group.entriesRead !== assumedEntriesRead(meta, group.lastId));
}

const hasOwnActivity = ({ seenAtMs, activeAtMs = seenAtMs }: StreamConsumer): boolean => activeAtMs !== seenAtMs;

function needsOfStream({ meta, groups = [], idempotence }: ValuePiece & { type: "stream" }): Need[] {
  const needs: Need[] = [];
  if (meta !== undefined && hasOwnCounters(meta, groups)) needs.push(STREAM_COUNTERS);
  if (groups.some((group) => group.consumers.some(hasOwnActivity))) needs.push(CONSUMER_ACTIVITY);
  if (idempotence !== undefined && !isAssumedIdempotence(idempotence)) needs.push(IDEMPOTENCE);
  if (groups.some((group) => group.released?.length)) needs.push(RELEASED_ENTRIES);
  return needs;
}

function needsOfHash(fields: readonly HashField[]): readonly Need[] {
  const latestMs = fields.reduce((ms, field) => Math.max(ms, field[2] ?? -1), -1);
  if (latestMs === -1) return NOTHING;
  return latestMs > MAX_REDIS_FIELD_DEADLINE_MS ? [FIELD_DEADLINES, FAR_DEADLINES] : [FIELD_DEADLINES];
}

function needsOfValue(piece: ValuePiece): readonly Need[] {
  if (piece.type === "hash") return needsOfHash(piece.items);
  if (piece.type === "stream") return needsOfStream(piece);
  return piece.type === "array" ? [ARRAY] : NOTHING;
}

export function needsOf(record: RdbRecord | KeyPiece): readonly Need[] {
  if (record.kind === "function") return [FUNCTIONS];
  if (record.kind !== "key") return NOTHING;
  return record.metadata === undefined ? needsOfValue(record) : [...needsOfValue(record), KEY_METADATA];
}

/** The lowest version, from 9, that holds the record with no loss. */
export function lowestVersionFor(record: RdbRecord | KeyPiece): WritableVersion {
  return needsOf(record).reduce<WritableVersion>(
    (lowest, need) => newerOf(lowest, need.version),
    OLDEST_WRITTEN_VERSION,
  );
}
