/**
 * A randomly seeded 64-bit hash that stands in for a key, a member or a value, and sets of them off the JavaScript heap.
 *
 * Among 100 million keys, the chance that two different ones are taken for the same is about 1 in 4,000; among a
 * million, 1 in 40 million. The hash is our own because a call into a native one costs more than a short name.
 */
import type { Span } from "./span.js";

const SEEDS = Int32Array.from([0, 0], () => Math.random() * 2 ** 32);

/** The last result of `takeFingerprint`: the low half, and the high, which is never 0. */
export const fingerprint = new Int32Array(2);

// The halves are stirred in different ways, so that no change to the bytes cancels out in both.
const stirLow = (state: number, word: number): number => {
  const product = Math.imul(state ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
};
const stirHigh = (state: number, word: number): number => {
  const product = Math.imul((state + word) | 0, 0x85ebca6b);
  return product ^ (product >>> 13);
};

/** The same bytes give another result under another `scope`, of which there may be two words. */
export function takeFingerprint({ bytes, view, start, end }: Span, scope = 0, highScope = scope): void {
  let low = stirLow(SEEDS[0], scope);
  let high = stirHigh(SEEDS[1], highScope);
  let last = 0;
  if (end - start < 4) for (let at = start; at < end; at++) last = (last << 8) | bytes[at];
  else last = view.getInt32(end - 4, true);
  for (let at = start; at < end - 4; at += 4) {
    const word = view.getInt32(at, true);
    low = stirLow(low, word);
    high = stirHigh(high, word);
  }
  high = stirHigh(stirHigh(high, last), end - start);
  fingerprint[0] = stirLow(stirLow(low, last), high);
  fingerprint[1] = high || 1;
}

const FIRST_SLOT_COUNT = 64;
/** Growing is most of the cost, so it goes in larger steps while that wastes no more than a few megabytes. */
const MAX_QUADRUPLED_WORDS = 2 ** 22;

/** Remembers which byte strings it has seen, at 11 to 22 bytes each once there are a million. */
export class FingerprintSet {
  private readonly firstSlots = new Int32Array(2 * FIRST_SLOT_COUNT);
  /** Pairs of halves. A high half of 0 marks an empty slot. */
  private slots = this.firstSlots;
  private count = 0;

  /** Returns false if the same bytes were added before under the same `scope`. */
  add(span: Span, scope = 0): boolean {
    takeFingerprint(span, scope);
    return this.addHalves(fingerprint[0], fingerprint[1]);
  }

  addHalves(low: number, high: number): boolean {
    if (!this.place(low, high)) return false;
    if (++this.count * 8 > this.slots.length * 3) this.grow();
    return true;
  }

  /** Keeps its room while that is well used, since the next collection is likely to be like the last. */
  clear(): void {
    if (this.count === 0) return;
    if (this.count * 32 < this.slots.length) this.slots = this.firstSlots;
    this.slots.fill(0);
    this.count = 0;
  }

  private place(low: number, high: number): boolean {
    const { slots } = this;
    const mask = slots.length - 2;
    let at = (low << 1) & mask;
    for (; slots[at + 1] !== 0; at = (at + 2) & mask) if (slots[at] === low && slots[at + 1] === high) return false;
    slots[at] = low;
    slots[at + 1] = high;
    return true;
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Int32Array(old.length * (old.length < MAX_QUADRUPLED_WORDS ? 4 : 2));
    for (let at = 0; at < old.length; at += 2) if (old[at + 1] !== 0) this.place(old[at], old[at + 1]);
  }
}

const LIST_COUNT = 256;
const FIRST_LIST_WORDS = 256;

/**
 * Tells, once all have been added, whether any came twice. A set that answers one by one misses the processor's cache
 * for each. Here they are appended to a few hundred lists, and each list is searched alone, in a set that fits the cache.
 */
export class FingerprintLedger {
  private readonly lists = Array.from({ length: LIST_COUNT }, () => new Int32Array(FIRST_LIST_WORDS));
  private readonly usedWords = new Int32Array(LIST_COUNT);

  /** Takes each for new, so that it can stand in for a FingerprintSet. */
  add(span: Span, scope = 0): true {
    takeFingerprint(span, scope);
    const index = fingerprint[1] >>> 24;
    const at = this.usedWords[index];
    const list = at < this.lists[index].length ? this.lists[index] : this.grow(index);
    list[at] = fingerprint[0];
    list[at + 1] = fingerprint[1];
    this.usedWords[index] = at + 2;
    return true;
  }

  hasRepeats(): boolean {
    const seen = new FingerprintSet();
    return this.lists.some((list, index) => {
      seen.clear();
      for (let at = 0; at < this.usedWords[index]; at += 2) if (!seen.addHalves(list[at], list[at + 1])) return true;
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
