import type { Database } from "../../database.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import { Hash } from "./hash.js";
import { MemberSet } from "./set.js";
import { SortedSet } from "./sorted-set.js";

/** For OBJECT ENCODING: the name of the encoding that Redis would choose for a list, hash, set or sorted set. */
export function collectionEncoding({ engine, table }: Database, entry: Entry): string {
  const type = table.typeOf(entry);
  if (type === ValueType.list) return "quicklist";
  if (type === ValueType.set) return new MemberSet(engine, table, entry).asIntset() ? "intset" : "hashtable";
  if (type === ValueType.hash) {
    if (!new Hash(engine, table, entry).fitsListpack) return "hashtable";
    // A small hash leaves its entry with its first deadline, and like Redis's it never goes back.
    return table.holdsObject(entry) ? "listpackex" : "listpack";
  }
  return new SortedSet(engine, table, entry).fitsListpack ? "listpack" : "skiplist";
}
