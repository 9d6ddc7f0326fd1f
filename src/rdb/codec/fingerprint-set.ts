/**
 * Remembers which byte strings it has seen, off the JavaScript heap, at 11 to 22 bytes each once there are a million.
 *
 * It keeps a randomly seeded 64-bit hash of each. Among 100 million keys, the chance that two different ones
 * are taken for the same is about 1 in 4,000; among a million, 1 in 40 million.
 */
import type { Span } from "./span.js";

const SMALL_SLOT_COUNT = 32;
/** Growing is most of the cost, so it goes in larger steps while that wastes no more than a few megabytes. */
const MAX_QUADRUPLED_WORDS = 2 ** 22;
const [LOW_SEED, HIGH_SEED] = [(Math.random() * 2 ** 32) | 0, (Math.random() * 2 ** 32) | 0];

const rotate = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));

const lastHalves = new Int32Array(2);

/** The low half and the high, which is never 0. They hold until the next call. */
export function fingerprintOf({ bytes, start, end }: Span, scope: number): Int32Array {
  let low = LOW_SEED ^ (end - start);
  let high = HIGH_SEED ^ scope;
  // Three rounds past the end carry every bit of the last word into both halves.
  for (let at = start; at < end + 12; at += 4) {
    let word = 0;
    if (at + 4 <= end) word = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    else for (let i = at; i < end; i++) word = (word << 8) | bytes[i];
    high = (rotate(Math.imul(high ^ (low >>> 15), 0x85ebca6b), 13) + low) | 0;
    low = (rotate(Math.imul(low ^ (high >>> 16), 0x9e3779b1), 17) + high) | 0;
    low = Math.imul(low ^ word, 0xc2b2ae35);
  }
  lastHalves[0] = low ^ (low >>> 16);
  lastHalves[1] = high || 1;
  return lastHalves;
}

export class FingerprintSet {
  private readonly small = new Int32Array(2 * SMALL_SLOT_COUNT);
  /** Pairs of halves. A high half of 0 marks an empty slot. */
  private slots = this.small;
  private count = 0;

  /** Returns false if the same bytes were added before under the same `scope`. */
  add(span: Span, scope = 0): boolean {
    const halves = fingerprintOf(span, scope);
    return this.addFingerprint(halves[0], halves[1]);
  }

  addFingerprint(low: number, high: number): boolean {
    if (!this.place(low, high)) return false;
    if (++this.count * 8 > this.slots.length * 3) this.grow();
    return true;
  }

  clear(): void {
    if (this.count === 0) return;
    this.slots = this.small.fill(0);
    this.count = 0;
  }

  /** Keeps its room, for about as many again. */
  clearInPlace(): void {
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
