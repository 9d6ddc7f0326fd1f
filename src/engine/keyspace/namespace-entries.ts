/**
 * Finds the keys of a table that are entries of namespaces, `ebb:NAME:KEY`, which the default policy alone evicts.
 *
 * It counts them by page, so it takes no memory for each key, and a search for a few entries among millions of other
 * keys reads one page.
 */
import { type Random, randomBelow } from "../../base/random.js";
import { addressOf, pageIdOf, wordOffsetOf } from "../memory/page.js";
import { type Entry, keyLengthAt, keyStartAt, keyWordAt } from "./entry.js";
import type { Table } from "./table.js";

const PREFIX = Buffer.from("ebb:");
const PREFIX_WORD = PREFIX.readInt32LE();
const COLON = 0x3a;
const PAGE_DRAWS = 16;

const mayBeNamespaceEntry = (words: Int32Array, at: number): boolean => words[keyWordAt(at)] === PREFIX_WORD;

export class NamespaceEntries {
  count = 0;
  private mostInOnePage = 0;
  /** The pages that hold any, in no order, and by page id how many each holds and where it stands in that list. */
  private readonly pageIds: number[] = [];
  private readonly counts: number[] = [];
  private readonly positions: number[] = [];

  constructor(private readonly table: Table) {}

  has(entry: Entry): boolean {
    const { words, bytes } = this.table.arena.pageOf(entry);
    const at = wordOffsetOf(entry);
    if (!mayBeNamespaceEntry(words, at)) return false;
    const end = keyStartAt(at) + keyLengthAt(words, at);
    for (let i = keyStartAt(at) + PREFIX.length + 1; i < end; i++) if (bytes[i] === COLON) return true;
    return false;
  }

  /** For a key that has just got this address. */
  noteArrival(entry: Entry): void {
    if (!this.has(entry)) return;
    const id = pageIdOf(entry);
    this.count++;
    while (this.counts.length <= id) this.positions[this.counts.push(0) - 1] = 0;
    if (this.counts[id]++ === 0) this.positions[id] = this.pageIds.push(id) - 1;
    this.mostInOnePage = this.count === 1 ? 1 : Math.max(this.mostInOnePage, this.counts[id]);
  }

  /** For a key that is about to leave this address. */
  noteDeparture(entry: Entry): void {
    if (!this.has(entry)) return;
    const id = pageIdOf(entry);
    this.count--;
    if (--this.counts[id] > 0) return;
    const lastId = this.pageIds.pop() as number;
    if (lastId === id) return;
    this.positions[lastId] = this.positions[id];
    this.pageIds[this.positions[id]] = lastId;
  }

  /** There must be one. It reads no other keys but the entry's neighbours. Entries with few like neighbours are favoured a little. */
  random(random: Random): Entry {
    const { pageIds, counts } = this;
    let id = 0;
    for (let draw = 0; draw < PAGE_DRAWS; draw++) {
      id = pageIds[randomBelow(random, pageIds.length)];
      if (random() * this.mostInOnePage < counts[id]) break; // So that a page counts for as many entries as it has.
    }
    const { slotBytes, touchedBytes } = this.table.arena.pageOf(addressOf(id, 0));
    return this.firstIn(id, randomBelow(random, touchedBytes / slotBytes) * slotBytes) || this.firstIn(id, 0);
  }

  *[Symbol.iterator](): Generator<Entry, void, void> {
    for (const id of this.pageIds) {
      for (let entry = this.firstIn(id, 0); entry !== 0; entry = this.firstIn(id, wordOffsetOf(entry) * 4 + 1)) {
        yield entry;
      }
    }
  }

  private firstIn(pageId: number, startBytes: number): Entry {
    const { words, slotBytes, touchedBytes } = this.table.arena.pageOf(addressOf(pageId, 0));
    for (let at = Math.ceil(startBytes / slotBytes) * slotBytes; at < touchedBytes; at += slotBytes) {
      const entry = addressOf(pageId, at);
      if (words[at >> 2] !== 0 && mayBeNamespaceEntry(words, at >> 2) && this.has(entry)) return entry;
    }
    return 0;
  }
}
