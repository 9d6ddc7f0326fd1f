/** Belady's algorithm (1966): evict the key that is next wanted furthest in the future. No policy can do better. */
import type { Trace } from "./trace.js";

/** For each request, the position of the next one for the same key, or the trace's length. */
export function nextUsesOf({ requests, keyCount }: Trace): Int32Array {
  const nextUses = new Int32Array(requests.length);
  const upcoming = new Int32Array(keyCount).fill(requests.length);
  for (let at = requests.length - 1; at >= 0; at--) {
    nextUses[at] = upcoming[requests[at]];
    upcoming[requests[at]] = at;
  }
  return nextUses;
}

/** A set of positions that knows its greatest: a binary tree of counts. */
class Positions {
  private readonly leafCount: number;
  private readonly counts: Int32Array;

  constructor(greatest: number) {
    this.leafCount = 2 ** Math.ceil(Math.log2(greatest + 1));
    this.counts = new Int32Array(2 * this.leafCount);
  }

  get size(): number {
    return this.counts[1];
  }

  has(position: number): boolean {
    return this.counts[this.leafCount + position] > 0;
  }

  change(position: number, by: 1 | -1): void {
    for (let at = this.leafCount + position; at > 0; at >>= 1) this.counts[at] += by;
  }

  greatest(): number {
    let at = 1;
    while (at < this.leafCount) at = 2 * at + (this.counts[2 * at + 1] > 0 ? 1 : 0);
    return at - this.leafCount;
  }
}

/** Like the policies, it must take in every key that it misses. */
export function optimalHits(trace: Trace, size: number, nextUses = nextUsesOf(trace)): number {
  const held = new Positions(nextUses.length); // Each key held stands at its next use.
  let hits = 0;
  for (let at = 0; at < nextUses.length; at++) {
    if (held.has(at)) {
      hits++;
      held.change(at, -1);
    } else if (held.size === size) held.change(held.greatest(), -1);
    held.change(nextUses[at], 1);
  }
  return hits;
}
