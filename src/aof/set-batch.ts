/**
 * A run of SETs in a replay, into a table too large for the processor's cache.
 *
 * Looking each key up would miss that cache every time, one miss after another. But a SET does not depend on what its
 * key held. So each goes in as a new key, the index takes a few hundred at once, and older entries of those keys go then.
 */
import type { Database } from "../engine/database.js";
import type { Table } from "../engine/keyspace/table.js";
import { ensureHeadroom } from "../engine/memory/headroom.js";
import { staysPlainInline, storeString } from "../engine/values/strings.js";

const MIN_KEYS = 50_000;
const MAX_BATCH_KEYS = 512;

export class SetBatch {
  private table: Table | undefined = undefined;
  private count = 0;

  /** Sets the key in `engine.probe`, or returns false where its old entry matters. `end` must precede anything else. */
  trySet(db: Database, bytes: Uint8Array, start: number, end: number, deadlineMs: number | undefined): boolean {
    const { engine, table } = db;
    if (this.table === undefined) {
      // A stamp is all that a new entry would have taken over from the old one.
      const keepsMore = engine.usage.declaration.word !== "stamp" || table.metadata.size > 0;
      if (table.size < MIN_KEYS || keepsMore || db.isObserved) return false;
      ensureHeadroom(0);
      table.beginBatch();
      this.table = table;
    }
    if (staysPlainInline(engine, engine.probe.lengthBytes, end - start))
      table.putString(0, engine.probe, bytes, start, end, deadlineMs);
    else table.setDeadline(storeString(engine, table, engine.probe, bytes, start, end), deadlineMs);
    engine.stats.commands++;
    engine.stats.changes += deadlineMs === undefined ? 1 : 2;
    if (++this.count === MAX_BATCH_KEYS) this.end();
    return true;
  }

  end(): void {
    const { table } = this;
    this.table = undefined;
    this.count = 0;
    table?.endBatch((older) => table.remove(older));
  }
}
