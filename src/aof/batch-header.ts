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

const HEADER = /^(#CRC:([\da-f]{8}):(\d{1,15}):(\d{1,15})(?::(\d{1,15}))?):([\da-f]{8})$/;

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

const HEX_PAIRS = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

/** `toString(16)` takes the path for floats above 2^31, and costs more than the CRC of a short batch. */
export const crcInHex = (crc: number): string =>
  HEX_PAIRS[crc >>> 24] + HEX_PAIRS[(crc >>> 16) & 0xff] + HEX_PAIRS[(crc >>> 8) & 0xff] + HEX_PAIRS[crc & 0xff];

const lineCrcOf = (fields: string, offsetBytes: number): number => crcOfText(`${fields}@${offsetBytes}`);

/** With its CRLF. */
export function formatHeader(header: BatchHeader, offsetBytes: number): string {
  const previous = header.previousFileBytes === undefined ? "" : `:${header.previousFileBytes}`;
  const fields = `#CRC:${crcInHex(header.batchCrc)}:${header.batchBytes}:${header.syncedBytes}${previous}`;
  return `${fields}:${crcInHex(lineCrcOf(fields, offsetBytes))}\r\n`;
}

/** `line` has no line end. Undefined unless it has a header's form. */
export function parseHeader(line: string, offsetBytes: number): ParsedHeader | undefined {
  const match = HEADER.exec(line);
  if (match === null) return undefined;
  const [, fields, batchCrc, batchBytes, syncedBytes, previousFileBytes, lineCrc] = match;
  return {
    batchCrc: Number.parseInt(batchCrc, 16),
    batchBytes: Number(batchBytes),
    syncedBytes: Number(syncedBytes),
    previousFileBytes: previousFileBytes === undefined ? undefined : Number(previousFileBytes),
    isAuthentic: Number.parseInt(lineCrc, 16) === lineCrcOf(fields, offsetBytes),
  };
}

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
