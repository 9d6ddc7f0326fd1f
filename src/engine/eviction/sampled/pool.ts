/**
 * Redis's approximation of LRU and LFU: look at a few keys for each eviction, and keep the best candidates seen so far.
 *
 * The pool is not told when a key goes or moves. It checks a candidate when its turn comes, so that reads and deletes
 * pay nothing for it. Unlike Redis, it then also drops a candidate that has been used since it was sampled.
 */
import { randomBelow } from "../../../base/random.js";
import { randomVolatileEntry } from "../../keyspace/due-entries.js";
import type { Entry } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import { byteOffsetOf, pageIdOf } from "../../memory/page.js";
import type { Policy, PolicyHost, UsageRecords, Victim } from "../policy.js";
import { randomTable, type Scope } from "./random.js";

const POOL_SIZE = 16;
/** How many slots of the index are read for each key wanted, before the search moves elsewhere. */
const SLOTS_PER_SAMPLE = 8;

interface Candidate {
  table: Table | undefined;
  entry: Entry;
  usage: number;
  rank: number;
}

/** Lower goes first. Ranks are 32-bit and compare by their signed difference, as stamps must. */
export type Rank = (table: Table, entry: Entry) => number;

function isLiveEntry(table: Table, entry: Entry): boolean {
  const page = table.isRetired ? undefined : table.arena.pages[pageIdOf(entry)];
  const offset = byteOffsetOf(entry);
  if (page === undefined || offset >= page.touchedBytes || offset % page.slotBytes !== 0) return false;
  return page.words[offset >> 2] !== 0;
}

export class SampledPolicy implements Policy {
  /** The first `size` are in use, with the lowest rank last. */
  private readonly pool: Candidate[] = Array.from({ length: POOL_SIZE }, () => ({
    table: undefined,
    entry: 0,
    usage: 0,
    rank: 0,
  }));
  private size = 0;

  constructor(
    private readonly host: PolicyHost,
    readonly records: UsageRecords,
    private readonly scope: Scope,
    private readonly rankOf: Rank,
  ) {}

  chooseVictim(victim: Victim): boolean {
    for (;;) {
      const sampled = randomTable(this.host.engine, this.scope);
      if (sampled === undefined) return false;
      this.sample(sampled);
      while (this.size > 0) {
        const { table, entry, usage } = this.pool[--this.size];
        if (table === undefined || !isLiveEntry(table, entry)) continue;
        if (table.usageOf(entry) !== usage || !this.isInScope(table, entry)) continue;
        victim.table = table;
        victim.entry = entry;
        return true;
      }
    }
  }

  private isInScope(table: Table, entry: Entry): boolean {
    return this.scope === "allkeys" || table.deadlineOf(entry) !== Number.POSITIVE_INFINITY;
  }

  /** Neighbours in the index are strangers in every other way, and reading them in a row saves a cache miss for each. */
  private sample(table: Table): void {
    const { engine, tuning } = this.host;
    const hash = randomBelow(engine.random, 2 ** 31);
    const segment = table.index.segmentOf(hash);
    const { slots, mask } = segment;
    let wanted = tuning.samples;
    let slotsLeft = Math.min(wanted * SLOTS_PER_SAMPLE, slots.length / 2);
    for (let at = segment.homeOf(hash); wanted > 0 && slotsLeft > 0; at = (at + 2) & mask, slotsLeft--) {
      const entry = slots[at + 1];
      if (entry === 0 || !this.isInScope(table, entry)) continue;
      this.offer(table, entry);
      wanted--;
    }
    for (; wanted > 0; wanted--) {
      const { random } = engine;
      this.offer(
        table,
        this.scope === "allkeys" ? table.index.randomEntry(random) : randomVolatileEntry(table, random),
      );
    }
  }

  private offer(table: Table, entry: Entry): void {
    const { pool } = this;
    const rank = this.rankOf(table, entry);
    let at = 0;
    while (at < this.size && ((pool[at].rank - rank) | 0) > 0) at++;
    for (let i = at; i < this.size && pool[i].rank === rank; i++) {
      if (pool[i].entry === entry && pool[i].table === table) return;
    }
    let candidate: Candidate;
    if (this.size < POOL_SIZE) {
      candidate = pool[this.size];
      for (let i = this.size++; i > at; i--) pool[i] = pool[i - 1];
    } else {
      if (at-- === 0) return;
      candidate = pool[0];
      for (let i = 0; i < at; i++) pool[i] = pool[i + 1];
    }
    pool[at] = candidate;
    candidate.table = table;
    candidate.entry = entry;
    candidate.usage = table.usageOf(entry);
    candidate.rank = rank;
  }
}
