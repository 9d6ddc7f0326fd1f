/**
 * About how large a snapshot taken now would be, without looking at any key.
 *
 * It starts from the memory in use, less what a file does not hold. That knows nothing of compression, in memory or in
 * the file, so each snapshot that is written or loaded corrects it.
 */
import type { Engine } from "./engine.js";
import { ENTRY_HEADER_BYTES } from "./keyspace/entry.js";

/** The magic, the aux fields and the checksum. */
const FILE_FRAME_BYTES = 128;
/** A type and two lengths. */
const KEY_FRAME_BYTES = 3;
const DEADLINE_BYTES = 9;
/** What a small entry leaves unused of its slot, on average. */
const SLOT_SLACK_BYTES = 4;
/** A snapshot much smaller than this is mostly frame, and says little about the data to come. */
const TELLING_BYTES = 64 * 1024;

/** A real snapshot, beside what `uncorrectedSnapshotBytes` said of the same contents. */
export interface SnapshotMeasure {
  readonly sizeBytes: number;
  readonly uncorrectedBytes: number;
}

export function uncorrectedSnapshotBytes({ databases, memory, limit }: Engine): number {
  const savedPerKey = ENTRY_HEADER_BYTES + SLOT_SLACK_BYTES + limit.records.bytesPerKey - KEY_FRAME_BYTES;
  let bytes = memory.usedBytes;
  for (const { table } of databases) {
    bytes +=
      table.volatileCount * DEADLINE_BYTES -
      table.size * savedPerKey -
      table.index.sizeBytes -
      table.deadlines.sizeBytes;
  }
  return FILE_FRAME_BYTES + Math.max(0, bytes);
}

/** Costs a step for each database in use. Right after a snapshot it is that snapshot's size. */
export function estimateSnapshotBytes(engine: Engine): number {
  const bytes = uncorrectedSnapshotBytes(engine);
  const last = engine.lastSnapshot;
  if (last === undefined) return bytes;
  const ratio = last.sizeBytes / last.uncorrectedBytes;
  // What has come since may not compress as well, and a guess that is too low would cause a needless rewrite.
  const addedBytes = Math.max(0, bytes - last.uncorrectedBytes);
  const addedRatio = Math.max(1, (last.sizeBytes + TELLING_BYTES) / (last.uncorrectedBytes + TELLING_BYTES));
  return Math.round((bytes - addedBytes) * ratio + addedBytes * addedRatio);
}
