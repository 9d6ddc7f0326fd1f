/**
 * An id inside a stream's records: each of its two parts as a count of bytes and then those bytes, highest first.
 * That halves a usual id, and two ids still compare as their bytes do.
 */
import type { RawBuffer } from "../../../base/bytes.js";
import { msOf, type StreamId, sequenceOf, streamId } from "../../../base/stream-id.js";

export const MAX_ID_BYTES = 18;

/** Up to this many bytes fit a double, which is far quicker to take apart than a bigint. */
const SAFE_BYTES = 6;
const word = Buffer.alloc(8);

export const idEnd = (bytes: Buffer, at: number): number => at + 2 + bytes[at] + bytes[at + 1 + bytes[at]];

function partAt(bytes: Buffer, at: number): bigint {
  const count = bytes[at];
  if (count <= SAFE_BYTES) return count === 0 ? 0n : BigInt(bytes.readUIntBE(at + 1, count));
  bytes.copy(word.fill(0), 8 - count, at + 1, at + 1 + count);
  return word.readBigUInt64BE();
}

export const idAt = (bytes: Buffer, at: number): StreamId =>
  streamId(partAt(bytes, at), partAt(bytes, at + 1 + bytes[at]));

function putPart(bytes: Buffer, at: number, part: bigint): number {
  word.writeBigUInt64BE(part);
  let from = 0;
  while (from < 8 && word[from] === 0) from++;
  let to = at;
  bytes[to++] = 8 - from;
  while (from < 8) bytes[to++] = word[from++];
  return to;
}

/** Writes from the start of `bytes`, and returns the length. */
export const putId = (bytes: Buffer, id: StreamId): number =>
  putPart(bytes, putPart(bytes, 0, msOf(id)), sequenceOf(id));

/** A length inside a stream's records is one byte, or this mark and four more. */
const LONG_MARK = 255;

export const lengthBytesFor = (length: number): number => (length < LONG_MARK ? 1 : 5);

export const lengthAt = (bytes: RawBuffer, at: number): number =>
  bytes[at] < LONG_MARK ? bytes[at] : bytes.readUInt32LE(at + 1);

/** Returns the offset after it. */
export function putLength(bytes: RawBuffer, at: number, length: number): number {
  bytes[at] = Math.min(length, LONG_MARK);
  return length < LONG_MARK ? at + 1 : bytes.writeUInt32LE(length, at + 1);
}
