/**
 * LRU-K with K = 2 (O'Neil, O'Neil and Weikum, 1993): the key whose last use but one is longest ago, and before it
 * any key used only once. The last use of a key that has left is remembered. O(log n) for each use.
 */
import { Ghosts } from "./history.js";
import { HEAP_SLOT_BYTES, NOTE, type Node, NodeHeap, NodeList, type Nodes } from "./nodes.js";
import type { Ordering } from "./ordering.js";

/** The newest keys are safe while they are this share or less, which gives them time for a second use. */
const NEWCOMER_SHARE = 0.05;
const LAST_USE = NOTE;

export class LruK implements Ordering {
  readonly histories: readonly [Ghosts];
  private readonly usedOnce: NodeList;
  private readonly byUseBeforeLast: NodeHeap;
  private uses = 0;

  constructor(private readonly nodes: Nodes) {
    this.histories = [new Ghosts(nodes.memory, 1)];
    // Counted for every key, or a mere read could take the cache over its limit.
    nodes.bytesPerNode += HEAP_SLOT_BYTES;
    this.usedOnce = new NodeList(nodes);
    this.byUseBeforeLast = new NodeHeap(nodes);
  }

  added(node: Node, keyHash: number): void {
    this.place(node, this.histories[0].recall(keyHash));
  }

  accessed(node: Node): void {
    this.nodes.unlink(node);
    this.place(node, this.nodes.get(node, LAST_USE));
  }

  leaving(node: Node, keyHash: number): void {
    this.histories[0].remember(keyHash, this.nodes.get(node, LAST_USE));
  }

  victim(): Node {
    const { usedOnce, byUseBeforeLast } = this;
    if (usedOnce.size > this.nodes.rankedCount * NEWCOMER_SHARE) return usedOnce.oldest;
    return byUseBeforeLast.earliest || usedOnce.oldest;
  }

  standingOf(node: Node): number {
    return this.usedOnce.has(node) ? 0 : 1;
  }

  adopt(node: Node, standing: number): void {
    this.place(node, standing === 0 ? undefined : this.uses);
  }

  private place(node: Node, earlierUse: number | undefined): void {
    if (earlierUse === undefined) this.usedOnce.add(node);
    else this.byUseBeforeLast.add(node, earlierUse);
    this.uses = (this.uses + 1) | 0;
    this.nodes.set(node, LAST_USE, this.uses);
  }
}
