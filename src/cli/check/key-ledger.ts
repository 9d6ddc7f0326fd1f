/**
 * Tells, once all the keys have been added, whether any came twice.
 *
 * A set that answers key by key pays a cache miss for each, which was nearly half of all the time of a check. Here
 * fingerprints are appended to a few hundred lists, and each list is searched alone, in a table that fits the cache.
 */
import { FingerprintSet, fingerprintOf } from "../../rdb/codec/fingerprint-set.js";
import type { Span } from "../../rdb/codec/span.js";

const LIST_COUNT = 256;
const FIRST_LIST_WORDS = 256;

export class KeyLedger {
  private readonly lists = Array.from({ length: LIST_COUNT }, () => new Int32Array(FIRST_LIST_WORDS));
  private readonly usedWords = new Int32Array(LIST_COUNT);

  /** Takes every key for new, so that it can stand in for a FingerprintSet. */
  add(name: Span, db = 0): true {
    const halves = fingerprintOf(name, db);
    const index = halves[1] >>> 24;
    const at = this.usedWords[index];
    const list = at < this.lists[index].length ? this.lists[index] : this.grow(index);
    list[at] = halves[0];
    list[at + 1] = halves[1];
    this.usedWords[index] = at + 2;
    return true;
  }

  hasRepeats(): boolean {
    const seen = new FingerprintSet();
    return this.lists.some((list, index) => {
      seen.clearInPlace();
      for (let at = 0; at < this.usedWords[index]; at += 2)
        if (!seen.addFingerprint(list[at], list[at + 1])) return true;
      return false;
    });
  }

  private grow(index: number): Int32Array {
    const longer = new Int32Array(2 * this.lists[index].length);
    longer.set(this.lists[index]);
    this.lists[index] = longer;
    return longer;
  }
}
