/**
 * How often keys that have left were used: a count-min sketch (Cormode and Muthukrishnan, 2005) of 4-bit counters.
 * A key has four counters, which it shares with others, and the least of them is its estimate.
 */
import { History } from "./history.js";

export const MAX_COUNT = 15;
const ROWS = 4;
/** Halving goes on over many calls, so that a large sketch does not stall one of them. */
const HALVED_WORDS_PER_STEP = 1024;

/** Each row has two words of the bucket, and four bits of this choose one of their sixteen counters. */
const choicesOf = (hash: number): number => Math.imul(hash, 0x9e3779b1) >>> 16;

export class FrequencySketch extends History {
  private wordsToHalve = 0;

  estimate(hash: number): number {
    if (this.isBlank) return 0;
    const bucket = this.bucketOf(hash);
    let least = MAX_COUNT;
    for (let row = 0, choices = choicesOf(hash); row < ROWS; row++, choices >>= 4) {
      const word = this.words[bucket + 2 * row + (choices & 1)];
      least = Math.min(least, (word >>> ((choices & 14) << 1)) & MAX_COUNT);
    }
    return least;
  }

  /** Makes the key's estimate at least `count`. */
  raise(hash: number, count: number): void {
    this.isBlank = false;
    const bucket = this.bucketOf(hash);
    for (let row = 0, choices = choicesOf(hash); row < ROWS; row++, choices >>= 4) {
      const at = bucket + 2 * row + (choices & 1);
      const shift = (choices & 14) << 1;
      const shortfall = count - ((this.words[at] >>> shift) & MAX_COUNT);
      if (shortfall > 0) this.words[at] += shortfall << shift;
    }
  }

  startHalving(): void {
    this.wordsToHalve = this.isBlank ? 0 : this.words.length;
  }

  continueHalving(): void {
    if (this.wordsToHalve === 0) return;
    const { words } = this;
    const end = Math.min(this.wordsToHalve, words.length);
    this.wordsToHalve = Math.max(0, end - HALVED_WORDS_PER_STEP);
    for (let at = this.wordsToHalve; at < end; at++) words[at] = (words[at] >>> 1) & 0x77777777;
  }
}
