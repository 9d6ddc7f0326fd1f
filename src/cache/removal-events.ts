/** The `expired` and `evicted` events. */
import { type ByteString, toBuffer, toName, toText } from "../base/bytes.js";
import type { Database, RemovalReason } from "../engine/database.js";
import { type Entry, type TypeName, typeNameOf, ValueType } from "../engine/keyspace/entry.js";
import type { Table } from "../engine/keyspace/table.js";
import { recordsOf } from "../engine/values/collections/collection.js";
import type { Run } from "../engine/values/collections/run.js";
import { readString } from "../engine/values/strings.js";
import type { ScoredMember } from "../store/calls/decoders.js";
import type { Store } from "../store/store.js";

/** A string; the items of a list or set; a hash; or a sorted set. Undefined for any other type. */
export type RemovedValue = string | string[] | Record<string, string> | ScoredMember[] | undefined;

/** A key that the cache removed by itself, with its last value. */
export class RemovedKey {
  /** The key, as `keys()` would list it. */
  readonly key: string;
  readonly #keyBytes: ByteString;
  readonly #valueBytes: ByteString | undefined;
  readonly #type: TypeName;

  constructor(
    /** The number of the key's database. */
    readonly db: number,
    keyBytes: ByteString,
    type: TypeName,
    /** The last value, as `get`, `lrange`, `smembers`, `hgetall` or `zrangeWithScores` would have given it. */
    readonly value: RemovedValue,
    valueBytes?: ByteString,
  ) {
    this.key = toName(keyBytes);
    this.#keyBytes = keyBytes;
    this.#valueBytes = valueBytes;
    this.#type = type;
  }

  /** The type of the value, as `type()` names it. */
  get type(): TypeName {
    return this.#type;
  }

  /** The key's exact bytes. */
  get keyBuffer(): Buffer {
    return toBuffer(this.#keyBytes);
  }

  /** A string value's exact bytes. Undefined for the other types. */
  get valueBuffer(): Buffer | undefined {
    return this.#valueBytes === undefined ? undefined : toBuffer(this.#valueBytes);
  }
}

declare module "../store/events.js" {
  interface StoreEvents {
    /** A key's deadline passed, and it was removed. Not fired by replay, or on a replica. */
    expired: RemovedKey;
    /** A key was removed to stay within `maxmemory` or `maxKeys`. */
    evicted: RemovedKey;
  }
}

function collectionValueOf(table: Table, entry: Entry): RemovedValue {
  const type = table.typeOf(entry);
  if (type === ValueType.stream || type === ValueType.array || type === ValueType.module) return undefined;
  const records = recordsOf(table, entry);
  const readAll = <Item>(itemOf: (run: Run) => Item): Item[] =>
    Array.from({ length: records.size }, (_, rank) => itemOf(records.seek(rank)));
  if (type === ValueType.hash) return Object.fromEntries(readAll((run) => [toName(run.name()), toText(run.value())]));
  if (type === ValueType.zset) return readAll((run) => ({ member: toName(run.name()), score: run.keyAt(run.index) }));
  return readAll((run) => (type === ValueType.set ? toName : toText)(run.name()));
}

/** Gives the function to call when listeners come or go: copying a value out costs time, so it is done only for them. */
export function reportRemovals({ engine, events }: Store): () => void {
  const report = (reason: RemovalReason, db: Database, entry: Entry): void => {
    if (!events.hasListeners(reason)) return;
    const type = db.table.typeOf(entry);
    const bytes = type === ValueType.string ? readString(db, entry) : undefined;
    const value = bytes === undefined ? collectionValueOf(db.table, entry) : toText(bytes);
    events.emit(reason, new RemovedKey(db.index, db.table.keyOf(entry), typeNameOf(type), value, bytes));
  };
  return () => engine.removals.toggle(report, events.hasListeners("expired") || events.hasListeners("evicted"));
}
