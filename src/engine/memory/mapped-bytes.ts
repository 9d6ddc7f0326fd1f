/**
 * Memory that goes back to the operating system the moment we are done with it.
 *
 * An ordinary Buffer waits for the garbage collector, and malloc may keep it even then. V8 maps a resizable
 * ArrayBuffer itself: its pages cost nothing until touched, and shrinking it to zero gives them back at once.
 * Never read one through a DataView, which is three times slower on it than a typed array.
 */
import type { RawBuffer } from "../../base/bytes.js";

/** Linux allows a process 65,530 mappings, and V8 aborts if it cannot get one. Past this many we use malloc. */
const MAX_MAPPINGS = 40_000;

let mappingCount = 0;
const collectedMappings = new FinalizationRegistry<undefined>(() => mappingCount--);

/**
 * Over a resizable ArrayBuffer, `Buffer.from` and `subarray` give each Buffer a hidden class of its own on Node 20,
 * which makes every loop that meets several of them 5 to 25 times slower. Buffers made this way share one.
 */
const bufferOver = (mapping: ArrayBufferLike, offsetBytes: number, lengthBytes: number): RawBuffer =>
  Object.setPrototypeOf(new Uint8Array(mapping, offsetBytes, lengthBytes), Buffer.prototype);

/** `subarray`, for mapped bytes. */
export const viewOf = (bytes: Uint8Array, start: number, end: number): RawBuffer =>
  bufferOver(bytes.buffer, bytes.byteOffset + start, end - start);

/** Zero-filled bytes. */
export function mapBytes(lengthBytes: number): RawBuffer {
  if (mappingCount >= MAX_MAPPINGS) return Buffer.from(new ArrayBuffer(lengthBytes)) as RawBuffer;
  const mapping = new ArrayBuffer(lengthBytes, { maxByteLength: lengthBytes });
  mappingCount++;
  collectedMappings.register(mapping, undefined);
  return bufferOver(mapping, 0, lengthBytes);
}

/** Every view of `bytes` is dead afterwards. `touchedBytes` is how much of it was ever written. */
export function unmapBytes(bytes: RawBuffer, touchedBytes = bytes.length): void {
  // V8 zeroes all of a mapping as it shrinks. For one that holds next to nothing, waiting for the collector costs less.
  if (touchedBytes < Math.max(4096, bytes.length / 16)) return;
  const mapping = bytes.buffer as ArrayBuffer;
  if (mapping.resizable) mapping.resize(0);
}

export const wordsOf = (bytes: RawBuffer): Int32Array => new Int32Array(bytes.buffer, 0, bytes.length >> 2);
