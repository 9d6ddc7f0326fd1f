/** The objects that hold collections too large for their entry. */
import type { ByteString } from "../../../base/bytes.js";
import { ValueType } from "../../keyspace/entry.js";
import type { StoredObject } from "../../keyspace/stored-object.js";
import { RecordTree, type TreeHost } from "./record-tree.js";
import type { OwnedRecords, Records } from "./records.js";
import { doubleAsValue, type Run, SortKey } from "./run.js";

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

/** Finding a member by its name costs about as much as passing this many in a sweep. */
const SWEPT_PER_LOOKUP = 16;

/** Holds each member twice: in order of score, and by name with the score as its value. */
export class LargeSortedSet implements LargeCollection {
  readonly type = ValueType.zset;

  constructor(
    readonly records: OwnedRecords,
    public byName: OwnedRecords,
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

  /** Costs the least of three: a lookup for each member that goes, one for each that stays, or a sweep. */
  removeRanks(start: number, end: number): void {
    const { records, byName } = this;
    const [removedCount, keptCount] = [end - start, records.size - (end - start)];
    const sweepCost = records.size / SWEPT_PER_LOOKUP;
    if (!(byName instanceof RecordTree) || removedCount <= Math.min(keptCount, sweepCost)) {
      for (let rank = start; rank < end; rank++) {
        byName.find(records.seek(rank).name());
        byName.remove(1);
      }
    } else if (keptCount > sweepCost) byName.removeWhere(this.testForRanks(start, end));
    else {
      this.byName = byName.emptyTwin();
      this.indexRanks(0, start);
      this.indexRanks(end, records.size);
      byName.release();
    }
    records.seek(start);
    records.remove(removedCount);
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

  private indexRanks(start: number, end: number): void {
    for (let rank = start; rank < end; rank++) {
      const run = this.records.seek(rank);
      const member = run.name();
      this.byName.find(member);
      this.byName.add(member, doubleAsValue(run.keyAt(run.index)));
    }
  }

  /** Tells from a record of `byName` alone whether its member has one of these ranks. */
  private testForRanks(start: number, end: number): (run: Run) => boolean {
    const [first, last] = [start, end - 1].map((rank) => {
      const run = this.records.seek(rank);
      return { score: run.keyAt(run.index), name: run.name() };
    });
    return (run) => {
      const score = run.valueAsDouble();
      if (score < first.score || score > last.score) return false;
      return (
        (score > first.score || run.compareName(first.name) >= 0) &&
        (score < last.score || run.compareName(last.name) <= 0)
      );
    };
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
