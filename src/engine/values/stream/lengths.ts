/** A length inside a stream's records: one byte, or a mark and four more. */
import type { RawBuffer } from "../../../base/bytes.js";

const LONG_MARK = 255;

export const lengthBytesFor = (length: number): number => (length < LONG_MARK ? 1 : 5);

export const lengthAt = (bytes: RawBuffer, at: number): number =>
  bytes[at] < LONG_MARK ? bytes[at] : bytes.readUInt32LE(at + 1);

/** Returns the offset after it. */
export function putLength(bytes: RawBuffer, at: number, length: number): number {
  bytes[at] = Math.min(length, LONG_MARK);
  return length < LONG_MARK ? at + 1 : bytes.writeUInt32LE(length, at + 1);
}
