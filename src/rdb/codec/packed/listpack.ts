/** Listpacks: a size, a count, elements that each end with their own length, and an end mark. */
import { ByteWriter } from "../../../base/byte-writer.js";
import type { ByteString } from "../../../base/bytes.js";
import type { Int64 } from "../../../base/int64.js";
import { int64At } from "../input.js";
import { Span } from "../span.js";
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

  /** Nearly every element is a short text, and V8 inlines only what is short too. */
  advance(): boolean {
    const { bytes, at } = this;
    const sizeBytes = bytes[at] - TEXT_6 + 1;
    const isShortText = sizeBytes > 0 && sizeBytes <= 64 && at + sizeBytes < this.end;
    if (!isShortText || bytes[at + sizeBytes] !== sizeBytes) return this.takeElement();
    this.integer = undefined;
    this.textStart = at + 1;
    this.textEnd = at + sizeBytes;
    this.at = at + sizeBytes + 1;
    this.count++;
    return true;
  }

  private takeElement(): boolean {
    const start = this.at;
    const first = this.takeByte();
    if (first < TEXT_6) this.integer = first;
    else if (first < INTEGER_13) this.takeText(first & 0x3f);
    else if (first < TEXT_12) this.integer = (((first << 8) | this.takeByte()) << 19) >> 19;
    else if (first < TEXT_32) this.takeText(((first & 0x0f) << 8) | this.takeByte());
    else if (first === TEXT_32) this.takeText(this.takeUint32());
    else if (first === END_MARK)
      return this.checkEnd(this.statedCount === this.count || this.statedCount === UNKNOWN_COUNT);
    else this.takeInteger(INTEGER_WIDTHS[first - TEXT_32 - 1] ?? this.fail("has an element of no known encoding"));
    this.takeBackLength(this.at - start);
    this.count++;
    return true;
  }

  protected readHeader(): void {
    this.takeTotalSize();
    this.statedCount = this.takeByte() | (this.takeByte() << 8);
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

/** As many as a small hash has. The slots for names are twelve bits of a hash. */
const MAX_ITEMS = 1024;
const NAME_SLOT_COUNT = 4096;
/** A name's length must fit one byte of a run. */
const MAX_TEXT_BYTES = 125;

/**
 * All the items of a small hash or set, found and checked in one loop, for a visitor that takes them at once.
 * It only vouches for a listpack. Whatever is unusual or wrong is left to the cursor, which can say what it is.
 */
export class ListpackItems {
  source = new Span();
  count = 0;
  readonly starts = new Int32Array(MAX_ITEMS);
  /** -1 for an item that is in `integers`. */
  readonly lengths = new Int32Array(MAX_ITEMS);
  readonly integers = new Float64Array(MAX_ITEMS);
  /** For each slot, the number of the last listpack that had a name there, and that name's hash. */
  private readonly names = new Int32Array(2 * NAME_SLOT_COUNT);
  private listpackNumber = 0;
  private readonly digits = new Span();

  /** True if the listpack is sound, and every `step`th item, which is 1 or 2, is a name that differs from the others. */
  read(source: Span, step: number): boolean {
    const { bytes, view, start, end } = source;
    const { starts, lengths } = this;
    if (end - start <= HEADER_BYTES || view.getUint32(start, true) !== end - start) return false;
    const count = view.getUint16(start + 4, true);
    if (count > MAX_ITEMS || count % step !== 0) return false;
    this.source = source;
    this.listpackNumber = (this.listpackNumber + 1) | 0;
    let at = start + HEADER_BYTES;
    for (let i = 0; i < count; i++) {
      if (at + 2 >= end) return false;
      const first = bytes[at];
      const isName = (i & (step - 1)) === 0;
      const headBytes = first >> 6 === TEXT_6 >> 6 ? 1 : first === TEXT_12 ? 2 : 0;
      let sizeBytes: number;
      if (headBytes > 0) {
        const lengthBytes = headBytes === 1 ? first - TEXT_6 : bytes[at + 1];
        sizeBytes = headBytes + lengthBytes;
        if (lengthBytes > MAX_TEXT_BYTES || at + sizeBytes >= end) return false;
        if (isName && !this.isNewName(view, at + headBytes, at + sizeBytes)) return false;
        starts[i] = at + headBytes;
        lengths[i] = lengthBytes;
      } else {
        sizeBytes = this.readInteger(i, at, isName);
        if (sizeBytes === 0) return false;
      }
      if (bytes[at + sizeBytes] !== sizeBytes) return false;
      at += sizeBytes + 1;
    }
    this.count = count;
    return at === end - 1 && bytes[at] === END_MARK;
  }

  /** Returns the size of the element, or 0 where it cannot vouch for it. */
  private readInteger(index: number, at: number, isName: boolean): number {
    const { bytes, end } = this.source;
    const first = bytes[at];
    const sizeBytes = first < TEXT_6 ? 1 : first < TEXT_12 ? 2 : 1 + (INTEGER_WIDTHS[first - TEXT_32 - 1] ?? -1);
    if (sizeBytes === 0 || at + sizeBytes >= end) return 0;
    let value: Int64 = first;
    if (sizeBytes === 2) value = (((first << 8) | bytes[at + 1]) << 19) >> 19;
    else if (sizeBytes > 2) value = sizeBytes === 9 ? int64At(bytes, at + 1) : bytes.readIntLE(at + 1, sizeBytes - 1);
    if (typeof value !== "number") return 0;
    this.lengths[index] = -1;
    this.integers[index] = value;
    if (!isName) return sizeBytes;
    const digits = this.digits.setInteger(value);
    return this.isNewName(digits.view, digits.start, digits.end) ? sizeBytes : 0;
  }

  /** The hash need not be strong: two names that share one only send the listpack to the cursor. */
  private isNewName(view: DataView, start: number, end: number): boolean {
    const { names, listpackNumber } = this;
    let hash = 0;
    if (end - start < 4) for (let at = start; at < end; at++) hash = (hash << 8) | view.getUint8(at);
    else hash = view.getInt32(end - 4, true);
    for (let at = start; at < end - 4; at += 4)
      hash = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b) ^ view.getInt32(at, true);
    hash = (Math.imul(hash ^ (hash >>> 15), 0x9e3779b1) + end - start) | 0;
    let slot = (hash >>> 20) << 1;
    for (; names[slot] === listpackNumber; slot = (slot + 2) & (names.length - 1))
      if (names[slot + 1] === hash) return false;
    names[slot] = listpackNumber;
    names[slot + 1] = hash;
    return true;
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
