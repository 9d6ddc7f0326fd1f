/**
 * Records in the order of their ids, off the heap: what a stream's entries and its pending lists are made of.
 *
 * Records lie end to end in nodes of about a hundred, each one block. A record is its id, a
 * length and a payload. Finding one is a binary search over the nodes and a scan of one. A clone shares the blocks.
 */
import { copyBytes, type RawBuffer } from "../../../base/bytes.js";
import { MAX_STREAM_ID, type StreamId } from "../../../base/stream-id.js";
import type { BlockId, Blocks } from "../../memory/blocks.js";
import { idAt, idEnd, lengthAt, lengthBytesFor, MAX_ID_BYTES, putId, putLength } from "./id-bytes.js";

/** Makes a value of a record. It must not keep `bytes`. */
export type Decode<Item> = (id: StreamId, bytes: RawBuffer, start: number, end: number) => Item;

/** Judges the record that ends at `end`. No id is made for it, which is what makes a million cheap. */
export type RecordTest = (bytes: RawBuffer, end: number) => boolean;

export interface IdRange {
  readonly first: StreamId;
  readonly last: StreamId;
  readonly maxCount: number;
  readonly isReversed?: boolean;
}

interface Node {
  block: BlockId;
  count: number;
  /** These two still count removed records, as Redis's nodes do, so that `XTRIM ~` cuts where Redis cuts. */
  addedCount: number;
  highestId: StreamId;
}

const MAX_APPENDS_PER_NODE = 100;
const MAX_NODE_BYTES = 8192;
/** Insertions split a node at this many records. */
const SPLIT_COUNT = 128;
const LIST_HEAP_BYTES = 80;
const NODE_HEAP_BYTES = 96;

/** The id being looked for, as bytes: comparing those saves making a bigint for each record passed. */
const sought = Buffer.alloc(MAX_ID_BYTES);

export const decodeId: Decode<StreamId> = (id) => id;

function recordEnd(bytes: RawBuffer, at: number): number {
  const lengthStart = idEnd(bytes, at);
  const length = lengthAt(bytes, lengthStart);
  return lengthStart + lengthBytesFor(length) + length;
}

function decodeAt<Item>(bytes: RawBuffer, at: number, decode: Decode<Item>): Item {
  const end = recordEnd(bytes, at);
  return decode(idAt(bytes, at), bytes, end - lengthAt(bytes, idEnd(bytes, at)), end);
}

function compareWithSought(bytes: RawBuffer, at: number): number {
  for (let i = 0, end = idEnd(sought, 0); i < end; i++)
    if (bytes[at + i] !== sought[i]) return bytes[at + i] - sought[i];
  return 0;
}

export class IdList {
  size = 0;
  private nodes: Node[] = [];

  constructor(private readonly blocks: Blocks) {
    blocks.memory.usedBytes += LIST_HEAP_BYTES;
  }

  get nodeCount(): number {
    return this.nodes.length;
  }

  get firstId(): StreamId | undefined {
    const node: Node | undefined = this.nodes[0];
    return node && idAt(this.blocks.bufferOf(node.block), this.blocks.startOf(node.block));
  }

  get lastId(): StreamId | undefined {
    const node = this.nodes.at(-1);
    return node && idAt(this.blocks.bufferOf(node.block), this.recordStarts(node)[node.count - 1]);
  }

  nodeAt(index: number): Readonly<Pick<Node, "count" | "highestId">> {
    return this.nodes[index];
  }

  readNode<Item>(index: number, decode: Decode<Item>): Item[] {
    const node = this.nodes[index];
    const bytes = this.blocks.bufferOf(node.block);
    return this.recordStarts(node).map((at) => decodeAt(bytes, at, decode));
  }

  get<Item>(id: StreamId, decode: Decode<Item>): Item | undefined {
    const node: Node | undefined = this.nodes[this.nodeIndexFor(id)];
    if (node === undefined) return undefined;
    const { offset, foundBytes } = this.seek(node, id);
    if (foundBytes === 0) return undefined;
    return decodeAt(this.blocks.bufferOf(node.block), this.blocks.startOf(node.block) + offset, decode);
  }

  has(id: StreamId): boolean {
    const node: Node | undefined = this.nodes[this.nodeIndexFor(id)];
    return node !== undefined && this.seek(node, id).foundBytes > 0;
  }

  /** From `first` on, a batch at a time, so that it may be left early, or go on after the list has changed. */
  *walk<Item>(first: StreamId, decode: Decode<Item>, isSkipped?: RecordTest): Generator<Item, void> {
    let next = first;
    const decodeAndPass: Decode<Item> = (id, bytes, start, end) => {
      next = id + 1n;
      return decode(id, bytes, start, end);
    };
    while (next <= MAX_STREAM_ID) {
      const batch = this.range({ first: next, last: MAX_STREAM_ID, maxCount: 32 }, decodeAndPass, isSkipped);
      if (batch.length === 0) return;
      yield* batch;
    }
  }

  range<Item>({ first, last, maxCount, isReversed }: IdRange, decode: Decode<Item>, isSkipped?: RecordTest): Item[] {
    const items: Item[] = [];
    const step = isReversed ? -1 : 1;
    const { nodes, blocks } = this;
    let index = isReversed ? Math.min(this.nodeIndexFor(last), nodes.length - 1) : this.nodeIndexFor(first);
    for (; index >= 0 && index < nodes.length; index += step) {
      const bytes = blocks.bufferOf(nodes[index].block);
      const starts = this.recordStarts(nodes[index]);
      if (isReversed) starts.reverse();
      putId(sought, isReversed ? last : first);
      const firstInside = starts.findIndex((at) => compareWithSought(bytes, at) * step >= 0);
      putId(sought, isReversed ? first : last);
      for (let i = firstInside; i >= 0 && i < starts.length; i++) {
        if (items.length >= maxCount || compareWithSought(bytes, starts[i]) * step > 0) return items;
        if (!isSkipped?.(bytes, recordEnd(bytes, starts[i]))) items.push(decodeAt(bytes, starts[i], decode));
      }
    }
    return items;
  }

  /** Adds a record, or replaces the one with that id. */
  put(id: StreamId, payload: Uint8Array): void {
    const { blocks } = this;
    const idBytes = putId(sought, id);
    const recordBytes = idBytes + lengthBytesFor(payload.length) + payload.length;
    const found = this.nodeIndexFor(id);
    const index = found < this.nodes.length ? found : this.nodeIndexForAppend(id, recordBytes);
    const node = this.nodes[index];
    const { offset, foundBytes } = this.seek(node, id);
    node.block = blocks.splice(node.block, offset, foundBytes, recordBytes);
    const bytes = blocks.bufferOf(node.block);
    const at = blocks.startOf(node.block) + offset;
    copyBytes(sought, 0, idBytes, bytes, at);
    copyBytes(payload, 0, payload.length, bytes, putLength(bytes, at + idBytes, payload.length));
    if (foundBytes > 0) return;
    if (id > node.highestId) node.highestId = id;
    this.size++;
    node.addedCount++;
    if (++node.count >= SPLIT_COUNT) this.split(index);
  }

  /** Returns whether the record was there. */
  remove(id: StreamId): boolean {
    const index = this.nodeIndexFor(id);
    if (index === this.nodes.length) return false;
    const { offset, foundBytes } = this.seek(this.nodes[index], id);
    if (foundBytes > 0) this.cut(index, offset, foundBytes, 1);
    return foundBytes > 0;
  }

  /** Removes the `count` records with the lowest ids. */
  removeFirst(count: number): void {
    let left = count;
    let wholeNodes = 0;
    while (wholeNodes < this.nodes.length && this.nodes[wholeNodes].count <= left)
      left -= this.nodes[wholeNodes++].count;
    if (wholeNodes > 0) this.dropNodes(0, wholeNodes);
    if (left === 0) return;
    const starts = this.recordStarts(this.nodes[0], left + 1);
    this.cut(0, 0, starts[left] - starts[0], left);
  }

  /** Sweeps up to `nodeCount` nodes from the one at `firstIndex`, and returns the index to go on from. */
  removeWhere(isUnwanted: RecordTest, firstIndex: number, nodeCount: number): number {
    let index = firstIndex;
    for (let left = nodeCount; left > 0 && index < this.nodes.length; left--) {
      const node = this.nodes[index];
      const unwantedCount = this.countWhere(node, isUnwanted);
      if (unwantedCount === node.count) this.dropNodes(index, 1);
      else {
        if (unwantedCount > 0) this.closeGaps(node, isUnwanted);
        node.count -= unwantedCount;
        this.size -= unwantedCount;
        index++;
      }
    }
    return index;
  }

  /** Takes time in proportion to the nodes that it counts. */
  countBelow(id: StreamId): number {
    const index = this.nodeIndexFor(id);
    let count = 0;
    for (let i = 0; i < index; i++) count += this.nodes[i].count;
    return index === this.nodes.length ? count : count + this.seek(this.nodes[index], id).rank;
  }

  sizeBytes(): number {
    return this.nodes.reduce(
      (sum, { block }) => sum + NODE_HEAP_BYTES + this.blocks.sizeBytesOf(block),
      LIST_HEAP_BYTES,
    );
  }

  clone(): IdList {
    const copy = new IdList(this.blocks);
    copy.size = this.size;
    copy.nodes = this.nodes.map((node) => ({ ...node, block: this.blocks.retain(node.block) }));
    this.blocks.memory.usedBytes += this.nodes.length * NODE_HEAP_BYTES;
    return copy;
  }

  release(): void {
    this.dropNodes(0, this.nodes.length);
    this.blocks.memory.usedBytes -= LIST_HEAP_BYTES;
  }

  /** The first node that can hold `id` or a higher one, or the number of nodes. */
  private nodeIndexFor(id: StreamId): number {
    let low = 0;
    let high = this.nodes.length;
    if (high === 0 || this.nodes[high - 1].highestId < id) return high;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.nodes[middle].highestId < id) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  private nodeIndexForAppend(id: StreamId, recordBytes: number): number {
    const tail = this.nodes.at(-1);
    const hasRoom =
      tail !== undefined &&
      tail.addedCount < MAX_APPENDS_PER_NODE &&
      this.blocks.lengthOf(tail.block) + recordBytes <= MAX_NODE_BYTES;
    if (!hasRoom) this.addNode(this.nodes.length, this.blocks.create(0), 0, id);
    return this.nodes.length - 1;
  }

  /** Where in its node the record is or belongs, and its size if it is there. Leaves `id` in `sought`. */
  private seek(node: Node, id: StreamId): { offset: number; rank: number; foundBytes: number } {
    putId(sought, id);
    const bytes = this.blocks.bufferOf(node.block);
    const start = this.blocks.startOf(node.block);
    for (let rank = 0, at = start; rank < node.count && id <= node.highestId; rank++, at = recordEnd(bytes, at)) {
      const order = compareWithSought(bytes, at);
      if (order >= 0) return { offset: at - start, rank, foundBytes: order === 0 ? recordEnd(bytes, at) - at : 0 };
    }
    return { offset: this.blocks.lengthOf(node.block), rank: node.count, foundBytes: 0 };
  }

  private recordStarts({ block, count }: Node, wantedCount = count): number[] {
    const bytes = this.blocks.bufferOf(block);
    const starts = [this.blocks.startOf(block)];
    for (let i = 1; i < wantedCount; i++) starts.push(recordEnd(bytes, starts[i - 1]));
    return starts;
  }

  private cut(index: number, offset: number, lengthBytes: number, count: number): void {
    const node = this.nodes[index];
    if (count === node.count) this.dropNodes(index, 1);
    else {
      node.block = this.blocks.splice(node.block, offset, lengthBytes, 0);
      node.count -= count;
      this.size -= count;
    }
  }

  private countWhere({ block, count }: Node, test: RecordTest): number {
    const bytes = this.blocks.bufferOf(block);
    let foundCount = 0;
    for (let i = 0, end = this.blocks.startOf(block); i < count; i++) {
      end = recordEnd(bytes, end);
      if (test(bytes, end)) foundCount++;
    }
    return foundCount;
  }

  private closeGaps(node: Node, isUnwanted: RecordTest): void {
    const { blocks } = this;
    const block = blocks.splice(node.block, 0, 0, 0);
    const [bytes, start] = [blocks.bufferOf(block), blocks.startOf(block)];
    const blockEnd = start + blocks.lengthOf(block);
    let to = start;
    for (let at = start, end = start; at < blockEnd; at = end) {
      end = recordEnd(bytes, at);
      if (isUnwanted(bytes, end)) continue;
      if (to !== at) bytes.copyWithin(to, at, end);
      to += end - at;
    }
    node.block = blocks.splice(block, to - start, blockEnd - to, 0);
  }

  private split(index: number): void {
    const { blocks } = this;
    const node = this.nodes[index];
    const keptCount = node.count >> 1;
    const starts = this.recordStarts(node, keptCount + 1);
    const keptBytes = starts[keptCount] - starts[0];
    const movedBytes = blocks.lengthOf(node.block) - keptBytes;
    const upper = blocks.splice(blocks.retain(node.block), 0, keptBytes, 0);
    this.addNode(index + 1, upper, node.count - keptCount, node.highestId);
    node.highestId = idAt(blocks.bufferOf(node.block), starts[keptCount - 1]);
    node.count = node.addedCount = keptCount;
    node.block = blocks.splice(node.block, keptBytes, movedBytes, 0);
  }

  private addNode(index: number, block: BlockId, count: number, highestId: StreamId): void {
    this.nodes.splice(index, 0, { block, count, addedCount: count, highestId });
    this.blocks.memory.usedBytes += NODE_HEAP_BYTES;
  }

  private dropNodes(index: number, nodeCount: number): void {
    const dropped = this.nodes.splice(index, nodeCount);
    for (const { count } of dropped) this.size -= count;
    this.blocks.releaseAll(dropped.map(({ block }) => block));
    this.blocks.memory.usedBytes -= nodeCount * NODE_HEAP_BYTES;
  }
}
