/** Variants of `Database.changed`, for the writes of which Redis tells less. Each still makes the command reach the log. */
import type { ByteString } from "../base/bytes.js";
import type { Database } from "../engine/database.js";

export function changedWithoutEvent(db: Database, key: ByteString): void {
  db.engine.stats.changes++;
  db.watchers.touch(key);
}

/** A change to a stream's consumer group does not fail a WATCH. */
export function groupChanged(db: Database, key: ByteString, event?: string): void {
  db.engine.stats.changes++;
  if (event !== undefined) db.engine.keyEvents.tell(db, key, "t", event);
}
