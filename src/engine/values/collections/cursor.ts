import type { ByteString, RawBuffer } from "../../../base/bytes.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import type { StoredObject } from "../../keyspace/stored-object.js";
import type { Table } from "../../keyspace/table.js";
import type { TableWalk } from "../../keyspace/table-walk.js";
import { HashObject } from "./hash-object.js";
import type { LargeCollection } from "./large-values.js";
import type { Records } from "./records.js";
import type { Run } from "./run.js";
import { SmallRecords } from "./small-records.js";

/**
 * Reads a list, hash, set or sorted set item by item without making strings, and sees fields that are due.
 * Lists and sorted sets come in order. Keep one cursor and open it for each value: it owns a buffer.
 */
export class CollectionCursor {
  private readonly smallSortedSet = new SmallRecords(ValueType.zset, undefined, 0);
  private readonly smallOther = new SmallRecords(ValueType.list, undefined, 0);
  private records: Records = this.smallOther;
  private run: Run = this.smallOther.run;
  private hash: HashObject | undefined = undefined;
  private nextRank = 0;

  /** Starts on the value at which a snapshot stands. It can be read across turns, until the walk advances. */
  openWalked(walk: TableWalk): this {
    return this.open(walk.type, walk.object, walk.bytes, walk.valueStart, walk.valueEnd);
  }

  /** Starts on a live value, which must be read before the next write to it. */
  openEntry(table: Table, entry: Entry): this {
    const start = table.valueStartOf(entry);
    const end = start + table.valueLengthOf(entry);
    return this.open(table.typeOf(entry), table.objectOf(entry), table.bufferOf(entry), start, end);
  }

  get size(): number {
    return this.records.size;
  }

  /** Infinity unless the value is a hash in which a field has a deadline. */
  get earliestFieldDeadlineMs(): number {
    return this.hash?.earliestFieldDeadlineMs ?? Number.POSITIVE_INFINITY;
  }

  /** Moves to the next item, which can be read until the next write to the engine. Returns false after the last. */
  next(): boolean {
    if (this.nextRank === this.records.size) return false;
    this.records.seek(this.nextRank++);
    return true;
  }

  /** Holds the list item, member or field from `nameStart` to `nameEnd`, and a field's value from there to `valueEnd`. */
  get bytes(): RawBuffer {
    return this.run.bytes;
  }

  get nameStart(): number {
    return this.run.nameStart;
  }

  get nameEnd(): number {
    return this.run.nameEnd;
  }

  get valueEnd(): number {
    return this.run.valueEnd;
  }

  get score(): number {
    return this.run.keyAt(this.run.index);
  }

  get fieldDeadlineMs(): number | undefined {
    return Number.isFinite(this.earliestFieldDeadlineMs) ? this.hash?.deadlineOf(this.name()) : undefined;
  }

  name(): ByteString {
    return this.run.name();
  }

  value(): ByteString {
    return this.run.value();
  }

  private open(type: ValueType, object: StoredObject | undefined, bytes: RawBuffer, start: number, end: number): this {
    if (object === undefined) {
      const small = type === ValueType.zset ? this.smallSortedSet : this.smallOther;
      small.copyToScratch(bytes, start, end);
      this.records = small;
    } else this.records = (object as LargeCollection).records;
    this.run = this.records.run;
    this.hash = object instanceof HashObject ? object : undefined;
    this.nextRank = 0;
    return this;
  }
}
