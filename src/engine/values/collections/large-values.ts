/** The objects that hold collections too large for their entry. */
import type { ByteString } from "../../../base/bytes.js";
import { ValueType } from "../../keyspace/entry.js";
import type { StoredObject } from "../../keyspace/stored-object.js";
import { RecordTree, type TreeHost } from "./record-tree.js";
import type { OwnedRecords, Records } from "./records.js";
import { doubleAsValue, SortKey } from "./run.js";

export interface LargeCollection extends StoredObject {
  /** Every item, in the order in which the collection is read. */
  readonly records: OwnedRecords;
}

/** A list or a set. */
export class LargeItems implements LargeCollection {
  constructor(
    readonly type: ValueType,
    readonly records: OwnedRecords,
  ) {}

  sizeBytes(): number {
    return this.records.sizeBytes();
  }

  clone(): LargeItems {
    return new LargeItems(this.type, this.records.clone());
  }

  release(): void {
    this.records.release();
  }
}

/** Holds each member twice: in order of score, and by name with the score as its value. */
export class LargeSortedSet implements LargeCollection {
  readonly type = ValueType.zset;

  constructor(
    readonly records: OwnedRecords,
    readonly byName: OwnedRecords,
  ) {}

  /** In trees, with the members of `sorted` if that is given. */
  static create(host: TreeHost, sorted?: Records): LargeSortedSet {
    const large = new LargeSortedSet(new RecordTree(host, SortKey.score), new RecordTree(host, SortKey.hash));
    for (let rank = 0; sorted && rank < sorted.size; rank++) {
      const run = sorted.seek(rank);
      large.set(run.name(), run.keyAt(run.index));
    }
    return large;
  }

  score(member: ByteString): number | undefined {
    return this.byName.find(member) ? this.byName.run.valueAsDouble() : undefined;
  }

  /** Returns the score that the member had. */
  set(member: ByteString, score: number): number | undefined {
    const { records, byName } = this;
    const oldScore = this.score(member);
    if (oldScore === score) return oldScore;
    if (oldScore === undefined) byName.add(member, doubleAsValue(score));
    else {
      byName.replaceValue(doubleAsValue(score));
      records.search(oldScore, member);
      records.remove(1);
    }
    records.search(score, member);
    records.insert(score, member, "");
    return oldScore;
  }

  delete(member: ByteString): boolean {
    const score = this.score(member);
    if (score === undefined) return false;
    this.byName.remove(1);
    this.records.search(score, member);
    this.records.remove(1);
    return true;
  }

  removeRanks(start: number, end: number): void {
    for (let rank = start; rank < end; rank++) {
      this.byName.find(this.records.seek(rank).name());
      this.byName.remove(1);
    }
    this.records.seek(start);
    this.records.remove(end - start);
  }

  sizeBytes(): number {
    return this.records.sizeBytes() + this.byName.sizeBytes();
  }

  clone(): LargeSortedSet {
    return new LargeSortedSet(this.records.clone(), this.byName.clone());
  }

  release(): void {
    this.records.release();
    this.byName.release();
  }
}

/** Copies records with unique names into a tree that is sorted by hash. */
export function treeByName(host: TreeHost, from: Records): RecordTree {
  const tree = new RecordTree(host, SortKey.hash);
  for (let rank = 0; rank < from.size; rank++) {
    const name = from.seek(rank).name();
    tree.find(name);
    tree.add(name, from.run.value());
  }
  return tree;
}
