import type { ByteString } from "../../../base/bytes.js";
import type { Database } from "../../database.js";
import type { Engine } from "../../engine.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import { Collection, type CollectionKind } from "./collection.js";
import { LargeSortedSet } from "./large-values.js";
import type { Records } from "./records.js";
import { AFTER_ALL_NAMES, type NameBound } from "./run.js";

export const SORTED_SET: CollectionKind = { type: ValueType.zset, eventClass: "z", maxSmallSize: 128 };

/** Ranks count from 0 at the lowest score. Members with equal scores stand in byte order. */
export class SortedSet extends Collection<LargeSortedSet> {
  /** With only an engine, empty and unstored. */
  constructor(engine: Engine, table?: Table, entry: Entry = 0) {
    super(SORTED_SET, engine, table, entry);
  }

  /** Only then are the members in order of name. */
  get hasEqualScores(): boolean {
    return this.size === 0 || this.scoreAt(0) === this.scoreAt(this.size - 1);
  }

  score(member: ByteString): number | undefined {
    if (this.large !== undefined) return this.large.score(member);
    const { run } = this.records;
    return run.find(member) ? run.keyAt(run.index) : undefined;
  }

  has(member: ByteString): boolean {
    return this.score(member) !== undefined;
  }

  scoreAt(rank: number): number {
    const run = this.records.seek(rank);
    return run.keyAt(run.index);
  }

  rankOf(member: ByteString): number | undefined {
    const score = this.score(member);
    return score === undefined ? undefined : this.countBefore(score, member);
  }

  /** How many members have a lower score. That is the rank of the first with this score or more. */
  countBelow(score: number): number {
    return this.countBefore(score, "");
  }

  /** How many members have this score or a lower one. */
  countUpTo(score: number): number {
    return this.countBefore(score, AFTER_ALL_NAMES);
  }

  /** How many members sort before this score and name. */
  countBefore(score: number, name: NameBound): number {
    this.records.search(score, name);
    return this.records.rank;
  }

  /** Returns the score that the member had, or undefined if it is new. `score` must not be NaN. */
  set(member: ByteString, score: number): number | undefined {
    if (this.large !== undefined) {
      this.beforeWrite();
      return this.large.set(member, score);
    }
    const { records } = this;
    const oldScore = this.score(member);
    if (oldScore === score) return oldScore;
    if (oldScore !== undefined) records.remove(1);
    else if (this.reserve(1, records.run.bytesFor(member, ""))) return this.set(member, score);
    records.search(score, member);
    records.insert(score, member, "");
    if (Object.is(score, -0) && this.table !== undefined) this.dropSignsOfZero();
    return oldScore;
  }

  delete(member: ByteString): boolean {
    if (this.large === undefined) return this.removeByName(member);
    this.beforeWrite();
    return this.large.delete(member);
  }

  /** Removes the members from rank `start` up to, and not including, `end`. */
  removeRanks(start: number, end: number): void {
    if (start >= end) return;
    this.beforeWrite();
    if (this.large !== undefined) this.large.removeRanks(start, end);
    else this.records.seek(start).remove(end - start);
  }

  scan(cursor: number, count: number, visit: (member: ByteString, score: number) => void): number {
    const { large } = this;
    return this.scanRecords(large?.byName ?? this.records, cursor, count, (run) => {
      if (large === undefined) visit(run.name(), run.keyAt(run.index));
      else if (large.isLive(run)) visit(run.name(), run.valueAsDouble());
    });
  }

  override storeIn(table: Table, key: ByteString): Entry {
    this.dropSignsOfZero();
    return super.storeIn(table, key);
  }

  protected enlarged(small: Records): LargeSortedSet {
    return LargeSortedSet.create(this.engine, small);
  }

  /** Redis stores a score of -0 as 0 in a listpack, and as it is elsewhere. Replies show the difference. */
  private dropSignsOfZero(): void {
    const start = this.countBelow(0);
    const end = this.countUpTo(0);
    if (start === end || !this.fitsListpack) return;
    for (let rank = start; rank < end; rank++) this.records.seek(rank).replaceKey(0);
  }
}

export const readSortedSet = (db: Database, key: ByteString): SortedSet =>
  new SortedSet(db.engine, db.table, db.lookup(key, ValueType.zset));

export const editSortedSet = (db: Database, key: ByteString): SortedSet =>
  new SortedSet(db.engine, db.table, db.lookupForWrite(key, ValueType.zset));
