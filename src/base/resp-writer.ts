/** Writes commands in RESP, the form they have in an AOF and on a replication link. */
import type { ByteWriter } from "./byte-writer.js";
import { type ByteString, writeByteString } from "./bytes.js";

const CR = 0x0d;
const LF = 0x0a;
const ARRAY_MARK = 0x2a;
const BULK_MARK = 0x24;
/** A mark, ten digits and two line ends. */
const MAX_FRAMING_BYTES = 15;

/** Writes `mark`, a count from 0 to 2^31-1 and CRLF into space already reserved. Returns the offset after them. */
function putCountLine(buffer: Uint8Array, start: number, mark: number, count: number): number {
  let end = start + 2;
  for (let rest = count; rest >= 10; rest = (rest / 10) | 0) end++;
  buffer[start] = mark;
  for (let at = end - 1, rest = count; at > start; at--, rest = (rest / 10) | 0) buffer[at] = 0x30 + (rest % 10);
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

export function writeCommand(out: ByteWriter, args: readonly ByteString[]): void {
  writeArrayHeader(out, args.length);
  for (let i = 0; i < args.length; i++) writeBulk(out, args[i]);
}
