/**
 * LIRS (Jiang and Zhang, 2002). Most of the cache holds the keys with the shortest gaps between two uses ("low"),
 * and the others ("high") pass through a short queue. It keeps part of a loop that is too long for LRU.
 *
 * The paper's stack is not built. A key would be in it exactly if it was used after the oldest low key was, so
 * comparing two times answers that, and nothing needs pruning.
 */
import { Ghosts } from "./history.js";
import { NOTE, type Node, NodeList, type Nodes } from "./nodes.js";
import type { Ordering } from "./ordering.js";

const HIGH_SHARE = 0.01;
const LAST_USE = NOTE;

export class Lirs implements Ordering {
  readonly histories: readonly [Ghosts];
  private readonly low: NodeList;
  private readonly high: NodeList;
  private uses = 0;

  constructor(private readonly nodes: Nodes) {
    this.histories = [new Ghosts(nodes.memory, 1.5)];
    this.low = new NodeList(nodes);
    this.high = new NodeList(nodes);
  }

  added(node: Node, keyHash: number): void {
    const lastUse = this.histories[0].recall(keyHash);
    const isLow = this.low.size < this.lowLimit || (lastUse !== undefined && this.isInStack(lastUse));
    (isLow ? this.low : this.high).add(node);
    this.used(node);
  }

  accessed(node: Node): void {
    const isLow = this.low.has(node) || this.isInStack(this.nodes.get(node, LAST_USE));
    (isLow ? this.low : this.high).take(node);
    if (!isLow) this.nodes.markUsedAgain(node);
    this.used(node);
  }

  leaving(node: Node, keyHash: number): void {
    const lastUse = this.nodes.get(node, LAST_USE);
    if (this.isInStack(lastUse)) this.histories[0].remember(keyHash, lastUse);
  }

  victim(): Node {
    this.demoteExcess();
    return this.high.oldest || this.low.oldest;
  }

  standingOf(node: Node): number {
    return this.low.has(node) || this.nodes.wasUsedAgain(node) ? 1 : 0;
  }

  adopt(node: Node, standing: number): void {
    (standing === 0 ? this.high : this.low).add(node);
    this.used(node);
  }

  private get lowLimit(): number {
    return this.nodes.rankedCount - Math.ceil(this.nodes.rankedCount * HIGH_SHARE);
  }

  private isInStack(lastUse: number): boolean {
    return this.low.size === 0 || ((lastUse - this.nodes.get(this.low.oldest, LAST_USE)) | 0) > 0;
  }

  private used(node: Node): void {
    this.uses = (this.uses + 1) | 0;
    this.nodes.set(node, LAST_USE, this.uses);
    this.demoteExcess();
  }

  private demoteExcess(): void {
    if (this.low.size > this.lowLimit) this.high.take(this.low.oldest);
  }
}
