import type { Database } from "../../database.js";
import { type Entry, ValueType } from "../../keyspace/entry.js";
import { MemberSet } from "./set.js";
import { SmallRecords } from "./small-records.js";

/** Redis's default `hash-max-listpack-value` and `zset-max-listpack-value`. */
const MAX_LISTPACK_ITEM_BYTES = 64;

/** For OBJECT ENCODING: the name of the encoding that Redis 7.0 would choose for a list, hash, set or sorted set. */
export function collectionEncoding({ engine, table }: Database, entry: Entry): string {
  const type = table.typeOf(entry);
  if (type === ValueType.list) return "quicklist";
  if (type === ValueType.set) return new MemberSet(engine, table, entry).asIntset() ? "intset" : "hashtable";
  if (!table.holdsObject(entry) && hasOnlyShortItems(new SmallRecords(type, table, entry))) return "listpack";
  return type === ValueType.hash ? "hashtable" : "skiplist";
}

function hasOnlyShortItems(records: SmallRecords): boolean {
  for (let rank = 0; rank < records.size; rank++) {
    const { nameStart, nameEnd, valueEnd } = records.seek(rank);
    if (Math.max(nameEnd - nameStart, valueEnd - nameEnd) > MAX_LISTPACK_ITEM_BYTES) return false;
  }
  return true;
}
