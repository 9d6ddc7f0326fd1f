import { copyBytes, type RawBuffer } from "../../base/bytes.js";
import { MAX_SMALL_BYTES } from "../../engine/values/collections/small-records.js";
import type { Span } from "../codec/span.js";

/** Beyond this a call to `set` beats a loop. */
const MAX_LOOPED_BYTES = 128;
const MAX_KEPT_PREFIX_BYTES = 1024;
/** For the count, slot and score around the largest record, and for a copy that runs over. */
const SPARE_BYTES = 32;

/** Of four bytes or more. The last word overlaps the one before it. */
export function copyShort(source: DataView, start: number, lengthBytes: number, target: DataView, at: number): void {
  for (let i = 0; i < lengthBytes - 4; i += 4) target.setInt32(at + i, source.getInt32(start + i, true), true);
  target.setInt32(at + lengthBytes - 4, source.getInt32(start + lengthBytes - 4, true), true);
}

/** Memory to fill and then copy out. Making a view of its first bytes costs more than copying them, so views are kept. */
export class Draft {
  readonly bytes: RawBuffer;
  readonly view: DataView;
  private readonly prefixes = new Array<Uint8Array | undefined>(MAX_KEPT_PREFIX_BYTES).fill(undefined);

  constructor(capacityBytes = MAX_SMALL_BYTES + SPARE_BYTES) {
    this.bytes = Buffer.allocUnsafeSlow(capacityBytes) as RawBuffer;
    this.view = new DataView(this.bytes.buffer);
  }

  put({ bytes, view }: Pick<Span, "bytes" | "view">, start: number, end: number, at: number): void {
    const lengthBytes = end - start;
    if (lengthBytes < 4 || lengthBytes > MAX_LOOPED_BYTES) copyBytes(bytes, start, end, this.bytes, at);
    else copyShort(view, start, lengthBytes, this.view, at);
  }

  prefix(lengthBytes: number): Uint8Array {
    if (lengthBytes >= MAX_KEPT_PREFIX_BYTES) return this.bytes.subarray(0, lengthBytes);
    this.prefixes[lengthBytes] ??= this.bytes.subarray(0, lengthBytes);
    return this.prefixes[lengthBytes];
  }
}
