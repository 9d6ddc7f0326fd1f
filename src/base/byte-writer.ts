import { type ByteString, copyBytes, type RawBuffer, writeByteString } from "./bytes.js";

/** Beyond this, making the view that `set` needs is quicker than copying words. */
export const MAX_WORD_COPY_BYTES = 160;

/** A small cache never fills its writers, so each grows to its usual size only as it must. */
const MAX_FIRST_BYTES = 4096;

/** An append-only buffer that doubles as it fills. Encoders may `reserve`, write into `buffer` and advance `length`. */
export class ByteWriter {
  buffer: RawBuffer;
  length = 0;
  capacityBytes: number;
  /** Over `buffer`. Made on first use, since most writers never need it. */
  private wordView: DataView | undefined = undefined;
  private spare: Buffer | undefined = undefined;

  constructor(private readonly usualCapacityBytes = 1024) {
    this.capacityBytes = Math.min(usualCapacityBytes, MAX_FIRST_BYTES);
    this.buffer = Buffer.allocUnsafeSlow(this.capacityBytes) as RawBuffer;
  }

  /** Makes room for `extraBytes` more, and returns the buffer, which may be a new one. */
  reserve(extraBytes: number): RawBuffer {
    if (this.length + extraBytes > this.capacityBytes) this.grow(extraBytes);
    return this.buffer;
  }

  byte(value: number): void {
    this.reserve(1)[this.length++] = value;
  }

  byteString(bytes: ByteString): void {
    writeByteString(bytes, this.reserve(bytes.length), this.length);
    this.length += bytes.length;
  }

  bytes(source: Uint8Array, start = 0, end = source.length): void {
    copyBytes(source, start, end, this.reserve(end - start), this.length);
    this.length += end - start;
  }

  /** Like `reserve`, with four bytes to spare for `putWords`. */
  reserveView(extraBytes: number): DataView {
    if (this.length + extraBytes + 4 > this.capacityBytes) this.grow(extraBytes + 4);
    this.wordView ??= new DataView(this.buffer.buffer, this.buffer.byteOffset, this.capacityBytes);
    return this.wordView;
  }

  /** What was written, with no copy: valid until the next write. */
  view(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  /** Gives what was written, with no copy, and goes on in a second buffer. So the result holds until the next call. */
  handOver(): Buffer {
    const written = this.view();
    const { buffer, spare } = this;
    this.spare = this.capacityBytes > 4 * this.usualCapacityBytes ? undefined : buffer;
    this.length = 0;
    this.use(spare ?? Buffer.allocUnsafeSlow(this.usualCapacityBytes));
    return written;
  }

  /** Empties the writer, and lets go of a buffer that one large value blew up. */
  reset(): void {
    this.length = 0;
    if (this.capacityBytes > 4 * this.usualCapacityBytes) this.moveTo(this.usualCapacityBytes);
  }

  private grow(extraBytes: number): void {
    this.moveTo(Math.max(this.capacityBytes * 2, this.length + extraBytes + 64));
  }

  private moveTo(capacityBytes: number): void {
    const buffer = Buffer.allocUnsafeSlow(capacityBytes);
    this.buffer.copy(buffer, 0, 0, this.length);
    this.use(buffer);
  }

  private use(buffer: Buffer): void {
    this.buffer = buffer as RawBuffer;
    this.capacityBytes = buffer.length;
    this.wordView = undefined;
  }
}

/**
 * Copies the bytes of `source` from `start` to `end` four at a time, which for short runs beats a loop and a call to
 * `set` alike. It may overwrite three bytes more. Returns the offset after the copy.
 */
export function putWords(view: DataView, at: number, source: Int32Array, start: number, end: number): number {
  const shift = at - start;
  let from = start;
  if (from & 3) {
    const rest = source[from >> 2] >> (from << 3); // Shifts count modulo 32.
    view.setInt32(at, rest, true);
    from = (from | 3) + 1;
  }
  // Words are read first: with a mapped array among its arguments, V8 does not compile `setInt32` into a plain store.
  // It also works out that array's length anew in each round, so a round takes four words where it can.
  for (; from + 16 <= end; from += 16) {
    const first = source[from >> 2];
    const second = source[(from >> 2) + 1];
    const third = source[(from >> 2) + 2];
    const fourth = source[(from >> 2) + 3];
    view.setInt32(shift + from, first, true);
    view.setInt32(shift + from + 4, second, true);
    view.setInt32(shift + from + 8, third, true);
    view.setInt32(shift + from + 12, fourth, true);
  }
  for (; from < end; from += 4) {
    const word = source[from >> 2];
    view.setInt32(shift + from, word, true);
  }
  return shift + end;
}
