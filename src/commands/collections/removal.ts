import type { ByteString } from "../../base/bytes.js";
import type { Handler } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import type { Collection } from "../../engine/values/collections/collection.js";

/** HDEL, SREM or ZREM. */
export const removeNames =
  (
    open: (db: Database, key: ByteString) => Collection & { delete(name: ByteString): boolean },
    event: string,
  ): Handler =>
  ({ db }, args) => {
    const value = open(db, args[1]);
    let removed = 0;
    for (let at = 2; at < args.length; at++) if (value.delete(args[at])) removed++;
    if (removed > 0) value.commit(db, args[1], event);
    return removed;
  };
