/**
 * Finds entries by the hash of their key: extendible hashing (Fagin et al., 1979) over linear-probing segments.
 *
 * The top bits of a hash choose a segment and the next ones a home slot. The index grows and shrinks one 64 KiB
 * segment at a time, so there is never a whole table to rehash. And since position follows hash order at any size,
 * a SCAN cursor is simply a hash: a key that is there throughout is returned exactly once.
 */
import type { RawBuffer } from "../../base/bytes.js";
import { type Random, randomBelow } from "../../base/random.js";
import { mapBytes, unmapBytes, wordsOf } from "../memory/mapped-bytes.js";
import type { Memory } from "../memory/memory.js";
import type { Entry } from "./entry.js";

const HASH_BITS = 31;
const MIN_SLOT_BITS = 3;
const MAX_SLOT_BITS = 13;
const SLOT_BYTES = 8;

class Segment {
  /** Mapped, so that a shrinking index gives its memory back. A plain array would stay with malloc. */
  readonly bytes: RawBuffer;
  /** Pairs of a hash and an entry. Entry 0 marks an empty slot. */
  readonly slots: Int32Array;
  /** Keeps an index into `slots` even and in range. */
  readonly mask: number;
  readonly homeShift: number;
  count = 0;

  constructor(
    /** How many top bits all its hashes share. */
    readonly depth: number,
    readonly slotBits: number,
  ) {
    this.bytes = mapBytes(SLOT_BYTES << slotBits);
    this.slots = wordsOf(this.bytes);
    this.mask = this.slots.length - 2;
    this.homeShift = HASH_BITS - depth - slotBits;
  }

  homeOf(hash: number): number {
    return ((hash >> this.homeShift) << 1) & this.mask;
  }

  add(hash: number, entry: Entry): void {
    const { slots, mask } = this;
    let at = this.homeOf(hash);
    while (slots[at + 1] !== 0) at = (at + 2) & mask;
    slots[at] = hash;
    slots[at + 1] = entry;
    this.count++;
  }

  positionOf(hash: number, entry: Entry): number {
    const { slots, mask } = this;
    for (let at = this.homeOf(hash); slots[at + 1] !== 0; at = (at + 2) & mask) if (slots[at + 1] === entry) return at;
    throw new Error("ebbdb bug: an entry is missing from the key index");
  }

  /** Shifts later members of the probe chain back, so that lookups never step over tombstones. */
  remove(hash: number, entry: Entry): void {
    const { slots, mask } = this;
    let hole = this.positionOf(hash, entry);
    for (let at = (hole + 2) & mask; slots[at + 1] !== 0; at = (at + 2) & mask) {
      if (((at - this.homeOf(slots[at])) & mask) < ((at - hole) & mask)) continue;
      slots[hole] = slots[at];
      slots[hole + 1] = slots[at + 1];
      hole = at;
    }
    slots[hole + 1] = 0;
    this.count--;
  }
}

/** Hashes here have 31 bits. */
export class KeyIndex {
  count = 0;
  sizeBytes = 0;
  private directory: Segment[] = [new Segment(0, MIN_SLOT_BITS)];
  private directoryShift = HASH_BITS;

  constructor(private readonly memory: Memory) {}

  segmentOf(hash: number): Segment {
    return this.directory[hash >> this.directoryShift];
  }

  add(hash: number, entry: Entry): void {
    let segment = this.segmentOf(hash);
    while (segment.count * 4 >= 3 << segment.slotBits) {
      if (segment.slotBits < MAX_SLOT_BITS) this.rebuild(hash, [segment], [new Segment(0, segment.slotBits + 1)]);
      else this.split(hash, segment);
      segment = this.segmentOf(hash);
    }
    segment.add(hash, entry);
    this.count++;
  }

  remove(hash: number, entry: Entry): void {
    const segment = this.segmentOf(hash);
    segment.remove(hash, entry);
    this.count--;
    if (segment.count * 8 < 1 << segment.slotBits) this.shrink(hash, segment);
  }

  replace(hash: number, oldEntry: Entry, newEntry: Entry): void {
    const segment = this.segmentOf(hash);
    segment.slots[segment.positionOf(hash, oldEntry) + 1] = newEntry;
  }

  /** Adds about `wanted` entries with hashes from `cursor` up to `found`. Returns the next cursor, or 0 at the end. */
  scan(cursor: number, wanted: number, found: Entry[]): number {
    let from = cursor;
    for (const goal = found.length + wanted; found.length < goal && from < 2 ** HASH_BITS; ) {
      const segment = this.segmentOf(from);
      const { slots, mask, homeShift } = segment;
      const firstHome = segment.homeOf(from);
      const homeCount = Math.min(goal - found.length + 1, (slots.length - firstHome) / 2);
      const to = ((from >> homeShift) + homeCount) * 2 ** homeShift;
      for (let step = 0, at = firstHome; step < slots.length / 2; step++, at = (at + 2) & mask) {
        if (slots[at + 1] === 0 && step >= homeCount) break;
        if (slots[at + 1] !== 0 && slots[at] >= from && slots[at] < to) found.push(slots[at + 1]);
      }
      from = to;
    }
    return from < 2 ** HASH_BITS && found.length < this.count ? from : 0;
  }

  /** Draws slots until one is in use. Taking the next one in use would favour keys that follow a gap. */
  randomEntry(random: Random): Entry {
    while (this.count > 0) {
      const hash = randomBelow(random, 2 ** HASH_BITS);
      const segment = this.segmentOf(hash);
      const entry = segment.slots[segment.homeOf(hash) + 1];
      if (entry !== 0) return entry;
    }
    return 0;
  }

  /** For a retired table. Returns false once no segment is left. */
  releaseLastSegment(): boolean {
    const segment = this.directory.pop();
    if (segment !== undefined) unmapBytes(segment.bytes);
    return segment !== undefined;
  }

  private split(hash: number, segment: Segment): void {
    if (segment.depth === HASH_BITS - this.directoryShift) {
      this.directory = this.directory.flatMap((each) => [each, each]);
      this.directoryShift--;
    }
    const depth = segment.depth + 1;
    this.rebuild(hash, [segment], [new Segment(depth, MAX_SLOT_BITS), new Segment(depth, MAX_SLOT_BITS)]);
  }

  private shrink(hash: number, segment: Segment): void {
    const { depth, slotBits } = segment;
    if (depth === 0) {
      if (slotBits > MIN_SLOT_BITS) this.rebuild(hash, [segment], [new Segment(0, slotBits - 1)]);
      return;
    }
    const sibling = this.segmentOf(hash ^ (1 << (HASH_BITS - depth)));
    if (sibling.depth === depth && (segment.count + sibling.count) * 2 < 1 << slotBits) {
      this.rebuild(hash, [segment, sibling], [new Segment(depth - 1, slotBits)]);
    }
  }

  /** Puts `fresh`, in hash order, in the place of `old`, which cover the same range around `hash`. */
  private rebuild(hash: number, old: Segment[], fresh: Segment[]): void {
    const span = this.directory.length >> fresh[0].depth;
    const first = (hash >> this.directoryShift) & -(span * fresh.length);
    let grownBytes = 0;
    fresh.forEach((segment, i) => {
      this.directory.fill(segment, first + i * span, first + (i + 1) * span);
      grownBytes += SLOT_BYTES << segment.slotBits;
    });
    for (const { bytes, slots, slotBits } of old) {
      for (let at = 0; at < slots.length; at += 2) {
        if (slots[at + 1] !== 0) this.segmentOf(slots[at]).add(slots[at], slots[at + 1]);
      }
      grownBytes -= SLOT_BYTES << slotBits;
      unmapBytes(bytes);
    }
    this.sizeBytes += grownBytes;
    this.memory.usedBytes += grownBytes;
  }
}
