/**
 * The text of short values that are read again and again. Making a string is a call into Node, and a third of a read
 * from a table that fits the processor's cache.
 *
 * Each entry has one place here, by its address, so that neighbours seldom share one. It keeps its text only from the second
 * read in a row at that place. Reads that are spread over a large table therefore keep nothing, and make no work for the
 * garbage collector. It takes at most 5 MB of the heap, or twice that for text beyond Latin-1.
 */
import type { Entry } from "./entry.js";

const PLACE_COUNT = 1 << 15;
/** Addresses count in 8 bytes, so there is a place for every 64. */
const placeOf = (entry: Entry): number => (entry >> 3) & (PLACE_COUNT - 1);

const MAX_KEPT_BYTES = 128;

/** A table gets its HotStrings once it has been read this often. */
export const READS_BEFORE_HOT_STRINGS = 4096;
/** Hot strings that do not pay are dropped, and tried again after this many reads. */
export const READS_BETWEEN_TRIES = 1 << 21;
/** Enough to fill every place. They pay if half as many reads hit meanwhile. */
const MISSES_PER_VERDICT = 2 * PLACE_COUNT;

export class HotStrings {
  /** The entry last read at each place. It is negated until its text is kept. */
  private readonly entries = new Int32Array(PLACE_COUNT);
  private readonly texts: (string | undefined)[] = new Array(PLACE_COUNT).fill(undefined);
  private hitCount = 0;
  private missCount = 0;

  get(entry: Entry): string | undefined {
    const place = placeOf(entry);
    if (this.entries[place] !== entry) return undefined;
    if (this.hitCount < MISSES_PER_VERDICT) this.hitCount++;
    return this.texts[place];
  }

  /** For a read that `get` could not answer. `lengthBytes` is that of the value. Returns whether they still pay. */
  offer(entry: Entry, text: string, lengthBytes: number): boolean {
    const place = placeOf(entry);
    if (this.entries[place] !== -entry || lengthBytes > MAX_KEPT_BYTES) this.entries[place] = -entry;
    else {
      this.entries[place] = entry;
      this.texts[place] = text;
    }
    if (++this.missCount < MISSES_PER_VERDICT) return true;
    const pays = 2 * this.hitCount >= this.missCount;
    this.hitCount = this.missCount = 0;
    return pays;
  }

  /** Must precede every change to the entry. */
  forget(entry: Entry): void {
    const place = placeOf(entry);
    if (Math.abs(this.entries[place]) === entry) this.entries[place] = 0;
  }
}
