/**
 * Makes text of a table's strings. That is a call into Node, and a third of a read from a table that fits the processor's
 * cache, so the text of short values that are read again and again is kept, in HotStrings.
 *
 * Each entry has one place there, by its address, so that neighbours seldom share one. It keeps its text only from the second
 * read in a row at that place. Reads that are spread over a large table therefore keep nothing, and make no work for the
 * garbage collector. It takes at most 5 MB of the heap, or twice that for text beyond Latin-1.
 */
import type { RawBuffer } from "../../base/bytes.js";
import type { Arena } from "../memory/arena.js";
import { wordOffsetOf } from "../memory/page.js";
import { type Entry, valueLengthAt, valueStartAt } from "./entry.js";

const PLACE_COUNT = 1 << 15;
/** Addresses count in 8 bytes, so there is a place for every 64. */
const placeOf = (entry: Entry): number => (entry >> 3) & (PLACE_COUNT - 1);

const MAX_KEPT_BYTES = 128;

/** A table gets its HotStrings once it has been read this often. */
const READS_BEFORE_HOT_STRINGS = 4096;
/** Hot strings that do not pay are dropped, and tried again after this many reads. */
const READS_BETWEEN_TRIES = 1 << 21;
/** Enough to fill every place. They pay if half as many reads hit meanwhile. */
const MISSES_PER_VERDICT = 2 * PLACE_COUNT;

class HotStrings {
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

  forget(entry: Entry): void {
    const place = placeOf(entry);
    if (Math.abs(this.entries[place]) === entry) this.entries[place] = 0;
  }
}

/** Looked up once, since V8 searches Buffer's large prototype anew at each call. */
const { latin1Slice, utf8Slice } = Buffer.prototype as RawBuffer;

/** Beyond this, Node's own look at UTF-8 is quicker. */
const MAX_CHECKED_BYTES = 192;

/** Whether the bytes from `start` to `end` are few and ASCII. It may say no for a byte just before them. */
function isShortAscii(words: Int32Array, start: number, end: number): boolean {
  if (end - start > MAX_CHECKED_BYTES) return false;
  const last = (end - 1) >> 2;
  let bits = words[last] << (-end << 3); // Drops what follows the end. Shifts count modulo 32.
  for (let i = start >> 2; i < last; i++) bits |= words[i];
  return (bits & 0x80808080) === 0;
}

export class Texts {
  private hotStrings: HotStrings | undefined = undefined;
  private readsUntilHotStrings = READS_BEFORE_HOT_STRINGS;

  constructor(private readonly arena: Arena) {}

  /** A plain inline string, decoded as UTF-8. */
  of(entry: Entry): string {
    const { hotStrings } = this;
    const known = hotStrings?.get(entry);
    if (known !== undefined) return known;
    const { words, bytes } = this.arena.pageOf(entry);
    const start = valueStartAt(words, wordOffsetOf(entry));
    const lengthBytes = valueLengthAt(words, wordOffsetOf(entry));
    const end = start + lengthBytes;
    const text = isShortAscii(words, start, end)
      ? latin1Slice.call(bytes, start, end)
      : utf8Slice.call(bytes, start, end);
    if (hotStrings === undefined) {
      if (--this.readsUntilHotStrings === 0) this.hotStrings = new HotStrings();
    } else if (!hotStrings.offer(entry, text, lengthBytes)) {
      this.hotStrings = undefined;
      this.readsUntilHotStrings = READS_BETWEEN_TRIES;
    }
    return text;
  }

  /** Must precede every change to the entry. */
  forget(entry: Entry): void {
    this.hotStrings?.forget(entry);
  }
}
