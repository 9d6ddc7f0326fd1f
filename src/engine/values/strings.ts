/** String values: in the entry when they fit a slot, else in one block. Either may hold the compressed form. */

import { type ByteString, copyBytes, type RawBuffer, writeByteString } from "../../base/bytes.js";
import type { Database } from "../database.js";
import type { Engine } from "../engine.js";
import { COMPRESSED_FLAG, ENTRY_HEADER_BYTES, type Entry, OBJECT_FLAG, ValueType } from "../keyspace/entry.js";
import type { KeyProbe } from "../keyspace/key-probe.js";
import type { StoredObject } from "../keyspace/stored-object.js";
import type { Table } from "../keyspace/table.js";
import type { TableWalk } from "../keyspace/table-walk.js";
import type { BlockId, Blocks } from "../memory/blocks.js";
import { viewOf } from "../memory/mapped-bytes.js";
import { MAX_SLOT_BYTES } from "../memory/page.js";
import { chargeString } from "../memory/reply-budget.js";

class LargeString implements StoredObject {
  readonly type = ValueType.string;

  constructor(
    private readonly blocks: Blocks,
    private id: BlockId,
    readonly isCompressed: boolean,
  ) {}

  get storedBytes(): number {
    return this.blocks.lengthOf(this.id);
  }

  /** Valid until the engine next writes or moves anything. */
  view(): RawBuffer {
    const start = this.blocks.startOf(this.id);
    return viewOf(this.blocks.bufferOf(this.id), start, start + this.storedBytes);
  }

  /** Makes the bytes writable, with `extraBytes` stale ones at the end. */
  extend(extraBytes: number): void {
    this.id = this.blocks.splice(this.id, this.storedBytes, 0, extraBytes);
  }

  sizeBytes(): number {
    return this.blocks.sizeBytesOf(this.id);
  }

  clone(): LargeString {
    return new LargeString(this.blocks, this.blocks.retain(this.id), this.isCompressed);
  }

  release(): void {
    this.blocks.release(this.id);
  }
}

const fitsInline = (keyBytes: number, valueBytes: number): boolean =>
  ENTRY_HEADER_BYTES + keyBytes + valueBytes <= MAX_SLOT_BYTES;

/** Either an entry to overwrite, which keeps its deadline, or the key to add. */
export type StringTarget = Entry | KeyProbe;

/** Whether a value will lie in its entry as it is, so that `Table.putString` can store it. */
export const staysPlainInline = (engine: Engine, keyBytes: number, valueBytes: number): boolean =>
  valueBytes < engine.strings.thresholdBytes && fitsInline(keyBytes, valueBytes);

/** Stores a ByteString, or the bytes of an array from `start` to `end`. Returns the entry. */
export function storeString(
  engine: Engine,
  table: Table,
  target: StringTarget,
  value: ByteString | Uint8Array,
  start = 0,
  end = value.length,
): Entry {
  if (end - start >= engine.strings.thresholdBytes) {
    const compressed = engine.strings.compress(typeof value === "string" ? value : value.subarray(start, end));
    if (compressed !== undefined) return store(engine, table, target, compressed, 0, compressed.length, true);
  }
  return store(engine, table, target, value, start, end, false);
}

/** `lengthBytes` may leave stale bytes after the value. */
function store(
  { blocks }: Engine,
  table: Table,
  target: StringTarget,
  value: ByteString | Uint8Array,
  start: number,
  end: number,
  isCompressed: boolean,
  lengthBytes = end - start,
): Entry {
  const isNew = typeof target !== "number";
  if (fitsInline(isNew ? target.lengthBytes : table.keyLengthOf(target), lengthBytes)) {
    const tag = isCompressed ? ValueType.string | COMPRESSED_FLAG : ValueType.string;
    const entry = isNew ? table.insert(target, tag, lengthBytes) : table.replaceValue(target, tag, lengthBytes);
    table.arena.pageOf(entry).write(table.valueStartOf(entry), value, start, end);
    return entry;
  }
  const id = blocks.create(lengthBytes);
  if (typeof value === "string") writeByteString(value, blocks.bufferOf(id), blocks.startOf(id));
  else copyBytes(value, start, end, blocks.bufferOf(id), blocks.startOf(id));
  const object = new LargeString(blocks, id, isCompressed);
  try {
    return isNew ? table.insertObject(target, object) : table.replaceWithObject(target, object);
  } catch (error) {
    object.release();
    throw error;
  }
}

/** Stores a value under a key for which a lookup has just given `entry`. An existing key keeps its deadline. */
export function putString(db: Database, key: ByteString, entry: Entry, value: ByteString | Uint8Array): Entry {
  return storeString(db.engine, db.table, entry === 0 ? db.engine.probe.load(key) : entry, value);
}

function plainBytes(engine: Engine, stored: RawBuffer, isCompressed: boolean): RawBuffer {
  return isCompressed ? (engine.strings.decompress(stored) as RawBuffer) : stored;
}

/** The value's bytes, to read only, and only until the engine next writes or moves anything. */
export function viewString({ engine, table }: Database, entry: Entry): RawBuffer {
  const large = table.objectOf(entry) as LargeString | undefined;
  if (large !== undefined) return plainBytes(engine, large.view(), large.isCompressed);
  const start = table.valueStartOf(entry);
  const stored = viewOf(table.bufferOf(entry), start, start + table.valueLengthOf(entry));
  return plainBytes(engine, stored, (table.tagOf(entry) & COMPRESSED_FLAG) !== 0);
}

/** Whether a string with this tag lies in its entry as it is, between the value's start and end. */
export const isPlainInline = (tag: number): boolean => (tag & (OBJECT_FLAG | COMPRESSED_FLAG)) === 0;

/** The bytes of the string at which a snapshot stands, until the engine next writes or moves anything. */
export function viewWalkedString(engine: Engine, walk: TableWalk): RawBuffer {
  const large = walk.object as LargeString | undefined;
  if (large !== undefined) return plainBytes(engine, large.view(), large.isCompressed);
  const stored = viewOf(walk.bytes, walk.valueStart, walk.valueEnd);
  return plainBytes(engine, stored, (walk.tag & COMPRESSED_FLAG) !== 0);
}

export function readString(db: Database, entry: Entry): ByteString {
  const { table } = db;
  if (!isPlainInline(table.tagOf(entry))) {
    const bytes = viewString(db, entry);
    chargeString(bytes.length);
    return bytes.toString("latin1");
  }
  const start = table.valueStartOf(entry);
  const lengthBytes = table.valueLengthOf(entry);
  chargeString(lengthBytes);
  return table.bufferOf(entry).latin1Slice(start, start + lengthBytes);
}

export function stringLength(db: Database, entry: Entry): number {
  if (isPlainInline(db.table.tagOf(entry))) return db.table.valueLengthOf(entry);
  const large = db.table.objectOf(entry) as LargeString | undefined;
  return large === undefined || large.isCompressed ? viewString(db, entry).length : large.storedBytes;
}

/**
 * The value's bytes to change in place, padded with zeros to at least `minimumBytes`. `entry` is what a lookup has
 * just given for the key, and is stale afterwards. An edited value stays uncompressed, so that the next edit is cheap.
 */
export function editString(db: Database, key: ByteString, entry: Entry, minimumBytes: number): RawBuffer {
  const { engine, table } = db;
  const large = entry === 0 ? undefined : (table.objectOf(entry) as LargeString | undefined);
  const oldBytes = entry === 0 ? 0 : stringLength(db, entry);
  const newBytes = Math.max(oldBytes, minimumBytes);
  let edited = entry;
  // Each way allocates once, before it changes anything.
  if (large !== undefined && !large.isCompressed) {
    table.beforeWrite(entry);
    large.extend(newBytes - oldBytes);
  } else if (entry !== 0 && isPlainInline(table.tagOf(entry)) && fitsInline(key.length, newBytes)) {
    edited = table.spliceValue(entry, oldBytes, 0, newBytes - oldBytes);
  } else {
    const old = entry === 0 ? "" : viewString(db, entry);
    edited = store(engine, table, entry === 0 ? engine.probe.load(key) : entry, old, 0, oldBytes, false, newBytes);
  }
  const bytes = viewString(db, edited);
  return newBytes === oldBytes ? bytes : bytes.fill(0, oldBytes);
}
