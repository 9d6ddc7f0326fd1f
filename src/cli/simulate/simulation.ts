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
