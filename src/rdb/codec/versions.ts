/** Which version it takes to hold what. Valkey's 80 holds all that Redis's 12 does, so comparing numbers works. */
import type { WritableVersion } from "./format.js";
import type { KeyPiece, RdbRecord, StreamConsumer, StreamGroup, StreamMeta } from "./records.js";
import { assumedEntriesRead } from "./stream-history.js";
import { compareStreamIds, ZERO_ID } from "./stream-id.js";

export const OLDEST_WRITTEN_VERSION = 9;
export const VERSION_FOR_FUNCTIONS = 10;
export const VERSION_FOR_STREAM_COUNTERS = 10;
export const VERSION_FOR_CONSUMER_ACTIVITY = 11;
export const VERSION_FOR_FIELD_DEADLINES = 12;

/** Something that versions before `version` cannot hold. */
export interface Need {
  readonly version: WritableVersion;
  readonly what: string;
}

const FUNCTIONS: Need = { version: VERSION_FOR_FUNCTIONS, what: "a function library" };
const STREAM_COUNTERS: Need = { version: VERSION_FOR_STREAM_COUNTERS, what: "a stream's counts of entries" };
const CONSUMER_ACTIVITY: Need = { version: VERSION_FOR_CONSUMER_ACTIVITY, what: "consumers' times of last activity" };
const FIELD_DEADLINES: Need = { version: VERSION_FOR_FIELD_DEADLINES, what: "hash field deadlines" };
const NOTHING: readonly Need[] = [];

/** Whether a reader of version 9 would assume other counters than these. */
export function hasOwnCounters(
  meta: StreamMeta,
  groups: readonly Pick<StreamGroup, "lastId" | "entriesRead">[],
): boolean {
  if (meta.entriesAdded !== meta.length || compareStreamIds(meta.maxDeletedId, ZERO_ID) !== 0) return true;
  return groups.some((group) => group.entriesRead !== assumedEntriesRead(meta, group.lastId));
}

const hasOwnActivity = ({ seenAtMs, activeAtMs = seenAtMs }: StreamConsumer): boolean => activeAtMs !== seenAtMs;

export function needsOf(record: RdbRecord | KeyPiece): readonly Need[] {
  if (record.kind === "function") return [FUNCTIONS];
  if (record.kind !== "key") return NOTHING;
  if (record.type === "hash") return record.items.some((item) => item[2] !== undefined) ? [FIELD_DEADLINES] : NOTHING;
  if (record.type !== "stream") return NOTHING;
  const { meta, groups = [] } = record;
  const needs = meta !== undefined && hasOwnCounters(meta, groups) ? [STREAM_COUNTERS] : [];
  return groups.some((group) => group.consumers.some(hasOwnActivity)) ? [...needs, CONSUMER_ACTIVITY] : needs;
}

export const newerOf = (a: WritableVersion, b: WritableVersion): WritableVersion => (a > b ? a : b);

/** The lowest version, from 9, that holds the record with no loss. */
export function lowestVersionFor(record: RdbRecord | KeyPiece): WritableVersion {
  return needsOf(record).reduce<WritableVersion>(
    (lowest, need) => newerOf(lowest, need.version),
    OLDEST_WRITTEN_VERSION,
  );
}
