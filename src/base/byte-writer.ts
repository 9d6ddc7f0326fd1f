import { type ByteString, copyBytes, type RawBuffer, writeByteString } from "./bytes.js";

/** An append-only buffer that doubles as it fills. Encoders may `reserve`, write into `buffer` and advance `length`. */
export class ByteWriter {
  buffer: RawBuffer;
  length = 0;
  /** Over `buffer`. Made on first use, since most writers never need it. */
  private wordView: DataView | undefined = undefined;

  constructor(private readonly usualCapacityBytes = 1024) {
    this.buffer = Buffer.allocUnsafeSlow(usualCapacityBytes) as RawBuffer;
  }

  /** Makes room for `extraBytes` more, and returns the buffer, which may be a new one. */
  reserve(extraBytes: number): RawBuffer {
    if (this.length + extraBytes > this.buffer.length) this.grow(extraBytes);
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

  /** Writes the first `lengthBytes` of `source`, four at a time. Below 100 bytes that beats a loop or a call to `set`. */
  words(source: Int32Array, lengthBytes: number): void {
    const buffer = this.reserve(lengthBytes + 3);
    this.wordView ??= new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    const { wordView, length } = this;
    for (let at = 0; at < lengthBytes; at += 4) wordView.setInt32(length + at, source[at >> 2], true);
    this.length = length + lengthBytes;
  }

  /** What was written, with no copy: valid until the next write. */
  view(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  /** Empties the writer, and lets go of a buffer that one large value blew up. */
  reset(): void {
    this.length = 0;
    if (this.buffer.length > 4 * this.usualCapacityBytes) {
      this.buffer = Buffer.allocUnsafeSlow(this.usualCapacityBytes) as RawBuffer;
      this.wordView = undefined;
    }
  }

  private grow(extraBytes: number): void {
    const larger = Buffer.allocUnsafeSlow(Math.max(this.buffer.length * 2, this.length + extraBytes + 64));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger as RawBuffer;
    this.wordView = undefined;
  }
}
