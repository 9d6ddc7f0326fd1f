/**
 * A window on a file that arrives in chunks, and the primitives of the RDB format.
 *
 * Reading goes in steps, such as one item. A step that runs out of bytes throws NEED_MORE and is run again from `mark`,
 * so it must read all that it needs before it has any effect. The window grows with the bytes that have
 * arrived, never by what a length claims.
 */
import { type ByteString, MAX_STRING_BYTES, type RawBuffer } from "../../base/bytes.js";
import { type Int64, narrowInt64 } from "../../base/int64.js";
import { Crc64 } from "./crc64.js";
import { fail, NEED_MORE } from "./fault.js";
import { Prefix } from "./format.js";
import { decompressLzf, MAX_LZF_RATIO } from "./lzf.js";
import { Span } from "./span.js";

/** A read of several steps. It yields when it needs more bytes. */
export type Reading<Result = void> = Generator<void, Result, void>;

const MAX_IDLE_WINDOW_BYTES = 8 * 1024 * 1024;

export class RdbInput {
  bytes = Buffer.alloc(0) as RawBuffer;
  at = 0;
  end = 0;
  /** Where the current step began. */
  mark = 0;
  /** The file offset of `bytes[0]`. */
  baseBytes = 0;
  /** The size of the file, once it is known. */
  limitBytes = Number.POSITIVE_INFINITY;
  /** The file offset up to which the last step that ran out wanted bytes. */
  wantedBytes = 0;
  /** How much of what has been read stays in the window. */
  keptBytes = 0;
  private readonly crc = new Crc64();
  private checksummedTo = 0;
  private readonly text = new Span();
  private readonly packed = new Span();

  get offsetBytes(): number {
    return this.baseBytes + this.at;
  }

  /** Reads bytes that are already in memory. */
  view(bytes: RawBuffer, start: number, end: number): this {
    this.bytes = bytes;
    this.at = this.mark = start;
    this.end = end;
    return this;
  }

  /** Drops what has been read, and adds a copy of `chunk`. Spans into the window are dead afterwards. */
  append(chunk: Uint8Array): void {
    if (this.at > 2 * this.keptBytes) {
      const droppedBytes = this.at - this.keptBytes;
      this.checksum();
      this.bytes.copyWithin(0, droppedBytes, this.end);
      this.baseBytes += droppedBytes;
      this.end -= droppedBytes;
      this.checksummedTo -= droppedBytes;
      this.at = this.mark = this.keptBytes;
    }
    const neededBytes = this.end + chunk.length;
    if (neededBytes > this.bytes.length || this.bytes.length > Math.max(MAX_IDLE_WINDOW_BYTES, 4 * neededBytes)) {
      const enoughBytes = Math.max(neededBytes, this.wantedBytes - this.baseBytes) + chunk.length;
      const resized = Buffer.allocUnsafeSlow(Math.min(2 * neededBytes, enoughBytes));
      this.bytes.copy(resized, 0, 0, this.end);
      this.bytes = resized as RawBuffer;
    }
    this.bytes.set(chunk, this.end);
    this.end = neededBytes;
  }

  /** The CRC of everything before `to`, which must not be before the `to` of an earlier call. */
  checksum(to = this.at): Crc64 {
    if (to > this.checksummedTo) this.crc.update(this.bytes, this.checksummedTo, to);
    this.checksummedTo = Math.max(to, this.checksummedTo);
    return this.crc;
  }

  /** Runs `step` `count` times, waiting for bytes as it must. */
  *repeat(count: number, step: () => void): Reading {
    for (const progress = { left: count }; progress.left > 0; ) {
      try {
        this.runSteps(progress, step);
      } catch (thrown) {
        if (thrown !== NEED_MORE) throw thrown;
        this.at = this.mark;
        yield;
      }
    }
  }

  *once<Result>(step: () => Result): Reading<Result> {
    let result: Result | undefined;
    yield* this.repeat(1, () => {
      result = step();
    });
    return result as Result;
  }

  /** Reads a count, and runs `step` that many times. */
  *counted(step: () => void): Reading {
    yield* this.repeat(yield* this.count(), step);
  }

  /** Like `counted`, but it makes no generator for what is all at hand. It must be the first read of its step. */
  countedNow(step: () => void): Reading | undefined {
    const progress = { left: this.length() };
    try {
      this.runSteps(progress, step);
      return undefined;
    } catch (thrown) {
      if (thrown !== NEED_MORE) throw thrown;
      this.at = this.mark;
      return this.repeat(progress.left, step);
    }
  }

  count(): Reading<number> {
    return this.once(() => this.length());
  }

  /** Passes over `lengthBytes`, and returns where they start in `bytes`. */
  take(lengthBytes: number): number {
    const start = this.at;
    if (start + lengthBytes > this.end) this.runOut(lengthBytes);
    this.at = start + lengthBytes;
    return start;
  }

  /** The byte that lies `aheadBytes` on, or -1 beyond the end of the file. */
  peek(aheadBytes: number): number {
    if (this.offsetBytes + aheadBytes >= this.limitBytes) return -1;
    if (this.at + aheadBytes >= this.end) this.runOut(aheadBytes + 1);
    return this.bytes[this.at + aheadBytes];
  }

  byte(): number {
    return this.bytes[this.take(1)];
  }

  int64(): Int64 {
    return int64At(this.bytes, this.take(8));
  }

  /** Rounded beyond 2^53, which no real count reaches. */
  length(): number {
    return this.lengthFrom(this.byte());
  }

  exactLength(): bigint {
    const first = this.byte();
    return first === Prefix.length64 ? this.bytes.readBigUInt64BE(this.take(8)) : BigInt(this.lengthFrom(first));
  }

  string(into: Span): Span {
    const first = this.byte();
    if (first >= Prefix.int8) return this.encodedString(first, into);
    const lengthBytes = first < 0x40 ? first : checkedStringLength(this.lengthFrom(first));
    const start = this.take(lengthBytes);
    return into.point(this.bytes, start, start + lengthBytes);
  }

  byteString(): ByteString {
    return this.string(this.text).toByteString();
  }

  private runSteps(progress: { left: number }, step: () => void): void {
    for (; progress.left > 0; progress.left--) {
      this.mark = this.at;
      step();
    }
  }

  private lengthFrom(first: number): number {
    if (first < 0x40) return first;
    if (first < 0x80) return ((first & 0x3f) << 8) | this.byte();
    if (first === Prefix.length32) return this.bytes.readUInt32BE(this.take(4));
    if (first === Prefix.length64) return Number(this.bytes.readBigUInt64BE(this.take(8)));
    return fail(`0x${first.toString(16)} does not start a length`);
  }

  private encodedString(first: number, into: Span): Span {
    if (first === Prefix.int8) return into.setInteger((this.byte() << 24) >> 24);
    if (first === Prefix.int16) return into.setInteger(this.bytes.readInt16LE(this.take(2)));
    if (first === Prefix.int32) return into.setInteger(this.bytes.readInt32LE(this.take(4)));
    if (first !== Prefix.lzf) fail(`0x${first.toString(16)} does not start a string`);
    const packedBytes = checkedStringLength(this.length());
    const plainBytes = checkedStringLength(this.length());
    if (plainBytes > packedBytes * MAX_LZF_RATIO) fail(`${packedBytes} compressed bytes cannot hold ${plainBytes}`);
    const start = this.take(packedBytes);
    decompressLzf(this.packed.point(this.bytes, start, start + packedBytes), into, plainBytes);
    return into;
  }

  private runOut(lengthBytes: number): never {
    this.wantedBytes = this.offsetBytes + lengthBytes;
    if (this.wantedBytes <= this.limitBytes) throw NEED_MORE;
    return fail(`the data ends early, after ${this.limitBytes} bytes`, "truncated");
  }
}

function checkedStringLength(lengthBytes: number): number {
  if (lengthBytes > MAX_STRING_BYTES)
    fail(`a string claims ${lengthBytes} bytes, and the limit is ${MAX_STRING_BYTES}`);
  return lengthBytes;
}

/** Signed and little-endian. It makes a bigint only where it must. */
export function int64At(bytes: RawBuffer, at: number): Int64 {
  const high = bytes[at + 4] | (bytes[at + 5] << 8) | (bytes[at + 6] << 16) | (bytes[at + 7] << 24);
  if (high >= 2 ** 21 || high <= -(2 ** 21)) return narrowInt64(bytes.readBigInt64LE(at));
  return high * 2 ** 32 + bytes[at + 3] * 2 ** 24 + (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16));
}
