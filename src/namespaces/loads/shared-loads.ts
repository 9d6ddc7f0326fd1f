/**
 * One load for all who miss a key at the same time: the part of `getOrSet` and `fetch` that they have in common.
 *
 * Every miss asks the backend for the key's claim. The first to get it starts a flight, and those who are given the same
 * claim join that flight. The backend decides, since only it knows whether the key was written meanwhile, and whether
 * another process is loading.
 */
import type { ByteString } from "../../base/bytes.js";
import { EbbdbError } from "../../base/errors.js";
import { type MaybePromise, runSteps, type Steps } from "../../base/maybe-promise.js";
import { MAX_TIMER_MS, realTimers } from "../../base/slices.js";
import type { Backend, Claim } from "../../store/calls/backend.js";
import { afterMs } from "./claim-table.js";

/** How long a load with no `timeoutMs` keeps others from loading its key. */
export const DEFAULT_HOLD_MS = 30_000;

/** So that the backend, which times the hold by itself, surely agrees that it is over. */
const LAPSE_MARGIN_MS = 50;

/** What a loader is given. */
export interface LoadContext {
  /** Aborts when `timeoutMs` has passed. */
  readonly signal: AbortSignal;
}

/** Whether a later caller may have a flight's outcome. A function says so once there is one. */
export type Verdict<Outcome> = "join" | "replace" | ((outcome: Outcome) => boolean);

export interface Load<Outcome> {
  readonly key: ByteString;
  readonly timeoutMs: number | undefined;
  /** What another has stored by now, if anything. */
  look(): MaybePromise<Outcome | undefined>;
  /** Calls the loader, and stores its value through the claim. After `onLoaded`, a timeout only ends the wait for the store. */
  run(claim: Claim, context: LoadContext, onLoaded: (outcome: Outcome) => void): Promise<Outcome>;
  /** For a load that can be outdated by more than a write to its key. */
  judgeJoining?(): Steps<Verdict<Outcome>>;
}

interface Flight<Outcome> {
  readonly load: Load<Outcome>;
  readonly outcome: Promise<Outcome>;
  /** Resolves when the flight has outlasted its hold, so that those who joined it may load for themselves. */
  readonly lapsed: Promise<void>;
}

/** One caller's `timeoutMs`, which covers its waiting for others and its own load. */
class TimeLimit<Outcome> {
  readonly context: LoadContext;
  isOver = false;
  loaded: Outcome | undefined = undefined;
  private readonly passed: Promise<Outcome> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(timeoutMs: number | undefined) {
    const controller = new AbortController();
    this.context = {
      // Node makes the signal on first use, which costs more than the rest of a load.
      get signal() {
        return controller.signal;
      },
    };
    if (timeoutMs === undefined || timeoutMs > MAX_TIMER_MS) return;
    this.passed = new Promise((resolve, reject) => {
      this.timer = setTimeout(() => {
        this.isOver = true;
        if (this.loaded !== undefined) return resolve(this.loaded);
        const error = new EbbdbError("LOAD_TIMEOUT", `The loader did not finish in ${timeoutMs} ms (timeoutMs).`);
        reject(error);
        controller.abort(error);
      }, timeoutMs);
    });
  }

  race(work: Promise<Outcome>): Promise<Outcome> {
    return this.passed === undefined ? work : Promise.race([this.passed, work]);
  }

  end(): void {
    clearTimeout(this.timer);
    this.isOver = true;
  }
}

/** The store failed before any loader ran. It tells such an error from one of the same kind that a loader threw. */
class StoreFailure {
  constructor(readonly cause: unknown) {}
}

const fromStore = <Value>(answer: MaybePromise<Value>): Promise<Value> =>
  Promise.resolve(answer).catch((cause) => Promise.reject(new StoreFailure(cause)));

async function release(claim: Claim): Promise<void> {
  try {
    await claim.finish([]);
  } catch {} // A claim that cannot be given back lapses.
}

export class SharedLoads {
  private readonly flights = new WeakMap<Claim, Flight<unknown>>();

  constructor(private readonly backend: Pick<Backend, "mode" | "claim">) {}

  /** For a caller who has just missed. On an embedded cache the loader starts before this returns, so no write slips in unseen. */
  async share<Outcome>(load: Load<Outcome>, onStoreFailure?: (error: unknown) => Promise<Outcome>): Promise<Outcome> {
    const limit = new TimeLimit<Outcome>(load.timeoutMs);
    try {
      return await limit.race(this.obtain(load, limit));
    } catch (error) {
      if (!(error instanceof StoreFailure)) throw error;
      return onStoreFailure?.(error.cause) ?? Promise.reject(error.cause);
    } finally {
      limit.end();
    }
  }

  private async obtain<Outcome>(load: Load<Outcome>, limit: TimeLimit<Outcome>): Promise<Outcome> {
    const holdMs = Math.min(load.timeoutMs ?? DEFAULT_HOLD_MS, MAX_TIMER_MS);
    const asked = this.backend.claim(load.key, holdMs);
    const claim = asked instanceof Promise ? await fromStore(asked) : asked;
    const again = async (): Promise<Outcome> => {
      const found = limit.isOver ? undefined : await fromStore(load.look());
      return limit.isOver ? (found as Outcome) : (found ?? this.obtain(load, limit)); // Nobody waits once it is over.
    };
    if (claim === undefined) return again();
    const flight = this.flights.get(claim) as Flight<Outcome> | undefined;
    if (flight === undefined) return this.start(claim, load, holdMs, limit);
    const judged = flight.load.judgeJoining === undefined ? "join" : runSteps(flight.load.judgeJoining());
    const verdict = judged instanceof Promise ? await fromStore(judged) : judged;
    if (verdict === "replace") {
      release(claim);
      return this.obtain(load, limit);
    }
    const joined = flight.outcome.then((outcome) => (verdict === "join" || verdict(outcome) ? outcome : again()));
    return Promise.race([joined, flight.lapsed.then(again)]);
  }

  private start<Outcome>(
    claim: Claim,
    load: Load<Outcome>,
    holdMs: number,
    limit: TimeLimit<Outcome>,
  ): Promise<Outcome> {
    const run = async (): Promise<Outcome> => {
      // A miss that came over a socket may be older than another's load.
      const found = this.backend.mode === "async" ? await fromStore(load.look()) : undefined;
      return found ?? load.run(claim, limit.context, (outcome) => (limit.loaded = outcome));
    };
    let lapseTimer: NodeJS.Timeout | undefined;
    const lapsed = new Promise<void>((resolve) => {
      if (load.timeoutMs === undefined) lapseTimer = afterMs(holdMs + LAPSE_MARGIN_MS, resolve);
    });
    const land = (): void => {
      realTimers.clearTimeout(lapseTimer);
      release(claim);
    };
    const outcome = limit.race(run());
    outcome.then(land, land);
    this.flights.set(claim, { load, outcome, lapsed } as Flight<unknown>);
    return outcome;
  }
}
