/** The commands that change an array. Each is logged as sent. */
import type { ByteString } from "../../base/bytes.js";
import { type Args, type Command, wrongArity } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { MAX_ARRAY_INDEX, SparseArray } from "../../engine/values/sparse-array.js";
import type { Reply } from "../../resp/reply.js";
import { int64Arg, objectToWrite, refusal } from "../arguments.js";
import { growing, writing } from "../declare.js";
import { ascending, indexArg, indexReply } from "./access.js";

const arrayToWrite = (db: Database, key: ByteString): SparseArray | undefined =>
  objectToWrite(db, key, ValueType.array);

function createArray(db: Database, key: ByteString): SparseArray {
  const array = new SparseArray(db.engine);
  db.insertObject(key, array);
  return array;
}

function pairsAfterKey(args: Args): [ByteString, ByteString][] {
  if (args.length % 2 === 1) throw wrongArity(args[0]);
  return Array.from({ length: args.length / 2 - 1 }, (_, i) => [args[2 + 2 * i], args[3 + 2 * i]]);
}

function setRun({ db }: Session, args: Args): Reply {
  const first = indexArg(args[2]);
  const values = args.slice(3);
  if (first + BigInt(values.length - 1) > MAX_ARRAY_INDEX) throw refusal("array index overflow");
  const array = arrayToWrite(db, args[1]) ?? createArray(db, args[1]);
  const added = values.filter((value, i) => array.set(first + BigInt(i), value)).length;
  db.changed(args[1], "a", "arset");
  return added;
}

function setMany({ db }: Session, args: Args): Reply {
  const elements = pairsAfterKey(args).map(([index, value]) => [indexArg(index), value] as const);
  const array = arrayToWrite(db, args[1]) ?? createArray(db, args[1]);
  const added = elements.filter(([index, value]) => array.set(index, value)).length;
  db.changed(args[1], "a", "armset");
  return added;
}

function removeRanges(db: Database, key: ByteString, ranges: Args[], event: string): Reply {
  const bounds = ranges.map(([start, end]) => ascending(indexArg(start), indexArg(end)));
  const array = arrayToWrite(db, key);
  if (array === undefined) return 0;
  const removed = bounds.reduce((sum, [first, last]) => sum + array.remove(first, last), 0);
  if (removed > 0) db.changed(key, "a", event);
  if (array.count === 0 && db.remove(key)) db.changed(key, "g", "del");
  return removed;
}

function insert({ db }: Session, args: Args): Reply {
  const values = args.slice(2);
  const array = arrayToWrite(db, args[1]) ?? createArray(db, args[1]);
  if (array.nextIndex + BigInt(values.length - 1) > MAX_ARRAY_INDEX) throw refusal("insert index overflow");
  for (const value of values) array.set(array.nextIndex++, value);
  db.changed(args[1], "a", "arinsert");
  return indexReply(array.nextIndex - 1n);
}

/** The unbroken run of the latest values, at most `size`, moved to the start of a new array with the oldest first. */
function unwound(db: Database, ring: SparseArray, size: bigint): SparseArray {
  const { length, nextIndex } = ring;
  const newest = (nextIndex + length - 1n) % length;
  const indexOf = (age: bigint): bigint => (newest + length - age) % length;
  let count = 0n;
  while (count < size && count < length && ring.has(indexOf(count))) count++;
  const result = new SparseArray(db.engine);
  while (count > 0n) result.set(result.nextIndex++, ring.get(indexOf(--count)) as ByteString);
  return result;
}

/** An array keeps no size for its ring, so a change of size shows only in where its values lie. */
function insertInRing({ db }: Session, args: Args): Reply {
  const key = args[1];
  const size = BigInt(int64Arg(args[2], "invalid size"));
  if (size <= 0n) throw refusal("size must be positive");
  let array = arrayToWrite(db, key) ?? createArray(db, key);
  const { length, nextIndex } = array;
  const hasWrapped = nextIndex > 0n && nextIndex < length;
  if (size < length || (size > length && hasWrapped)) {
    array = unwound(db, array, size);
    db.table.replaceWithObject(db.peek(key), array);
  }
  for (const value of args.slice(3)) {
    array.nextIndex %= size;
    array.set(array.nextIndex++, value);
  }
  db.changed(key, "a", "arring");
  return indexReply(array.nextIndex - 1n);
}

function seek({ db }: Session, args: Args): Reply {
  const index = indexArg(args[2], MAX_ARRAY_INDEX + 1n);
  const array = arrayToWrite(db, args[1]);
  if (array === undefined) return 0;
  array.nextIndex = index;
  db.changed(args[1], "a", "arseek");
  return 1;
}

export const arrayWritingCommands: readonly Command[] = [
  growing("ARSET", -4, "Stores values from an index on, and counts the new ones.", setRun),
  growing("ARMSET", -4, "Stores values at several indexes.", setMany),
  growing("ARINSERT", -3, "Stores values after the last one inserted.", insert),
  growing("ARRING", -4, "Like ARINSERT, but wraps round at a size.", insertInRing),
  writing("ARSEEK", 3, "Sets where ARINSERT and ARRING go on.", seek),
  writing("ARDEL", -3, "Deletes the values at indexes.", ({ db }, [, key, ...indexes]) =>
    removeRanges(
      db,
      key,
      indexes.map((index) => [index, index]),
      "ardel",
    ),
  ),
  writing("ARDELRANGE", -4, "Deletes the values in ranges of indexes.", ({ db }, args) =>
    removeRanges(db, args[1], pairsAfterKey(args), "ardelrange"),
  ),
];
