/** What Redis assumes of a stream from a file that is too old to record its history. */
import type { Int64 } from "../../base/int64.js";
import type { StreamId, StreamMeta } from "./records.js";
import { compareStreamIds, ZERO_ID } from "./stream-id.js";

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
  if (compareStreamIds(groupLastId, lastId) === 0) return length;
  const fromFirst = compareStreamIds(groupLastId, firstId);
  return fromFirst > 0 ? UNKNOWN_ENTRIES_READ : fromFirst + 1;
}
