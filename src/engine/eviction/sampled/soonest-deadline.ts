/** `volatile-ttl`. Redis samples for it; our deadline index can name the very key. */
import { earliestDueEntry } from "../../keyspace/due-entries.js";
import type { Policy, PolicyHost, UsageRecords, Victim } from "../policy.js";
import { SampledPolicy } from "./pool.js";

export class SoonestDeadline implements Policy {
  /** For when the index leads to a hash whose field is due first, which says nothing about the key. */
  private readonly sampled: SampledPolicy;

  constructor(
    private readonly host: PolicyHost,
    readonly records: UsageRecords,
  ) {
    this.sampled = new SampledPolicy(
      host,
      records,
      "volatile",
      (_, table, entry) => (table.deadlineOf(entry) / 1000) | 0,
    );
  }

  chooseVictim(victim: Victim): boolean {
    let soonestMs = Number.POSITIVE_INFINITY;
    for (const { table } of this.host.engine.databases) {
      if (table.volatileCount === 0 || table.deadlines.earliestMs >= soonestMs) continue;
      const entry = earliestDueEntry(table);
      if (table.deadlines.earliestMs >= soonestMs) continue;
      soonestMs = table.deadlines.earliestMs;
      victim.table = table;
      victim.entry = entry;
    }
    if (soonestMs === Number.POSITIVE_INFINITY) return false;
    return victim.table.deadlineOf(victim.entry) === soonestMs || this.sampled.chooseVictim(victim);
  }
}
