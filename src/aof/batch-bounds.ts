/**
 * Where a run of effects must be split into batches. Recovery counts on two rules.
 * A SELECT ends its batch, which tells our torn batches from those that Redis has continued (see foreign-writes.ts).
 * A transaction that is split starts a batch, so that cutting it off leaves no half batch behind.
 */
import { RespReader } from "../resp/reader.js";

/** A reader holds a whole batch while it checks it, so a huge transaction is split. */
const LARGE_BATCH_BYTES = 8 * 1024 * 1024;

/** The offset at which each batch ends, in order. `units` holds whole commands and transactions. */
export function batchEndsOf(units: Buffer, mayHoldSelect: boolean): number[] {
  if (units.length <= LARGE_BATCH_BYTES && !mayHoldSelect) return [units.length];
  const ends: number[] = [];
  const endAt = (offset: number): void => {
    if (offset > (ends.at(-1) ?? 0)) ends.push(offset);
  };
  const resp = new RespReader({ maxBulkBytes: Number.POSITIVE_INFINITY });
  let transactionStart = 0;
  resp.push(units);
  while (resp.next() !== undefined) {
    if (resp.argIs(0, "MULTI")) transactionStart = resp.offsetBytes;
    if (resp.argIs(0, "SELECT") || resp.endOffsetBytes - (ends.at(-1) ?? 0) > LARGE_BATCH_BYTES) {
      endAt(transactionStart);
      endAt(resp.endOffsetBytes);
    }
    if (resp.argIs(0, "EXEC")) transactionStart = 0;
  }
  endAt(units.length);
  return ends;
}
