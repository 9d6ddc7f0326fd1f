/** Encodes SET for the log, straight from the key's probe, and four bytes at a time where it can. */
import { ByteWriter } from "../base/byte-writer.js";
import { type ByteString, copyBytes, writeByteString } from "../base/bytes.js";
import type { Int64 } from "../base/int64.js";
import { writeBulk, writeBulkInteger } from "../resp/writer.js";
import type { KeyProbe } from "./keyspace/key-probe.js";

const MAX_FRAMING_BYTES = 96;

const wordOf = (text: string): number => Buffer.from(text.padEnd(4)).readInt32LE();
const THREE_ARGUMENTS = wordOf("*3\r\n");
const FIVE_ARGUMENTS = wordOf("*5\r\n");
const THREE_BYTES = wordOf("$3\r\n");
const SET = wordOf("SET");
const NEXT_BULK = wordOf("\r\n$");
const LINE_END = wordOf("\r\n");

/** The digits of each number below 10,000, as a word. */
const DIGITS = new Int32Array(10_000);

/** Ends one argument and begins the next. Returns the offset at which its bytes go. */
function putBetween(view: DataView, at: number, nextBytes: number): number {
  view.setInt32(at, NEXT_BULK, true);
  let end = at + (nextBytes < 10 ? 4 : nextBytes < 100 ? 5 : nextBytes < 1000 ? 6 : 7);
  if (nextBytes >= DIGITS.length) end = putLongCount(view, at + 3, nextBytes);
  else view.setInt32(at + 3, DIGITS[nextBytes] || learnDigits(nextBytes), true);
  view.setInt32(end, LINE_END, true);
  return end + 2;
}

function learnDigits(count: number): number {
  DIGITS[count] = wordOf(String(count));
  return DIGITS[count];
}

function putLongCount(view: DataView, at: number, count: number): number {
  return at + Buffer.from(view.buffer, view.byteOffset).write(String(count), at);
}

/** What follows the value. Within a millisecond, most writes have the same deadline, so the last one is kept encoded. */
const ending = { encoded: new ByteWriter(MAX_FRAMING_BYTES), deadlineMs: Number.NaN as Int64 };
const ENDING_WORDS = new Int32Array(ending.encoded.buffer.buffer);

function encodeEnding(deadlineMs: Int64): void {
  const { encoded } = ending;
  encoded.length = 0;
  encoded.byteString("\r\n$4\r\nPXAT\r\n");
  if (typeof deadlineMs === "number") writeBulkInteger(encoded, deadlineMs);
  else writeBulk(encoded, String(deadlineMs));
  ending.deadlineMs = deadlineMs;
}

/** `value` is a whole ByteString, or a range of the bytes in an array. */
export function writeSet(
  out: ByteWriter,
  key: KeyProbe,
  value: ByteString | Uint8Array,
  start: number,
  end: number,
  deadlineMs: Int64 | undefined,
): void {
  const view = out.reserveView(key.lengthBytes + end - start + MAX_FRAMING_BYTES);
  let at = out.length;
  view.setInt32(at, deadlineMs === undefined ? THREE_ARGUMENTS : FIVE_ARGUMENTS, true);
  view.setInt32(at + 4, THREE_BYTES, true);
  view.setInt32(at + 8, SET, true);
  at = putBetween(view, at + 11, key.lengthBytes);
  const { words, lengthBytes } = key;
  for (let i = 0; i < lengthBytes; i += 4) view.setInt32(at + i, words[i >> 2], true);
  at = putBetween(view, at + lengthBytes, end - start);
  const { buffer } = out;
  if (typeof value === "string") writeByteString(value, buffer, at);
  else copyBytes(value, start, end, buffer, at);
  at += end - start;
  if (deadlineMs === undefined) {
    view.setInt32(at, LINE_END, true);
    out.length = at + 2;
    return;
  }
  if (deadlineMs !== ending.deadlineMs) encodeEnding(deadlineMs);
  const { length } = ending.encoded;
  for (let i = 0; i < length; i += 4) view.setInt32(at + i, ENDING_WORDS[i >> 2], true);
  out.length = at + length;
}
