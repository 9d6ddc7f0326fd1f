import type { Engine } from "../engine.js";
import type { Entry } from "../keyspace/entry.js";
import type { Table, UsageTracker } from "../keyspace/table.js";
import type { Page } from "../memory/page.js";
import type { UsageClock } from "./usage-clock.js";

/** What an RDB file records of a key's use. */
export interface RecordedUsage {
  readonly idleSeconds?: number;
  readonly frequency?: number;
}

/** Filled in by a policy, so that an eviction allocates nothing. */
export interface Victim {
  table: Table;
  entry: Entry;
}

/** Redis's `maxmemory-samples`, `lfu-log-factor` and `lfu-decay-time`. */
export interface Tuning {
  readonly samples: number;
  readonly lfuLogFactor: number;
  readonly lfuDecayMinutes: number;
}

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

export interface PolicyContext {
  readonly engine: Engine;
  readonly clock: UsageClock;
  readonly tuning: Tuning;
  /** Over all databases. */
  readonly keyCount: number;
  readonly spared: SparedKeys;
  /** Those of the policy in force. */
  readonly records: UsageRecords;
  /** Whether a write under the limit is running, or being evicted for. */
  readonly isWriting: boolean;
  readonly isChanging: boolean;
  /** Whose usage words the page holds. While a change of policy is under way, that may be an earlier policy. */
  recordsOf(page: Page): UsageRecords;
}

/** Keeps each entry's usage word, and reads it. */
export interface UsageRecords extends UsageTracker {
  /** What it takes beyond the entry itself. */
  readonly bytesPerKey: number;
  /** With a fraction. Undefined where it is not kept. */
  idleSecondsOf(usage: number): number | undefined;
  /** 0 to 255. Undefined where it is not kept. */
  frequencyOf(usage: number): number | undefined;
  /** Applies what is known of the past of a key that was just added. */
  restore(table: Table, entry: Entry, recorded: RecordedUsage): void;
  /** Ends a write. Until then, the keys that it added need not be ranked, since they cannot be evicted. */
  rankNewKeys(): void;
  /** Like `idleSecondsOf`, but it keeps the order of uses in the last second, at the price of making them up to that old. */
  orderedIdleSecondsOf(usage: number): number;
  /** 0 to 255: what the policy knows of the key beside its last use. It means nothing to another policy. */
  standingOf(usage: number): number;
  /** Applies what this same policy knew of a key before a restart. `finishResuming` must follow the last call. */
  resume(table: Table, entry: Entry, idleSeconds: number, standing: number): void;
  /** Yields wherever it can pause. No key may change meanwhile. */
  finishResuming(): Iterable<void>;
  dispose(): void;
}

export const recordedBy = (records: UsageRecords, usage: number): RecordedUsage => ({
  idleSeconds: records.idleSecondsOf(usage),
  frequency: records.frequencyOf(usage),
});

export interface Policy {
  readonly records: UsageRecords;
  /** Returns false if it has none. It passes over spared keys where it can do better than the caller's random draw. */
  chooseVictim(victim: Victim): boolean;
}
