/**
 * What `MEMORY USAGE key SAMPLES 0` would answer once a 64-bit Redis 7.0 with jemalloc and default settings had loaded
 * a key. It follows the structures that Redis builds, and picks the encoding as Redis does, whatever the file's was.
 * An array, which that Redis lacks, is fitted to what Redis 8.8 answers.
 */
import { msOf } from "../../base/stream-id.js";
import type { ArrayIndex, RdbType, StreamEntry, StreamGroup } from "../../rdb/codec/records.js";
import type { Span } from "../../rdb/codec/span.js";

const OBJECT_BYTES = 16;
const DICT_BYTES = 56;
const DICT_ENTRY_BYTES = 24;
const QUICKLIST_BYTES = 40;
const QUICKLIST_NODE_BYTES = 40;
const EMPTY_LISTPACK_BYTES = 7;
const EMPTY_SKIPLIST_BYTES = 16 + 32 + 640;
/** The mean over levels drawn with p = 1/4. */
const SKIPLIST_NODE_BYTES = 53.3;
const STREAM_BYTES = 80;
/** Redis's own rough figure for a node of a radix tree. */
const RADIX_NODE_BYTES = 244;
/** An id takes two nodes, and its share of the branches above them. */
const RADIX_KEY_BYTES = 16 + 2.2 * RADIX_NODE_BYTES;
const STREAM_NODE_HEADER_BYTES = 8;
const ARRAY_BYTES = 72;
/** An array is cut into slices of this many indexes. */
const SLICE_INDEXES = 4096;
const SPARSE_SLICE_BYTES = 64;
/** What the directory of slices spends on a gap, at most. */
const MAX_SLICE_GAP_BYTES = 210;

const MAX_SPARSE_SLICE_ELEMENTS = 10;
const MAX_INLINE_ELEMENT_BYTES = 7;
const MAX_EMBEDDED_STRING_BYTES = 44;
const MAX_LIST_NODE_BYTES = 8192;
const MAX_INTSET_ITEMS = 512;
const MAX_PACKED_HASH_ITEMS = 512;
const MAX_PACKED_ZSET_ITEMS = 128;
const MAX_PACKED_ITEM_BYTES = 64;
const MAX_STREAM_NODE_ENTRIES = 100;
const MAX_STREAM_NODE_BYTES = 4096;

/** jemalloc rounds up to one of four sizes in each doubling, in steps of 16 at least. */
function allocated(bytes: number): number {
  if (bytes <= 8) return 8;
  const step = bytes <= 128 ? 16 : 2 ** (29 - Math.clz32(Math.min(bytes, 2 ** 31) - 1));
  return Math.ceil(bytes / step) * step;
}

const dynamicString = (length: number): number =>
  allocated(length + 1 + (length < 32 && length > 0 ? 1 : length < 256 ? 3 : length < 65_536 ? 5 : 9));

const hashTable = (items: number): number => DICT_BYTES + 8 * 2 ** Math.max(2, Math.ceil(Math.log2(items)));

/** The integer that Redis would store in place of these bytes, roughly beyond 2^53, or NaN. */
function integerOf({ bytes, start, end }: Span): number {
  const first = bytes[start] === 0x2d ? start + 1 : start;
  if (end <= first || end - first > 19 || (bytes[first] === 0x30 && end - start > 1)) return Number.NaN;
  let value = 0;
  for (let at = first; at < end; at++) {
    const digit = bytes[at] - 0x30;
    if (digit < 0 || digit > 9) return Number.NaN;
    value = value * 10 + digit;
  }
  if (value > 2 ** 63) return Number.NaN;
  return first === start ? value : -value;
}

function packedInteger(value: number): number {
  if (value >= 0 && value < 128) return 2;
  const size = Math.abs(value);
  return size < 2 ** 12 ? 3 : size < 2 ** 15 ? 4 : size < 2 ** 23 ? 5 : size < 2 ** 31 ? 6 : 10;
}

function packedString(length: number): number {
  const bytes = length + (length < 64 ? 1 : length < 4096 ? 2 : 5);
  return bytes + (bytes < 128 ? 1 : bytes < 16_383 ? 2 : 3);
}

function packed(span: Span): number {
  const integer = integerOf(span);
  return Number.isNaN(integer) ? packedString(span.length) : packedInteger(integer);
}

const packedText = (text: string): number =>
  /^-?[1-9]\d{0,17}$|^0$/.test(text) ? packedInteger(Number(text)) : packedString(text.length);

/** Takes one key's items as they stream by, and keeps only sums. */
export class MemoryEstimate {
  itemCount = 0;
  private type: RdbType = "string";
  /** The size as a listpack; for a list or a stream, of the last node. */
  private packedBytes = 0;
  /** The size with an allocation for each item; for a list or a stream, of the nodes before the last. */
  private looseBytes = 0;
  /** The longest item, or for a set the largest integer, NaN once there is other text. */
  private largest = 0;
  private nodeEntries = 0;
  private nodeStart: StreamEntry | undefined = undefined;
  /** The first and last index in an array's last slice. */
  private slice = { first: 0, last: 0 };

  begin(type: RdbType): void {
    this.type = type;
    this.itemCount = this.looseBytes = this.largest = this.nodeEntries = 0;
    this.packedBytes = EMPTY_LISTPACK_BYTES;
    this.nodeStart = undefined;
  }

  string(value: Span): void {
    this.itemCount = 1;
    if (!Number.isNaN(integerOf(value))) return;
    const isEmbedded = value.length <= MAX_EMBEDDED_STRING_BYTES;
    this.looseBytes = isEmbedded
      ? allocated(OBJECT_BYTES + 4 + value.length) - OBJECT_BYTES
      : dynamicString(value.length);
  }

  item(item: Span): void {
    this.itemCount++;
    if (this.type === "set") {
      this.largest = Math.max(this.largest, Math.abs(integerOf(item)));
      this.looseBytes += DICT_ENTRY_BYTES + dynamicString(item.length);
      return;
    }
    const bytes = packed(item);
    if (this.packedBytes + bytes > MAX_LIST_NODE_BYTES && this.itemCount > 1) this.closeNode(QUICKLIST_NODE_BYTES);
    this.packedBytes += bytes;
  }

  field(field: Span, value: Span): void {
    this.itemCount++;
    this.largest = Math.max(this.largest, field.length, value.length);
    this.looseBytes += DICT_ENTRY_BYTES + dynamicString(field.length) + dynamicString(value.length);
    if (this.itemCount <= MAX_PACKED_HASH_ITEMS) this.packedBytes += packed(field) + packed(value);
  }

  scoredMember(member: Span, score: number): void {
    this.itemCount++;
    this.largest = Math.max(this.largest, member.length);
    this.looseBytes += DICT_ENTRY_BYTES + SKIPLIST_NODE_BYTES + dynamicString(member.length);
    if (this.itemCount > MAX_PACKED_ZSET_ITEMS) return;
    // Redis prints a fraction with 17 digits, unless it is exact in fewer.
    const scoreChars = Number.isInteger(score * 1024) ? String(score).length : score.toPrecision(17).length;
    this.packedBytes += packed(member) + (Number.isInteger(score) ? packedInteger(score) : packedString(scoreChars));
  }

  streamEntry(entry: StreamEntry): void {
    this.itemCount++;
    const fullerBytes = entry.fields.reduce((sum, text) => sum + text.length, this.packedBytes);
    if (
      this.nodeEntries === MAX_STREAM_NODE_ENTRIES ||
      (this.nodeEntries > 0 && fullerBytes >= MAX_STREAM_NODE_BYTES)
    ) {
      this.closeNode(RADIX_KEY_BYTES);
    }
    if (this.nodeEntries++ === 0) {
      this.nodeStart = entry;
      this.packedBytes += STREAM_NODE_HEADER_BYTES;
    }
    const start = this.nodeStart as StreamEntry;
    this.packedBytes += 6 + packedInteger(Number(msOf(entry.id) - msOf(start.id)));
    entry.fields.forEach((text, at) => {
      // A node holds the names of its first entry once, for all that have the same.
      if (at % 2 === 1 || entry === start || text !== start.fields[at]) this.packedBytes += packedText(text);
    });
  }

  streamGroup({ consumers, pending }: StreamGroup): void {
    const emptyTreeBytes = RADIX_NODE_BYTES + 32;
    const idBytes = pending.length === 1 ? 16 + RADIX_NODE_BYTES : RADIX_KEY_BYTES;
    const pendingBytes = 24 + 2 * idBytes; // In the group's tree, and in its consumer's.
    this.looseBytes += emptyTreeBytes * (1 + consumers.length) + pending.length * pendingBytes;
  }

  arrayElement(given: ArrayIndex, value: Span): void {
    const index = Number(given);
    const slicesOn = Math.floor(index / SLICE_INDEXES) - Math.floor(this.slice.first / SLICE_INDEXES);
    if (this.itemCount++ === 0) this.slice.first = index;
    else if (slicesOn > 0) {
      this.looseBytes += this.sliceBytes() + Math.min(8 * slicesOn, MAX_SLICE_GAP_BYTES);
      this.nodeEntries = 0;
      this.slice.first = index;
    }
    this.slice.last = index;
    this.nodeEntries++;
    if (value.length > MAX_INLINE_ELEMENT_BYTES && Number.isNaN(integerOf(value)))
      this.looseBytes += allocated(value.length + 2);
  }

  /** Only the module knows. Its size in the file is the best guess. */
  moduleValue(bytes: Uint8Array): void {
    this.itemCount = 1;
    this.looseBytes = bytes.length;
  }

  totalBytes(keyLength: number): number {
    return Math.round(DICT_ENTRY_BYTES + dynamicString(keyLength) + OBJECT_BYTES + this.valueBytes());
  }

  private valueBytes(): number {
    const { itemCount, largest, looseBytes } = this;
    const listpackBytes = allocated(this.packedBytes);
    switch (this.type) {
      case "list":
        return QUICKLIST_BYTES + looseBytes + QUICKLIST_NODE_BYTES + listpackBytes;
      case "set":
        if (itemCount > MAX_INTSET_ITEMS || Number.isNaN(largest)) return hashTable(itemCount) + looseBytes;
        return allocated(8 + itemCount * (largest < 2 ** 15 ? 2 : largest < 2 ** 31 ? 4 : 8));
      case "hash":
        if (itemCount <= MAX_PACKED_HASH_ITEMS && largest <= MAX_PACKED_ITEM_BYTES) return listpackBytes;
        return hashTable(itemCount) + looseBytes;
      case "zset":
        if (itemCount <= MAX_PACKED_ZSET_ITEMS && largest <= MAX_PACKED_ITEM_BYTES) return listpackBytes;
        return EMPTY_SKIPLIST_BYTES + hashTable(itemCount) + looseBytes;
      case "stream":
        return (
          STREAM_BYTES + RADIX_NODE_BYTES + looseBytes + (itemCount > 0 ? 16 + RADIX_NODE_BYTES + listpackBytes : 0)
        );
      case "array":
        return ARRAY_BYTES + looseBytes + this.sliceBytes();
      default:
        return looseBytes;
    }
  }

  private sliceBytes(): number {
    if (this.nodeEntries <= MAX_SPARSE_SLICE_ELEMENTS) return SPARSE_SLICE_BYTES + (this.nodeEntries > 4 ? 80 : 0);
    return allocated(16 + 8 * 2 ** Math.ceil(Math.log2(this.slice.last - this.slice.first + 1)));
  }

  private closeNode(overheadBytes: number): void {
    this.looseBytes += overheadBytes + allocated(this.packedBytes);
    this.packedBytes = EMPTY_LISTPACK_BYTES;
    this.nodeEntries = 0;
  }
}
