/** The keys that a policy may evict, and random draws of them from all databases. */
import { type Random, randomBelow } from "../../../base/random.js";
import type { Engine } from "../../engine.js";
import { randomVolatileEntry, volatileEntriesOf } from "../../keyspace/due-entries.js";
import type { Entry } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import type { Victim } from "../policy.js";

/** Which keys a policy may evict. */
export interface Scope {
  countIn(table: Table): number;
  has(table: Table, entry: Entry): boolean;
  /** Whether `randomIn` finds a key without trying others first. */
  readonly drawsDirectly?: boolean;
  /** The table must have one. */
  randomIn(table: Table, random: Random): Entry;
}

/** A scope that leaves some keys out, and whose keys can be listed at a cost that the others do not add to. */
interface NarrowScope extends Scope {
  allIn(table: Table): Iterable<Entry>;
}

const ALL_KEYS: Scope = {
  countIn: (table) => table.size,
  has: () => true,
  randomIn: (table, random) => table.index.randomEntry(random),
};

const VOLATILE_KEYS: NarrowScope = {
  countIn: (table) => table.volatileCount,
  has: (table, entry) => table.deadlineOf(entry) !== Number.POSITIVE_INFINITY,
  randomIn: randomVolatileEntry,
  allIn: volatileEntriesOf,
};

const NAMESPACE_ENTRIES: NarrowScope = {
  drawsDirectly: true,
  countIn: (table) => table.namespaceEntries.count,
  has: (table, entry) => table.namespaceEntries.has(entry),
  randomIn: (table, random) => table.namespaceEntries.random(random),
  allIn: (table) => table.namespaceEntries,
};

export const SCOPES = { allkeys: ALL_KEYS, volatile: VOLATILE_KEYS, namespaces: NAMESPACE_ENTRIES };
export type ScopeName = keyof typeof SCOPES;

/** A table, with a chance in proportion to its keys in `scope`. Undefined if there is no such key. */
export function randomTable({ databases, random }: Engine, scope: Scope): Table | undefined {
  let chosen: Table | undefined;
  let total = 0;
  for (let i = 0; i < databases.length; i++) {
    const count = scope.countIn(databases[i].table);
    if (count === 0) continue;
    total += count;
    if (total === count || randomBelow(random, total) < count) chosen = databases[i].table;
  }
  return chosen;
}

export function chooseAtRandom(engine: Engine, scope: Scope, victim: Victim): boolean {
  const table = randomTable(engine, scope);
  if (table === undefined) return false;
  victim.table = table;
  victim.entry = scope.randomIn(table, engine.random);
  return true;
}
