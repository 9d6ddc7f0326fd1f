/**
 * What `MEMORY USAGE key SAMPLES 0` answered on the server that wrote a file. That server's encoding of a key is the
 * file's. Where a file does not show it, as ours do not, it is the one that the server's default settings would pick.
 * An array is fitted to what Redis 8.8 answers.
 */
import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { msOf } from "../../base/stream-id.js";
import type { ArrayIndex, RdbEncoding, RdbType, StreamEntry, StreamGroup } from "../../rdb/codec/records.js";
import type { Span } from "../../rdb/codec/span.js";
import { allocated, type MemoryModel, memoryModelOf } from "./memory-models.js";

const QUICKLIST_BYTES = 40;
const QUICKLIST_NODE_BYTES = 40;
const EMPTY_LISTPACK_BYTES = 7;
/** What a listpack's hash gains with its first deadline, besides a third element for each field. */
const PACKED_DEADLINES_BYTES = 28;
const STREAM_NODE_HEADER_BYTES = 8;
const ARRAY_BYTES = 72;
/** An array is cut into slices of this many indexes. */
const SLICE_INDEXES = 4096;
const SPARSE_SLICE_BYTES = 64;
/** What the directory of slices spends on a gap, at most. */
const MAX_SLICE_GAP_BYTES = 210;

const MAX_SPARSE_SLICE_ELEMENTS = 10;
const MAX_INLINE_ELEMENT_BYTES = 7;
const MAX_LIST_NODE_BYTES = 8192;
const MAX_INTSET_ITEMS = 512;
const MAX_PACKED_HASH_ITEMS = 512;
const MAX_PACKED_MEMBERS = 128;
const MAX_PACKED_ITEM_BYTES = 64;
const MAX_STREAM_NODE_ENTRIES = 100;
const MAX_STREAM_NODE_BYTES = 4096;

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

interface KeyTraits {
  readonly expiresAtMs?: Int64 | undefined;
  readonly encoding?: RdbEncoding | undefined;
}

/** Takes one key's items as they stream by, and keeps only sums. */
export class MemoryEstimate {
  itemCount = 0;
  private type: RdbType = "string";
  /** The size as a listpack; for a list or a stream, of the last node. */
  private packedBytes = 0;
  /** The size with an allocation for each item; for a list or a stream, of the nodes before the last. */
  private looseBytes = 0;
  private longestBytes = 0;
  /** Of a set. NaN once it has other text. */
  private largestInteger = 0;
  /** Undefined unless the value is a string that is no integer. */
  private stringLength: number | undefined = undefined;
  private fieldDeadlineCount = 0;
  private hasDeadline = false;
  private encoding: RdbEncoding | undefined = undefined;
  /** Whatever we write is plain, so that tells of the server only in a file that has packed values too. */
  private showsEncodings = false;
  private readonly model: MemoryModel;
  private nodeEntries = 0;
  private nodeStart: StreamEntry | undefined = undefined;
  /** The first and last index in an array's last slice. */
  private slice = { first: 0, last: 0 };

  /** The file's aux fields tell which server wrote it. */
  constructor(aux: ReadonlyMap<ByteString, ByteString>) {
    this.model = memoryModelOf(aux);
  }

  begin(type: RdbType, { expiresAtMs, encoding }: KeyTraits): void {
    this.type = type;
    this.hasDeadline = expiresAtMs !== undefined;
    this.showsEncodings ||= encoding !== undefined && encoding !== "plain" && type !== "stream";
    this.encoding = this.showsEncodings ? encoding : undefined;
    this.itemCount = this.looseBytes = this.nodeEntries = 0;
    this.longestBytes = this.largestInteger = this.fieldDeadlineCount = 0;
    this.stringLength = undefined;
    this.packedBytes = EMPTY_LISTPACK_BYTES;
    this.nodeStart = undefined;
  }

  string(value: Span): void {
    this.itemCount = 1;
    if (Number.isNaN(integerOf(value))) this.stringLength = value.length;
  }

  item(item: Span): void {
    this.itemCount++;
    const bytes = packed(item);
    if (this.type === "set") {
      this.longestBytes = Math.max(this.longestBytes, item.length);
      this.largestInteger = Math.max(this.largestInteger, Math.abs(integerOf(item)));
      this.looseBytes += this.model.member(item.length);
    } else if (this.packedBytes + bytes > MAX_LIST_NODE_BYTES && this.itemCount > 1)
      this.closeNode(QUICKLIST_NODE_BYTES);
    this.packedBytes += bytes;
  }

  field(field: Span, value: Span, expiresAtMs?: number): void {
    this.itemCount++;
    if (expiresAtMs !== undefined) this.fieldDeadlineCount++;
    this.longestBytes = Math.max(this.longestBytes, field.length, value.length);
    this.looseBytes += this.model.field(field.length, value.length);
    if (this.isPacked(MAX_PACKED_HASH_ITEMS)) this.packedBytes += packed(field) + packed(value);
  }

  scoredMember(member: Span, score: number): void {
    this.itemCount++;
    this.longestBytes = Math.max(this.longestBytes, member.length);
    this.looseBytes += this.model.scoredMember(member.length);
    if (!this.isPacked(MAX_PACKED_MEMBERS)) return;
    // Up to 7.0 Redis prints a fraction with 17 digits, unless it is exact in fewer.
    const isShortest = this.model.packsSetsAndLists || Number.isInteger(score * 1024);
    const scoreChars = isShortest ? String(score).length : score.toPrecision(17).length;
    this.packedBytes += packed(member) + (Number.isInteger(score) ? packedInteger(score) : packedString(scoreChars));
  }

  streamEntry(entry: StreamEntry): void {
    this.itemCount++;
    const fullerBytes = entry.fields.reduce((sum, text) => sum + text.length, this.packedBytes);
    if (
      this.nodeEntries === MAX_STREAM_NODE_ENTRIES ||
      (this.nodeEntries > 0 && fullerBytes >= MAX_STREAM_NODE_BYTES)
    ) {
      this.closeNode(this.model.stream.nodeBytes);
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
    const { groupBytes, pendingBytes } = this.model.stream;
    this.looseBytes += groupBytes * (1 + consumers.length) + pending.length * pendingBytes;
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
    return Math.round(this.model.key(keyLength, this.hasDeadline, this.stringLength) + this.valueBytes());
  }

  private isPacked(maxItems: number): boolean {
    if (this.encoding !== undefined) return this.encoding !== "plain";
    return this.itemCount <= maxItems && this.longestBytes <= MAX_PACKED_ITEM_BYTES;
  }

  private valueBytes(): number {
    const { model, itemCount, largestInteger, looseBytes, fieldDeadlineCount, encoding } = this;
    const listpackBytes = model.packed(this.packedBytes);
    switch (this.type) {
      case "list":
        if (model.packsSetsAndLists && looseBytes === 0) return listpackBytes;
        return QUICKLIST_BYTES + looseBytes + QUICKLIST_NODE_BYTES + listpackBytes;
      case "set":
        if (encoding === "intset" || (encoding === undefined && itemCount <= MAX_INTSET_ITEMS && largestInteger >= 0)) {
          return model.packed(8 + itemCount * (largestInteger < 2 ** 15 ? 2 : largestInteger < 2 ** 31 ? 4 : 8));
        }
        if (model.packsSetsAndLists && this.isPacked(MAX_PACKED_MEMBERS)) return listpackBytes;
        return model.table(itemCount) + looseBytes;
      case "hash":
        if (!this.isPacked(MAX_PACKED_HASH_ITEMS) || (fieldDeadlineCount > 0 && !model.packsFieldDeadlines)) {
          return model.table(itemCount) + looseBytes + fieldDeadlineCount * model.fieldDeadlineBytes;
        }
        if (fieldDeadlineCount === 0) return listpackBytes;
        return PACKED_DEADLINES_BYTES + model.packed(this.packedBytes + 2 * itemCount + 8 * fieldDeadlineCount);
      case "zset":
        if (this.isPacked(MAX_PACKED_MEMBERS)) return listpackBytes;
        return model.emptySkiplistBytes + model.table(itemCount) + looseBytes;
      case "stream": {
        const { emptyBytes, nodeBytes, lastNodeBytes } = model.stream;
        return emptyBytes + looseBytes + nodeBytes + (itemCount > 0 ? Math.max(listpackBytes, lastNodeBytes) : 0);
      }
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
    this.looseBytes += overheadBytes + this.model.packed(this.packedBytes);
    this.packedBytes = EMPTY_LISTPACK_BYTES;
    this.nodeEntries = 0;
  }
}
