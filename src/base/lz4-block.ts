/** Writes the LZ4 block format, behind the plain length as 32 bits little-endian, which is what lz4-napi reads. */
import { ByteWriter } from "./byte-writer.js";
import { copyBytes } from "./bytes.js";

const MIN_MATCH_BYTES = 4;
const MAX_DISTANCE = 0xffff;
/** The format wants no match to start in the last twelve bytes, or to reach into the last five. */
const UNSEARCHED_TAIL_BYTES = 12;
const LITERAL_TAIL_BYTES = 5;
const HASH_BITS = 12;
/** The search takes longer strides the longer it has found nothing, so random bytes cost little. */
const STRIDE_SHIFT = 6;

/** Never cleared: a position left by another input is checked like any other, and simply fails to match. */
const lastPositions = new Int32Array(1 << HASH_BITS);

const scratch = new ByteWriter(64 * 1024);

const wordAt = (bytes: Uint8Array, at: number): number =>
  bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);

/** Writes what a token's four bits could not hold of a length. Returns the offset after it. */
function putLengthRest(out: Uint8Array, start: number, length: number): number {
  let at = start;
  for (let rest = length - 15; rest >= 0; rest -= 255) out[at++] = Math.min(rest, 255);
  return at;
}

function putLiterals(
  out: Uint8Array,
  at: number,
  plain: Uint8Array,
  start: number,
  end: number,
  extra: number,
): number {
  out[at] = (Math.min(end - start, 15) << 4) | Math.min(extra, 15);
  const literalsAt = putLengthRest(out, at + 1, end - start);
  copyBytes(plain, start, end, out, literalsAt);
  return literalsAt + end - start;
}

/** The result is valid until the next call. */
export function encodeLz4Block(plain: Uint8Array): Buffer {
  const { length } = plain;
  scratch.reset();
  const out = scratch.reserve(length + Math.ceil(length / 255) + 20);
  let written = out.writeUInt32LE(length);
  let literalStart = 0;
  for (let at = 0; at < length - UNSEARCHED_TAIL_BYTES; ) {
    const word = wordAt(plain, at);
    const slot = Math.imul(word, 0x9e3779b1) >>> (32 - HASH_BITS);
    const distance = at - lastPositions[slot];
    lastPositions[slot] = at;
    if (distance <= 0 || distance > MAX_DISTANCE || wordAt(plain, at - distance) !== word) {
      at += 1 + ((at - literalStart) >> STRIDE_SHIFT);
      continue;
    }
    let end = at + MIN_MATCH_BYTES;
    while (end < length - LITERAL_TAIL_BYTES && plain[end] === plain[end - distance]) end++;
    while (at > literalStart && at > distance && plain[at - 1] === plain[at - 1 - distance]) at--;
    const extra = end - at - MIN_MATCH_BYTES;
    written = putLiterals(out, written, plain, literalStart, at, extra);
    out[written] = distance;
    out[written + 1] = distance >> 8;
    written = putLengthRest(out, written + 2, extra);
    at = literalStart = end;
  }
  return out.subarray(0, putLiterals(out, written, plain, literalStart, length, 0));
}
