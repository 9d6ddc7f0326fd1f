import { type ByteString, copyBytes, type RawBuffer, writeByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";

const USUAL_SCRATCH_BYTES = 64;
const MAX_KEPT_SCRATCH_BYTES = 1024 * 1024;
/** A sign and the ten digits of a 32-bit number. */
export const MAX_INT32_CHARS = 11;

const viewOver = (bytes: RawBuffer): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Making a view costs more than reading a small value, and a span goes back and forth among a few buffers. */
const views = new WeakMap<RawBuffer, DataView>();

/** Some bytes, in a buffer that belongs to the reader. Readers reuse their spans, so that a key costs no allocation. */
export class Span {
  private scratch = Buffer.allocUnsafe(USUAL_SCRATCH_BYTES) as RawBuffer;
  private scratchView = viewOver(this.scratch);
  private lent = this.scratch;
  private lentView = this.scratchView;
  bytes: RawBuffer = this.scratch;
  /** Over `bytes`, with the same offsets. */
  view = this.scratchView;
  start = 0;
  end = 0;

  get length(): number {
    return this.end - this.start;
  }

  toByteString(): ByteString {
    return this.bytes.latin1Slice(this.start, this.end);
  }

  point(bytes: RawBuffer, start: number, end: number): this {
    if (bytes !== this.bytes) this.turnTo(bytes); // It seldom changes, and a store has to tell the garbage collector.
    this.start = start;
    this.end = end;
    return this;
  }

  /** Points at `lengthBytes` of its own, from 0, for the caller to fill. */
  own(lengthBytes: number): RawBuffer {
    const capacityBytes = this.scratch.length;
    if (lengthBytes > capacityBytes || capacityBytes > MAX_KEPT_SCRATCH_BYTES) {
      const roomyBytes = Math.min(2 * lengthBytes + USUAL_SCRATCH_BYTES, MAX_KEPT_SCRATCH_BYTES);
      this.scratch = Buffer.allocUnsafe(Math.max(lengthBytes, roomyBytes)) as RawBuffer;
      this.scratchView = viewOver(this.scratch);
    }
    return this.point(this.scratch, 0, lengthBytes).bytes;
  }

  /** Copies the bytes, so that they outlast the buffer they were in. */
  detach(): void {
    const { bytes, start, end } = this;
    if (bytes !== this.scratch) copyBytes(bytes, start, end, this.own(end - start), 0);
  }

  setByteString(bytes: ByteString): this {
    writeByteString(bytes, this.own(bytes.length), 0);
    return this;
  }

  /** Holds the number's decimal text. */
  setInteger(value: Int64): this {
    if (typeof value !== "number" || value > 0x7fffffff || value < -0x7fffffff) return this.setByteString(`${value}`);
    const text = this.own(MAX_INT32_CHARS);
    let at = MAX_INT32_CHARS;
    let rest = Math.abs(value) | 0;
    do {
      text[--at] = 0x30 + (rest % 10);
      rest = (rest / 10) | 0;
    } while (rest > 0);
    if (value < 0) text[--at] = 0x2d;
    this.start = at;
    return this;
  }

  private turnTo(bytes: RawBuffer): void {
    if (bytes !== this.scratch && bytes !== this.lent) {
      this.lent = bytes;
      this.lentView = views.get(bytes) ?? viewOver(bytes);
      views.set(bytes, this.lentView);
    }
    this.bytes = bytes;
    this.view = bytes === this.scratch ? this.scratchView : this.lentView;
  }
}
