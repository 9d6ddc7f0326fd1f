/**
 * One load for all who miss a key at the same time: the part of `getOrSet` and `fetch` that they have in common.
 *
 * Every miss asks the backend for the key's claim. The first to get it starts a flight, and those who are given the same
 * claim join that flight. The backend decides, since only it knows whether the key was written meanwhile, and whether
 * another process is loading.
 */
import type { ByteString } from "../../base/bytes.js";
import { EbbdbError } from "../../base/errors.js";
import { MAX_TIMER_MS, realTimers } from "../../base/slices.js";
import type { Backend, Claim } from "../backend.js";
import type { MaybePromise } from "../maybe-promise.js";
import { afterMs } from "./claim-table.js";

/** How long a load with no `timeoutMs` keeps others from loading its key. */
export const DEFAULT_HOLD_MS = 30_000;

/** What a loader is given. */
export interface LoadContext {
  /** Aborts when `timeoutMs` has passed. */
  readonly signal: AbortSignal;
}

export interface Load<Outcome> {
  readonly key: ByteString;
  readonly timeoutMs: number | undefined;
  /** What another has stored by now, if anything. */
  look(): MaybePromise<Outcome | undefined>;
  /** Calls the loader, and stores its value through the claim. */
  run(claim: Claim, context: LoadContext): Promise<Outcome>;
}

interface Flight {
  readonly outcome: Promise<unknown>;
  /** Resolves when the flight has outlasted its hold, so that those who joined it may load for themselves. */
  readonly lapsed: Promise<void>;
}

const ignore = (): void => {};

export class SharedLoads {
  private readonly flights = new WeakMap<Claim, Flight>();

  constructor(private readonly backend: Backend) {}

  /** For a caller who has just missed. On an embedded cache the loader starts before this returns, so no write slips in unseen. */
  async share<Outcome>(load: Load<Outcome>): Promise<Outcome> {
    const holdMs = load.timeoutMs ?? DEFAULT_HOLD_MS;
    for (;;) {
      const asked = this.backend.claim(load.key, holdMs);
      const claim = asked instanceof Promise ? await asked : asked;
      if (claim === undefined) {
        const found = await load.look();
        if (found !== undefined) return found;
        continue;
      }
      const flight = this.flights.get(claim);
      if (flight === undefined) return this.start(claim, load, holdMs);
      return Promise.race([flight.outcome as Promise<Outcome>, flight.lapsed.then(() => this.share(load))]);
    }
  }

  private start<Outcome>(claim: Claim, load: Load<Outcome>, holdMs: number): Promise<Outcome> {
    const controller = new AbortController();
    const run = async (): Promise<Outcome> => {
      // A miss that came over a socket may be older than another's load.
      const found = this.backend.mode === "async" ? await load.look() : undefined;
      return found ?? load.run(claim, controller);
    };
    let lapseTimer: NodeJS.Timeout | undefined;
    const lapsed = new Promise<void>((resolve) => {
      if (load.timeoutMs === undefined) lapseTimer = afterMs(holdMs + 50, resolve);
    });
    const outcome = withTimeout(run(), load.timeoutMs, controller).finally(() => {
      realTimers.clearTimeout(lapseTimer);
      (async () => claim.finish([]))().catch(ignore);
    });
    this.flights.set(claim, { outcome, lapsed });
    return outcome;
  }
}

function withTimeout<Value>(
  work: Promise<Value>,
  timeoutMs: number | undefined,
  controller: AbortController,
): Promise<Value> {
  if (timeoutMs === undefined || timeoutMs > MAX_TIMER_MS) return work;
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      const error = new EbbdbError("LOAD_TIMEOUT", `The loader did not finish in ${timeoutMs} ms (timeoutMs).`);
      reject(error);
      controller.abort(error);
    }, timeoutMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
