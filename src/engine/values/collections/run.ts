/**
 * A run of records: the one layout behind lists, hashes, sets and sorted sets.
 * A small collection is one run inside its entry, and a large one a tree whose leaves are runs.
 *
 *   count (2 bytes)   a slot for each record: sort key (0, 4 or 8 bytes), offset (2 bytes)   the records
 *   record:           name length (1 byte, or 255 and 4 more), name, value
 *
 * Slots give any record at once, so a run can be bisected and read backwards. A record ends where the next one
 * starts, so only the last may reach beyond 64 KiB.
 */

import { type ByteString, type RawBuffer, writeByteString } from "../../../base/bytes.js";
import { chargeString } from "../../memory/reply-budget.js";

/** The width of a run's sort keys: none, a 31-bit hash of the name, or a double. */
export const SortKey = { none: 0, hash: 4, score: 8 } as const;
export type SortKey = (typeof SortKey)[keyof typeof SortKey];

/** Stands for a name that sorts after every other. */
export const AFTER_ALL_NAMES = undefined;
export type NameBound = ByteString | typeof AFTER_ALL_NAMES;

export type RecordParts = "names" | "values" | "both";

/** Whoever holds a run's bytes. */
export interface RunHome {
  /** Makes the bytes writable, replaces `removeBytes` at `at` with a gap of `insertBytes`, and opens the run again. */
  resize(at: number, removeBytes: number, insertBytes: number): void;
}

export const EMPTY_RUN_BYTES = 2;
export const OFFSET_BYTES = 2;
export const LONG_NAME = 255;
export const LONG_NAME_PREFIX_BYTES = 5;
const MAX_SHARED_TEXT_BYTES = 4096;
const CACHE_LINE_BYTES = 64;
const NO_RECORDS = Buffer.alloc(EMPTY_RUN_BYTES) as RawBuffer;

// For `removeWhere`, which would otherwise allocate them for each of thousands of leaves.
const [keptKeys, keptStarts, keptEnds]: number[][] = [[], [], []];

/** Looked up once, since V8 searches Buffer's large prototype anew at each call. */
const { copyWithin, latin1Slice } = Buffer.prototype as RawBuffer;

const double = new Float64Array(1);
const doubleWords = new Int32Array(double.buffer);
const doubleBytes = new Uint8Array(double.buffer);

// Buffer's own readers check their arguments, which costs more than the reading.
const uint16At = (bytes: RawBuffer, at: number): number => bytes[at] | (bytes[at + 1] << 8);
const int32At = (bytes: RawBuffer, at: number): number =>
  bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);

function putUint16(bytes: RawBuffer, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
}

function putInt32(bytes: RawBuffer, at: number, value: number): void {
  putUint16(bytes, at, value);
  putUint16(bytes, at + 2, value >> 16);
}

function doubleAt(bytes: RawBuffer, at: number): number {
  doubleWords[0] = int32At(bytes, at);
  doubleWords[1] = int32At(bytes, at + 4);
  return double[0];
}

/** A double as a record's value, for `Run.valueAsDouble`. */
export function doubleAsValue(value: number): ByteString {
  double[0] = value;
  const b = doubleBytes;
  return String.fromCharCode(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7]);
}

/** A view of a run that stands at one record. It holds until the run's bytes move. */
export class Run {
  bytes: RawBuffer = NO_RECORDS;
  start = 0;
  end = EMPTY_RUN_BYTES;
  count = 0;
  /** The current record, or `count` for the place after the last. */
  index = 0;
  nameStart = 0;
  /** Also where the value starts. */
  nameEnd = 0;
  private recordsStart = EMPTY_RUN_BYTES;
  private readonly slotBytes: number;

  constructor(
    readonly sortKey: SortKey,
    private readonly home: RunHome,
  ) {
    this.slotBytes = sortKey + OFFSET_BYTES;
  }

  open(bytes: RawBuffer, start: number, lengthBytes: number): void {
    this.bytes = bytes;
    this.start = start;
    this.end = start + lengthBytes;
    this.count = uint16At(bytes, start);
    this.recordsStart = this.slotStart(this.count);
  }

  get lengthBytes(): number {
    return this.end - this.start;
  }

  /** What a record would add to the run. */
  bytesFor(name: ByteString, value: ByteString): number {
    return this.slotBytes + (name.length < LONG_NAME ? 1 : LONG_NAME_PREFIX_BYTES) + name.length + value.length;
  }

  moveTo(index: number): void {
    this.index = index;
    if (index === this.count) return;
    const at = this.recordStart(index);
    const length = this.bytes[at];
    this.nameStart = at + (length < LONG_NAME ? 1 : LONG_NAME_PREFIX_BYTES);
    this.nameEnd = this.nameStart + (length < LONG_NAME ? length : int32At(this.bytes, at + 1));
  }

  get valueEnd(): number {
    return this.recordStart(this.index + 1);
  }

  name(): ByteString {
    chargeString(this.nameEnd - this.nameStart);
    return latin1Slice.call(this.bytes, this.nameStart, this.nameEnd);
  }

  value(): ByteString {
    const { nameEnd, valueEnd } = this;
    chargeString(valueEnd - nameEnd);
    return latin1Slice.call(this.bytes, nameEnd, valueEnd);
  }

  valueAsDouble(): number {
    return doubleAt(this.bytes, this.nameEnd);
  }

  keyAt(index: number): number {
    if (this.sortKey === SortKey.hash) return int32At(this.bytes, this.slotStart(index));
    return this.sortKey === SortKey.score ? doubleAt(this.bytes, this.slotStart(index)) : 0;
  }

  /** Compares from the end, which is where names such as "user:1041" differ. */
  hasName(name: ByteString): boolean {
    const { bytes, nameStart } = this;
    if (this.nameEnd - nameStart !== name.length) return false;
    for (let i = name.length - 1; i >= 0; i--) if (bytes[nameStart + i] !== name.charCodeAt(i)) return false;
    return true;
  }

  /** Negative if the current name sorts before `name`. */
  compareName(name: NameBound): number {
    if (name === AFTER_ALL_NAMES) return -1;
    const { bytes, nameStart } = this;
    const length = this.nameEnd - nameStart;
    for (let i = 0, shared = Math.min(length, name.length); i < shared; i++) {
      const difference = bytes[nameStart + i] - name.charCodeAt(i);
      if (difference !== 0) return difference;
    }
    return length - name.length;
  }

  /** Tries each record in turn. Moves to the one with that name, or else past the last. */
  find(name: ByteString): boolean {
    const { bytes, count, recordsStart, slotBytes } = this;
    const length = Math.min(name.length, LONG_NAME);
    const lastByte = length > 0 && length < LONG_NAME ? name.charCodeAt(length - 1) : -1;
    for (let index = 0, slot = this.slotStart(0) + this.sortKey; index < count; index++, slot += slotBytes) {
      const at = recordsStart + uint16At(bytes, slot);
      if (bytes[at] !== length || (lastByte >= 0 && bytes[at + length] !== lastByte)) continue;
      this.moveTo(index);
      if (this.hasName(name)) return true;
    }
    this.index = this.count;
    return false;
  }

  /** Adds the names, the values or both of so many records from the current one on. */
  readInto(items: ByteString[], count: number, parts: RecordParts): void {
    const first = this.index;
    const start = this.recordStart(first);
    const lengthBytes = this.recordStart(first + count) - start;
    // One call into Node serves all. A part of a string keeps the whole alive, so that must be small.
    const text =
      lengthBytes <= MAX_SHARED_TEXT_BYTES ? latin1Slice.call(this.bytes, start, start + lengthBytes) : undefined;
    for (let index = first; index < first + count; index++) {
      this.moveTo(index);
      if (parts !== "values") items.push(this.cut(text, start, this.nameStart, this.nameEnd));
      if (parts !== "names") items.push(this.cut(text, start, this.nameEnd, this.valueEnd));
    }
  }

  /** Reads each cache line of the slots. These reads overlap, where those of a search wait for one another. */
  prefetchSlots(): void {
    let sum = 0;
    for (let at = this.start + CACHE_LINE_BYTES; at < this.recordsStart; at += CACHE_LINE_BYTES) sum += this.bytes[at];
    doubleWords[0] = sum;
  }

  /** In a run sorted by key and then name, moves to the first record not before these. Returns whether it equals them. */
  search(key: number, name: NameBound): boolean {
    let low = 0;
    for (let high = this.count; low < high; ) {
      const middle = (low + high) >> 1;
      const middleKey = this.keyAt(middle);
      let isBefore = middleKey < key;
      if (middleKey === key) {
        this.moveTo(middle);
        const order = this.compareName(name);
        if (order === 0) return true;
        isBefore = order < 0;
      }
      if (isBefore) low = middle + 1;
      else high = middle;
    }
    this.index = low;
    return false;
  }

  /** Adds a record before the current one. */
  insert(key: number, name: ByteString, value: ByteString): void {
    const { index, slotBytes } = this;
    const addedBytes = this.bytesFor(name, value);
    const offset = this.recordStart(index) - this.recordsStart;
    this.home.resize(this.recordsStart + offset - this.start, 0, addedBytes);
    const { bytes } = this;
    const slot = this.slotStart(index);
    copyWithin.call(bytes, slot + slotBytes, slot, this.recordsStart + offset);
    this.setCount(this.count + 1);
    this.putKey(slot, key);
    putUint16(bytes, slot + this.sortKey, offset);
    this.shiftOffsets(index + 1, addedBytes - slotBytes);
    const at = this.recordsStart + offset;
    bytes[at] = Math.min(name.length, LONG_NAME);
    if (name.length >= LONG_NAME) putInt32(bytes, at + 1, name.length);
    this.moveTo(index);
    writeByteString(name, bytes, this.nameStart);
    writeByteString(value, bytes, this.nameEnd);
  }

  replaceValue(value: ByteString): void {
    const oldBytes = this.valueEnd - this.nameEnd;
    const at = this.nameEnd - this.start;
    this.home.resize(at, oldBytes, value.length);
    if (value.length !== oldBytes) this.shiftOffsets(this.index + 1, value.length - oldBytes);
    writeByteString(value, this.bytes, this.start + at);
  }

  /** The new key must sort as the old one does. */
  replaceKey(key: number): void {
    this.home.resize(0, 0, 0);
    this.putKey(this.slotStart(this.index), key);
  }

  /** Removes records from the current one on. */
  remove(count: number): void {
    const { index } = this;
    this.home.resize(0, 0, 0);
    const from = this.recordStart(index);
    const recordBytes = this.recordStart(index + count) - from;
    const slotBytes = count * this.slotBytes;
    this.shiftOffsets(index + count, -recordBytes);
    copyWithin.call(this.bytes, this.slotStart(index), this.slotStart(index + count), from);
    this.setCount(this.count - count);
    this.home.resize(from - slotBytes - this.start, slotBytes + recordBytes, 0);
  }

  /** Removes the records for which `isRemoved` holds, as the run stands at each. Returns how many went. */
  removeWhere(isRemoved: (run: Run) => boolean): number {
    const oldCount = this.count;
    let keptCount = 0;
    for (let index = 0; index < oldCount; index++) {
      this.moveTo(index);
      if (isRemoved(this)) continue;
      keptKeys[keptCount] = this.keyAt(index);
      keptStarts[keptCount] = this.recordStart(index) - this.start;
      keptEnds[keptCount++] = this.valueEnd - this.start;
    }
    if (keptCount === oldCount) return 0;
    this.home.resize(0, 0, 0);
    this.setCount(keptCount);
    const { bytes, start, recordsStart } = this;
    let to = recordsStart;
    for (let index = 0; index < keptCount; index++) {
      this.putKey(this.slotStart(index), keptKeys[index]);
      putUint16(bytes, this.slotStart(index) + this.sortKey, to - recordsStart);
      copyWithin.call(bytes, to, start + keptStarts[index], start + keptEnds[index]);
      to += keptEnds[index] - keptStarts[index];
    }
    this.home.resize(to - start, this.end - to, 0);
    return oldCount - keptCount;
  }

  private cut(text: ByteString | undefined, textStart: number, start: number, end: number): ByteString {
    chargeString(end - start);
    return text === undefined
      ? latin1Slice.call(this.bytes, start, end)
      : text.slice(start - textStart, end - textStart);
  }

  private slotStart(index: number): number {
    return this.start + EMPTY_RUN_BYTES + index * this.slotBytes;
  }

  private recordStart(index: number): number {
    if (index === this.count) return this.end;
    return this.recordsStart + uint16At(this.bytes, this.slotStart(index) + this.sortKey);
  }

  private setCount(count: number): void {
    putUint16(this.bytes, this.start, count);
    this.count = count;
    this.recordsStart = this.slotStart(count);
  }

  private putKey(slot: number, key: number): void {
    if (this.sortKey === SortKey.hash) putInt32(this.bytes, slot, key);
    else if (this.sortKey === SortKey.score) {
      double[0] = key;
      putInt32(this.bytes, slot, doubleWords[0]);
      putInt32(this.bytes, slot + 4, doubleWords[1]);
    }
  }

  private shiftOffsets(fromIndex: number, byBytes: number): void {
    const { bytes, slotBytes, recordsStart } = this;
    for (let at = this.slotStart(fromIndex) + this.sortKey; at < recordsStart; at += slotBytes) {
      putUint16(bytes, at, uint16At(bytes, at) + byBytes);
    }
  }
}
