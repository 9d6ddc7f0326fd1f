/** The objects that hold collections too large for their entry. */
import type { ByteString } from "../../../base/bytes.js";
import { isExpired, ValueType } from "../../keyspace/entry.js";
import type { ObjectWithDeadlines, StoredObject } from "../../keyspace/stored-object.js";
import { RecordTree, type TreeHost } from "./record-tree.js";
import { doubleAsValue, SortKey } from "./run.js";

const NEVER = Number.POSITIVE_INFINITY;
const EXPIRED_FIELDS_PER_STEP = 128;

export interface LargeCollection extends StoredObject {
  /** Every item, in the order in which the collection is read. */
  readonly records: RecordTree;
}

/** A list or a set. */
export class LargeItems implements LargeCollection {
  constructor(
    readonly type: ValueType,
    readonly records: RecordTree,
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

  private constructor(
    readonly records: RecordTree,
    readonly byName: RecordTree,
  ) {}

  static create(host: TreeHost): LargeSortedSet {
    return new LargeSortedSet(new RecordTree(host, SortKey.score), new RecordTree(host, SortKey.hash));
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

/** Also holds a small hash, once a field of it has a deadline. */
export class LargeHash implements LargeCollection, ObjectWithDeadlines {
  readonly type = ValueType.hash;
  earliestFieldDeadlineMs = NEVER;
  /** The fields that have a deadline, with that as their score. Undefined while there are none. */
  private deadlines: LargeSortedSet | undefined = undefined;

  constructor(
    private readonly host: TreeHost,
    readonly records = new RecordTree(host, SortKey.hash),
  ) {}

  get size(): number {
    return this.records.size;
  }

  deadlineOf(field: ByteString): number | undefined {
    return this.deadlines?.score(field);
  }

  setDeadline(field: ByteString, deadlineMs: number): void {
    this.deadlines ??= LargeSortedSet.create(this.host);
    this.deadlines.set(field, deadlineMs);
    this.noteEarliest(this.deadlines);
  }

  /** Returns whether the field had a deadline. */
  clearDeadline(field: ByteString): boolean {
    if (!this.deadlines?.delete(field)) return false;
    this.noteEarliest(this.deadlines);
    return true;
  }

  countExpiredFields(nowMs: number): number {
    if (this.deadlines === undefined || !isExpired(this.earliestFieldDeadlineMs, nowMs)) return 0;
    this.deadlines.records.search(nowMs, "");
    return this.deadlines.records.rank;
  }

  removeSomeExpiredFields(nowMs: number): ByteString[] {
    const { deadlines, records } = this;
    const count = Math.min(this.countExpiredFields(nowMs), EXPIRED_FIELDS_PER_STEP);
    if (deadlines === undefined || count === 0) return [];
    const fields = Array.from({ length: count }, (_, rank) => deadlines.records.seek(rank).name());
    for (const field of fields) {
      records.find(field);
      records.remove(1);
    }
    deadlines.removeRanks(0, count);
    this.noteEarliest(deadlines);
    return fields;
  }

  sizeBytes(): number {
    return this.records.sizeBytes() + (this.deadlines?.sizeBytes() ?? 0);
  }

  clone(): LargeHash {
    const copy = new LargeHash(this.host, this.records.clone());
    copy.deadlines = this.deadlines?.clone();
    copy.earliestFieldDeadlineMs = this.earliestFieldDeadlineMs;
    return copy;
  }

  release(): void {
    this.records.release();
    this.deadlines?.release();
  }

  private noteEarliest(deadlines: LargeSortedSet): void {
    if (deadlines.records.size > 0) this.earliestFieldDeadlineMs = deadlines.records.seek(0).keyAt(0);
    else {
      deadlines.release();
      this.deadlines = undefined;
      this.earliestFieldDeadlineMs = NEVER;
    }
  }
}
