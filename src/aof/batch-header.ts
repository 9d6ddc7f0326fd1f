/**
 * The comment line before each batch of commands:
 *
 *     #CRC:<batch's CRC-32>:<batch bytes>:<synced bytes>[:<previous file's bytes>]:<line's CRC-32>
 *
 * The line's own CRC covers its offset in the file too, so that a value which imitates a header is not taken for one.
 * It stands apart from the batch's so that a header can be believed without its batch: a bad length is never followed,
 * and looking ahead after a bad byte takes one pass.
 *
 * A batch that is not empty begins with comment lines of its own, which its checksum covers:
 *
 *     #PREV:<the CRC-32 of the batch before>   Always. So a header stands for the whole file up to its batch
 *     #ID:<16 random hex digits>               In a file's first batch, and in the first of each later run
 *     #AFTER:<the previous file's last CRC>    Where the writer moves on from one file to this one
 *
 * They are lines, and not fields of the header, so that a release that knows only format 2 still loads the log.
 */
import * as lazyZlib from "node:zlib";
import crc32 from "crc-32";
import { secureRandomBytes } from "../base/random.js";

export interface BatchHeader {
  readonly batchCrc: number;
  readonly batchBytes: number;
  /** How much of this file was on stable storage when the line was written. 0 until the file before it is. */
  readonly syncedBytes: number;
  /** The final length of the incr file before this one. */
  readonly previousFileBytes: number | undefined;
}

export interface ParsedHeader extends BatchHeader {
  /** Whether the line's CRC is right for this offset. */
  readonly isAuthentic: boolean;
}

export const MAX_HEADER_BYTES = 80;

const HEADER_MARK = "#CRC:";
const COLON = 0x3a;
const AT_SIGN = 0x40;
const ZERO = 0x30;
const CRC_DIGITS = 8;
const MAX_COUNT_DIGITS = 15;
const HEX_DIGITS = Uint8Array.from("0123456789abcdef", (digit) => digit.charCodeAt(0));
const HEX_VALUES = new Int8Array(256).fill(-1);
for (const [value, digit] of HEX_DIGITS.entries()) HEX_VALUES[digit] = value;
const CRC_TABLE = (crc32 as unknown as { table: Int32Array }).table;

/** Node has a CRC from 20.15. On a long batch it is many times as fast, and on a short one the call costs more than it saves. */
const MIN_NATIVE_BYTES = 256;
/** Loading it takes as long as summing this much without it. */
let bytesBeforeNative = 256 * 1024;

/** Continues from `seed`, the CRC of the bytes before. */
export function crcOfBytes(bytes: Uint8Array, seed = 0): number {
  if (bytesBeforeNative > 0) bytesBeforeNative -= bytes.length;
  const isNative = bytes.length >= MIN_NATIVE_BYTES && bytesBeforeNative <= 0 && lazyZlib.crc32 !== undefined;
  return isNative ? lazyZlib.crc32(bytes, seed) : crc32.buf(bytes, seed) >>> 0;
}

export const crcOfText = (text: string): number => crc32.bstr(text) >>> 0;

/** For the few bytes of a line, where making a view would cost more than the sum. */
export function crcOfRange(bytes: Uint8Array, start: number, end: number, seed = 0): number {
  let crc = ~seed;
  for (let at = start; at < end; at++) crc = (crc >>> 8) ^ CRC_TABLE[(crc ^ bytes[at]) & 0xff];
  return ~crc >>> 0;
}

export const crcInHex = (crc: number): string => crc.toString(16).padStart(CRC_DIGITS, "0");

// A program that awaits each write has a batch for each, so these lines are written and read as bytes, with no strings.
// Each `put` returns the position after what it wrote.

export function putText(out: Uint8Array, start: number, text: string): number {
  for (let i = 0; i < text.length; i++) out[start + i] = text.charCodeAt(i);
  return start + text.length;
}

export function putCrc(out: Uint8Array, start: number, crc: number): number {
  for (let i = 0; i < CRC_DIGITS; i++) out[start + i] = HEX_DIGITS[(crc >>> (28 - 4 * i)) & 0xf];
  return start + CRC_DIGITS;
}

function putCount(out: Uint8Array, start: number, mark: number, count: number): number {
  let end = start + 2;
  for (let limit = 10; limit <= count; limit *= 10) end++;
  out[start] = mark;
  for (let at = end - 1, rest = count; at > start; at--) {
    const tens = Math.floor(rest / 10);
    out[at] = ZERO + (rest - 10 * tens);
    rest = tens;
  }
  return end;
}

const offsetText = new Uint8Array(MAX_HEADER_BYTES);

const lineCrcOf = (bytes: Uint8Array, start: number, fieldsEnd: number, offsetBytes: number): number =>
  crcOfRange(offsetText, 0, putCount(offsetText, 0, AT_SIGN, offsetBytes), crcOfRange(bytes, start, fieldsEnd));

/** With its CRLF, from the start of `out`. */
export function putHeader(out: Uint8Array, header: BatchHeader, offsetBytes: number): number {
  let at = putCrc(out, putText(out, 0, HEADER_MARK), header.batchCrc);
  at = putCount(out, putCount(out, at, COLON, header.batchBytes), COLON, header.syncedBytes);
  if (header.previousFileBytes !== undefined) at = putCount(out, at, COLON, header.previousFileBytes);
  out[at] = COLON;
  return putText(out, putCrc(out, at + 1, lineCrcOf(out, 0, at, offsetBytes)), "\r\n");
}

export function startsWith(bytes: Uint8Array, start: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) if (bytes[start + i] !== text.charCodeAt(i)) return false;
  return true;
}

/** -1 unless there are 8 hex digits. */
export function readCrc(bytes: Uint8Array, start: number): number {
  let crc = 0;
  for (let at = start; at < start + CRC_DIGITS; at++) {
    const value = HEX_VALUES[bytes[at]];
    if (value < 0) return -1;
    crc = (crc << 4) | value;
  }
  return crc >>> 0;
}

/** The line has no line end. Undefined unless it has a header's form. */
export function readHeader(
  bytes: Uint8Array,
  start: number,
  end: number,
  offsetBytes: number,
): ParsedHeader | undefined {
  const fieldsEnd = end - CRC_DIGITS - 1;
  let at = start + HEADER_MARK.length + CRC_DIGITS;
  if (at >= fieldsEnd || bytes[fieldsEnd] !== COLON || !startsWith(bytes, start, HEADER_MARK)) return undefined;
  const counts: number[] = [];
  while (at < fieldsEnd && bytes[at] === COLON) {
    const first = ++at;
    let count = 0;
    for (; bytes[at] >= ZERO && bytes[at] < COLON; at++) count = 10 * count + (bytes[at] - ZERO);
    if (at === first || at - first > MAX_COUNT_DIGITS) return undefined;
    counts.push(count);
  }
  const batchCrc = readCrc(bytes, start + HEADER_MARK.length);
  const lineCrc = readCrc(bytes, fieldsEnd + 1);
  if (at !== fieldsEnd || counts.length < 2 || counts.length > 3 || batchCrc < 0 || lineCrc < 0) return undefined;
  const isAuthentic = lineCrc === lineCrcOf(bytes, start, fieldsEnd, offsetBytes);
  return { batchCrc, batchBytes: counts[0], syncedBytes: counts[1], previousFileBytes: counts.at(2), isAuthentic };
}

export const parseHeader = (line: string, offsetBytes: number): ParsedHeader | undefined =>
  readHeader(Buffer.from(line, "latin1"), 0, line.length, offsetBytes);

/** Whether a line that `parseHeader` refused was a header once, rather than someone's comment. */
export const resemblesHeader = (line: string): boolean => /^#(?:CRC:|....[\da-f]{8}:\d+:\d+:)/.test(line);

export const LINK_MARK = "#PREV:";
export const LINK_LINE_BYTES = LINK_MARK.length + 10;
export const ID_MARK = "#ID:";
export const ID_LINE_BYTES = ID_MARK.length + 18;
export const AFTER_MARK = "#AFTER:";

/** The checksum of a stretch of a file. */
export interface Excerpt {
  readonly offsetBytes: number;
  readonly lengthBytes: number;
  readonly crc: number;
}

/** For a log or a file. Not by `Math.random`, which tests and startup snapshots make repeat. */
export const randomId = (): string => secureRandomBytes(8).toString("hex");
