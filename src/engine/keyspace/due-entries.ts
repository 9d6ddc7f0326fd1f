/** Searches of a table by deadline, which read regions of its DeadlineIndex and leave them exact. */
import { type Random, randomBelow } from "../../base/random.js";
import { addressOf, byteOffsetOf, pageIdOf, wordOffsetOf } from "../memory/page.js";
import { firstAddressOf, REGION_BYTES } from "./deadline-index.js";
import { deadlineAt, type Entry, isExpired, OBJECT_FLAG, tagAt } from "./entry.js";
import { canHaveFieldDeadlines } from "./stored-object.js";
import type { Table } from "./table.js";

const NEVER = Number.POSITIVE_INFINITY;

/** Removes an entry, or some of its fields, and returns when it is next due. */
export type ExpireEntry = (entry: Entry) => number;

/** Calls `expire` for each entry of the earliest region in which the key or a field is expired at `nowMs`. */
export function expireEarliestRegion(table: Table, nowMs: number, expire: ExpireEntry): void {
  sweepRegion(table, table.deadlines.earliestRegion(), nowMs, expire);
}

function sweepRegion(table: Table, region: number, nowMs: number, visit: ExpireEntry): void {
  const first = firstAddressOf(region);
  const page = table.arena.pages[pageIdOf(first)];
  let earliestMs = NEVER;
  if (page !== undefined) {
    const { words, slotBytes, id } = page;
    const end = Math.min(byteOffsetOf(first) + REGION_BYTES, page.touchedBytes);
    // A page goes back with its last entry, and must not be read after that.
    for (
      let at = Math.ceil(byteOffsetOf(first) / slotBytes) * slotBytes;
      at < end && page.liveCount > 0;
      at += slotBytes
    ) {
      const tag = tagAt(words, at >> 2);
      if (tag === 0) continue;
      let dueMs = deadlineAt(words, at >> 2);
      if (tag & OBJECT_FLAG) dueMs = Math.min(dueMs, table.fieldDeadlineOf(addressOf(id, at)));
      if (isExpired(dueMs, nowMs)) dueMs = visit(addressOf(id, at));
      if (dueMs < earliestMs) earliestMs = dueMs;
    }
  }
  table.deadlines.settle(region, earliestMs);
}

/** When an entry, or a field of it, is next due. */
export function dueTimeOf(table: Table, entry: Entry): number {
  const words = table.wordsOf(entry);
  const at = wordOffsetOf(entry);
  const deadlineMs = deadlineAt(words, at);
  return tagAt(words, at) & OBJECT_FLAG ? Math.min(deadlineMs, table.fieldDeadlineOf(entry)) : deadlineMs;
}

/** How many of the entry's fields are expired. Infinity if that is all of them, or the key itself is expired. */
export function expiredPartsOf(table: Table, entry: Entry, nowMs: number): number {
  if (isExpired(table.deadlineOf(entry), nowMs)) return Number.POSITIVE_INFINITY;
  const object = table.objectOf(entry);
  if (object === undefined || !canHaveFieldDeadlines(object)) return 0;
  const count = object.countExpiredFields(nowMs);
  return count === object.size ? Number.POSITIVE_INFINITY : count;
}

/** Whether expiry would leave nothing of the entry. */
export const isWhollyExpired = (table: Table, entry: Entry, nowMs: number): boolean =>
  expiredPartsOf(table, entry, nowMs) === Number.POSITIVE_INFINITY;

/** The entries of a region that have a deadline of their own or on a field. */
function volatileEntriesIn(table: Table, region: number): Entry[] {
  const entries: Entry[] = [];
  sweepRegion(table, region, NEVER, (entry) => {
    entries.push(entry);
    return dueTimeOf(table, entry);
  });
  return entries;
}

/** The entry whose own or field deadline comes first, among those that are not passed over, or 0. */
export function earliestDueEntry(table: Table, isPassedOver?: (entry: Entry) => boolean): Entry {
  const { deadlines } = table;
  // An entry that is passed over is hidden from the index until the search ends.
  const hidden = new Set<Entry>();
  let earliest = 0;
  while (earliest === 0 && deadlines.earliestMs !== NEVER) {
    let regionMs = NEVER;
    sweepRegion(table, deadlines.earliestRegion(), NEVER, (entry) => {
      const dueMs = dueTimeOf(table, entry);
      if (dueMs >= regionMs) return dueMs;
      if (isPassedOver?.(entry)) {
        hidden.add(entry);
        return NEVER;
      }
      earliest = entry;
      regionMs = dueMs;
      return dueMs;
    });
    if (regionMs !== deadlines.earliestMs) earliest = 0;
  }
  for (const entry of hidden) deadlines.note(entry, dueTimeOf(table, entry));
  return earliest;
}

/** Every key with a deadline of its own, in no order. It costs what it gives, however many other keys there are. */
export function* volatileEntriesOf(table: Table): Generator<Entry, void, void> {
  for (let region = table.deadlines.nextRegion(0); region >= 0; region = table.deadlines.nextRegion(region + 1)) {
    for (const entry of volatileEntriesIn(table, region)) if (table.deadlineOf(entry) !== NEVER) yield entry;
  }
}

const UNIFORM_DRAWS = 16;

/** A random key that has a deadline, or 0. Where such keys are rare, those with few like neighbours are favoured. */
export function randomVolatileEntry(table: Table, random: Random): Entry {
  if (table.volatileCount === 0) return 0;
  for (let draw = 0; draw < UNIFORM_DRAWS; draw++) {
    const entry = table.index.randomEntry(random);
    if (table.deadlineOf(entry) !== NEVER) return entry;
  }
  for (;;) {
    const entries = volatileEntriesIn(table, table.deadlines.randomRegion(random));
    const keys = entries.filter((entry) => table.deadlineOf(entry) !== NEVER);
    if (keys.length > 0) return keys[randomBelow(random, keys.length)];
  }
}
