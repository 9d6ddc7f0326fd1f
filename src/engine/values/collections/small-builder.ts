/**
 * Lays out a small collection straight from bytes, for a load: no strings, and no moving of earlier records.
 * It takes only the plain cases, and leaves all others to a Collection, which gives the same bytes more slowly.
 */
import { type ByteString, copyBytes, type RawBuffer } from "../../../base/bytes.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import type { KeyProbe } from "../../keyspace/key-probe.js";
import type { Table } from "../../keyspace/table.js";
import type { CollectionKind } from "./collection.js";
import { HASH } from "./hash.js";
import { EMPTY_RUN_BYTES, LONG_NAME, OFFSET_BYTES, SortKey } from "./run.js";
import { MAX_SMALL_BYTES } from "./small-records.js";

export interface ByteRange {
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly end: number;
}

/** The buffer's first half is for the count and the slots, and its second for the records. */
const RECORDS_START = MAX_SMALL_BYTES;

export class SmallBuilder {
  size = 0;
  private kind = HASH;
  private slotBytes = OFFSET_BYTES;
  private readonly bytes = Buffer.allocUnsafeSlow(2 * MAX_SMALL_BYTES) as RawBuffer;
  private recordsEnd = RECORDS_START;
  private nameHashes = new Int32Array(0);
  private lastScore = 0;
  private lastRecordStart = 0;

  begin(kind: CollectionKind): void {
    this.kind = kind;
    this.slotBytes = OFFSET_BYTES + (kind.type === ValueType.zset ? SortKey.score : SortKey.none);
    if (this.nameHashes.length < kind.maxSmallSize) this.nameHashes = new Int32Array(kind.maxSmallSize);
    this.size = 0;
    this.recordsEnd = RECORDS_START;
  }

  /** Returns false, and adds nothing, for an item that is too much, out of order, or perhaps there already. */
  tryAdd(name: ByteRange, value: ByteRange | undefined, score: number): boolean {
    const { bytes, size, recordsEnd } = this;
    const { type, maxSmallSize } = this.kind;
    const nameBytes = name.end - name.start;
    const valueStart = recordsEnd + 1 + nameBytes;
    const end = value === undefined ? valueStart : valueStart + value.end - value.start;
    if (size === maxSmallSize || nameBytes >= LONG_NAME) return false;
    if (this.slotStart(size + 1) + end - RECORDS_START > MAX_SMALL_BYTES) return false;
    bytes[recordsEnd] = nameBytes;
    const hash = copyAndHash(name, bytes, recordsEnd + 1);
    if (type !== ValueType.list && !this.noteNewHash(hash)) return false;
    if (type === ValueType.zset && !this.tryScore(score, valueStart)) return false;
    if (value !== undefined) copyBytes(value.bytes, value.start, value.end, bytes, valueStart);
    this.putUint16(this.slotStart(size + 1) - OFFSET_BYTES, recordsEnd - RECORDS_START);
    this.recordsEnd = end;
    this.size++;
    return true;
  }

  /** For moving what has been added to a Collection. */
  forEach(visit: (name: ByteString, value: ByteString, score: number) => void): void {
    const { bytes, size } = this;
    const recordStart = (index: number): number =>
      index === size ? this.recordsEnd : RECORDS_START + bytes.readUInt16LE(this.slotStart(index + 1) - OFFSET_BYTES);
    for (let index = 0; index < size; index++) {
      const start = recordStart(index);
      const nameEnd = start + 1 + bytes[start];
      const score = this.kind.type === ValueType.zset ? bytes.readDoubleLE(this.slotStart(index)) : 0;
      visit(bytes.latin1Slice(start + 1, nameEnd), bytes.latin1Slice(nameEnd, recordStart(index + 1)), score);
    }
  }

  /** Adds the value, which is not empty, under a key that `table` lacks. */
  storeIn(table: Table, key: KeyProbe): Entry {
    const headBytes = this.slotStart(this.size);
    this.putUint16(0, this.size);
    const entry = table.insert(key, this.kind.type, headBytes + this.recordsEnd - RECORDS_START);
    const start = table.valueStartOf(entry);
    copyBytes(this.bytes, 0, headBytes, table.bufferOf(entry), start);
    copyBytes(this.bytes, RECORDS_START, this.recordsEnd, table.bufferOf(entry), start + headBytes);
    return entry;
  }

  private slotStart(index: number): number {
    return EMPTY_RUN_BYTES + index * this.slotBytes;
  }

  private putUint16(at: number, value: number): void {
    this.bytes[at] = value;
    this.bytes[at + 1] = value >> 8;
  }

  private noteNewHash(hash: number): boolean {
    const { nameHashes, size } = this;
    for (let index = 0; index < size; index++) if (nameHashes[index] === hash) return false;
    nameHashes[size] = hash;
    return true;
  }

  /** For the name that has just been copied, which ends at `nameEnd`. SortedSet has a rule of its own for -0. */
  private tryScore(score: number, nameEnd: number): boolean {
    const { bytes, size, recordsEnd, lastScore } = this;
    if (Object.is(score, -0) || (size > 0 && score < lastScore)) return false;
    if (size > 0 && score === lastScore) {
      if (bytes.compare(bytes, this.lastRecordStart + 1, recordsEnd, recordsEnd + 1, nameEnd) < 0) return false;
    }
    bytes.writeDoubleLE(score, this.slotStart(size));
    this.lastScore = score;
    this.lastRecordStart = recordsEnd;
    return true;
  }
}

/** The hash need not be strong: two names that share one only send the value the slower way. */
function copyAndHash({ bytes, start, end }: ByteRange, to: Uint8Array, at: number): number {
  let hash = 0;
  for (let i = 0; i < end - start; i++) {
    const byte = bytes[start + i];
    to[at + i] = byte;
    hash = (Math.imul(hash, 0x01000193) + byte + 1) | 0;
  }
  return hash;
}
