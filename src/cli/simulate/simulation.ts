/** Plays a trace against the real engine: a GET for each request, and a SET after each miss. */
import { codeOf } from "../../base/errors.js";
import { createCommandTable } from "../../commands/table.js";
import { getText, setText } from "../../engine/direct-strings.js";
import { Engine } from "../../engine/engine.js";
import { POLICIES, type PolicyName } from "../../engine/eviction/policies.js";
import { Session } from "../../engine/session.js";
import type { Trace } from "./trace.js";

export interface Result {
  readonly policy: PolicyName | "optimal";
  /** In keys. */
  readonly size: number;
  readonly hits: number;
  /** 0 to 1. */
  readonly hitRatio: number;
}

/** What `--json` prints. */
export interface Simulation {
  readonly trace: string;
  readonly requests: number;
  readonly keys: number;
  readonly results: readonly Result[];
}

/** A trace has no times. Only the decay of LFU's counters depends on this. */
const MS_PER_REQUEST = 1;
/** Gives the volatile policies something to evict, and outlasts any trace. */
const LONG_TTL_MS = 2 ** 40;

export function simulatedHits({ requests }: Trace, policy: PolicyName, size: number, seed: number): number {
  let nowMs = 0;
  const engine = new Engine({ commands: createCommandTable(), now: () => nowMs, seed });
  const session = new Session(engine);
  const ttlMs = POLICIES[policy].scope === "volatile" ? LONG_TTL_MS : Number.POSITIVE_INFINITY;
  engine.inUnit("client", () => engine.limit.configure({ maxKeys: size, policy }));
  for (const keyNumber of requests) {
    nowMs += MS_PER_REQUEST;
    const key = String(keyNumber);
    try {
      if (getText(session, key) === undefined) setText(session, key, "", ttlMs);
    } catch (error) {
      if (codeOf(error) !== "OOM" || policy !== "noeviction") throw error;
    }
  }
  engine.dispose();
  return engine.stats.keyspaceHits;
}

export const percentOf = ({ hitRatio }: Result): string => (100 * hitRatio).toFixed(1);

/** The results of each policy, in the order in which they were run. */
export function byPolicy({ results }: Simulation): Result[][] {
  const policies = new Set(results.map(({ policy }) => policy));
  return [...policies].map((name) => results.filter(({ policy }) => policy === name));
}

/** Belady's algorithm (1966): evict the key that is next wanted furthest in the future. No policy can do better. */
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
