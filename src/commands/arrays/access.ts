/** What the array commands share: finding arrays, and indexes as arguments and replies. */
import type { ByteString } from "../../base/bytes.js";
import { INT64_MAX, narrowInt64 } from "../../base/int64.js";
import type { Database } from "../../engine/database.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import type { Run } from "../../engine/values/collections/run.js";
import { MAX_ARRAY_INDEX, type SparseArray } from "../../engine/values/sparse-array.js";
import type { Reply } from "../../resp/reply.js";
import { integerArg, notUnderstood, objectToRead, refusal } from "../arguments.js";

export const arrayToRead = (db: Database, key: ByteString): SparseArray | undefined =>
  objectToRead(db, key, ValueType.array);

/** Like C's strtoull, it allows leading spaces, zeros and a plus sign. */
export function indexArg(arg: ByteString, max = MAX_ARRAY_INDEX): bigint {
  const digits = /^[ \t-\r]*\+?0*(\d{1,20})$/.exec(arg)?.[1];
  if (digits === undefined || BigInt(digits) > max) throw notUnderstood("invalid array index");
  return BigInt(digits);
}

export function limitArg(arg: ByteString): number {
  const limit = integerArg(arg);
  if (limit <= 0) throw refusal("LIMIT must be positive");
  return limit;
}

/** RESP's integers are signed, so the upper half goes as text. */
export const indexReply = (index: bigint): Reply => (index > INT64_MAX ? String(index) : narrowInt64(index));

export const ascending = (a: bigint, b: bigint): [low: bigint, high: bigint] => (a < b ? [a, b] : [b, a]);

/** The elements from `start` to `end`, which may be the lower one. */
export function* elementsOf(array: SparseArray | undefined, start: bigint, end: bigint): Generator<Run, void> {
  if (array === undefined) return;
  const [low, high] = ascending(start, end);
  const [firstRank, endRank] = [array.countBelow(low), array.countBelow(high + 1n)];
  for (let done = 0; done < endRank - firstRank; done++) {
    yield array.elementAt(start > end ? endRank - 1 - done : firstRank + done);
  }
}
