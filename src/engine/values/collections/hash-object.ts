import type { ByteString } from "../../../base/bytes.js";
import { isExpired, ValueType } from "../../keyspace/entry.js";
import type { ObjectWithDeadlines } from "../../keyspace/stored-object.js";
import { BlockRecords } from "./block-records.js";
import { type LargeCollection, LargeSortedSet, treeByName } from "./large-values.js";
import type { TreeHost } from "./record-tree.js";
import type { OwnedRecords } from "./records.js";
import { SortKey } from "./run.js";

const NEVER = Number.POSITIVE_INFINITY;
const EXPIRED_FIELDS_PER_STEP = 128;

/** A hash outside its entry: a large one in trees, or a small one with deadlines on fields, in single runs. */
export class HashObject implements LargeCollection, ObjectWithDeadlines {
  readonly type = ValueType.hash;
  earliestFieldDeadlineMs = NEVER;
  /** The fields that have a deadline, with that as their score. Undefined while there are none. */
  private deadlines: LargeSortedSet | undefined = undefined;

  constructor(
    private readonly host: TreeHost,
    public records: OwnedRecords,
  ) {}

  get size(): number {
    return this.records.size;
  }

  get isSmall(): boolean {
    return this.records instanceof BlockRecords;
  }

  /** -Infinity for none. */
  get latestFieldDeadlineMs(): number {
    const records = this.deadlines?.records;
    return records?.seek(records.size - 1).keyAt(records.run.index) ?? Number.NEGATIVE_INFINITY;
  }

  growIntoTrees(): void {
    const { host, records, deadlines } = this;
    this.records = treeByName(host, records);
    this.deadlines = deadlines && LargeSortedSet.create(host, deadlines.records);
    records.release();
    deadlines?.release();
  }

  deadlineOf(field: ByteString): number | undefined {
    return this.deadlines?.score(field);
  }

  setDeadline(field: ByteString, deadlineMs: number): void {
    this.deadlines ??= this.createDeadlines();
    this.deadlines.set(field, deadlineMs);
    this.noteEarliest(this.deadlines);
  }

  /** Returns whether the field had a deadline. */
  clearDeadline(field: ByteString): boolean {
    if (!this.deadlines?.delete(field)) return false;
    this.noteEarliest(this.deadlines);
    return true;
  }

  fieldsByDeadline(): Map<number, ByteString[]> {
    const groups = new Map<number, ByteString[]>();
    for (let rank = 0, records = this.deadlines?.records; records !== undefined && rank < records.size; rank++) {
      const run = records.seek(rank);
      const fields = groups.get(run.keyAt(run.index)) ?? [];
      if (fields.push(run.name()) === 1) groups.set(run.keyAt(run.index), fields);
    }
    return groups;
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

  clone(): HashObject {
    const copy = new HashObject(this.host, this.records.clone());
    copy.deadlines = this.deadlines?.clone();
    copy.earliestFieldDeadlineMs = this.earliestFieldDeadlineMs;
    return copy;
  }

  release(): void {
    this.records.release();
    this.deadlines?.release();
  }

  private createDeadlines(): LargeSortedSet {
    if (!this.isSmall) return LargeSortedSet.create(this.host);
    const { blocks } = this.host;
    return new LargeSortedSet(new BlockRecords(blocks, SortKey.score), new BlockRecords(blocks, SortKey.none));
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
