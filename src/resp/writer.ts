/** Writes commands in RESP, the form they have in an AOF and on a replication link. */
import type { ByteWriter } from "../base/byte-writer.js";
import { type ByteString, writeByteString } from "../base/bytes.js";

const CR = 0x0d;
const LF = 0x0a;
const ARRAY_MARK = 0x2a;
const BULK_MARK = 0x24;
/** A mark, ten digits and two line ends. */
const MAX_FRAMING_BYTES = 15;

function putDigits(buffer: Uint8Array, start: number, end: number, value: number): void {
  for (let at = end - 1, rest = value; at >= start; at--, rest = (rest / 10) | 0) buffer[at] = 0x30 + (rest % 10);
}

/** Writes `mark`, a count from 0 to 2^31-1 and CRLF into space already reserved. Returns the offset after them. */
function putCountLine(buffer: Uint8Array, start: number, mark: number, count: number): number {
  let end = start + 2;
  buffer[start] = mark;
  if (count < 10) buffer[start + 1] = 0x30 + count;
  else {
    for (let rest = count; rest >= 10; rest = (rest / 10) | 0) end++;
    putDigits(buffer, start + 1, end, count);
  }
  buffer[end] = CR;
  buffer[end + 1] = LF;
  return end + 2;
}

export function writeCountLine(out: ByteWriter, mark: number, count: number): void {
  out.length = putCountLine(out.reserve(MAX_FRAMING_BYTES), out.length, mark, count);
}

export function writeArrayHeader(out: ByteWriter, itemCount: number): void {
  writeCountLine(out, ARRAY_MARK, itemCount);
}

export function writeBulkHeader(out: ByteWriter, lengthBytes: number): void {
  writeCountLine(out, BULK_MARK, lengthBytes);
}

/** Frames a bulk string and returns the offset in `out.buffer` where the caller must put its bytes. */
export function reserveBulk(out: ByteWriter, lengthBytes: number): number {
  const buffer = out.reserve(lengthBytes + MAX_FRAMING_BYTES);
  const start = putCountLine(buffer, out.length, BULK_MARK, lengthBytes);
  buffer[start + lengthBytes] = CR;
  buffer[start + lengthBytes + 1] = LF;
  out.length = start + lengthBytes + 2;
  return start;
}

export function writeBulk(out: ByteWriter, bytes: ByteString): void {
  const start = reserveBulk(out, bytes.length);
  writeByteString(bytes, out.buffer, start);
}

/**
 * Eight bytes of ASCII are never a NaN, so a double carries them unchanged in one store. Such a store may run up to
 * seven bytes past its text, which whatever follows overwrites.
 */
export const doubleOf = (text: string): number => Buffer.from(text.padEnd(8)).readDoubleLE();
export const LINE_END = doubleOf("\r\n");

/** What stands between two arguments, by the length of the second. 0 until it is first needed. */
const BETWEEN = new Float64Array(1000);

/** Ends one argument and begins the next. `view` lies over `buffer`. Returns the offset at which its bytes go. */
export function putBetween(view: DataView, buffer: Uint8Array, at: number, nextBytes: number): number {
  if (nextBytes >= 1000 || BETWEEN[nextBytes] === 0) return putAnyBetween(buffer, at, nextBytes);
  view.setFloat64(at, BETWEEN[nextBytes], true);
  return at + (nextBytes < 10 ? 6 : nextBytes < 100 ? 7 : 8);
}

function putAnyBetween(buffer: Uint8Array, at: number, nextBytes: number): number {
  if (nextBytes < BETWEEN.length) BETWEEN[nextBytes] = doubleOf(`\r\n$${nextBytes}\r\n`);
  buffer[at] = CR;
  buffer[at + 1] = LF;
  return putCountLine(buffer, at + 2, BULK_MARK, nextBytes);
}

export function writeCommand(out: ByteWriter, args: readonly ByteString[]): void {
  let sizeBytes = 2 * MAX_FRAMING_BYTES;
  for (let i = 0; i < args.length; i++) sizeBytes += args[i].length + MAX_FRAMING_BYTES;
  const view = out.reserveView(sizeBytes);
  const { buffer } = out;
  let at = putCountLine(buffer, out.length, ARRAY_MARK, args.length) - 2;
  for (let i = 0; i < args.length; i++) {
    const arg = args[i];
    at = putBetween(view, buffer, at, arg.length);
    writeByteString(arg, buffer, at);
    at += arg.length;
  }
  view.setFloat64(at, LINE_END, true);
  out.length = at + 2;
}

/** Writes a safe, non-negative integer as a bulk string. `String()` of a time in milliseconds costs as much as a lookup. */
export function writeBulkInteger(out: ByteWriter, value: number): void {
  let digitCount = 1;
  for (let power = 10; power <= value; power *= 10) digitCount++;
  const start = reserveBulk(out, digitCount);
  // Two halves keep the divisions in 32-bit integers.
  const high = Math.floor(value / 1e8);
  const lowStart = Math.max(start, start + digitCount - 8);
  putDigits(out.buffer, start, lowStart, high | 0);
  putDigits(out.buffer, lowStart, start + digitCount, (value - high * 1e8) | 0);
}
