import type { ByteString } from "../../../base/bytes.js";
import type { Database } from "../../database.js";
import type { Engine } from "../../engine.js";
import { type Entry, isExpired, ValueType } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import { BlockRecords } from "./block-records.js";
import { Collection, type CollectionKind } from "./collection.js";
import { HashObject } from "./hash-object.js";
import { treeByName } from "./large-values.js";
import type { Records } from "./records.js";

/** Up to Redis's default `hash-max-listpack-entries`, fields stay in the order in which they were added, as they do there. */
export const HASH: CollectionKind = { type: ValueType.hash, eventClass: "h", maxSmallSize: 512 };

export class Hash extends Collection<HashObject> {
  /** Fields that are due and still there: on a replica until the master's HDEL, on a master if a lookup met too many. */
  private hiddenCount: number;

  /** With only an engine, empty and unstored. */
  constructor(
    engine: Engine,
    table?: Table,
    entry: Entry = 0,
    /** Needed by any command that may be logged. */
    private readonly db?: Database,
  ) {
    super(HASH, engine, table, entry);
    this.hiddenCount = this.large === undefined || engine.isReplaying ? 0 : this.large.countExpiredFields(engine.nowMs);
  }

  /** `size` and ranks also count hidden fields. */
  get visibleSize(): number {
    return this.size - this.hiddenCount;
  }

  isHiddenAt(rank: number): boolean {
    return this.hiddenCount > 0 && this.isHidden(this.nameAt(rank));
  }

  has(field: ByteString): boolean {
    this.expireIfDue(field);
    return this.records.find(field) && !this.isHidden(field);
  }

  get(field: ByteString): ByteString | undefined {
    return this.has(field) ? this.records.run.value() : undefined;
  }

  valueLengthOf(field: ByteString): number {
    const { run } = this.records;
    return this.has(field) ? run.valueEnd - run.nameEnd : 0;
  }

  valueAt(rank: number): ByteString {
    return this.records.seek(rank).value();
  }

  /** Stores a value and keeps the field's deadline. Returns whether the field is new. */
  set(field: ByteString, value: ByteString): boolean {
    this.expireIfDue(field);
    if (!this.records.find(field)) {
      this.addMissing(field, value);
      return true;
    }
    const { run } = this.records;
    if (this.reserve(0, value.length - (run.valueEnd - run.nameEnd))) this.records.find(field);
    this.records.replaceValue(value);
    return false;
  }

  delete(field: ByteString): boolean {
    this.expireIfDue(field);
    return this.remove(field);
  }

  deadlineOf(field: ByteString): number | undefined {
    return this.large?.deadlineOf(field);
  }

  /** The field must be there. */
  setDeadline(field: ByteString, deadlineMs: number): void {
    this.beforeWrite();
    const { engine } = this;
    const object =
      this.large ?? this.replaceSmallWith(new HashObject(engine, BlockRecords.copyOf(engine.blocks, this.records.run)));
    object.setDeadline(field, deadlineMs);
    this.table?.noteFieldDeadline(this.entry);
  }

  /** Returns whether the field had a deadline. */
  clearDeadline(field: ByteString): boolean {
    if (this.large?.deadlineOf(field) === undefined) return false;
    this.beforeWrite();
    this.large.clearDeadline(field);
    this.table?.noteFieldDeadline(this.entry);
    return true;
  }

  scan(cursor: number, count: number, visit: (field: ByteString, value: ByteString) => void): number {
    return this.scanRecords(this.records, cursor, count, (run) => {
      const field = run.name();
      if (!this.isHidden(field)) visit(field, run.value());
    });
  }

  protected enlarged(small: Records): HashObject {
    return new HashObject(this.engine, treeByName(this.engine, small));
  }

  protected override reserve(addedCount: number, addedBytes: number): boolean {
    if (!this.large?.isSmall || this.fitsOneRun(addedCount, addedBytes)) return super.reserve(addedCount, addedBytes);
    this.beforeWrite();
    this.large.growIntoTrees();
    this.records = this.large.records;
    return true;
  }

  private remove(field: ByteString): boolean {
    if (!this.removeByName(field)) return false;
    this.clearDeadline(field);
    return true;
  }

  /** A replay hides nothing, so a master must log the end of a due field before a command goes by its absence. */
  private expireIfDue(field: ByteString): void {
    if (!this.isHidden(field) || this.db === undefined || this.engine.role === "replica") return;
    this.remove(field);
    this.hiddenCount--;
    this.db.noteExpiredFields(this.entry, [field]);
  }

  private isHidden(field: ByteString): boolean {
    if (this.hiddenCount === 0) return false;
    const deadlineMs = this.deadlineOf(field);
    return deadlineMs !== undefined && isExpired(deadlineMs, this.engine.nowMs);
  }
}

export const readHash = (db: Database, key: ByteString): Hash =>
  new Hash(db.engine, db.table, db.lookup(key, ValueType.hash), db);

export const editHash = (db: Database, key: ByteString): Hash =>
  new Hash(db.engine, db.table, db.lookupForWrite(key, ValueType.hash), db);
