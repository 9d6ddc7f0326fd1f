/**
 * Finds what is due without storing anything per key.
 *
 * Entries are grouped by address into regions of 4 KiB. For each region we keep a time before which nothing in it is
 * due, and above the regions a 64-way tree of minima. Setting a deadline is usually one comparison; removing or
 * postponing one costs nothing, because a time that is too early is still true. Expiry reads the earliest region from
 * end to end, which memory does quickly, and records its real minimum. A heap or a timer wheel would cost 8 to 16
 * bytes a key and several cache misses for each change.
 */
import { type Random, randomBelow } from "../../base/random.js";
import { allocate } from "../memory/headroom.js";
import type { Memory } from "../memory/memory.js";
import type { Address } from "../memory/page.js";

const NEVER = Number.POSITIVE_INFINITY;
const REGION_ADDRESS_BITS = 9;
const FAN_OUT_BITS = 6;
const FAN_OUT = 1 << FAN_OUT_BITS;
/** Four levels cover every 31-bit address. */
const LEVEL_COUNT = 4;
/** What the first few pages need. Were it counted, a limit of a few kilobytes would hold no key with a deadline. */
const UNCOUNTED_BYTES = 4096;

export const REGION_BYTES = 8 << REGION_ADDRESS_BITS;
export const firstAddressOf = (region: number): Address => region << REGION_ADDRESS_BITS;

export class DeadlineIndex {
  /** Nothing is due before this. */
  earliestMs = NEVER;
  /** Beyond the little that every table has. */
  sizeBytes = 0;
  /** Regions first. Each length is a multiple of FAN_OUT. */
  private readonly levels: Float64Array[] = Array.from({ length: LEVEL_COUNT }, () => new Float64Array(0));

  constructor(private readonly memory: Memory) {}

  note(address: Address, dueMs: number): void {
    const region = address >> REGION_ADDRESS_BITS;
    const regions = this.levels[0];
    if (region >= regions.length || dueMs < regions[region]) this.lower(region, dueMs);
  }

  private lower(region: number, dueMs: number): void {
    let at = region;
    if (at >= this.levels[0].length) this.cover(at);
    for (let level = 0; level < LEVEL_COUNT; level++, at >>= FAN_OUT_BITS) {
      const times = this.levels[level];
      if (dueMs >= times[at]) return;
      times[at] = dueMs;
    }
    if (dueMs < this.earliestMs) this.earliestMs = dueMs;
  }

  /** The region that `earliestMs`, which must be finite, comes from. */
  earliestRegion(): number {
    let at = 0;
    for (let level = LEVEL_COUNT - 1; level >= 0; level--) {
      const times = this.levels[level];
      at <<= FAN_OUT_BITS;
      while (times[at] !== this.earliestMs) at++;
    }
    return at;
  }

  /** Some region that may hold a deadline. `earliestMs` must be finite. */
  randomRegion(random: Random): number {
    let at = 0;
    for (let level = LEVEL_COUNT - 1; level >= 0; level--) {
      const times = this.levels[level];
      const candidates: number[] = [];
      for (let i = at << FAN_OUT_BITS, end = i + FAN_OUT; i < end; i++) if (times[i] !== NEVER) candidates.push(i);
      at = candidates[randomBelow(random, candidates.length)];
    }
    return at;
  }

  /** The first region from this one on that may hold a deadline, or -1. */
  nextRegion(from: number): number {
    const [regions, groups] = this.levels;
    for (let at = from; at < regions.length; at++) {
      if (groups[at >> FAN_OUT_BITS] === NEVER) at |= FAN_OUT - 1;
      else if (regions[at] !== NEVER) return at;
    }
    return -1;
  }

  /** Records the real minimum of a region that was just read. */
  settle(region: number, dueMs: number): void {
    if (region >= this.levels[0].length) return; // Its last key went, and the index with it.
    let minimum = dueMs;
    for (let level = 0, at = region; level < LEVEL_COUNT; level++, at >>= FAN_OUT_BITS) {
      const times = this.levels[level];
      if (times[at] === minimum) return;
      times[at] = minimum;
      for (let i = at & -FAN_OUT, end = i + FAN_OUT; i < end; i++) if (times[i] < minimum) minimum = times[i];
    }
    this.earliestMs = minimum;
  }

  /** For a table that has just lost its last key. */
  shrink(): void {
    if (this.sizeBytes === 0) return;
    this.levels.fill(new Float64Array(0));
    this.earliestMs = NEVER;
    this.account();
  }

  private cover(region: number): void {
    for (let level = 0, length = region * 1.5 + 1; level < LEVEL_COUNT; level++, length /= FAN_OUT) {
      length = Math.ceil(length / FAN_OUT) * FAN_OUT;
      const times = allocate(length * 8, () => new Float64Array(length)).fill(NEVER, this.levels[level].length);
      times.set(this.levels[level]);
      this.levels[level] = times;
    }
    this.account();
  }

  private account(): void {
    const sizeBytes = Math.max(
      0,
      this.levels.reduce((sum, times) => sum + times.byteLength, -UNCOUNTED_BYTES),
    );
    this.memory.usedBytes += sizeBytes - this.sizeBytes;
    this.sizeBytes = sizeBytes;
  }
}
