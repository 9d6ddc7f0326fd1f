/** Writes the primitives and the small records of the RDB format into a buffer. */
import { ByteWriter, MAX_WORD_COPY_BYTES, putWords } from "../../base/byte-writer.js";
import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { Crc64 } from "./crc64.js";
import {
  ArrayTag,
  CHECKSUM_BYTES,
  MAX_REDIS_FIELD_DEADLINE_MS,
  magicOf,
  Opcode,
  Prefix,
  TypeId,
  VALKEY_VERSION,
  type WritableVersion,
} from "./format.js";
import { compressLzf } from "./lzf.js";
import type { ArrayIndex, KeyAttributes } from "./records.js";
import { MAX_INT32_CHARS, Span } from "./span.js";
import { isAtLeast, VERSION_FOR_KEY_METADATA } from "./versions.js";

/** Shorter strings seldom shrink, and trying would take longer than the rest of a save. */
const MIN_COMPRESSED_BYTES = 96;
/** Longer ones could not be compressed within a slice. */
export const MAX_COMPRESSED_BYTES = 128 * 1024;
/** Compression must save this much to pay for its header. */
const MIN_SAVED_BYTES = 8;

const compressed = new Uint8Array(MAX_COMPRESSED_BYTES);

/** The 32-bit integer that prints as exactly these bytes, if there is one. */
function int32Of(bytes: Uint8Array, start: number, end: number): number | undefined {
  const first = bytes[start] === 0x2d ? start + 1 : start;
  if (first >= end || (bytes[first] === 0x30 && end - start > 1)) return undefined;
  let magnitude = 0;
  for (let at = first; at < end; at++) {
    const digit = bytes[at] - 0x30;
    if (digit < 0 || digit > 9) return undefined;
    magnitude = magnitude * 10 + digit;
  }
  const value = first > start ? -magnitude : magnitude;
  return (value | 0) === value ? value | 0 : undefined;
}

const withinRedisLimit = (deadlineMs: number): number => Math.min(deadlineMs, MAX_REDIS_FIELD_DEADLINE_MS);

export class RdbEncoder {
  readonly out: ByteWriter;
  private readonly scratch = new Span();
  private source: Uint8Array | undefined = undefined;
  private lastOther: Uint8Array | undefined = undefined;
  private sourceWords: Int32Array = new Int32Array(0);

  constructor(
    readonly version: WritableVersion,
    private readonly compresses = true,
    usualCapacityBytes?: number,
  ) {
    this.out = new ByteWriter(usualCapacityBytes);
  }

  length(value: number): void {
    const { out } = this;
    const buffer = out.reserve(5);
    if (value < 0x40) buffer[out.length++] = value;
    else if (value < 0x4000) {
      buffer[out.length++] = 0x40 | (value >> 8);
      buffer[out.length++] = value;
    } else if (value < 2 ** 32)
      out.length = buffer.writeUInt32BE(value, buffer.writeUInt8(Prefix.length32, out.length));
    else this.exactLength(value);
  }

  /** A negative number is written as its 64 bits. */
  exactLength(value: Int64): void {
    const { out } = this;
    if (value >= 0 && value < 2 ** 32) this.length(Number(value));
    else {
      out.byte(Prefix.length64);
      out.length = out.reserve(8).writeBigUInt64BE(BigInt.asUintN(64, BigInt(value)), out.length);
    }
  }

  int64(value: Int64): void {
    if (typeof value === "bigint") this.out.length = this.out.reserve(8).writeBigInt64LE(value, this.out.length);
    else {
      const { out } = this;
      const high = Math.floor(value / 2 ** 32);
      const view = out.reserveView(8);
      view.setInt32(out.length, value, true);
      view.setInt32(out.length + 4, high, true);
      out.length += 8;
    }
  }

  double(value: number): void {
    this.out.length = this.out.reserve(8).writeDoubleLE(value, this.out.length);
  }

  /** Picks the integer, the compressed or the plain form. */
  string(bytes: Uint8Array, start = 0, end = bytes.length): void {
    const lengthBytes = end - start;
    if (lengthBytes <= MAX_INT32_CHARS && this.tryInteger(int32Of(bytes, start, end))) return;
    if (this.wouldCompress(lengthBytes) && this.tryCompressed(bytes, start, end)) return;
    this.length(lengthBytes);
    const { out } = this;
    if (lengthBytes <= MAX_WORD_COPY_BYTES && (bytes === this.source || this.turnsTo(bytes))) {
      this.lastOther = undefined;
      out.length = putWords(out.reserveView(lengthBytes), out.length, this.sourceWords, start, end);
    } else out.bytes(bytes, start, end);
  }

  byteString(text: ByteString): void {
    if (text.length <= MAX_INT32_CHARS || this.wouldCompress(text.length)) {
      this.string(this.scratch.setByteString(text).bytes, 0, text.length);
    } else {
      this.length(text.length);
      this.out.byteString(text);
    }
  }

  magic(): void {
    this.out.byteString(magicOf(this.version));
  }

  aux(name: ByteString, value: ByteString): void {
    this.out.byte(Opcode.aux);
    this.byteString(name);
    this.byteString(value);
  }

  functionLibrary(code: ByteString): void {
    this.out.byte(Opcode.functionLibrary);
    this.byteString(code);
  }

  selectDb(db: number): void {
    this.out.byte(Opcode.selectDb);
    this.length(db);
  }

  resizeDb(keyCount: number, volatileCount: number): void {
    this.out.byte(Opcode.resizeDb);
    this.length(keyCount);
    this.length(volatileCount);
  }

  /** What comes before a key's type. */
  keyPrefix(expiresAtMs: KeyAttributes["expiresAtMs"], idleSeconds?: number, frequency?: number): void {
    const { out } = this;
    if (expiresAtMs !== undefined) {
      out.byte(Opcode.deadlineMs);
      this.int64(expiresAtMs);
    }
    if (idleSeconds !== undefined) {
      out.byte(Opcode.idle);
      this.length(idleSeconds);
    }
    if (frequency !== undefined) {
      out.byte(Opcode.frequency);
      out.byte(frequency);
    }
  }

  /** Comes last before a key's type, also in a payload. A version that cannot hold it leaves it out. */
  keyMetadata(metadata: Uint8Array | undefined): void {
    if (metadata === undefined || !isAtLeast(this.version, VERSION_FOR_KEY_METADATA)) return;
    this.out.byte(Opcode.keyMetadata);
    this.out.bytes(metadata);
  }

  arrayHead(count: number, lastInsertedIndex: ArrayIndex | undefined): void {
    this.length(count);
    this.length(lastInsertedIndex === undefined ? 0 : 1);
    if (lastInsertedIndex !== undefined) this.exactLength(lastInsertedIndex);
  }

  /** The element follows as a string. */
  beforeArrayElement(index: ArrayIndex): void {
    this.exactLength(index);
    this.length(ArrayTag.string);
  }

  /** The type of a hash whose fields have deadlines. Only for a version that has one. */
  get hashWithDeadlinesTypeId(): number {
    return this.version === VALKEY_VERSION ? TypeId.hashAbsoluteDeadlines : TypeId.hashDeadlines;
  }

  /** Comes before the count of such a hash. No field may be due before `earliestMs`. */
  earliestFieldDeadline(earliestMs: number): void {
    if (this.version !== VALKEY_VERSION) this.int64(withinRedisLimit(earliestMs));
  }

  /** Each field of such a hash, and its value, go between these two. */
  beforeField(expiresAtMs: number | undefined, earliestMs: number): void {
    if (this.version === VALKEY_VERSION) return;
    this.length(expiresAtMs === undefined ? 0 : withinRedisLimit(expiresAtMs) - withinRedisLimit(earliestMs) + 1);
  }

  afterField(expiresAtMs: number | undefined): void {
    if (this.version === VALKEY_VERSION) this.int64(expiresAtMs ?? -1);
  }

  /** Ends a file or a payload. `crc` covers whatever came before the buffer's contents. */
  checksum(crc = new Crc64()): void {
    const { out } = this;
    const { value } = crc.update(out.buffer, 0, out.length);
    out.length = out.reserve(CHECKSUM_BYTES).writeBigUInt64LE(value, out.length);
  }

  /** Short strings mostly come many in a row from one page. From the second on, they are copied a word at a time. */
  private turnsTo(bytes: Uint8Array): boolean {
    const isSecond = bytes === this.lastOther;
    this.lastOther = bytes;
    if (!isSecond || ((bytes.byteOffset | bytes.length) & 3) !== 0) return false;
    this.source = bytes;
    this.sourceWords = new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
    return true;
  }

  private wouldCompress(lengthBytes: number): boolean {
    return lengthBytes >= MIN_COMPRESSED_BYTES && lengthBytes <= MAX_COMPRESSED_BYTES && this.compresses;
  }

  private littleEndian(value: number, widthBytes: number): void {
    const { out } = this;
    const buffer = out.reserve(widthBytes);
    for (let i = 0; i < widthBytes; i++) buffer[out.length + i] = value >> (8 * i);
    out.length += widthBytes;
  }

  private tryInteger(value: number | undefined): boolean {
    if (value === undefined) return false;
    const widthPower = value === (value << 24) >> 24 ? 0 : value === (value << 16) >> 16 ? 1 : 2;
    this.out.byte(Prefix.int8 + widthPower);
    this.littleEndian(value, 1 << widthPower);
    return true;
  }

  private tryCompressed(bytes: Uint8Array, start: number, end: number): boolean {
    const packedBytes = compressLzf(bytes, start, end, compressed, end - start - MIN_SAVED_BYTES);
    if (packedBytes === 0) return false;
    this.out.byte(Prefix.lzf);
    this.length(packedBytes);
    this.length(end - start);
    this.out.bytes(compressed, 0, packedBytes);
    return true;
  }
}
