import type { Entry } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";

/** Enough draws for each spared key that finding nothing else means that there is nothing else. */
const DRAWS_PER_KEY = 16;
const MIN_DRAWS = 64;

/** The keys of the last write, which eviction passes over. They are known by their hashes, which no move changes. */
export class SparedKeys {
  size = 0;
  /** Most writes have one key, and a Set would cost them as much as the eviction. */
  private first = 0;
  private readonly others = new Set<number>();

  /** How many random draws may all land on spared keys before a search gives up. */
  get maxDraws(): number {
    return MIN_DRAWS + this.size * DRAWS_PER_KEY;
  }

  add(keyHash: number): void {
    if (this.size === 0) this.first = keyHash;
    else if (keyHash !== this.first) this.others.add(keyHash);
    this.size = 1 + this.others.size;
  }

  has(table: Table, entry: Entry): boolean {
    if (this.size === 0) return false;
    const keyHash = table.hashOf(entry);
    return keyHash === this.first || (this.size > 1 && this.others.has(keyHash));
  }

  clear(): void {
    if (this.size > 1) this.others.clear();
    this.size = 0;
  }
}
