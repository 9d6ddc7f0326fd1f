import type { Engine } from "../engine.js";
import type { Entry } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";
import type { UsageTracker } from "../keyspace/usage-tracker.js";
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

export interface PolicyHost {
  readonly engine: Engine;
  readonly clock: UsageClock;
  readonly tuning: Tuning;
  /** Over all databases. */
  readonly keyCount: number;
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
  dispose(): void;
}

export interface Policy {
  readonly records: UsageRecords;
  /** Returns false if it has none. The caller may still spare the key. */
  chooseVictim(victim: Victim): boolean;
}
