import type { RawBuffer } from "../../../base/bytes.js";
import type { Int64 } from "../../../base/int64.js";
import { fail } from "../fault.js";
import { int64At } from "../input.js";
import type { Span } from "../span.js";

export const END_MARK = 0xff;
/** In a 16-bit count: there are too many to say, so walk to the end. */
export const UNKNOWN_COUNT = 0xffff;

/** Walks one of Redis's packed containers, and checks every byte of its structure on the way. */
export abstract class PackedCursor {
  /** The current element if it is stored as an integer. */
  integer: Int64 | undefined = undefined;
  protected abstract readonly name: string;
  protected bytes!: RawBuffer;
  private view!: DataView;
  protected at = 0;
  protected end = 0;
  protected textStart = 0;
  protected textEnd = 0;

  open({ bytes, view, start, end }: Span): this {
    this.bytes = bytes;
    this.view = view;
    this.at = start;
    this.end = end;
    this.readHeader();
    return this;
  }

  /** Moves to the next element. Returns false at the end. */
  abstract advance(): boolean;

  /** Moves to an element that must be there. */
  next(): this {
    if (!this.advance()) this.fail("ends in the middle of an item");
    return this;
  }

  /** The current element as text. */
  into(span: Span): Span {
    if (this.integer !== undefined) return span.setInteger(this.integer);
    return span.point(this.bytes, this.textStart, this.textEnd);
  }

  nextInteger(): Int64 {
    return this.next().integer ?? this.fail("has text where a number belongs");
  }

  protected abstract readHeader(): void;

  protected fail(problem: string): never {
    return fail(`${this.name} ${problem}`);
  }

  protected take(lengthBytes: number): number {
    const start = this.at;
    if (start + lengthBytes > this.end) this.fail("runs past its end");
    this.at = start + lengthBytes;
    return start;
  }

  protected takeByte(): number {
    return this.bytes[this.take(1)];
  }

  protected takeUint32(): number {
    return this.view.getUint32(this.take(4), true);
  }

  protected takeText(lengthBytes: number): void {
    this.integer = undefined;
    this.textStart = this.take(lengthBytes);
    this.textEnd = this.at;
  }

  protected takeInteger(widthBytes: number): void {
    const at = this.take(widthBytes);
    this.integer = widthBytes === 8 ? int64At(this.bytes, at) : this.bytes.readIntLE(at, widthBytes);
  }

  protected takeTotalSize(): void {
    const sizeBytes = this.end - this.at;
    if (this.takeUint32() !== sizeBytes) this.fail("is not of the size that its header gives");
  }

  /** For when the end mark has just been taken. */
  protected checkEnd(isCountRight: boolean): false {
    if (this.at !== this.end) this.fail("has bytes after its end mark");
    if (!isCountRight) this.fail("does not hold the number of elements that its header gives");
    return false;
  }
}
