/** The policy in force. The keyspace reports to this, whichever policy that is, and it counts the keys on the way. */
import type { Engine } from "../engine.js";
import type { Entry } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";
import type { UsageTracker } from "../keyspace/usage-tracker.js";
import { addressOf } from "../memory/page.js";
import { POLICIES, type PolicyDeclaration, type PolicyName } from "./policies.js";
import type { Policy, PolicyHost, Tuning, UsageRecords } from "./policy.js";
import { UsageClock } from "./usage-clock.js";

export const DEFAULT_TUNING: Tuning = { samples: 5, lfuLogFactor: 10, lfuDecayMinutes: 1 };

export class ActivePolicy implements UsageTracker, PolicyHost {
  readonly clock = new UsageClock();
  tuning = DEFAULT_TUNING;
  keyCount = 0;
  declaration: PolicyDeclaration = POLICIES.noeviction;
  policy: Policy;
  records: UsageRecords;
  /** Every table that has had keys, also one that a replica is still loading and that is in no database yet. */
  private readonly tables = new Set<Table>();

  constructor(readonly engine: Engine) {
    this.policy = this.declaration.create(this);
    this.records = this.policy.records;
  }

  added(table: Table, entry: Entry): void {
    this.keyCount++;
    if (table.size === 1) this.tables.add(table);
    this.records.added(table, entry);
  }

  accessed(table: Table, entry: Entry): void {
    this.records.accessed(table, entry);
  }

  moved(table: Table, entry: Entry): void {
    this.records.moved(table, entry);
  }

  removing(table: Table, entry: Entry): void {
    this.keyCount--;
    this.records.removing(table, entry);
  }

  tableRetired(table: Table): void {
    this.keyCount -= table.size;
    this.tables.delete(table);
    this.records.tableRetired(table);
  }

  /** Carries over what the old policy knew of each key. Where their words differ, that is one pass over all keys. */
  change(name: PolicyName): void {
    const { declaration: oldDeclaration, records: old } = this;
    if (POLICIES[name] === oldDeclaration) return;
    this.declaration = POLICIES[name];
    this.policy = this.declaration.create(this);
    this.records = this.policy.records;
    if (this.declaration.word === "node" || this.declaration.word !== oldDeclaration.word) {
      for (const table of this.tables) this.convert(table, old);
    }
    old.dispose();
  }

  private convert(table: Table, old: UsageRecords): void {
    for (const page of table.arena.pages) {
      if (page === undefined) continue;
      for (let offset = page.nextLiveOffset(0); offset >= 0; offset = page.nextLiveOffset(offset + 1)) {
        const entry = addressOf(page.id, offset);
        const usage = table.usageOf(entry);
        const recorded = { idleSeconds: old.idleSecondsOf(usage), frequency: old.frequencyOf(usage) };
        this.records.added(table, entry);
        this.records.restore(table, entry, recorded);
      }
    }
  }
}
