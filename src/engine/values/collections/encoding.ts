import type { Database } from "../../database.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import { Hash } from "./hash.js";
import { List } from "./list.js";
import { MemberSet } from "./set.js";
import { SortedSet } from "./sorted-set.js";

const MAX_NODE_BYTES = 8192;
const FRAMING_BYTES_PER_ITEM = 2;

function fitsOneNode(list: List): boolean {
  let sizeBytes = 0;
  for (let rank = 0; rank < list.size && sizeBytes < MAX_NODE_BYTES; rank++) {
    sizeBytes += list.lengthBytesAt(rank, false) + FRAMING_BYTES_PER_ITEM;
  }
  return sizeBytes < MAX_NODE_BYTES;
}

/** For OBJECT ENCODING: the name of the encoding that Redis would choose for a list, hash, set or sorted set. */
export function collectionEncoding({ engine, table }: Database, entry: Entry): string {
  const type = table.typeOf(entry);
  if (type === ValueType.list) return fitsOneNode(new List(engine, table, entry)) ? "listpack" : "quicklist";
  if (type === ValueType.set) {
    const set = new MemberSet(engine, table, entry);
    if (set.asIntset()) return "intset";
    return set.fitsListpack ? "listpack" : "hashtable";
  }
  if (type === ValueType.hash) {
    if (!new Hash(engine, table, entry).fitsListpack) return "hashtable";
    // A small hash leaves its entry with its first deadline, and like Redis's it never goes back.
    return table.holdsObject(entry) ? "listpackex" : "listpack";
  }
  return new SortedSet(engine, table, entry).fitsListpack ? "listpack" : "skiplist";
}
