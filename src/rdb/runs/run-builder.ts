/**
 * From a file's items to the engine's runs (engine/values/collections/run.ts), with no strings and no searches.
 *
 * Small collections are not kept as the listpacks that Redis writes. A listpack cannot be bisected or read by rank, and
 * saving one as it is would raise every dump from RDB version 9 to 10 or 11, which older servers refuse.
 */
import { type ByteString, copyBytes } from "../../base/bytes.js";
import { type Entry, ValueType } from "../../engine/keyspace/entry.js";
import type { KeyProbe } from "../../engine/keyspace/key-probe.js";
import type { Table } from "../../engine/keyspace/table.js";
import type { Collection, CollectionKind } from "../../engine/values/collections/collection.js";
import { LargeSortedSet } from "../../engine/values/collections/large-values.js";
import {
  HASHED_PIECE_BYTES,
  MAX_LEAF_BYTES,
  MAX_LEAF_RECORDS,
  type RecordTree,
} from "../../engine/values/collections/record-tree.js";
import {
  EMPTY_RUN_BYTES,
  LONG_NAME,
  LONG_NAME_PREFIX_BYTES,
  OFFSET_BYTES,
  SortKey,
} from "../../engine/values/collections/run.js";
import { MAX_SMALL_BYTES } from "../../engine/values/collections/small-records.js";
import { FingerprintSet } from "../codec/fingerprints.js";
import type { ListpackItems } from "../codec/packed/listpack.js";
import { Span } from "../codec/span.js";
import { copyShort, Draft } from "./draft.js";

/** So many items are sorted and laid out in one step, which takes a few milliseconds. */
const MAX_BATCH_ITEMS = 2 ** 14;
const MAX_BATCH_BYTES = 1024 * 1024;
/** A leaf that is sorted by a key starts with room for more. */
const SORTED_LEAF_SHARE = 7 / 8;

/** Gathers the items of a collection, and lays them out all at once: as one run, or as the leaves of trees. */
export class RunBuilder {
  size = 0;
  private type: ValueType = ValueType.list;
  private maxSmallSize = 0;
  private readonly records = new Draft(MAX_BATCH_BYTES);
  /** Where each record starts, and where the last one ends. */
  private readonly offsets = new Int32Array(MAX_BATCH_ITEMS + 1);
  private readonly scores = new Float64Array(MAX_BATCH_ITEMS);
  private readonly run = new Draft();
  private readonly names = new FingerprintSet();
  private areNamesDistinct = false;
  private readonly scratch = new Span();

  begin({ type, maxSmallSize }: CollectionKind): void {
    this.type = type;
    this.maxSmallSize = maxSmallSize;
    this.size = 0;
    this.areNamesDistinct = type === ValueType.list;
  }

  /** Returns false, and adds nothing, where the batch is full or the item too large. */
  tryAdd(name: Span, value: Span | undefined, score: number): boolean {
    const { records, size } = this;
    const start = this.offsets[size];
    const nameBytes = name.end - name.start;
    const nameStart = start + (nameBytes < LONG_NAME ? 1 : LONG_NAME_PREFIX_BYTES);
    const end = nameStart + nameBytes + (value === undefined ? 0 : value.end - value.start);
    if (size === MAX_BATCH_ITEMS || end > MAX_BATCH_BYTES || end - start > MAX_SMALL_BYTES) return false;
    if (nameBytes > HASHED_PIECE_BYTES && this.type !== ValueType.list) return false;
    records.bytes[start] = Math.min(nameBytes, LONG_NAME);
    if (nameBytes >= LONG_NAME) records.view.setInt32(start + 1, nameBytes, true);
    records.put(name, name.start, name.end, nameStart);
    if (value !== undefined) records.put(value, value.start, value.end, nameStart + nameBytes);
    this.scores[size] = score;
    this.offsets[size + 1] = end;
    this.size = size + 1;
    return true;
  }

  /** Takes the whole of a hash or a set. */
  addAll({ source, count, starts, lengths, integers }: ListpackItems): void {
    const step = this.type === ValueType.hash ? 2 : 1;
    const { records, offsets } = this;
    const [from, to] = [source.view, records.view];
    let at = 0;
    let size = 0;
    for (let i = 0; i < count; i++) {
      const isName = (i & (step - 1)) === 0;
      const start = isName ? at + 1 : at;
      let lengthBytes = lengths[i];
      if (lengthBytes >= 4) copyShort(from, starts[i], lengthBytes, to, start);
      else if (lengthBytes >= 0) records.put(source, starts[i], starts[i] + lengthBytes, start);
      else {
        const digits = this.scratch.setInteger(integers[i]);
        lengthBytes = digits.length;
        records.put(digits, digits.start, digits.end, start);
      }
      if (isName) {
        offsets[size++] = at;
        to.setUint8(at, lengthBytes);
      }
      at = start + lengthBytes;
    }
    offsets[size] = at;
    this.size = size;
    this.areNamesDistinct = true;
  }

  /** Whether `storeIn` may take the items as they stand. SortedSet has a rule of its own for -0. */
  get isOneRun(): boolean {
    const { size, names } = this;
    if (!this.isSmall) return false;
    if (this.type === ValueType.zset) {
      for (let index = 0; index < size; index++) if (Object.is(this.scores[index], -0)) return false;
      if (!this.isSorted(1)) return false;
    }
    if (this.areNamesDistinct) return true;
    names.clear();
    for (let index = 0; index < size; index++) if (!names.add(this.nameAt(index))) return false;
    return true;
  }

  /** Adds the value, which is not empty, under a key that `table` lacks. */
  storeIn(table: Table, key: KeyProbe): Entry {
    const { size, offsets, slotBytes } = this;
    const { view } = this.run;
    view.setUint16(0, size, true);
    let slot = EMPTY_RUN_BYTES;
    for (let index = 0; index < size; index++, slot += slotBytes) {
      if (slotBytes > OFFSET_BYTES) view.setFloat64(slot, this.scores[index], true);
      view.setUint16(slot + slotBytes - OFFSET_BYTES, offsets[index], true);
    }
    const entry = table.insert(key, this.type, slot + offsets[size]);
    const [page, start] = [table.bufferOf(entry), table.valueStartOf(entry)];
    copyBytes(this.run.prefix(slot), 0, slot, page, start);
    copyBytes(this.records.prefix(offsets[size]), 0, offsets[size], page, start + slot);
    return entry;
  }

  /**
   * Lays the items out as leaves: after those of a list, or as all of another collection, which must be empty.
   * Returns false, and changes nothing, where they are few, out of order, or perhaps not distinct.
   */
  tryFill(collection: Collection, nameProbe: KeyProbe): boolean {
    const { size, type } = this;
    if (type === ValueType.list) {
      if (this.isSmall) return false;
      this.fill(collection.inTrees().records as RecordTree, (rank) => rank);
      return true;
    }
    const isAscending = type !== ValueType.zset || this.isSorted(1);
    if (this.isSmall || !(isAscending || this.isSorted(-1))) return false;
    const hashed = new Float64Array(size);
    for (let index = 0; index < size; index++) {
      const { bytes, start, end } = this.nameAt(index);
      hashed[index] = (nameProbe.loadBytes(bytes, start, end).hash >>> 1) * MAX_BATCH_ITEMS + index;
    }
    hashed.sort();
    const hashAt = (rank: number): number => Math.floor(hashed[rank] / MAX_BATCH_ITEMS);
    for (let rank = 1; rank < size; rank++) if (hashAt(rank) === hashAt(rank - 1)) return false;
    const large = collection.inTrees();
    const byName = large instanceof LargeSortedSet ? large.byName : large.records;
    this.fill(byName as RecordTree, (rank) => hashed[rank] - hashAt(rank) * MAX_BATCH_ITEMS, hashAt);
    if (byName !== large.records)
      this.fill(large.records as RecordTree, (rank) => (isAscending ? rank : size - 1 - rank));
    return true;
  }

  /** For adding the items one by one. */
  replay(visit: (name: ByteString, value: ByteString, score: number) => void): void {
    for (let index = 0; index < this.size; index++) {
      const { bytes, start, end } = this.nameAt(index);
      visit(bytes.latin1Slice(start, end), bytes.latin1Slice(end, this.offsets[index + 1]), this.scores[index]);
    }
  }

  private get slotBytes(): number {
    return OFFSET_BYTES + (this.type === ValueType.zset ? SortKey.score : SortKey.none);
  }

  private get isSmall(): boolean {
    const { size } = this;
    return size <= this.maxSmallSize && EMPTY_RUN_BYTES + size * this.slotBytes + this.offsets[size] <= MAX_SMALL_BYTES;
  }

  /** It holds until the next call. */
  private nameAt(index: number): Span {
    const { bytes, view } = this.records;
    const at = this.offsets[index];
    if (bytes[at] < LONG_NAME) return this.scratch.point(bytes, at + 1, at + 1 + bytes[at]);
    const start = at + LONG_NAME_PREFIX_BYTES;
    return this.scratch.point(bytes, start, start + view.getInt32(at + 1, true));
  }

  /** By score and then by name. Redis writes a small sorted set upwards, and a large one downwards. */
  private isSorted(direction: 1 | -1): boolean {
    const { scores } = this;
    for (let index = 1; index < this.size; index++) {
      let order = scores[index] > scores[index - 1] ? 1 : -1;
      if (scores[index] === scores[index - 1]) {
        const { bytes, start, end } = this.nameAt(index - 1);
        const later = this.nameAt(index);
        order = bytes.compare(bytes, start, end, later.start, later.end);
      }
      if (order !== direction) return false;
    }
    return true;
  }

  /** In a sorted set's tree by hash, a record's value is its score. */
  private fill(tree: RecordTree, indexAt: (rank: number) => number, hashAt?: (rank: number) => number): void {
    const { size, offsets, records, run, scores } = this;
    const { sortKey } = tree.run;
    const slotBytes = sortKey + OFFSET_BYTES;
    const scoreBytes = sortKey === SortKey.hash && this.type === ValueType.zset ? 8 : 0;
    const share = sortKey === SortKey.none ? 1 : SORTED_LEAF_SHARE;
    for (let first = 0, end = 0; first < size; first = end) {
      for (let lengthBytes = EMPTY_RUN_BYTES; end < size && end - first < MAX_LEAF_RECORDS * share; end++) {
        const index = indexAt(end);
        lengthBytes += slotBytes + offsets[index + 1] - offsets[index] + scoreBytes;
        if (lengthBytes > MAX_LEAF_BYTES * share && end > first) break;
      }
      run.view.setUint16(0, end - first, true);
      const recordsStart = EMPTY_RUN_BYTES + (end - first) * slotBytes;
      let at = recordsStart;
      for (let rank = first, slot = EMPTY_RUN_BYTES; rank < end; rank++, slot += slotBytes) {
        const index = indexAt(rank);
        if (hashAt !== undefined) run.view.setInt32(slot, hashAt(rank), true);
        else if (sortKey === SortKey.score) run.view.setFloat64(slot, scores[index], true);
        run.view.setUint16(slot + sortKey, at - recordsStart, true);
        run.put(records, offsets[index], offsets[index + 1], at);
        at += offsets[index + 1] - offsets[index];
        if (scoreBytes > 0) run.view.setFloat64(at, scores[index], true);
        at += scoreBytes;
      }
      tree.appendLeaf(run.prefix(at));
    }
  }
}
