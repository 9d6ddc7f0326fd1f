/** Keys drawn at random from all databases. */
import { type Random, randomBelow } from "../../../base/random.js";
import type { Engine } from "../../engine.js";
import { randomVolatileEntry } from "../../keyspace/due-entries.js";
import type { Entry } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import type { Victim } from "../policy.js";

/** Which keys may be evicted: any, or those with a deadline. */
export type Scope = "allkeys" | "volatile";

const countIn = (table: Table, scope: Scope): number => (scope === "allkeys" ? table.size : table.volatileCount);

/** A table, with a chance in proportion to its keys in `scope`. Undefined if there is no such key. */
export function randomTable({ databases, random }: Engine, scope: Scope): Table | undefined {
  let chosen: Table | undefined;
  let total = 0;
  for (let i = 0; i < databases.length; i++) {
    const count = countIn(databases[i].table, scope);
    if (count === 0) continue;
    total += count;
    if (total === count || randomBelow(random, total) < count) chosen = databases[i].table;
  }
  return chosen;
}

export const randomEntryIn = (table: Table, scope: Scope, random: Random): Entry =>
  scope === "allkeys" ? table.index.randomEntry(random) : randomVolatileEntry(table, random);

export function chooseAtRandom(engine: Engine, scope: Scope, victim: Victim): boolean {
  const table = randomTable(engine, scope);
  if (table === undefined) return false;
  victim.table = table;
  victim.entry = randomEntryIn(table, scope, engine.random);
  return true;
}
