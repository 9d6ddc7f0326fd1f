/** The objects that hold collections too large for their entry. */
import type { ByteString } from "../../../base/bytes.js";
import { ValueType } from "../../keyspace/entry.js";
import type { StoredObject } from "../../keyspace/stored-object.js";
import { Leftovers } from "./leftovers.js";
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

/** One command finds at most this many members by name, which takes a few milliseconds. */
const MAX_LOOKUPS = 2048;

/** Holds each member twice: in order of score, and by name with the score as its value. */
export class LargeSortedSet implements LargeCollection {
  readonly type = ValueType.zset;
  private leftovers: Leftovers | undefined = undefined;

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
    const { byName } = this;
    return byName.find(member) && this.isLive(byName.run) ? byName.run.valueAsDouble() : undefined;
  }

  /** Returns the score that the member had. */
  set(member: ByteString, score: number): number | undefined {
    const { records, byName } = this;
    const isIndexed = byName.find(member);
    const oldScore = isIndexed && this.isLive(byName.run) ? byName.run.valueAsDouble() : undefined;
    if (oldScore === score) return oldScore;
    if (isIndexed) byName.replaceValue(doubleAsValue(score));
    else byName.add(member, doubleAsValue(score));
    if (oldScore !== undefined) {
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

  /** Looks up the members that go, or indexes anew those that stay, if either are few. Else it leaves them to a sweep. */
  removeRanks(start: number, end: number): void {
    const { records, byName } = this;
    const [removedCount, keptCount] = [end - start, records.size - (end - start)];
    if (!(byName instanceof RecordTree) || removedCount <= Math.min(keptCount, MAX_LOOKUPS)) {
      for (let rank = start; rank < end; rank++) {
        byName.find(records.seek(rank).name());
        byName.remove(1);
      }
    } else if (keptCount > MAX_LOOKUPS) {
      const [minScore, maxScore] = [start, end - 1].map((rank) => records.seek(rank).keyAt(records.run.index));
      this.leftovers ??= new Leftovers(records, byName);
      this.leftovers.add(minScore, maxScore);
    } else {
      this.forgetLeftovers();
      this.byName = byName.emptyTwin();
      this.indexRanks(0, start);
      this.indexRanks(end, records.size);
      byName.release();
    }
    records.seek(start);
    records.remove(removedCount);
  }

  /** Whether a record of `byName` stands for a member. */
  isLive(run: Run): boolean {
    if (this.leftovers?.areGone) this.forgetLeftovers();
    return this.leftovers?.has(run) !== true;
  }

  sizeBytes(): number {
    return this.records.sizeBytes() + this.byName.sizeBytes();
  }

  clone(): LargeSortedSet {
    const copy = new LargeSortedSet(this.records.clone(), this.byName.clone());
    if (this.leftovers !== undefined && copy.byName instanceof RecordTree) {
      copy.leftovers = new Leftovers(copy.records, copy.byName);
      this.leftovers.copyTo(copy.leftovers);
    }
    return copy;
  }

  release(): void {
    this.forgetLeftovers();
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

  private forgetLeftovers(): void {
    this.leftovers?.cancel();
    this.leftovers = undefined;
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
