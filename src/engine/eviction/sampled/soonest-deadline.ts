/** `volatile-ttl`. Redis samples for it; our deadline index can name the very key. */

import { dueTimeOf, earliestDueEntry } from "../../keyspace/due-entries.js";
import type { Policy, PolicyContext, Victim } from "../policy.js";
import { SampledPolicy } from "./pool.js";
import { SCOPES } from "./random.js";
import type { WordRecords } from "./word-records.js";

export class SoonestDeadline implements Policy {
  /** For when the index leads to a hash whose field is due first, which says nothing about the key. */
  private readonly sampled: SampledPolicy;

  constructor(
    private readonly context: PolicyContext,
    readonly records: WordRecords,
  ) {
    this.sampled = new SampledPolicy(
      context,
      records,
      SCOPES.volatile,
      (_, table, entry) => (table.deadlineOf(entry) / 1000) | 0,
    );
  }

  chooseVictim(victim: Victim): boolean {
    const { engine, spared } = this.context;
    let soonestMs = Number.POSITIVE_INFINITY;
    for (const { table } of engine.databases) {
      if (table.volatileCount === 0 || table.deadlines.earliestMs >= soonestMs) continue;
      const entry = earliestDueEntry(
        table,
        (each) => spared.has(table, each) || engine.tags.victimFor(table, each) === 0,
      );
      if (entry === 0 || dueTimeOf(table, entry) >= soonestMs) continue;
      soonestMs = dueTimeOf(table, entry);
      victim.table = table;
      victim.entry = entry;
    }
    if (soonestMs === Number.POSITIVE_INFINITY) return false;
    return victim.table.deadlineOf(victim.entry) === soonestMs || this.sampled.chooseVictim(victim);
  }
}
