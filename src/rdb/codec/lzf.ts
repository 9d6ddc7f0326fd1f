/**
 * LZF, the compression of strings in an RDB file.
 *
 * A control byte below 32 starts that many literal bytes plus one. Any other is a copy from earlier output: three bits
 * of length (7 means that a byte more follows), and thirteen of distance.
 */
import { fail } from "./fault.js";
import type { Span } from "./span.js";

const MAX_LITERAL_RUN = 32;
const MAX_DISTANCE = 1 << 13;
const MIN_MATCH = 3;
const MAX_MATCH = 7 + 255 + 2;
const HASH_BITS = 13;

/** The best that three bytes can do. It bounds what a header may claim before we allocate for it. */
export const MAX_LZF_RATIO = MAX_MATCH / 3;

/** Copies go eight bytes at a time and may run over by seven, so the last few of a buffer go one by one. */
const OVERRUN_BYTES = 7;

/** Makes `plain` hold exactly `plainBytes`. */
export function decompressLzf({ bytes: from, view: source, start, end }: Span, plain: Span, plainBytes: number): void {
  const to = plain.own(plainBytes + OVERRUN_BYTES);
  const target = plain.view;
  const roomyEnd = from.length - OVERRUN_BYTES;
  plain.end = plainBytes;
  let written = 0;
  for (let at = start; at < end; ) {
    const control = from[at++];
    if (control < MAX_LITERAL_RUN) {
      const length = control + 1;
      if (at + length > end || written + length > plainBytes) fail("compressed data runs past its end");
      if (at + length > roomyEnd) for (let i = 0; i < length; i++) to[written + i] = from[at + i];
      else copyWords(source, at, length, target, written);
      at += length;
      written += length;
      continue;
    }
    let length = (control >> 5) + 2;
    if (at + (length === 9 ? 2 : 1) > end) fail("compressed data runs past its end");
    if (length === 9) length += from[at++];
    const earlier = written - ((control & 31) << 8) - from[at++] - 1;
    if (earlier < 0 || written + length > plainBytes) fail("compressed data refers outside its string");
    if (written - earlier < 4) for (let i = 0; i < length; i++) to[written + i] = to[earlier + i];
    else copyWords(target, earlier, length, target, written);
    written += length;
  }
  if (written !== plainBytes) fail("compressed data is shorter than its header says");
}

function copyWords(source: DataView, from: number, lengthBytes: number, target: DataView, to: number): void {
  for (let i = 0; i < lengthBytes; i += 8) {
    target.setInt32(to + i, source.getInt32(from + i, true), true);
    target.setInt32(to + i + 4, source.getInt32(from + i + 4, true), true);
  }
}

/** Where each hash of three bytes was last seen. Never cleared, since every candidate is checked against the input. */
const lastSeen = new Int32Array(1 << HASH_BITS);

/** Returns how many bytes of `to` it filled, or 0 where the result would exceed `maxBytes`. */
export function compressLzf(from: Uint8Array, start: number, end: number, to: Uint8Array, maxBytes: number): number {
  let written = 0;
  let literalStart = start;
  let misses = 0;
  for (let at = start; at + MIN_MATCH <= end; ) {
    const triple = from[at] | (from[at + 1] << 8) | (from[at + 2] << 16);
    const slot = Math.imul(triple, 0x9e3779b1) >>> (32 - HASH_BITS);
    const seen = start + lastSeen[slot];
    lastSeen[slot] = at - start;
    const isNear = seen < at && at - seen <= MAX_DISTANCE;
    if (!isNear || (from[seen] | (from[seen + 1] << 8) | (from[seen + 2] << 16)) !== triple) {
      at += 1 + (misses++ >> 4); // Longer and longer strides get through random bytes quickly.
      continue;
    }
    let length = MIN_MATCH;
    const maxLength = Math.min(MAX_MATCH, end - at);
    while (length < maxLength && from[seen + length] === from[at + length]) length++;
    if (written + framedBytes(at - literalStart) + 3 > maxBytes) return 0;
    written = putLiterals(from, literalStart, at, to, written);
    const distance = at - seen - 1;
    to[written++] = (Math.min(length - 2, 7) << 5) | (distance >> 8);
    if (length >= 9) to[written++] = length - 9;
    to[written++] = distance;
    at += length;
    literalStart = at;
    if (length > MIN_MATCH) misses = 0;
  }
  return written + framedBytes(end - literalStart) > maxBytes ? 0 : putLiterals(from, literalStart, end, to, written);
}

const framedBytes = (literalBytes: number): number => literalBytes + ((literalBytes + MAX_LITERAL_RUN - 1) >> 5);

function putLiterals(from: Uint8Array, start: number, end: number, to: Uint8Array, toStart: number): number {
  let written = toStart;
  for (let at = start; at < end; ) {
    const runEnd = Math.min(at + MAX_LITERAL_RUN, end);
    to[written++] = runEnd - at - 1;
    while (at < runEnd) to[written++] = from[at++];
  }
  return written;
}
