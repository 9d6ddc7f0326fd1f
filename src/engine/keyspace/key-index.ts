/**
 * Finds entries by the hash of their key: extendible hashing (Fagin et al., 1979) over linear-probing segments.
 *
 * The top bits of a hash choose a segment and the next ones a home slot. The index grows and shrinks one segment of
 * at most 44 KiB at a time, so there is never a whole table to rehash. And since position follows hash order at any
 * size, a SCAN cursor is simply a hash: a key that is there throughout is returned exactly once.
 *
 * Segments fill evenly and so all split at about the same time. A large index therefore takes 11 to 21 bytes a key.
 */
import type { RawBuffer } from "../../base/bytes.js";
import { type Random, randomBelow } from "../../base/random.js";
import { AllocationError } from "../memory/headroom.js";
import type { Memory } from "../memory/memory.js";
import type { Entry } from "./entry.js";
import { HASH_BITS, IndexSegment, MAX_SLOTS } from "./index-segment.js";

const MIN_SLOTS = 8;
/** An index with fewer top bits has too few segments to open a slab for. */
const MIN_DEPTH_FOR_SLABS = 3;
/** A little under what fills a segment, since some get more than their share of the keys. */
const PLANNED_LOAD = 0.71;

const shrunkCapacity = (capacity: number): number => 2 ** Math.floor(Math.log2(capacity) - 1);

/** Hashes here have 31 bits. */
export class KeyIndex {
  count = 0;
  sizeBytes = 0;
  /** Keeps V8 from dropping the reads of `prefetch`. */
  prefetched = 0;
  private directory = [new IndexSegment(0, MIN_SLOTS)];
  private directoryShift = HASH_BITS;

  constructor(private readonly memory: Memory) {}

  segmentOf(hash: number): IndexSegment {
    return this.directory[hash >> this.directoryShift];
  }

  hasHash(hash: number): boolean {
    return this.segmentOf(hash).hasHash(hash);
  }

  /** Does any allocation that `add` would, for a caller that has changed nothing yet. Returns the hash's segment. */
  makeRoomFor(hash: number): IndexSegment {
    for (;;) {
      const segment = this.segmentOf(hash);
      if (!segment.isFull) return segment;
      this.grow(hash);
    }
  }

  add(hash: number, entry: Entry, segment = this.makeRoomFor(hash)): void {
    segment.add(hash, entry);
    this.count++;
  }

  /** Adds nothing, and returns false, if some entry has that hash. */
  addUnderNewHash(hash: number, entry: Entry): boolean {
    const isAdded = this.makeRoomFor(hash).addUnderNewHash(hash, entry);
    if (isAdded) this.count++;
    return isAdded;
  }

  /** Reads the home slots of some hashes. With no branch between them, their cache misses overlap. */
  prefetch(hashes: readonly number[], count: number): void {
    let seen = 0;
    for (let i = 0; i < count; i++) {
      const segment = this.segmentOf(hashes[i]);
      seen ^= segment.slots[segment.homeOf(hashes[i])];
    }
    this.prefetched = seen;
  }

  remove(hash: number, entry: Entry): void {
    const segment = this.segmentOf(hash);
    segment.remove(hash, entry);
    this.count--;
    if (segment.isSparse) this.shrink(hash);
  }

  replace(hash: number, oldEntry: Entry, newEntry: Entry): void {
    const segment = this.segmentOf(hash);
    segment.slots[segment.positionOf(hash, oldEntry) + 1] = newEntry;
  }

  /** Gives an empty index its final size at once. If fewer keys come, `shrinkToFit` must follow. */
  expect(keyCount: number): void {
    if (this.count > 0 || this.directory.length > 1 || keyCount < MAX_SLOTS) return;
    const depth = Math.ceil(Math.log2(keyCount / PLANNED_LOAD / MAX_SLOTS));
    const segments = this.newSegments(depth, 2 ** depth);
    const old = this.directory;
    this.directory = segments;
    this.directoryShift = HASH_BITS - depth;
    this.moveOver(old, segments);
  }

  shrinkToFit(): void {
    for (let bytesBefore = -1; bytesBefore !== this.sizeBytes; ) {
      bytesBefore = this.sizeBytes;
      for (let i = 0; i < this.directory.length; i++)
        if (this.directory[i].isSparse) this.shrink(i << this.directoryShift);
    }
  }

  /** Adds about `wanted` entries with hashes from `cursor` up to `found`. Returns the next cursor, or 0 at the end. */
  scan(cursor: number, wanted: number, found: Entry[]): number {
    let from = cursor;
    for (const goal = found.length + wanted; found.length < goal && from < 2 ** HASH_BITS; ) {
      const segment = this.segmentOf(from);
      const { slots, capacity } = segment;
      const span = 2 ** (HASH_BITS - segment.depth);
      const segmentEnd = (Math.floor(from / span) + 1) * span;
      const to = Math.min(segmentEnd, from + Math.ceil(((goal - found.length + 1) * span) / capacity));
      const firstHome = segment.homeOf(from);
      const homeCount = (segment.homeOf(to - 1) - firstHome) / 2 + 1;
      for (let step = 0, at = firstHome; step < capacity; step++, at = segment.after(at)) {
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
    if (segment !== undefined && segment !== this.directory.at(-1)) this.release(segment);
    return segment !== undefined;
  }

  /** Full-grown ones, and all of them or none. */
  private newSegments(depth: number, count: number): IndexSegment[] {
    const { segmentSlabs, mayUseSlabs } = this.memory;
    const occupy = (bytes: RawBuffer): IndexSegment => new IndexSegment(depth, MAX_SLOTS, bytes.fill(0));
    const segments: IndexSegment[] = [];
    try {
      while (segments.length < count) {
        const inSlab = mayUseSlabs && depth >= MIN_DEPTH_FOR_SLABS ? segmentSlabs.place(occupy) : undefined;
        segments.push(inSlab ?? new IndexSegment(depth, MAX_SLOTS));
      }
      return segments;
    } catch (error) {
      for (const segment of segments) this.release(segment);
      throw error;
    }
  }

  private release(segment: IndexSegment): void {
    if (!this.memory.segmentSlabs.takeBack(segment)) segment.unmap();
  }

  private grow(hash: number): void {
    const segment = this.segmentOf(hash);
    const { depth, capacity } = segment;
    if (capacity < MAX_SLOTS) {
      this.rebuild(hash, [segment], [new IndexSegment(depth, Math.min(2 * capacity, MAX_SLOTS))]);
      return;
    }
    const halves = this.newSegments(depth + 1, 2);
    if (depth === HASH_BITS - this.directoryShift) {
      this.directory = this.directory.flatMap((each) => [each, each]);
      this.directoryShift--;
    }
    this.rebuild(hash, [segment], halves);
  }

  private shrink(hash: number): void {
    const segment = this.segmentOf(hash);
    const { depth, capacity } = segment;
    try {
      if (depth === 0) {
        if (capacity > MIN_SLOTS) this.rebuild(hash, [segment], [new IndexSegment(0, shrunkCapacity(capacity))]);
        return;
      }
      const sibling = this.segmentOf(hash ^ (1 << (HASH_BITS - depth)));
      if (sibling.depth === depth && (segment.count + sibling.count) * 2 < MAX_SLOTS) {
        this.rebuild(hash, [segment, sibling], this.newSegments(depth - 1, 1));
      }
    } catch (error) {
      if (!(error instanceof AllocationError)) throw error; // A delete must work when memory is short.
    }
  }

  /** Puts `fresh`, in hash order, in the place of `old`, which cover the same range around `hash`. */
  private rebuild(hash: number, old: IndexSegment[], fresh: IndexSegment[]): void {
    const span = this.directory.length >> fresh[0].depth;
    const first = (hash >> this.directoryShift) & -(span * fresh.length);
    for (const [i, segment] of fresh.entries()) this.directory.fill(segment, first + i * span, first + (i + 1) * span);
    this.moveOver(old, fresh);
  }

  /** The directory already leads to `fresh`. */
  private moveOver(old: IndexSegment[], fresh: IndexSegment[]): void {
    let grownBytes = fresh.reduce((sum, segment) => sum + segment.sizeBytes, 0);
    for (const segment of old) {
      this.addAllOf(segment);
      grownBytes -= segment.sizeBytes;
      this.release(segment);
    }
    this.sizeBytes += grownBytes;
    this.memory.usedBytes += grownBytes;
  }

  private addAllOf({ slots, end }: IndexSegment): void {
    for (let at = 0; at < end; at += 2) {
      const entry = slots[at + 1];
      if (entry === 0) continue;
      const hash = slots[at];
      this.segmentOf(hash).add(hash, entry);
    }
  }
}
