/**
 * One node for each key, off the JavaScript heap, for the policies that keep keys in exact order.
 *
 * An entry's usage word is the number of its node. A node is in one queue at a time. Numbers are kept dense, by moving
 * the last node into a free place, so that the memory of a million small keys is not still held when a thousand
 * large ones have replaced them.
 */
import type { Memory } from "../../memory/memory.js";
import { PagedWords } from "./paged-words.js";

/** Never 0, which is none. */
export type Node = number;

export const ENTRY = 0;
/** The number of the entry's table, above a mark, above the number of the node's queue. */
const OWNER = 1;
/** These two belong to the node's queue. */
const BEFORE = 2;
const AFTER = 3;
export const STAMP = 4;
/** This one belongs to the policy. */
export const NOTE = 5;
const NODE_WORDS = 6;
const NODE_BYTES = NODE_WORDS * 4;

const QUEUE_MASK = 7;
const USED_AGAIN = 8;
const TABLE_SHIFT = 4;

interface Queue {
  /** Takes the node out of the queue, and leaves it in none. */
  remove(node: Node): void;
  /** One of its nodes has been copied to this new number. */
  renumbered(node: Node): void;
  dispose?(): void;
}

export class Nodes {
  /** Nodes in use. */
  count = 0;
  /** What each node adds to `usedBytes`. */
  bytesPerNode = NODE_BYTES;
  /** The highest number, in use or free. */
  last: Node = 0;
  private readonly words = new PagedWords();
  private readonly queues: Queue[] = [];
  private readonly free = new NodeList(this);
  /** Nodes that the Ordering is not to know of yet. */
  readonly unranked = new NodeList(this);

  constructor(readonly memory: Memory) {}

  get rankedCount(): number {
    return this.count - this.unranked.size;
  }

  get(node: Node, field: number): number {
    return this.words.get(node * NODE_WORDS + field);
  }

  set(node: Node, field: number, word: number): void {
    this.words.set(node * NODE_WORDS + field, word);
  }

  /** 0 for a free node. */
  tableNumberOf(node: Node): number {
    return this.get(node, OWNER) >> TABLE_SHIFT;
  }

  /** For a use that leaves the key among the first to go. After a restart it gets the benefit of the doubt. */
  markUsedAgain(node: Node): void {
    this.set(node, OWNER, this.get(node, OWNER) | USED_AGAIN);
  }

  wasUsedAgain(node: Node): boolean {
    return (this.get(node, OWNER) & USED_AGAIN) !== 0;
  }

  /** The caller must put the node in a queue. */
  create(tableNumber: number): Node {
    let node = this.free.newest;
    if (node !== 0) this.free.remove(node);
    else {
      this.words.resize((this.last + 2) * NODE_WORDS);
      node = ++this.last;
    }
    this.set(node, OWNER, tableNumber << TABLE_SHIFT);
    this.count++;
    this.memory.usedBytes += this.bytesPerNode;
    return node;
  }

  release(node: Node): void {
    this.unlink(node);
    this.set(node, OWNER, 0);
    this.free.add(node);
    this.count--;
    this.memory.usedBytes -= this.bytesPerNode;
  }

  /** Gives up the highest number if too many are free. Returns the new number of the node that had it, or 0. */
  compact(): Node {
    if (this.free.size <= 16 + (this.count >> 4)) return 0;
    const { last } = this;
    const hole = this.free.has(last) ? last : this.free.oldest;
    this.free.remove(hole);
    if (hole !== last) {
      for (let field = 0; field < NODE_WORDS; field++) this.set(hole, field, this.get(last, field));
      this.queues[this.queueNumberOf(hole)].renumbered(hole);
    }
    this.words.resize(this.last-- * NODE_WORDS);
    return hole === last ? 0 : hole;
  }

  unlink(node: Node): void {
    this.queues[this.queueNumberOf(node)].remove(node);
  }

  register(queue: Queue): number {
    return this.queues.push(queue) - 1;
  }

  queueNumberOf(node: Node): number {
    return this.get(node, OWNER) & QUEUE_MASK;
  }

  setQueueNumber(node: Node, queueNumber: number): void {
    this.set(node, OWNER, (this.get(node, OWNER) & ~QUEUE_MASK) | queueNumber);
  }

  dispose(): void {
    for (const queue of this.queues) queue.dispose?.();
    this.words.dispose();
    this.memory.usedBytes -= this.count * this.bytesPerNode;
    this.count = this.last = 0;
  }
}

/** Nodes in the order in which they were added. */
export class NodeList implements Queue {
  size = 0;
  oldest: Node = 0;
  newest: Node = 0;
  private readonly number: number;

  constructor(private readonly nodes: Nodes) {
    this.number = nodes.register(this);
  }

  has(node: Node): boolean {
    return this.nodes.queueNumberOf(node) === this.number;
  }

  /** For a node that is in no queue. */
  add(node: Node): void {
    this.nodes.setQueueNumber(node, this.number);
    this.join(this.newest, node);
    this.join(node, 0);
    this.size++;
  }

  /** Makes a node of this or any other queue the newest here. */
  take(node: Node): void {
    if (node === this.newest) return;
    this.nodes.unlink(node);
    this.add(node);
  }

  remove(node: Node): void {
    this.join(this.nodes.get(node, BEFORE), this.nodes.get(node, AFTER));
    this.size--;
  }

  renumbered(node: Node): void {
    this.join(this.nodes.get(node, BEFORE), node);
    this.join(node, this.nodes.get(node, AFTER));
  }

  private join(before: Node, after: Node): void {
    if (before === 0) this.oldest = after;
    else this.nodes.set(before, AFTER, after);
    if (after === 0) this.newest = before;
    else this.nodes.set(after, BEFORE, before);
  }
}

const POSITION = BEFORE;
const TIME = AFTER;
export const HEAP_SLOT_BYTES = 4;

/** Nodes by a 32-bit time that may wrap, earliest first: a binary heap. */
export class NodeHeap implements Queue {
  size = 0;
  private readonly slots = new PagedWords();
  private readonly number: number;

  constructor(private readonly nodes: Nodes) {
    this.number = nodes.register(this);
  }

  get earliest(): Node {
    return this.size === 0 ? 0 : this.slots.get(0);
  }

  has(node: Node): boolean {
    return this.nodes.queueNumberOf(node) === this.number;
  }

  /** For a node that is in no queue. */
  add(node: Node, time: number): void {
    this.nodes.setQueueNumber(node, this.number);
    this.nodes.set(node, TIME, time);
    this.resize(this.size + 1);
    this.settle(node, this.size - 1);
  }

  remove(node: Node): void {
    const last = this.slots.get(this.size - 1);
    this.resize(this.size - 1);
    if (last !== node) this.settle(last, this.nodes.get(node, POSITION));
  }

  renumbered(node: Node): void {
    this.slots.set(this.nodes.get(node, POSITION), node);
  }

  dispose(): void {
    this.resize(0);
    this.slots.dispose();
  }

  private resize(size: number): void {
    this.size = size;
    this.slots.resize(size);
  }

  /** Puts the node where it belongs, starting from an empty position. */
  private settle(node: Node, start: number): void {
    const { slots } = this;
    let at = start;
    for (; at > 0 && this.isEarlier(node, slots.get((at - 1) >> 1)); at = (at - 1) >> 1) {
      this.place(slots.get((at - 1) >> 1), at);
    }
    for (let child = 2 * at + 1; child < this.size; at = child, child = 2 * at + 1) {
      if (child + 1 < this.size && this.isEarlier(slots.get(child + 1), slots.get(child))) child++;
      if (!this.isEarlier(slots.get(child), node)) break;
      this.place(slots.get(child), at);
    }
    this.place(node, at);
  }

  private isEarlier(node: Node, other: Node): boolean {
    return ((this.nodes.get(node, TIME) - this.nodes.get(other, TIME)) | 0) < 0;
  }

  private place(node: Node, position: number): void {
    this.slots.set(position, node);
    this.nodes.set(node, POSITION, position);
  }
}
