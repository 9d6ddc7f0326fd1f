import type { Entry } from "./entry.js";
import type { Table } from "./table.js";

/** Follows the life of every entry on behalf of eviction. It owns each entry's usage word (`Table.usageOf`). */
export interface UsageTracker {
  /** The usage word is stale and must be set. The value is not yet filled in. */
  added(table: Table, entry: Entry): void;
  /** A command read or overwrote the key. */
  accessed(table: Table, entry: Entry): void;
  /** The entry has this new address, with its usage word unchanged. Its old slot is about to be freed. */
  moved(table: Table, entry: Entry, from: Entry): void;
  /** The entry is about to go, for whatever reason, and can still be read. */
  removing(table: Table, entry: Entry): void;
  /** Every entry of the table is gone at once, without `removing`. */
  tableRetired(table: Table): void;
}
