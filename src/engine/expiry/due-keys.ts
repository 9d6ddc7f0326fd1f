/** Active expiry from the deadline index: it costs what is due, not what is stored. */
import type { Engine } from "../engine.js";
import { dueTimeOf, expireEarliestRegion } from "../keyspace/due-entries.js";
import { type Entry, isExpired } from "../keyspace/entry.js";
import type { HasTime } from "../memory/memory.js";

/** No key or field is due before this. Infinity for none. It may be earlier than any deadline that still stands. */
export function earliestDeadlineMs(engine: Engine): number {
  let earliestMs = Number.POSITIVE_INFINITY;
  for (const db of engine.databases) earliestMs = Math.min(earliestMs, db.table.deadlines.earliestMs);
  return earliestMs;
}

/**
 * Expires keys and fields whose deadline is before `nowMs`, for as long as `hasTime` allows. Returns true once none is
 * left. Each removal is a unit of the log by itself, unless `withinCommand`. A replica expires nothing.
 */
export function expireDue(engine: Engine, nowMs: number, hasTime: HasTime, withinCommand = false): boolean {
  if (engine.role === "replica") return true;
  for (const db of engine.databases) {
    const { table } = db;
    if (!isExpired(table.deadlines.earliestMs, nowMs)) continue;
    const expire = (entry: Entry): number => {
      const remains = db.expireSome(entry, nowMs);
      if (!withinCommand) engine.effects.endUnit();
      return remains ? dueTimeOf(table, entry) : Number.POSITIVE_INFINITY;
    };
    do {
      expireEarliestRegion(table, nowMs, expire);
      if (!hasTime()) return !isExpired(earliestDeadlineMs(engine), nowMs);
    } while (isExpired(table.deadlines.earliestMs, nowMs));
  }
  return true;
}
