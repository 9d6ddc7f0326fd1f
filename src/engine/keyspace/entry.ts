/**
 * The layout of an entry: one slot that holds a header, the key and the value.
 *
 *   word 0  tag (8 bits), key length (24 bits)     word 2, 3  deadline, a 64-bit Unix time in ms; word 3 is -1 for none
 *   word 1  value length                           word 4     usage, which belongs to the eviction policy
 *
 * Each function takes the words of the entry's page and `at`, the index of its first word.
 */
import { type Int64, narrowInt64 } from "../../base/int64.js";
import type { Address } from "../memory/page.js";

/** An entry's tag has room for the numbers 1 to 15. */
export const ValueType = { string: 1, list: 2, set: 3, zset: 4, hash: 5, stream: 6, module: 7, array: 8 } as const;
export type TypeName = keyof typeof ValueType;
export type ValueType = (typeof ValueType)[TypeName];

const TYPE_NAMES = Object.keys(ValueType) as TypeName[];
export const typeNameOf = (type: ValueType): TypeName => TYPE_NAMES[type - 1];

/** An entry's address, or 0 for none. It holds until the entry is resized or removed, or the command ends. */
export type Entry = Address;

/** A ValueType in the low four bits, then flags. */
export type Tag = number;
/** The value is the 4-byte handle of a StoredObject. */
export const OBJECT_FLAG = 16;
/** The value is a compressed string. */
export const COMPRESSED_FLAG = 32;

const HEADER_WORDS = 5;
export const ENTRY_HEADER_BYTES = HEADER_WORDS * 4;

export const tagAt = (words: Int32Array, at: number): Tag => words[at] & 0xff;
export const typeOfTag = (tag: Tag): ValueType => (tag & 15) as ValueType;
export const keyLengthAt = (words: Int32Array, at: number): number => words[at] >>> 8;
export const valueLengthAt = (words: Int32Array, at: number): number => words[at + 1];
export const usageAt = (words: Int32Array, at: number): number => words[at + 4];
export const keyWordAt = (at: number): number => at + HEADER_WORDS;
export const keyStartAt = (at: number): number => (at + HEADER_WORDS) << 2;
export const valueStartAt = (words: Int32Array, at: number): number => ((at + HEADER_WORDS) << 2) + (words[at] >>> 8);
export const entryBytesAt = (words: Int32Array, at: number): number =>
  HEADER_WORDS * 4 + (words[at] >>> 8) + words[at + 1];

/** Infinity for none. Rounded beyond 2^53 ms, which no comparison with a clock can notice. */
export function deadlineAt(words: Int32Array, at: number): number {
  const high = words[at + 3];
  return high < 0 ? Number.POSITIVE_INFINITY : high * 2 ** 32 + (words[at + 2] >>> 0);
}

export function exactDeadlineAt(words: Int32Array, at: number): Int64 | undefined {
  const high = words[at + 3];
  if (high < 0) return undefined;
  return high < 2 ** 21 ? deadlineAt(words, at) : narrowInt64((BigInt(high) << 32n) + BigInt(words[at + 2] >>> 0));
}

export const hasDeadlineAt = (words: Int32Array, at: number): boolean => words[at + 3] >= 0;

/** A time before 1970 is stored as 0. It is just as expired. */
export function putDeadline(words: Int32Array, at: number, deadlineMs: Int64 | undefined): void {
  if (typeof deadlineMs === "number" && deadlineMs >= 0) putPlainDeadline(words, at, deadlineMs);
  else if (deadlineMs === undefined) words[at + 3] = -1;
  else putOddDeadline(words, at, deadlineMs < 0 ? 0n : BigInt(deadlineMs));
}

export function putPlainDeadline(words: Int32Array, at: number, deadlineMs: number): void {
  words[at + 2] = deadlineMs;
  words[at + 3] = deadlineMs / 2 ** 32;
}

function putOddDeadline(words: Int32Array, at: number, deadlineMs: bigint): void {
  words[at + 2] = Number(BigInt.asIntN(32, deadlineMs));
  words[at + 3] = Number(deadlineMs >> 32n);
}

export function putShape(words: Int32Array, at: number, tag: Tag, keyLength: number, valueLength: number): void {
  words[at] = (keyLength << 8) | tag;
  words[at + 1] = valueLength;
}

export function putValueLength(words: Int32Array, at: number, valueLength: number): void {
  words[at + 1] = valueLength;
}

export function putUsage(words: Int32Array, at: number, usage: number): void {
  words[at + 4] = usage;
}

/** Strictly later, as in Redis: a key can still be read in its last millisecond. */
export const isExpired = (deadlineMs: number, nowMs: number): boolean => nowMs > deadlineMs;
