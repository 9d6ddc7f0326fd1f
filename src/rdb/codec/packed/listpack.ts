/** Listpacks: a size, a count, elements that each end with their own length, and an end mark. */
import { ByteWriter } from "../../../base/byte-writer.js";
import type { ByteString } from "../../../base/bytes.js";
import type { Int64 } from "../../../base/int64.js";
import { END_MARK, PackedCursor, UNKNOWN_COUNT } from "./packed-cursor.js";

const HEADER_BYTES = 6;
const TEXT_6 = 0x80;
const INTEGER_13 = 0xc0;
const TEXT_12 = 0xe0;
const TEXT_32 = 0xf0;
/** Of the encodings that follow TEXT_32. */
const INTEGER_WIDTHS = [2, 3, 4, 8];

/** Redis gives 16383, 2097151 and 268435455 a byte more than they need. */
function backLengthBytes(sizeBytes: number): number {
  if (sizeBytes <= 127) return 1;
  if (sizeBytes < 2 ** 14 - 1) return 2;
  if (sizeBytes < 2 ** 21 - 1) return 3;
  return sizeBytes < 2 ** 28 - 1 ? 4 : 5;
}

/** Seven bits a byte, highest first, with the top bit set on all but the first. */
const backLengthByte = (sizeBytes: number, widthBytes: number, index: number): number =>
  ((sizeBytes >>> (7 * (widthBytes - 1 - index))) & 0x7f) | (index === 0 ? 0 : 0x80);

export class ListpackCursor extends PackedCursor {
  protected readonly name = "a listpack";
  private statedCount = 0;
  private count = 0;

  advance(): boolean {
    const start = this.at;
    const first = this.takeByte();
    if (first < TEXT_6) this.integer = first;
    else if (first < INTEGER_13) this.takeText(first & 0x3f);
    else if (first < TEXT_12) this.integer = (((first << 8) | this.takeByte()) << 19) >> 19;
    else if (first < TEXT_32) this.takeText(((first & 0x0f) << 8) | this.takeByte());
    else if (first === TEXT_32) this.takeText(this.takeUint32());
    else if (first === END_MARK) return this.checkEnd([UNKNOWN_COUNT, this.count].includes(this.statedCount));
    else this.takeInteger(INTEGER_WIDTHS[first - TEXT_32 - 1] ?? this.fail("has an element of no known encoding"));
    this.takeBackLength(this.at - start);
    this.count++;
    return true;
  }

  protected readHeader(): void {
    this.takeTotalSize();
    this.statedCount = this.bytes.readUInt16LE(this.take(2));
    this.count = 0;
  }

  private takeBackLength(sizeBytes: number): void {
    let widthBytes = backLengthBytes(sizeBytes);
    // Newer servers leave out the leading zero at the three sizes that have one.
    if (widthBytes > 2 && backLengthByte(sizeBytes, widthBytes, 0) === 0 && this.bytes[this.at] !== 0) widthBytes--;
    for (let i = 0; i < widthBytes; i++) {
      if (this.takeByte() !== backLengthByte(sizeBytes, widthBytes, i)) this.fail("has a wrong element length");
    }
  }
}

export class ListpackBuilder {
  private readonly out = new ByteWriter(16 * 1024);
  private count = 0;

  begin(): void {
    this.out.reset();
    this.out.length = HEADER_BYTES;
    this.count = 0;
  }

  text(text: ByteString): void {
    const { out } = this;
    const start = out.length;
    const buffer = out.reserve(5);
    if (text.length < 64) out.byte(TEXT_6 | text.length);
    else if (text.length < 4096) out.length = buffer.writeUInt16BE((TEXT_12 << 8) | text.length, start);
    else out.length = buffer.writeUInt32LE(text.length, buffer.writeUInt8(TEXT_32, start));
    out.byteString(text);
    this.endElement(start);
  }

  integer(value: Int64): void {
    const { out } = this;
    const start = out.length;
    const buffer = out.reserve(9);
    if (value >= 0 && value < 128) out.byte(Number(value));
    else if (value >= -4096 && value < 4096) {
      out.length = buffer.writeUInt16BE((INTEGER_13 << 8) | (Number(value) & 0x1fff), start);
    } else {
      const fits = (width: number): boolean => value >= -(2 ** (8 * width - 1)) && value < 2 ** (8 * width - 1);
      const index = INTEGER_WIDTHS.findIndex(fits);
      buffer[start] = TEXT_32 + 1 + index;
      buffer.writeBigInt64LE(BigInt(value), start + 1);
      out.length = start + 1 + INTEGER_WIDTHS[index];
    }
    this.endElement(start);
  }

  /** Valid until the next `begin`. */
  finish(): Buffer {
    const { out } = this;
    out.byte(END_MARK);
    out.buffer.writeUInt16LE(Math.min(this.count, UNKNOWN_COUNT), out.buffer.writeUInt32LE(out.length, 0));
    return out.view();
  }

  private endElement(start: number): void {
    const sizeBytes = this.out.length - start;
    const widthBytes = backLengthBytes(sizeBytes);
    for (let i = 0; i < widthBytes; i++) this.out.byte(backLengthByte(sizeBytes, widthBytes, i));
    this.count++;
  }
}
