/**
 * W-TinyLFU (Einziger, Friedman and Manes, 2017). New keys enter an LRU window. One that leaves the window gets into
 * the main part, a segmented LRU, only if it has been used more often than the key it would push out.
 *
 * It departs from the paper in two larger ways. A key that is held has its count in its node, and the sketch serves only those that
 * have left, so a hit never touches the sketch. And the window's size does not follow a hill climber, which needs many
 * times the cache's size in requests for each step: each miss on a key that was only just evicted says which of
 * the two parts would have made better use of a little more room.
 */
import { FrequencySketch, MAX_COUNT } from "./frequency-sketch.js";
import { Ghosts } from "./history.js";
import { NOTE, type Node, NodeList, type Nodes } from "./nodes.js";
import type { Ordering } from "./ordering.js";

const MIN_WINDOW_SHARE = 0.01;
const MAX_WINDOW_SHARE = 0.95;
/** The keys by which one telling miss moves the window's edge. */
const WINDOW_STEP_KEYS = 3;
/** "A little more room", as a share of the keys held. */
const MARGIN_SHARE = 0.07;
/** How far beyond the window's edge misses are still noticed. */
const REACH_SHARE = 0.75;
/** Room that far out is taken from the whole main part, so it must promise this many times the hits of that part. */
const FAR_GAIN_FACTOR = 1.5;
/** And it must be ahead by this many hits for each key of room, which one lap of a loop never is. */
const FAR_LEAD_HITS = 4;
/** The window may run over by this share, so that the small keys which follow one large eviction still face the test. */
const WINDOW_SLACK_SHARE = 1 / 64;
/** The share of the main part for keys that were used again there. */
const PROVEN_SHARE = 0.8;
const MAX_DEMOTIONS_PER_STEP = 8;
/** All counts are halved after this many uses for each key held. */
const USES_PER_KEY_IN_PERIOD = 20;
const SKETCH_WORDS_PER_KEY = 2;
/** A standing is a count, plus this for a key that is proven. */
const PROVEN_STANDING = MAX_COUNT + 1;

export class TinyLfu implements Ordering {
  readonly histories: readonly [FrequencySketch, Ghosts, Ghosts];
  readonly frequencies = {
    of: (node: Node): number => this.countOf(node),
    restore: (node: Node, frequency: number): void => {
      this.setCount(node, frequency);
      if (frequency > 1) this.protect(node);
    },
  };
  private readonly sketch: FrequencySketch;
  private readonly windowEvictions: RecentEvictions;
  private readonly mainEvictions: RecentEvictions;
  private readonly window: NodeList;
  private readonly probation: NodeList;
  private readonly proven: NodeList;
  private windowShare = MIN_WINDOW_SHARE;
  /** Hits for each key of room: what a much larger window would have had lately, less what the main part had. */
  private farLead = 0;
  private isEvicting = false;
  private hasEvicted = false;
  private usesInPeriod = 0;
  private period = 0;

  constructor(private readonly nodes: Nodes) {
    this.sketch = new FrequencySketch(nodes.memory, SKETCH_WORDS_PER_KEY);
    this.windowEvictions = new RecentEvictions(nodes.memory, REACH_SHARE);
    this.mainEvictions = new RecentEvictions(nodes.memory, 1.5 * MARGIN_SHARE);
    this.histories = [this.sketch, this.windowEvictions, this.mainEvictions];
    this.window = new NodeList(nodes);
    this.probation = new NodeList(nodes);
    this.proven = new NodeList(nodes);
  }

  added(node: Node, keyHash: number): void {
    this.learnFromMiss(keyHash);
    this.setCount(node, this.sketch.estimate(keyHash) + 1);
    this.window.add(node);
    const slack = this.hasEvicted ? this.nodes.rankedCount * WINDOW_SLACK_SHARE : 0;
    if (this.window.size > this.windowLimit + slack) this.probation.take(this.window.oldest);
    this.age();
  }

  accessed(node: Node): void {
    // A burst of uses in the window is one occasion, and says nothing of whether the key will be wanted later.
    if (this.window.has(node)) this.window.take(node);
    else {
      this.setCount(node, this.countOf(node) + 1);
      this.protect(node);
      this.farLead = Math.max(0, this.farLead - FAR_GAIN_FACTOR / (this.probation.size + this.proven.size));
    }
    this.age();
  }

  leaving(node: Node, keyHash: number): void {
    this.sketch.raise(keyHash, this.countOf(node));
    if (this.isEvicting) (this.window.has(node) ? this.windowEvictions : this.mainEvictions).add(keyHash);
    this.isEvicting = false;
  }

  victim(): Node {
    this.isEvicting = this.hasEvicted = true;
    const candidate = this.window.oldest;
    const incumbent = this.probation.oldest || this.proven.oldest;
    if (incumbent === 0) return candidate;
    if (this.window.size < this.windowLimit) return incumbent;
    const incumbentCount = this.countOf(incumbent);
    if (this.countOf(candidate) > incumbentCount) {
      this.probation.take(candidate);
      return incumbent;
    }
    // The winner goes to the back, or one key with a high count would shield all the stale ones behind it.
    if (incumbentCount > 1) this.probation.take(incumbent);
    return candidate;
  }

  standingOf(node: Node): number {
    return this.countOf(node) + (this.proven.has(node) ? PROVEN_STANDING : 0);
  }

  adopt(node: Node, standing: number): void {
    this.setCount(node, standing & MAX_COUNT);
    (standing >= PROVEN_STANDING ? this.proven : this.probation).add(node);
  }

  private get windowLimit(): number {
    return Math.ceil(this.nodes.rankedCount * this.windowShare);
  }

  private learnFromMiss(keyHash: number): void {
    const count = this.nodes.rankedCount;
    const roomLacked = this.windowEvictions.roomLackedFor(keyHash);
    if (roomLacked <= count * MARGIN_SHARE) this.resizeWindow(WINDOW_STEP_KEYS);
    else if (roomLacked <= count * REACH_SHARE) {
      // Keys that all come back after the same long delay leave no trace near the edge.
      this.farLead = Math.min(this.farLead + 1 / roomLacked, 2 * FAR_LEAD_HITS);
      if (this.farLead > FAR_LEAD_HITS) this.resizeWindow(WINDOW_STEP_KEYS);
    } else if (this.mainEvictions.roomLackedFor(keyHash) <= count * MARGIN_SHARE) this.resizeWindow(-WINDOW_STEP_KEYS);
  }

  private resizeWindow(keys: number): void {
    const limitBefore = this.windowLimit;
    this.windowShare = Math.min(
      Math.max(this.windowShare + keys / this.nodes.rankedCount, MIN_WINDOW_SHARE),
      MAX_WINDOW_SHARE,
    );
    for (let excess = limitBefore - this.windowLimit; excess > 0 && this.window.size > this.windowLimit; excess--) {
      this.probation.take(this.window.oldest);
    }
    this.demoteExcess();
  }

  private protect(node: Node): void {
    this.proven.take(node);
    this.demoteExcess();
  }

  private demoteExcess(): void {
    const limit = this.nodes.rankedCount * (1 - this.windowShare) * PROVEN_SHARE;
    for (let step = 0; step < MAX_DEMOTIONS_PER_STEP && this.proven.size > limit; step++)
      this.probation.take(this.proven.oldest);
  }

  private age(): void {
    if (++this.usesInPeriod >= this.nodes.rankedCount * USES_PER_KEY_IN_PERIOD) {
      this.usesInPeriod = 0;
      this.period++;
      this.sketch.startHalving();
    }
    this.sketch.continueHalving();
  }

  /** A node's note is its count below the period in which it was set, so halving need not visit it. */
  private countOf(node: Node): number {
    const note = this.nodes.get(node, NOTE);
    return (note & MAX_COUNT) >> Math.min(((this.period << 4) - (note & ~MAX_COUNT)) >>> 4, 4);
  }

  private setCount(node: Node, count: number): void {
    this.nodes.set(node, NOTE, (this.period << 4) | Math.min(count, MAX_COUNT));
  }
}

/** The keys that one part would still hold, were it larger. */
class RecentEvictions extends Ghosts {
  private count = 0;

  add(keyHash: number): void {
    this.remember(keyHash, this.count);
    this.count = (this.count + 1) | 0;
  }

  /** How many more keys the part would have had to hold to keep this one. Infinity if it is not remembered. */
  roomLackedFor(keyHash: number): number {
    const countThen = this.recall(keyHash);
    return countThen === undefined ? Number.POSITIVE_INFINITY : (this.count - countThen) >>> 0;
  }
}
