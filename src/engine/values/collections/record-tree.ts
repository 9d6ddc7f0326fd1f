/**
 * A large collection: a counted B+tree whose leaves are runs in copy-on-write blocks.
 *
 * One structure serves every type. A list uses it by rank, and a sorted set by score. A hash or set is sorted by a
 * keyed hash of the name, so it grows one leaf at a time and is never rehashed, a SCAN cursor is simply a hash, and a
 * random rank is a fair random member. A clone shares the root, and a write copies only the path that it changes.
 */
import { type ByteString, copyBytes } from "../../../base/bytes.js";
import type { KeyProbe } from "../../keyspace/key-probe.js";
import type { BlockId, Blocks } from "../../memory/blocks.js";
import type { Memory } from "../../memory/memory.js";
import { createEmptyRun } from "./block-records.js";
import { Branch, type Child } from "./branch.js";
import type { OwnedRecords } from "./records.js";
import { type NameBound, Run, type RunHome, type SortKey } from "./run.js";
import { TreePath } from "./tree-path.js";

/** What a tree needs of its engine. */
export interface TreeHost {
  readonly blocks: Blocks;
  readonly nameProbe: KeyProbe;
}

export const MAX_LEAF_RECORDS = 64;
/** Only a leaf of one record is ever larger, so a write never moves a large neighbour. */
export const MAX_LEAF_BYTES = 4096;
/** What V8 takes for a tree with its path and run. */
const TREE_BYTES = 448;
const UNKNOWN = -1;
/** Longer names are hashed piece by piece, since a probe holds no more than a key. */
export const HASHED_PIECE_BYTES = 2048;

/** How full a leaf of this size is, from 0 to 1. */
const fullness = (count: number, lengthBytes: number): number =>
  Math.max(count / MAX_LEAF_RECORDS, lengthBytes / MAX_LEAF_BYTES);

function hashName(probe: KeyProbe, name: ByteString): number {
  if (name.length <= HASHED_PIECE_BYTES) return probe.load(name).hash >>> 1;
  let hash = 0;
  for (let at = 0; at < name.length; at += HASHED_PIECE_BYTES) {
    hash = probe.load(`${hash}:${name.slice(at, at + HASHED_PIECE_BYTES)}`).hash;
  }
  return hash >>> 1;
}

export class RecordTree implements OwnedRecords, RunHome {
  readonly run: Run;
  size = 0;
  private readonly blocks: Blocks;
  private readonly path: TreePath;
  /** The block that `run` shows. */
  private leaf: BlockId = 0;
  /** The rank of the first record in the path's leaf. While it is known, a seek nearby needs no descent. */
  private leafRank = UNKNOWN;
  private soughtHash = 0;

  constructor(
    private readonly host: TreeHost,
    sortKey: SortKey,
    path?: TreePath,
  ) {
    const { blocks } = host;
    this.blocks = blocks;
    this.run = new Run(sortKey, this);
    this.path = path ?? new TreePath(blocks, new Branch(blocks, [createEmptyRun(blocks)], [0], [0]), 1);
    blocks.memory.usedBytes += TREE_BYTES;
  }

  clone(): RecordTree {
    const copy = new RecordTree(this.host, this.run.sortKey, this.path.clone());
    copy.size = this.size;
    return copy;
  }

  get memory(): Memory {
    return this.blocks.memory;
  }

  emptyTwin(): RecordTree {
    return new RecordTree(this.host, this.run.sortKey);
  }

  release(): void {
    this.blocks.memory.usedBytes -= TREE_BYTES;
    this.path.root.release();
  }

  sizeBytes(): number {
    return TREE_BYTES + this.path.root.sizeBytes();
  }

  get rank(): number {
    if (this.leafRank === UNKNOWN) this.leafRank = this.path.countBefore();
    return this.leafRank + this.run.index;
  }

  seek(rank: number): Run {
    const { run } = this;
    if (this.leafRank === UNKNOWN || rank < this.leafRank || rank >= this.leafRank + run.count) {
      this.leafRank = this.path.seek(rank, this.size);
      this.leaf = this.path.leaf;
    }
    this.open(this.leaf); // Also for the same leaf, which compaction may have moved.
    run.moveTo(rank - this.leafRank);
    return run;
  }

  search(key: number, name: NameBound): boolean {
    const { path } = this;
    for (let level = 0; level < path.branches.length; level++) {
      path.descend(level, this.placeFor(path.branches[level], key, name));
    }
    this.leafRank = UNKNOWN;
    this.open(path.leaf);
    if (path.branches.length > 1) this.run.prefetchSlots();
    return this.run.search(key, name);
  }

  find(name: ByteString): boolean {
    this.soughtHash = hashName(this.host.nameProbe, name);
    return this.search(this.soughtHash, name);
  }

  add(name: ByteString, value: ByteString): void {
    this.insert(this.soughtHash, name, value);
  }

  insert(key: number, name: ByteString, value: ByteString): void {
    const { path, run } = this;
    const addedBytes = run.bytesFor(name, value);
    const fits = this.hasRoom(addedBytes) || this.makeRoom(addedBytes);
    path.unshare();
    this.size++;
    if (fits) {
      run.insert(key, name, value);
      path.leaf = this.leaf;
      path.addToCounts(1);
      if (run.index === 0) path.setFirstKey(key);
      return;
    }
    const place = path.leafPlace + (run.index === 0 ? 0 : 1);
    this.open(createEmptyRun(this.blocks));
    run.moveTo(0);
    run.insert(key, name, value);
    path.addLeaf(place, this.leaf, 1, key);
    this.leafRank = UNKNOWN;
  }

  /** For a load: adds a copy of a run whose records all belong after those of the tree. */
  appendLeaf(bytes: Uint8Array): void {
    const { blocks, path, run } = this;
    this.seek(this.size);
    path.unshare();
    const id = blocks.create(bytes.length);
    copyBytes(bytes, 0, bytes.length, blocks.bufferOf(id), blocks.startOf(id));
    this.open(id);
    if (this.size > 0) path.addLeaf(path.leafPlace + 1, id, run.count, run.keyAt(0));
    else {
      blocks.release(path.leaf);
      path.leaf = id;
      path.addToCounts(run.count);
      path.setFirstKey(run.keyAt(0));
    }
    this.size += run.count;
    this.leafRank = UNKNOWN;
  }

  replaceValue(value: ByteString): void {
    const { path, run } = this;
    if (run.count === 1 || run.lengthBytes - (run.valueEnd - run.nameEnd) + value.length <= MAX_LEAF_BYTES) {
      path.unshare();
      run.replaceValue(value);
      path.leaf = this.leaf;
      return;
    }
    const { rank } = this;
    const key = run.keyAt(run.index);
    const name = run.name();
    this.remove(1);
    this.seek(rank);
    this.insert(key, name, value);
  }

  remove(count: number): void {
    const { run } = this;
    if (count <= run.count - run.index) {
      this.removeFromLeaf(count);
      return;
    }
    const { rank } = this;
    for (const goalSize = this.size - count; this.size > goalSize; ) {
      this.seek(rank);
      this.removeFromLeaf(Math.min(this.size - goalSize, run.count - run.index));
    }
  }

  /**
   * A pass over some leaves, from the one that holds `fromRank`, which for many records is far cheaper than finding
   * each. Returns the rank at which to go on.
   */
  removeWhere(isRemoved: (run: Run) => boolean, fromRank: number, leafCount: number): number {
    const { path, run } = this;
    let rank = fromRank;
    for (let left = leafCount; left > 0 && rank < this.size; left--) {
      rank -= this.seek(rank).index;
      path.unshare();
      const removedCount = run.removeWhere(isRemoved);
      path.leaf = this.leaf;
      path.addToCounts(-removedCount);
      this.size -= removedCount;
      rank += run.count;
      if (run.count > 0) path.setFirstKey(run.keyAt(0));
      else if (this.size > 0) path.dropLeaf();
      this.leafRank = UNKNOWN;
    }
    return rank;
  }

  resize(at: number, removeBytes: number, insertBytes: number): void {
    this.open(this.blocks.splice(this.leaf, at, removeBytes, insertBytes));
  }

  private open(leaf: BlockId): void {
    const { blocks } = this;
    this.leaf = leaf;
    this.run.open(blocks.bufferOf(leaf), blocks.startOf(leaf), blocks.lengthOf(leaf));
  }

  /** The last child whose first record is not after the key and name, or else the first. */
  private placeFor({ firstKeys, children }: Branch, key: number, name: NameBound): number {
    let low = 0;
    for (let high = firstKeys.length - 1; low < high; ) {
      const middle = (low + high + 1) >> 1;
      const firstKey = firstKeys[middle];
      if (firstKey < key || (firstKey === key && this.compareFirstName(children[middle], name) <= 0)) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** Branches hold no names, so a tie between keys is settled in the leaf. */
  private compareFirstName(child: Child, name: NameBound): number {
    let first = child;
    while (typeof first !== "number") first = first.children[0];
    this.open(first);
    this.run.moveTo(0);
    return this.run.compareName(name);
  }

  private hasRoom(addedBytes: number): boolean {
    const { count, lengthBytes } = this.run;
    return count === 0 || (count < MAX_LEAF_RECORDS && lengthBytes + addedBytes <= MAX_LEAF_BYTES);
  }

  /** Splits leaves until the position has room. Returns false if it ends between two leaves of which neither has. */
  private makeRoom(addedBytes: number): boolean {
    const { rank, run } = this;
    while (run.index > 0 && run.index < run.count) {
      this.split(addedBytes * 4 > MAX_LEAF_BYTES ? run.index : run.count >> 1);
      this.seek(rank);
      if (this.hasRoom(addedBytes)) return true;
    }
    this.seek(rank);
    if (rank === 0 || this.hasRoom(addedBytes)) return this.hasRoom(addedBytes);
    this.seek(rank - 1).moveTo(run.index + 1);
    return this.hasRoom(addedBytes);
  }

  /** Both halves start as the same shared block, and each drops the other's records. */
  private split(index: number): void {
    const { path, run } = this;
    const movedCount = run.count - index;
    path.unshare();
    const shared = this.blocks.retain(this.leaf);
    run.moveTo(index);
    run.remove(movedCount);
    path.leaf = this.leaf;
    path.addToCounts(-movedCount);
    this.open(shared);
    run.moveTo(0);
    run.remove(index);
    path.addLeaf(path.leafPlace + 1, this.leaf, movedCount, run.keyAt(0));
    this.leafRank = UNKNOWN;
  }

  private removeFromLeaf(count: number): void {
    const { path, run } = this;
    path.unshare();
    this.size -= count;
    if (count === run.count && this.size > 0) {
      path.dropLeaf();
      this.leafRank = UNKNOWN;
      return;
    }
    run.remove(count);
    path.leaf = this.leaf;
    path.addToCounts(-count);
    if (this.size === 0) return;
    if (run.index === 0) path.setFirstKey(run.keyAt(0));
    if (fullness(run.count, run.lengthBytes) < 1 / 4 && (this.fitsInLeafAt(-1) || this.fitsInLeafAt(1)))
      this.dissolve();
  }

  /** Whether a neighbour could take the leaf's records and not be about to split. */
  private fitsInLeafAt(step: number): boolean {
    const { parent, leafPlace } = this.path;
    const place = leafPlace + step;
    if (place < 0 || place === parent.children.length) return false;
    const lengthBytes = this.run.lengthBytes + this.blocks.lengthOf(parent.children[place] as BlockId);
    return fullness(this.run.count + parent.counts[place], lengthBytes) <= 3 / 4;
  }

  /** Drops a nearly empty leaf and inserts its records again, which puts them in its neighbours. */
  private dissolve(): void {
    const { run } = this;
    const firstRank = this.rank - run.index;
    const records = Array.from({ length: run.count }, (_, index) => {
      run.moveTo(index);
      return { key: run.keyAt(index), name: run.name(), value: run.value() };
    });
    this.size -= records.length;
    this.path.dropLeaf();
    this.leafRank = UNKNOWN;
    records.forEach(({ key, name, value }, index) => {
      this.seek(firstRank + index);
      this.insert(key, name, value);
    });
  }
}
