/**
 * Shared, copy-on-write runs of bytes: what large values are made of.
 *
 * A large collection is a directory of blocks of a few kilobytes. Copying the directory and retaining each block
 * freezes it for a snapshot without touching its items; a later write then copies only the block that it changes.
 * Blocks are named by id, not by address, so that compaction can move them.
 */
import { copyBytes, type RawBuffer } from "../../base/bytes.js";
import { Arena } from "./arena.js";
import { allocate } from "./headroom.js";
import { mapBytes, unmapBytes } from "./mapped-bytes.js";
import type { Memory } from "./memory.js";
import { byteOffsetOf, MAX_SLOT_BYTES, slotBytesFor, wordOffsetOf } from "./page.js";

/** Never 0. */
export type BlockId = number;

/** A slot starts with the id of its block. */
const HEADER_BYTES = 4;

// Each block has one record in `records`.
const ADDRESS = 0; // For a free id, the next free id.
const LENGTH = 1;
const REFERENCES = 2;
const RECORD_WORDS = 3;
/** In place of an address, for a block that has a mapping of its own. */
const OVERSIZED = -1;

const RELEASES_PER_STEP = 64;

export class Blocks {
  private readonly arena: Arena;
  private readonly oversized = new Map<BlockId, RawBuffer>();
  private records = new Int32Array(64 * RECORD_WORDS);
  private firstFreeId = 0;
  private nextNewId = 1;

  constructor(readonly memory: Memory) {
    this.arena = new Arena(memory, (address) => {
      const id = this.arena.pageOf(address).words[wordOffsetOf(address)];
      this.move(id, this.lengthOf(id), 0, 0);
    });
  }

  /** A block of `lengthBytes` stale bytes, with one reference. */
  create(lengthBytes: number): BlockId {
    const id = this.firstFreeId === 0 ? this.addFreeId() : this.firstFreeId;
    const nextFreeId = this.records[id * RECORD_WORDS + ADDRESS];
    this.place(id, lengthBytes, lengthBytes); // Can throw, so it comes before the id is taken.
    this.firstFreeId = nextFreeId;
    this.records[id * RECORD_WORDS + REFERENCES] = 1;
    this.memory.usedBytes += RECORD_WORDS * 4;
    return id;
  }

  /** The buffer that holds the block, from `startOf`. Both hold until the block is spliced or the command ends. */
  bufferOf(id: BlockId): RawBuffer {
    const address = this.records[id * RECORD_WORDS + ADDRESS];
    return address === OVERSIZED ? (this.oversized.get(id) as RawBuffer) : this.arena.pageOf(address).bytes;
  }

  startOf(id: BlockId): number {
    const address = this.records[id * RECORD_WORDS + ADDRESS];
    return address === OVERSIZED ? 0 : byteOffsetOf(address) + HEADER_BYTES;
  }

  lengthOf(id: BlockId): number {
    return this.records[id * RECORD_WORDS + LENGTH];
  }

  /** What the block adds to `usedBytes`. */
  sizeBytesOf(id: BlockId): number {
    const address = this.records[id * RECORD_WORDS + ADDRESS];
    return RECORD_WORDS * 4 + (address === OVERSIZED ? this.bufferOf(id).length : this.arena.pageOf(address).slotBytes);
  }

  /**
   * Replaces `removeBytes` at `at` with a gap of `insertBytes` for the caller to fill. This is the only way to
   * get a block that may be written: a shared one is copied first, so the caller must keep the id that comes back.
   */
  splice(id: BlockId, at: number, removeBytes: number, insertBytes: number): BlockId {
    const oldLength = this.lengthOf(id);
    const newLength = oldLength - removeBytes + insertBytes;
    if (this.records[id * RECORD_WORDS + REFERENCES] > 1) {
      const copy = this.create(newLength);
      this.fillAroundGap(copy, this.bufferOf(id), this.startOf(id), oldLength, at, removeBytes);
      this.release(id);
      return copy;
    }
    if (newLength === oldLength) return id;
    if (this.fitsInPlace(id, newLength)) {
      const start = this.startOf(id);
      const tail = start + at + removeBytes;
      if (tail < start + oldLength) this.bufferOf(id).copyWithin(start + at + insertBytes, tail, start + oldLength);
      this.records[id * RECORD_WORDS + LENGTH] = newLength;
    } else this.move(id, at, removeBytes, insertBytes);
    return id;
  }

  retain(id: BlockId): BlockId {
    this.records[id * RECORD_WORDS + REFERENCES]++;
    return id;
  }

  release(id: BlockId): void {
    const record = id * RECORD_WORDS;
    if (--this.records[record + REFERENCES] > 0) return;
    this.freeSpace(this.records[record + ADDRESS], this.bufferOf(id));
    if (this.records[record + ADDRESS] === OVERSIZED) this.oversized.delete(id);
    this.records[record + ADDRESS] = this.firstFreeId;
    this.firstFreeId = id;
    this.memory.usedBytes -= RECORD_WORDS * 4;
  }

  /** Releases a few blocks now, and many in background slices. Takes over `ids`, in which 0 is skipped. */
  releaseAll(ids: ArrayLike<BlockId>): void {
    let next = 0;
    const step = (): boolean => {
      for (const end = Math.min(next + RELEASES_PER_STEP, ids.length); next < end; next++) {
        if (ids[next] !== 0) this.release(ids[next]);
      }
      return next === ids.length;
    };
    if (!step()) this.memory.releaseLater(step);
  }

  /** A block keeps its place until a quarter of it is spare, so that one item pushed and popped does not move it twice. */
  private fitsInPlace(id: BlockId, lengthBytes: number): boolean {
    const capacityBytes = this.sizeBytesOf(id) - RECORD_WORDS * 4;
    const neededBytes = lengthBytes + HEADER_BYTES;
    return neededBytes <= capacityBytes && slotBytesFor(neededBytes) * 4 > capacityBytes * 3;
  }

  private move(id: BlockId, at: number, removeBytes: number, insertBytes: number): void {
    const oldAddress = this.records[id * RECORD_WORDS + ADDRESS];
    const oldBuffer = this.bufferOf(id);
    const oldStart = this.startOf(id);
    const oldLength = this.lengthOf(id);
    const newLength = oldLength - removeBytes + insertBytes;
    // What grows once is likely to grow again, and headroom saves every second move.
    const headroomBytes = newLength <= oldLength ? 0 : oldLength >> (newLength > MAX_SLOT_BYTES ? 2 : 3);
    this.place(id, newLength, newLength + headroomBytes);
    this.fillAroundGap(id, oldBuffer, oldStart, oldLength, at, removeBytes);
    this.freeSpace(oldAddress, oldBuffer);
    if (oldAddress === OVERSIZED && this.records[id * RECORD_WORDS + ADDRESS] !== OVERSIZED) this.oversized.delete(id);
  }

  private fillAroundGap(id: BlockId, from: RawBuffer, start: number, length: number, at: number, skip: number): void {
    const to = this.bufferOf(id);
    const toStart = this.startOf(id);
    const tailBytes = length - at - skip;
    copyBytes(from, start, start + at, to, toStart);
    copyBytes(from, start + at + skip, start + length, to, toStart + this.lengthOf(id) - tailBytes);
  }

  private place(id: BlockId, lengthBytes: number, capacityBytes: number): void {
    let address = OVERSIZED;
    if (capacityBytes + HEADER_BYTES > MAX_SLOT_BYTES) {
      const buffer = mapBytes(slotBytesFor(capacityBytes + HEADER_BYTES));
      this.oversized.set(id, buffer);
      this.memory.usedBytes += buffer.length;
      this.memory.grownBytes += buffer.length;
    } else {
      address = this.arena.allocate(capacityBytes + HEADER_BYTES);
      this.arena.pageOf(address).words[wordOffsetOf(address)] = id;
    }
    this.records[id * RECORD_WORDS + ADDRESS] = address;
    this.records[id * RECORD_WORDS + LENGTH] = lengthBytes;
  }

  private freeSpace(address: number, buffer: RawBuffer): void {
    if (address !== OVERSIZED) this.arena.free(address);
    else {
      this.memory.usedBytes -= buffer.length;
      unmapBytes(buffer);
    }
  }

  private addFreeId(): BlockId {
    if ((this.nextNewId + 1) * RECORD_WORDS > this.records.length) {
      const larger = allocate(2 * this.records.byteLength, () => new Int32Array(this.records.length * 2));
      larger.set(this.records);
      this.records = larger;
    }
    this.firstFreeId = this.nextNewId++;
    return this.firstFreeId;
  }
}
