import type { Database } from "../../database.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import { Hash } from "./hash.js";
import { MemberSet } from "./set.js";
import { SortedSet } from "./sorted-set.js";

/** For OBJECT ENCODING: the name of the encoding that Redis 7.0 would choose for a list, hash, set or sorted set. */
export function collectionEncoding({ engine, table }: Database, entry: Entry): string {
  const type = table.typeOf(entry);
  if (type === ValueType.list) return "quicklist";
  if (type === ValueType.set) return new MemberSet(engine, table, entry).asIntset() ? "intset" : "hashtable";
  if (type === ValueType.hash) return new Hash(engine, table, entry).fitsListpack ? "listpack" : "hashtable";
  return new SortedSet(engine, table, entry).fitsListpack ? "listpack" : "skiplist";
}
