/** What Redis assumes of a stream from a file that is too old to record its history. */
import { DEFAULT_IDEMPOTENCE } from "../../base/idempotence-limits.js";
import type { Int64 } from "../../base/int64.js";
import { compareStreamIds, type StreamId, ZERO_ID } from "../../base/stream-id.js";
import type { StreamIdempotence, StreamMeta } from "./records.js";

const UNKNOWN_ENTRIES_READ = -1;

export const assumedMeta = (length: number, firstId: StreamId, lastId: StreamId): StreamMeta => ({
  length,
  lastId,
  firstId,
  maxDeletedId: ZERO_ID,
  entriesAdded: length,
});

/** How many entries a group that stands at `groupLastId` has read, of a stream that never lost one. */
export function assumedEntriesRead({ length, firstId, lastId }: StreamMeta, groupLastId: StreamId): Int64 {
  if (length === 0) return 0;
  if (groupLastId === lastId) return length;
  const fromFirst = compareStreamIds(groupLastId, firstId);
  return fromFirst > 0 ? UNKNOWN_ENTRIES_READ : fromFirst + 1;
}

export const ASSUMED_IDEMPOTENCE: StreamIdempotence = {
  ...DEFAULT_IDEMPOTENCE,
  producers: [],
  addedCount: 0,
  duplicateCount: 0,
};

export const isAssumedIdempotence = (given: StreamIdempotence): boolean =>
  given.durationSeconds === ASSUMED_IDEMPOTENCE.durationSeconds &&
  given.maxSize === ASSUMED_IDEMPOTENCE.maxSize &&
  given.producers.length === 0 &&
  Number(given.addedCount) === 0 &&
  Number(given.duplicateCount) === 0;
