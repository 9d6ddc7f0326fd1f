import type { ByteString } from "../../../base/bytes.js";
import type { Database } from "../../database.js";
import type { Engine } from "../../engine.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import { Collection, type CollectionKind } from "./collection.js";
import { LargeItems } from "./large-values.js";
import { RecordTree } from "./record-tree.js";
import type { Records } from "./records.js";
import { SortKey } from "./run.js";

export const LIST: CollectionKind = { type: ValueType.list, eventClass: "l", maxSmallSize: 128 };

export class List extends Collection<LargeItems> {
  /** With only an engine, empty and unstored. */
  constructor(engine: Engine, table?: Table, entry: Entry = 0) {
    super(LIST, engine, table, entry);
  }

  push(item: ByteString): void {
    this.insert(this.size, item);
  }

  insert(rank: number, item: ByteString): void {
    this.reserve(1, this.records.run.bytesFor(item, ""));
    this.records.seek(rank);
    this.records.insert(0, item, "");
  }

  /** Removes the items from rank `start` up to, and not including, `end`. */
  removeRanks(start: number, end: number): void {
    if (start >= end) return;
    this.beforeWrite();
    this.records.seek(start);
    this.records.remove(end - start);
  }

  hasItemAt(rank: number, item: ByteString): boolean {
    return this.records.seek(rank).hasName(item);
  }

  protected enlarged(small: Records): LargeItems {
    const tree = new RecordTree(this.engine, SortKey.none);
    for (let rank = 0; rank < small.size; rank++) {
      tree.seek(rank);
      tree.insert(0, small.seek(rank).name(), "");
    }
    return new LargeItems(ValueType.list, tree);
  }
}

export const readList = (db: Database, key: ByteString): List =>
  new List(db.engine, db.table, db.lookup(key, ValueType.list));

export const editList = (db: Database, key: ByteString): List =>
  new List(db.engine, db.table, db.lookupForWrite(key, ValueType.list));
