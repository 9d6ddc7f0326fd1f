import type { ByteString } from "../../../base/bytes.js";
import { type Int64, parseInt64 } from "../../../base/int64.js";
import type { Database } from "../../database.js";
import type { Engine } from "../../engine.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import { Collection, type CollectionKind } from "./collection.js";
import { LargeItems, treeByName } from "./large-values.js";
import type { Records } from "./records.js";

export const SET: CollectionKind = { type: ValueType.set, eventClass: "s", maxSmallSize: 128 };
/** Redis's default `set-max-intset-entries`. */
const MAX_INTSET_SIZE = 512;

export class MemberSet extends Collection<LargeItems> {
  /** With only an engine, empty and unstored. */
  constructor(engine: Engine, table?: Table, entry: Entry = 0) {
    super(SET, engine, table, entry);
  }

  has(member: ByteString): boolean {
    return this.records.find(member);
  }

  /** Returns whether the member is new. */
  add(member: ByteString): boolean {
    if (this.records.find(member)) return false;
    this.addMissing(member, "");
    return true;
  }

  delete(member: ByteString): boolean {
    return this.removeByName(member);
  }

  takeAt(rank: number): ByteString {
    const member = this.nameAt(rank);
    this.beforeWrite();
    this.records.remove(1);
    return member;
  }

  /** A few integers come in ascending order. Redis does not promise that, but it does it, and programs lean on it. */
  members(): ByteString[] {
    return this.asIntset() ?? this.read();
  }

  /** The members in ascending order, if Redis would hold them as an intset. */
  asIntset(): ByteString[] | undefined {
    if (this.size > MAX_INTSET_SIZE || (this.size > 0 && parseInt64(this.nameAt(0)) === undefined)) return undefined;
    const integers = this.read().map(parseInt64);
    if (integers.includes(undefined)) return undefined;
    const areNumbers = integers.every((integer) => typeof integer === "number");
    const sorted = areNumbers ? new Float64Array(integers) : new BigInt64Array((integers as Int64[]).map(BigInt));
    return Array.from<Int64, ByteString>(sorted.sort(), String);
  }

  scan(cursor: number, count: number, visit: (member: ByteString) => void): number {
    const integers = this.asIntset();
    if (integers === undefined) return this.scanRecords(this.records, cursor, count, (run) => visit(run.name()));
    for (const member of integers) visit(member);
    return 0;
  }

  protected enlarged(small: Records): LargeItems {
    return new LargeItems(ValueType.set, treeByName(this.engine, small));
  }
}

export const readSet = (db: Database, key: ByteString): MemberSet =>
  new MemberSet(db.engine, db.table, db.lookup(key, ValueType.set));

export const editSet = (db: Database, key: ByteString): MemberSet =>
  new MemberSet(db.engine, db.table, db.lookupForWrite(key, ValueType.set));
