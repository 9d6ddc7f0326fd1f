/**
 * Between a file's items and the engine's runs (engine/values/collections/run.ts), from bytes to bytes, with no strings.
 *
 * Small collections are not kept as the listpacks that Redis writes. A listpack cannot be bisected or read by rank, and
 * saving one as it is would raise every dump from RDB version 9 to 10 or 11, which older servers refuse.
 */
import { putWords } from "../base/byte-writer.js";
import { type ByteString, copyBytes, type RawBuffer } from "../base/bytes.js";
import { type Entry, ValueType } from "../engine/keyspace/entry.js";
import type { KeyProbe } from "../engine/keyspace/key-probe.js";
import type { Table } from "../engine/keyspace/table.js";
import { wordsOf } from "../engine/memory/mapped-bytes.js";
import type { CollectionKind } from "../engine/values/collections/collection.js";
import {
  EMPTY_RUN_BYTES,
  LONG_NAME,
  LONG_NAME_PREFIX_BYTES,
  OFFSET_BYTES,
  SortKey,
} from "../engine/values/collections/run.js";
import { MAX_SMALL_BYTES } from "../engine/values/collections/small-records.js";
import type { RdbEncoder } from "./codec/encoder.js";
import { FingerprintSet } from "./codec/fingerprints.js";
import type { ListpackItems } from "./codec/packed/listpack.js";
import { MAX_INT32_CHARS, Span } from "./codec/span.js";

/** Beyond this a call to `set` beats a loop. */
const MAX_LOOPED_BYTES = 128;
const MAX_KEPT_PREFIX_BYTES = 1024;

/** Of four bytes or more. The last word overlaps the one before it. */
function copyShort(source: DataView, start: number, lengthBytes: number, target: DataView, at: number): void {
  for (let i = 0; i < lengthBytes - 4; i += 4) target.setInt32(at + i, source.getInt32(start + i, true), true);
  target.setInt32(at + lengthBytes - 4, source.getInt32(start + lengthBytes - 4, true), true);
}

/** Memory to fill and then copy out. Making a view of its first bytes costs more than copying them, so views are kept. */
class Draft {
  readonly bytes = Buffer.allocUnsafeSlow(MAX_SMALL_BYTES + 8) as RawBuffer;
  readonly view = new DataView(this.bytes.buffer);
  private readonly prefixes = new Array<Uint8Array | undefined>(MAX_KEPT_PREFIX_BYTES).fill(undefined);

  put({ bytes, view, start, end }: Span, at: number): void {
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

export class RunBuilder {
  size = 0;
  private type: ValueType = ValueType.list;
  private maxSize = 0;
  private slotBytes = OFFSET_BYTES;
  /** The count and the slots. */
  private readonly head = new Draft();
  private readonly records = new Draft();
  private recordBytes = 0;
  private readonly names = new FingerprintSet();
  private readonly digits = new Span();

  begin({ type, maxSmallSize }: CollectionKind): void {
    this.type = type;
    this.maxSize = maxSmallSize;
    this.slotBytes = OFFSET_BYTES + (type === ValueType.zset ? SortKey.score : SortKey.none);
    this.size = this.recordBytes = 0;
    this.names.clear();
  }

  /** Returns false, and adds nothing, for an item that is too much, out of order, or perhaps there already. */
  tryAdd(name: Span, value: Span | undefined, score: number): boolean {
    const { records, size, recordBytes, type } = this;
    const nameBytes = name.end - name.start;
    const valueStart = recordBytes + 1 + nameBytes;
    const end = value === undefined ? valueStart : valueStart + value.end - value.start;
    const slotEnd = this.slotStart(size + 1);
    if (size === this.maxSize || nameBytes >= LONG_NAME || slotEnd + end > MAX_SMALL_BYTES) return false;
    if (type !== ValueType.list && !this.names.add(name)) return false;
    records.bytes[recordBytes] = nameBytes;
    records.put(name, recordBytes + 1);
    if (type === ValueType.zset && !this.tryScore(score, valueStart)) return false;
    if (value !== undefined) records.put(value, valueStart);
    this.head.view.setUint16(slotEnd - OFFSET_BYTES, recordBytes, true);
    this.recordBytes = end;
    this.size = size + 1;
    return true;
  }

  /** Takes the whole of a hash or a set. Returns false, and adds nothing, where it is too much. */
  tryAddAll({ source, count, starts, lengths, integers, textBytes }: ListpackItems): boolean {
    const step = this.type === ValueType.hash ? 2 : 1;
    const size = count / step;
    if (size > this.maxSize || this.slotStart(size) + size + textBytes > MAX_SMALL_BYTES) return false;
    const { records, head } = this;
    const [from, to] = [source.view, records.view];
    let at = 0;
    for (let i = 0, slot = EMPTY_RUN_BYTES; i < count; i++) {
      const isName = (i & (step - 1)) === 0;
      const start = isName ? at + 1 : at;
      let lengthBytes = lengths[i];
      if (lengthBytes >= 4) copyShort(from, starts[i], lengthBytes, to, start);
      else if (lengthBytes >= 0) copyBytes(source.bytes, starts[i], starts[i] + lengthBytes, records.bytes, start);
      else {
        lengthBytes = this.digits.setInteger(integers[i]).length;
        records.put(this.digits, start);
      }
      if (isName) {
        head.view.setUint16(slot, at, true);
        to.setUint8(at, lengthBytes);
        slot += OFFSET_BYTES;
      }
      at = start + lengthBytes;
    }
    this.size = size;
    this.recordBytes = at;
    return true;
  }

  /** For moving what has been added to a Collection. */
  forEach(visit: (name: ByteString, value: ByteString, score: number) => void): void {
    const { bytes } = this.records;
    for (let index = 0; index < this.size; index++) {
      const start = this.recordStart(index);
      const nameEnd = start + 1 + bytes[start];
      const score = this.type === ValueType.zset ? this.scoreAt(index) : 0;
      visit(bytes.latin1Slice(start + 1, nameEnd), bytes.latin1Slice(nameEnd, this.recordStart(index + 1)), score);
    }
  }

  /** Adds the value, which is not empty, under a key that `table` lacks. */
  storeIn(table: Table, key: KeyProbe): Entry {
    const headBytes = this.slotStart(this.size);
    this.head.view.setUint16(0, this.size, true);
    const entry = table.insert(key, this.type, headBytes + this.recordBytes);
    const [page, start] = [table.bufferOf(entry), table.valueStartOf(entry)];
    copyBytes(this.head.prefix(headBytes), 0, headBytes, page, start);
    copyBytes(this.records.prefix(this.recordBytes), 0, this.recordBytes, page, start + headBytes);
    return entry;
  }

  private slotStart(index: number): number {
    return EMPTY_RUN_BYTES + index * this.slotBytes;
  }

  private recordStart(index: number): number {
    if (index === this.size) return this.recordBytes;
    return this.head.view.getUint16(this.slotStart(index + 1) - OFFSET_BYTES, true);
  }

  private scoreAt(index: number): number {
    return this.head.view.getFloat64(this.slotStart(index), true);
  }

  /** For the name that has just been copied, which ends at `nameEnd`. SortedSet has a rule of its own for -0. */
  private tryScore(score: number, nameEnd: number): boolean {
    const { size, recordBytes } = this;
    const lastScore = size === 0 ? Number.NaN : this.scoreAt(size - 1);
    if (Object.is(score, -0) || score < lastScore) return false;
    if (score === lastScore) {
      const { bytes } = this.records;
      if (bytes.compare(bytes, this.recordStart(size - 1) + 1, recordBytes, recordBytes + 1, nameEnd) < 0) return false;
    }
    this.head.view.setFloat64(this.slotStart(size), score, true);
    return true;
  }
}

/** A string of up to this many bytes has a length of one byte, and is never compressed. */
const MAX_PLAIN_BYTES = 63;
const DIGIT_NINE = 0x39;

let sharedCopy: Draft | undefined;

/** Writes the items of runs. Each is first copied out of its page, which is slow to read a byte at a time. */
export class RunWriter {
  private page: RawBuffer | undefined = undefined;
  private pageWords: Int32Array = new Int32Array(0);

  constructor(private readonly encoder: RdbEncoder) {}

  /** The run lies in `page` and has at most MAX_SMALL_BYTES. One that is a whole value starts with its count. */
  write(type: ValueType, sortKey: SortKey, page: RawBuffer, start: number, end: number, isWhole: boolean): void {
    const { encoder } = this;
    sharedCopy ??= new Draft();
    const copy = sharedCopy;
    const { view } = copy;
    if (page !== this.page) [this.page, this.pageWords] = [page, wordsOf(page)];
    const runEnd = putWords(view, 0, this.pageWords, start, end);
    const count = view.getUint16(0, true);
    const slotBytes = OFFSET_BYTES + sortKey;
    const recordsStart = EMPTY_RUN_BYTES + count * slotBytes;
    if (isWhole) encoder.length(count);
    for (let slot = EMPTY_RUN_BYTES, at = recordsStart; slot < recordsStart; slot += slotBytes) {
      const nextSlot = slot + slotBytes;
      const next =
        nextSlot === recordsStart ? runEnd : recordsStart + view.getUint16(nextSlot + slotBytes - OFFSET_BYTES, true);
      const first = view.getUint8(at);
      const nameStart = first < LONG_NAME ? at + 1 : at + LONG_NAME_PREFIX_BYTES;
      const nameEnd = nameStart + (first < LONG_NAME ? first : view.getInt32(at + 1, true));
      this.string(copy, nameStart, nameEnd);
      if (type === ValueType.hash) this.string(copy, nameEnd, next);
      else if (type === ValueType.zset) encoder.double(view.getFloat64(slot, true));
      at = next;
    }
  }

  /** A short cut for what can only take the plain form. */
  private string({ bytes, view }: Draft, start: number, end: number): void {
    const lengthBytes = end - start;
    if (
      lengthBytes < 4 ||
      lengthBytes > MAX_PLAIN_BYTES ||
      (lengthBytes <= MAX_INT32_CHARS && bytes[start] <= DIGIT_NINE)
    ) {
      this.encoder.string(bytes, start, end);
      return;
    }
    const { out } = this.encoder;
    const target = out.reserveView(MAX_PLAIN_BYTES + 1);
    target.setUint8(out.length, lengthBytes);
    copyShort(view, start, lengthBytes, target, out.length + 1);
    out.length += lengthBytes + 1;
  }
}
