/**
 * 2Q (Johnson and Shasha, 1994). New keys pass through a queue in which a quick second use counts for nothing.
 * Only a key that is used again after that joins the main LRU list, so a scan cannot flush it.
 */
import { Ghosts } from "./history.js";
import { NOTE, type Node, NodeList, type Nodes } from "./nodes.js";
import type { Ordering } from "./ordering.js";

/** The paper's Kin and Kout. */
const NEWCOMER_SHARE = 0.25;
const GHOST_SHARE = 0.5;
const ARRIVAL = NOTE;

export class TwoQueues implements Ordering {
  readonly histories: readonly [Ghosts];
  private readonly newcomers: NodeList;
  private readonly main: NodeList;
  private arrivals = 0;
  private departures = 0;

  constructor(private readonly nodes: Nodes) {
    this.histories = [new Ghosts(nodes.memory, 1.5 * GHOST_SHARE)];
    this.newcomers = new NodeList(nodes);
    this.main = new NodeList(nodes);
  }

  added(node: Node, keyHash: number): void {
    const departure = this.histories[0].recall(keyHash);
    const isRemembered =
      departure !== undefined && (this.departures - departure) >>> 0 <= this.nodes.rankedCount * GHOST_SHARE;
    this.adopt(node, isRemembered ? 1 : 0);
  }

  standingOf(node: Node): number {
    return this.main.has(node) || this.nodes.wasUsedAgain(node) ? 1 : 0;
  }

  adopt(node: Node, standing: number): void {
    if (standing !== 0) {
      this.main.add(node);
      return;
    }
    this.newcomers.add(node);
    this.nodes.set(node, ARRIVAL, this.arrivals);
    this.arrivals = (this.arrivals + 1) | 0;
  }

  accessed(node: Node): void {
    // While the cache fills, the queue outgrows its share. A key beyond the share counts as having been through it.
    const laterArrivals = (this.arrivals - this.nodes.get(node, ARRIVAL) - 1) >>> 0;
    if (this.main.has(node) || laterArrivals > this.nodes.rankedCount * NEWCOMER_SHARE) this.main.take(node);
    else this.nodes.markUsedAgain(node);
  }

  leaving(node: Node, keyHash: number): void {
    if (this.main.has(node)) return;
    this.departures = (this.departures + 1) | 0;
    this.histories[0].remember(keyHash, this.departures);
  }

  victim(): Node {
    const { newcomers, main } = this;
    return newcomers.size > this.nodes.rankedCount * NEWCOMER_SHARE
      ? newcomers.oldest
      : main.oldest || newcomers.oldest;
  }
}
