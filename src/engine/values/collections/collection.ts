/**
 * What the four collection types share: a short-lived handle that hides whether the value is small or large.
 *
 * A handle on a key holds until the command ends, and a key must not be written through two at once.
 * A handle on no key is unstored. It starts empty, may be filled over many turns, and ends with `storeIn` or `discard`.
 * A missing key opens as such a handle, so commands need no case for it.
 */
import type { ByteString } from "../../../base/bytes.js";
import type { Database, EventClass } from "../../database.js";
import type { Engine } from "../../engine.js";
import type { Entry, ValueType } from "../../keyspace/entry.js";
import { MAX_KEY_BYTES } from "../../keyspace/key-probe.js";
import type { Table } from "../../keyspace/table.js";
import type { LargeCollection } from "./large-values.js";
import { RecordTree } from "./record-tree.js";
import type { Records } from "./records.js";
import type { RecordParts, Run } from "./run.js";
import { MAX_SMALL_BYTES, SmallRecords } from "./small-records.js";

const MAX_LISTPACK_ITEM_BYTES = 64;

export interface CollectionKind {
  readonly type: ValueType;
  readonly eventClass: EventClass;
  /** Beyond this many items, a search from end to end costs more than a tree. */
  readonly maxSmallSize: number;
}

/** Of a list, hash, set or sorted set, to read until the next write. Fields that are due are among them. */
export const recordsOf = (table: Table, entry: Entry): Records =>
  (table.objectOf(entry) as LargeCollection | undefined)?.records ??
  new SmallRecords(table.typeOf(entry), table, entry);

export abstract class Collection<Large extends LargeCollection = LargeCollection> {
  protected records: Records;
  protected large: Large | undefined;
  /** Undefined while unstored. */
  protected readonly table: Table | undefined;

  protected constructor(
    private readonly kind: CollectionKind,
    protected readonly engine: Engine,
    table: Table | undefined,
    /** Kept up to date only while the value is large. */
    protected entry: Entry,
  ) {
    this.table = entry === 0 ? undefined : table;
    this.large = this.table?.objectOf(entry) as Large | undefined;
    this.records = this.large?.records ?? new SmallRecords(kind.type, this.table, entry);
  }

  get size(): number {
    return this.records.size;
  }

  /** Whether Redis, with its default settings, would hold this hash or sorted set as a listpack. */
  get fitsListpack(): boolean {
    if (this.records instanceof RecordTree) return false;
    for (let rank = 0; rank < this.size; rank++) {
      const { nameStart, nameEnd, valueEnd } = this.records.seek(rank);
      if (Math.max(nameEnd - nameStart, valueEnd - nameEnd) > MAX_LISTPACK_ITEM_BYTES) return false;
    }
    return true;
  }

  /** The list item, member or field at a rank. */
  nameAt(rank: number): ByteString {
    return this.records.seek(rank).name();
  }

  lengthBytesAt(rank: number, withValue: boolean): number {
    const run = this.records.seek(rank);
    return (withValue ? run.valueEnd : run.nameEnd) - run.nameStart;
  }

  /** The list items, members or fields from rank `start` up to, and not including, `end`. */
  read(start = 0, end = this.records.size, parts: RecordParts = "names"): ByteString[] {
    const items: ByteString[] = [];
    for (let rank = start; rank < end; ) {
      const run = this.records.seek(rank);
      const count = Math.min(end - rank, run.count - run.index);
      run.readInto(items, count, parts);
      rank += count;
    }
    return items;
  }

  /** Puts an unstored value under a key that `table` lacks, and returns its entry. An empty one is dropped, and gives 0. */
  storeIn(table: Table, key: ByteString): Entry {
    if (this.records.size === 0) {
      this.discard();
      return 0;
    }
    const probe = this.engine.probe.load(key);
    if (this.large !== undefined) return table.insertObject(probe, this.large);
    return (this.records as SmallRecords).storeScratch(table, probe, this.kind.type);
  }

  /** For a load, which fills the trees itself. The value must be unstored. */
  inTrees(): Large {
    return this.large ?? this.replaceSmallWith(this.enlarged(this.records));
  }

  /** Frees a value that will not be stored. */
  discard(): void {
    if (this.large === undefined) (this.records as SmallRecords).dropScratch();
    else this.large.release();
  }

  /** Ends a write to `key`, and the handle's life: stores a new key, reports the event, and removes an emptied key. */
  commit(db: Database, key: ByteString, event: string): void {
    const isEmptied = this.table !== undefined && this.records.size === 0;
    if (this.table === undefined) this.storeIn(db.table, key);
    db.changed(key, this.kind.eventClass, event);
    if (!isEmptied) return;
    db.table.remove(this.large === undefined ? (this.records as SmallRecords).entry : this.entry);
    db.changed(key, "g", "del");
  }

  /**
   * Puts an unstored value in the place of whatever `key` holds, as the STORE commands do, and returns its size.
   * This may expire the key and log that, so a command that logs its own form must do so afterwards.
   */
  replaceKey(db: Database, key: ByteString, event: string): number {
    const { size } = this;
    if (key.length > MAX_KEY_BYTES) this.discard(); // The lookup is about to refuse it.
    const wasThere = db.remove(key);
    if (this.storeIn(db.table, key) !== 0) db.changed(key, this.kind.eventClass, event);
    else if (wasThere) db.changed(key, "g", "del");
    return size;
  }

  /** A large value with the records of a small one. */
  protected abstract enlarged(small: Records): Large;

  /** Must precede each change to a large value. A small one sees to it by itself. */
  protected beforeWrite(): void {
    if (this.large !== undefined) this.table?.beforeWrite(this.entry);
  }

  /** Prepares a write that adds this much. Returns true if that made the value large, which loses the position. */
  protected reserve(addedCount: number, addedBytes: number): boolean {
    if (this.large !== undefined) {
      this.beforeWrite();
      return false;
    }
    if (this.fitsOneRun(addedCount, addedBytes)) return false;
    this.replaceSmallWith(this.enlarged(this.records));
    return true;
  }

  protected fitsOneRun(addedCount: number, addedBytes: number): boolean {
    const { count, lengthBytes } = this.records.run;
    return count + addedCount <= this.kind.maxSmallSize && lengthBytes + addedBytes <= MAX_SMALL_BYTES;
  }

  protected replaceSmallWith(large: Large): Large {
    const small = this.records as SmallRecords;
    if (this.table === undefined) small.dropScratch();
    else this.entry = this.table.replaceWithObject(small.entry, large);
    this.large = large;
    this.records = large.records;
    return large;
  }

  /** Adds a name that `records.find` has just missed. */
  protected addMissing(name: ByteString, value: ByteString): void {
    if (this.reserve(1, this.records.run.bytesFor(name, value))) this.records.find(name);
    this.records.add(name, value);
  }

  protected removeByName(name: ByteString): boolean {
    if (!this.records.find(name)) return false;
    this.beforeWrite();
    this.records.remove(1);
    return true;
  }

  /**
   * One step of a scan: visits about `count` records of a tree from hash `cursor` on, or all of a single run.
   * Returns the next cursor, or 0 at the end. A name that is there throughout is visited exactly once.
   */
  protected scanRecords(byName: Records, cursor: number, count: number, visit: (run: Run) => void): number {
    if (!(byName instanceof RecordTree)) {
      for (let rank = 0; rank < byName.size; rank++) visit(byName.seek(rank));
      return 0;
    }
    byName.search(cursor, "");
    const firstRank = byName.rank;
    for (let rank = firstRank, lastHash = -1; rank < byName.size; rank++) {
      const run = byName.seek(rank);
      const hash = run.keyAt(run.index);
      if (rank - firstRank >= count && hash !== lastHash) return hash;
      lastHash = hash;
      visit(run);
    }
    return 0;
  }
}
