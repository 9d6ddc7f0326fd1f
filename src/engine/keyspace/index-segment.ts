/** One part of a KeyIndex: linear probing over the hashes that share their top bits. Home slots follow hash order. */
import type { RawBuffer } from "../../base/bytes.js";
import { inWholePages } from "../../base/system-page.js";
import { allocate } from "../memory/headroom.js";
import { mapBytes, unmapBytes, wordsOf } from "../memory/mapped-bytes.js";
import { SEGMENT_BYTES } from "../memory/memory.js";
import type { Tenant } from "../memory/slabs.js";
import type { Entry } from "./entry.js";

export const HASH_BITS = 31;
const SLOT_BYTES = 8;
export const MAX_SLOTS = SEGMENT_BYTES / SLOT_BYTES;

export class IndexSegment implements Tenant {
  /** Pairs of a hash and an entry. Entry 0 marks an empty slot. */
  slots: Int32Array;
  /** The length of `slots`, which is slow to ask of a mapped array. */
  readonly end: number;
  readonly sizeBytes: number;
  count = 0;

  constructor(
    /** How many top bits all its hashes share. */
    readonly depth: number,
    /** In slots. */
    readonly capacity: number,
    /** Zero-filled. Only a full-grown segment has such, so that a shrinking index gives its memory back. */
    public bytes = capacity === MAX_SLOTS ? mapBytes(SEGMENT_BYTES) : undefined,
  ) {
    this.end = 2 * capacity;
    this.slots = bytes ? wordsOf(bytes) : allocate(capacity * SLOT_BYTES, () => new Int32Array(this.end));
    this.sizeBytes = bytes ? inWholePages(SEGMENT_BYTES) : capacity * SLOT_BYTES;
  }

  moveTo(bytes: RawBuffer): this {
    this.bytes?.copy(bytes);
    this.bytes = bytes;
    this.slots = wordsOf(bytes);
    return this;
  }

  get isFull(): boolean {
    return this.count * 4 >= this.capacity * 3;
  }

  get isSparse(): boolean {
    return this.count * 8 < this.capacity;
  }

  /** Scales the 16 bits after the shared ones to an index into `slots`. */
  homeOf(hash: number): number {
    return (Math.imul((hash << (this.depth + 1)) >>> 16, this.capacity) >> 16) << 1;
  }

  after(at: number): number {
    return at + 2 === this.end ? 0 : at + 2;
  }

  add(hash: number, entry: Entry): void {
    const { slots } = this;
    let at = this.homeOf(hash);
    while (slots[at + 1] !== 0) at = this.after(at);
    slots[at] = hash;
    slots[at + 1] = entry;
    this.count++;
  }

  hasHash(hash: number): boolean {
    const { slots } = this;
    for (let at = this.homeOf(hash); slots[at + 1] !== 0; at = this.after(at)) if (slots[at] === hash) return true;
    return false;
  }

  /** Adds nothing, and returns false, if some entry has that hash. */
  addUnderNewHash(hash: number, entry: Entry): boolean {
    const { slots } = this;
    let at = this.homeOf(hash);
    for (; slots[at + 1] !== 0; at = this.after(at)) if (slots[at] === hash) return false;
    slots[at] = hash;
    slots[at + 1] = entry;
    this.count++;
    return true;
  }

  positionOf(hash: number, entry: Entry): number {
    for (let at = this.homeOf(hash); ; at = this.after(at)) {
      const found = this.slots[at + 1];
      if (found === entry) return at;
      if (found === 0) throw new Error("ebbdb bug: an entry is missing from the key index");
    }
  }

  /** Shifts later members of the probe chain back, so that lookups never step over tombstones. */
  remove(hash: number, entry: Entry): void {
    const { slots } = this;
    let hole = this.positionOf(hash, entry);
    for (let at = this.after(hole); ; at = this.after(at)) {
      const later = slots[at + 1];
      if (later === 0) break;
      const laterHash = slots[at];
      if (this.distance(this.homeOf(laterHash), at) < this.distance(hole, at)) continue;
      slots[hole] = laterHash;
      slots[hole + 1] = later;
      hole = at;
    }
    slots[hole + 1] = 0;
    this.count--;
  }

  unmap(): void {
    if (this.bytes !== undefined) unmapBytes(this.bytes);
  }

  private distance(from: number, to: number): number {
    return to >= from ? to - from : to - from + this.end;
  }
}
