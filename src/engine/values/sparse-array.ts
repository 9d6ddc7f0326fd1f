/**
 * Redis 8.8's array: values at any indexes from 0 to 2^64 - 2, and the place where ARINSERT goes on.
 *
 * The elements are the records of a tree, sorted by their index as a double. Beyond 2^53 neighbours round to one
 * double, so there the record's name holds the exact index and settles the tie. A gap costs nothing.
 */
import type { ByteString } from "../../base/bytes.js";
import { ValueType } from "../keyspace/entry.js";
import type { StoredObject } from "../keyspace/stored-object.js";
import { RecordTree, type TreeHost } from "./collections/record-tree.js";
import { type Run, SortKey } from "./collections/run.js";

export const MAX_ARRAY_INDEX = 2n ** 64n - 2n;
const MAX_INDEX_DIGITS = 20;

const tieBreakerOf = (index: bigint): ByteString =>
  Number.isSafeInteger(Number(index)) ? "" : String(index).padStart(MAX_INDEX_DIGITS, "0");

export const indexOfElement = (run: Run): bigint =>
  BigInt(run.nameEnd === run.nameStart ? run.keyAt(run.index) : run.name());

export class SparseArray implements StoredObject {
  readonly type = ValueType.array;
  /** Where ARINSERT writes next. It may be one past the highest index, and then nothing more can be inserted. */
  nextIndex = 0n;

  constructor(
    private readonly host: TreeHost,
    private readonly records = new RecordTree(host, SortKey.score),
  ) {}

  /** How many indexes have a value. */
  get count(): number {
    return this.records.size;
  }

  /** The highest index that has a value, plus one. */
  get length(): bigint {
    return this.count === 0 ? 0n : indexOfElement(this.elementAt(this.count - 1)) + 1n;
  }

  /** Holds until the array is next used. */
  elementAt(rank: number): Run {
    return this.records.seek(rank);
  }

  countBelow(index: bigint): number {
    this.find(index);
    return this.records.rank;
  }

  has(index: bigint): boolean {
    return this.find(index);
  }

  get(index: bigint): ByteString | undefined {
    return this.find(index) ? this.records.run.value() : undefined;
  }

  /** Returns whether the index was empty. */
  set(index: bigint, value: ByteString): boolean {
    const wasEmpty = !this.find(index);
    if (wasEmpty) this.records.insert(Number(index), tieBreakerOf(index), value);
    else this.records.replaceValue(value);
    return wasEmpty;
  }

  /** Both ends included. Returns how many values went. */
  remove(first: bigint, last: bigint): number {
    const count = this.countBelow(last + 1n) - this.countBelow(first);
    if (count > 0) this.records.remove(count);
    return count;
  }

  sizeBytes(): number {
    return this.records.sizeBytes();
  }

  clone(): SparseArray {
    const copy = new SparseArray(this.host, this.records.clone());
    copy.nextIndex = this.nextIndex;
    return copy;
  }

  release(): void {
    this.records.release();
  }

  private find(index: bigint): boolean {
    return this.records.search(Number(index), tieBreakerOf(index));
  }
}
