/**
 * Redis's approximation of LRU and LFU: look at a few keys for each eviction, and keep the best candidates seen so far.
 *
 * The pool is not told when a key goes or moves. It checks a candidate when its turn comes, so that reads and deletes
 * pay nothing for it. Unlike Redis, it then also drops a candidate that has been used since it was sampled.
 */
import { randomBelow } from "../../../base/random.js";
import type { Entry } from "../../keyspace/entry.js";
import type { Table } from "../../keyspace/table.js";
import { byteOffsetOf, pageIdOf } from "../../memory/page.js";
import { type Policy, type PolicyContext, recordedBy, type Victim } from "../policy.js";
import { randomTable, type Scope } from "./random.js";
import type { WordRecords } from "./word-records.js";

export const MAX_SAMPLES = 64;
const POOL_SIZE = 16;
/** A table too large for the processor's cache is sampled for several evictions at once, so that more misses overlap. */
const EVICTIONS_PER_BATCH = 4;
const MIN_KEYS_FOR_BATCHES = 10_000;
/** How many slots of the index are read for each key wanted, before the search moves elsewhere. */
const SLOTS_PER_SAMPLE = 8;

interface Candidate {
  table: Table | undefined;
  entry: Entry;
  usage: number;
  rank: number;
}

/** Lower goes first. Ranks are 32-bit and compare by their signed difference, as stamps must. */
export type Rank = (usage: number, table: Table, entry: Entry) => number;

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
  private evictionsSampledFor = 0;
  private readonly drawn = new Int32Array(MAX_SAMPLES * EVICTIONS_PER_BATCH);
  private readonly drawnUsages = new Int32Array(MAX_SAMPLES * EVICTIONS_PER_BATCH);

  constructor(
    private readonly context: PolicyContext,
    readonly records: WordRecords,
    private readonly scope: Scope,
    private readonly rankOf: Rank,
  ) {}

  chooseVictim(victim: Victim): boolean {
    const { spared } = this.context;
    for (let draws = spared.maxDraws; draws > 0; draws--) {
      if (--this.evictionsSampledFor < 1 || this.size === 0) {
        const sampled = randomTable(this.context.engine, this.scope);
        if (sampled === undefined) return false;
        this.evictionsSampledFor = sampled.size < MIN_KEYS_FOR_BATCHES ? 1 : EVICTIONS_PER_BATCH;
        this.sample(sampled, this.context.tuning.samples * this.evictionsSampledFor);
      }
      while (this.size > 0) {
        const { table, entry, usage } = this.pool[--this.size];
        if (table === undefined || !isLiveEntry(table, entry)) continue;
        if (table.usageOf(entry) !== usage || !this.scope.has(table, entry) || spared.has(table, entry)) continue;
        victim.table = table;
        victim.entry = entry;
        return true;
      }
    }
    return false;
  }

  private sample(table: Table, count: number): void {
    this.draw(table, count);
    const { drawn, drawnUsages } = this;
    // Each of these reads misses the processor's cache. With no branch between them, the misses overlap.
    for (let i = 0; i < count; i++) drawnUsages[i] = table.usageOf(drawn[i]);
    if (this.context.isChanging)
      for (let i = 0; i < count; i++) drawnUsages[i] = this.translatedUsageOf(table, drawn[i]);
    for (let i = 0; i < count; i++) this.offer(table, drawn[i], this.rankOf(drawnUsages[i], table, drawn[i]));
  }

  private translatedUsageOf(table: Table, entry: Entry): number {
    const records = this.context.recordsOf(table.arena.pageOf(entry));
    const usage = table.usageOf(entry);
    return records === this.records ? usage : this.records.wordFor(recordedBy(records, usage));
  }

  /** Neighbours in the index are strangers in every other way, and taking them in a row saves a cache miss for each. */
  private draw(table: Table, wanted: number): void {
    const { random } = this.context.engine;
    const hash = randomBelow(random, 2 ** 31);
    const segment = table.index.segmentOf(hash);
    const { slots, capacity } = segment;
    let count = 0;
    // Testing a key misses the processor's cache, so the index serves only while most keys would pass.
    const inScope = this.scope.countIn(table);
    const isWhole = inScope === table.size;
    const isRare = this.scope.drawsDirectly === true && inScope * 2 < table.size;
    let slotsLeft = isRare ? 0 : Math.min(wanted * SLOTS_PER_SAMPLE, capacity);
    for (let at = segment.homeOf(hash); count < wanted && slotsLeft > 0; at = segment.after(at), slotsLeft--) {
      const entry = slots[at + 1];
      if (entry !== 0 && (isWhole || this.scope.has(table, entry))) this.drawn[count++] = entry;
    }
    while (count < wanted) this.drawn[count++] = this.scope.randomIn(table, random);
  }

  private offer(table: Table, entry: Entry, rank: number): void {
    const { pool } = this;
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
