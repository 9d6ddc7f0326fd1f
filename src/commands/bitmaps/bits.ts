/** Strings as arrays of bits. */

import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { type Args, type Command, keyword, ONE_KEY } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { editString, putString, stringLength, viewString } from "../../engine/values/strings.js";
import type { Reply } from "../../resp/reply.js";
import { int64Arg, integerArg, integerArgInRange, notUnderstood, refusal, syntaxError } from "../arguments.js";
import { growing, reading } from "../declare.js";
import { checkStringLength, clampedRange } from "../strings/strings.js";
import { deleteAndLog } from "../strings/value-conditions.js";
import { bitAt, bitOffsetArg, byteOf, putBit } from "./bit-offsets.js";

export const NO_BYTES = new Uint8Array(0);

const ONES_IN_BYTE = new Uint8Array(256);
for (let byte = 1; byte < 256; byte++) ONES_IN_BYTE[byte] = ONES_IN_BYTE[byte >> 1] + (byte & 1);

export function bytesToRead(db: Database, key: ByteString): Uint8Array | undefined {
  const entry = db.lookup(key, ValueType.string);
  return entry === 0 ? undefined : viewString(db, entry);
}

/** The string, made or padded so that it has a bit at `lastOffset`. */
export function bytesToWrite(
  session: Session,
  key: ByteString,
  lastOffset: number,
): { bytes: Uint8Array; hasGrown: boolean } {
  const { db } = session;
  const entry = db.lookupForWrite(key, ValueType.string);
  const neededBytes = byteOf(lastOffset) + 1;
  const hasGrown = entry === 0 || stringLength(db, entry) < neededBytes;
  if (hasGrown) checkStringLength(session, neededBytes);
  return { bytes: editString(db, key, entry, neededBytes), hasGrown };
}

function bitsPerUnitArg(arg: ByteString = "BYTE"): number {
  if (keyword(arg) !== "BIT" && keyword(arg) !== "BYTE") throw syntaxError();
  return keyword(arg) === "BIT" ? 1 : 8;
}

/** The offsets of the first bit and of the one after the last. Negative indexes count from the end. */
function bitRange(bytes: Uint8Array, first: Int64, last: Int64, bitsPerUnit: number): [number, number] {
  const [start, end] = clampedRange(first, last, (bytes.length * 8) / bitsPerUnit);
  return [start * bitsPerUnit, end * bitsPerUnit];
}

function countOnes(bytes: Uint8Array, start: number, end: number): number {
  if (start >= end) return 0;
  const firstByte = byteOf(start);
  const lastByte = byteOf(end - 1);
  let count = 0;
  for (let at = firstByte; at <= lastByte; at++) count += ONES_IN_BYTE[bytes[at]];
  const before = bytes[firstByte] >> (8 - (start & 7));
  const after = bytes[lastByte] & (0x7f >> ((end - 1) & 7));
  return count - ONES_IN_BYTE[before] - ONES_IN_BYTE[after];
}

/** -1 for none. */
function findBit(bytes: Uint8Array, bit: number, start: number, end: number): number {
  const byteWithout = bit === 1 ? 0 : 0xff;
  const lastByte = byteOf(end - 1);
  for (let at = byteOf(start); at <= lastByte; at++) {
    if (bytes[at] === byteWithout) continue;
    for (let offset = Math.max(start, at * 8); offset < Math.min(end, at * 8 + 8); offset++) {
      if (bitAt(bytes, offset) === bit) return offset;
    }
  }
  return -1;
}

function setBit(session: Session, args: Args): Reply {
  const offset = bitOffsetArg(args[2]);
  const bit = integerArgInRange(args[3], 0, 1, "bit is not an integer or out of range");
  const { bytes, hasGrown } = bytesToWrite(session, args[1], offset);
  const old = bitAt(bytes, offset);
  putBit(bytes, offset, bit);
  if (hasGrown || old !== bit) session.db.changed(args[1], "$", "setbit");
  return old;
}

function bitCount({ db }: Session, args: Args): Reply {
  if (args.length === 3 || args.length > 5) throw syntaxError();
  const first = int64Arg(args[2] ?? "0");
  const last = int64Arg(args[3] ?? "-1");
  const bitsPerUnit = bitsPerUnitArg(args[4]);
  const bytes = bytesToRead(db, args[1]);
  if (bytes === undefined || (first < 0 && first > last)) return 0;
  return countOnes(bytes, ...bitRange(bytes, first, last, bitsPerUnit));
}

function bitPosition({ db }: Session, args: Args): Reply {
  const bit = integerArg(args[2]);
  if (bit !== 0 && bit !== 1) throw refusal("The bit argument must be 1 or 0.");
  if (args.length > 6) throw syntaxError();
  const first = integerArg(args[3] ?? "0");
  const bitsPerUnit = bitsPerUnitArg(args[5]);
  const last = integerArg(args[4] ?? "-1");
  const bytes = bytesToRead(db, args[1]);
  if (bytes === undefined) return bit === 1 ? -1 : 0;
  const [start, end] = bitRange(bytes, first, last, bitsPerUnit);
  if (start >= end) return -1;
  const found = findBit(bytes, bit, start, end);
  // Without an end, the string counts as going on with zeros.
  return found < 0 && bit === 0 && args.length < 5 ? end : found;
}

/** `result` starts as zeros, and is as long as the longest source. */
type BitOperation = (result: Uint8Array, sources: Uint8Array[]) => void;

const or: BitOperation = (result, sources) => {
  for (const source of sources) for (let at = 0; at < source.length; at++) result[at] |= source[at];
};

const and: BitOperation = (result, sources) => {
  result.fill(0xff);
  for (const source of sources) {
    for (let at = 0; at < source.length; at++) result[at] &= source[at];
    result.fill(0, source.length);
  }
};

const xor: BitOperation = (result, sources) => {
  for (const source of sources) for (let at = 0; at < source.length; at++) result[at] ^= source[at];
};

const not: BitOperation = (result, [source]) => {
  for (let at = 0; at < source.length; at++) result[at] = ~source[at];
};

const inExactlyOne: BitOperation = (result, sources) => {
  const seen = new Uint8Array(result.length);
  for (const source of sources) {
    for (let at = 0; at < source.length; at++) {
      result[at] = (result[at] & ~source[at]) | (source[at] & ~seen[at]);
      seen[at] |= source[at];
    }
  }
};

const firstAgainstRest =
  (combine: (first: number, rest: number) => number): BitOperation =>
  (result, [first, ...rest]) => {
    or(result, rest);
    for (let at = 0; at < result.length; at++) result[at] = combine(at < first.length ? first[at] : 0, result[at]);
  };

const OLD_OPERATIONS = new Map(Object.entries({ AND: and, OR: or, XOR: xor, NOT: not }));
/** From Redis 8.2. Their result is logged, so that older servers can follow. */
const NEW_OPERATIONS = new Map([
  ["ONE", inExactlyOne],
  ["DIFF", firstAgainstRest((first, rest) => first & ~rest)],
  ["DIFF1", firstAgainstRest((first, rest) => ~first & rest)],
  ["ANDOR", firstAgainstRest((first, rest) => first & rest)],
]);

function bitOperation(session: Session, args: Args): Reply {
  const { db } = session;
  const name = keyword(args[1]);
  const key = args[2];
  const isNew = NEW_OPERATIONS.has(name);
  const operation = (isNew ? NEW_OPERATIONS : OLD_OPERATIONS).get(name);
  if (operation === undefined) throw syntaxError();
  if (name === "NOT" && args.length > 4) throw notUnderstood("BITOP NOT must be called with a single source key.");
  if (isNew && name !== "ONE" && args.length < 5) {
    throw notUnderstood(`BITOP ${name} must be called with at least two source keys.`);
  }
  const sources = args.slice(3).map((source) => bytesToRead(db, source) ?? NO_BYTES);
  const lengthBytes = sources.reduce((longest, { length }) => Math.max(longest, length), 0);
  if (lengthBytes === 0) {
    const entry = db.peek(key);
    if (entry !== 0) deleteAndLog(session, key, entry);
    return 0;
  }
  checkStringLength(session, lengthBytes);
  const result = Buffer.alloc(lengthBytes);
  operation(result, sources);
  db.table.setDeadline(putString(db, key, db.lookupForWrite(key), result), undefined);
  db.changed(key, "$", "set");
  if (isNew) session.logAs(["SET", key, result.toString("latin1")]);
  return lengthBytes;
}

export const bitCommands: readonly Command[] = [
  growing("SETBIT", 4, "Sets or clears one bit.", setBit),
  {
    name: "GETBIT",
    arity: 3,
    flags: ["readonly"],
    keys: ONE_KEY,
    summary: "One bit.",
    handler({ db }, args) {
      const offset = bitOffsetArg(args[2]);
      return bitAt(bytesToRead(db, args[1]) ?? NO_BYTES, offset);
    },
  },
  reading("BITCOUNT", -2, "Counts the set bits, in a range of bytes or bits.", bitCount),
  reading("BITPOS", -3, "Finds the first set or clear bit.", bitPosition),
  {
    name: "BITOP",
    arity: -4,
    flags: ["write", "denyoom", "fills_first_key"],
    keys: { first: 2, last: -1, step: 1 },
    summary: "Stores the AND, OR, XOR, NOT, DIFF, DIFF1, ANDOR or ONE of strings.",
    handler: bitOperation,
  },
];
