/**
 * One load for all who miss a key at the same time: the part of `getOrSet` and `fetch` that they have in common.
 *
 * Every miss asks the backend for the key's claim. The first to get it starts a flight, and those who are given the same
 * claim join that flight. The backend decides, since only it knows whether the key was written meanwhile, and whether
 * another process is loading.
 *
 * A loader may itself miss, even its own key, as when two layers of a program both cache. Whoever would wait for a
 * flight that is waiting for them loads alone instead.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import type { ByteString } from "../../base/bytes.js";
import { codeOf, EbbdbError } from "../../base/errors.js";
import { type MaybePromise, resultOf } from "../../base/maybe-promise.js";
import { MAX_TIMER_MS, realTimers } from "../../base/slices.js";
import type { Backend, Claim } from "../../store/calls/backend.js";
import { afterMs } from "./claim-table.js";

/** How long a load with no `timeoutMs` keeps others from loading its key. */
const DEFAULT_HOLD_MS = 30_000;

/** So that the backend, which times the hold by itself, surely agrees that it is over. */
const LAPSE_MARGIN_MS = 50;

export const holdMsFor = (timeoutMs: number | undefined): number =>
  Math.min(timeoutMs ?? DEFAULT_HOLD_MS, MAX_TIMER_MS);

/** Whether a later caller may have a flight's outcome. A function says so once there is one. */
export type Verdict<Outcome> = "join" | "replace" | ((outcome: Outcome) => MaybePromise<boolean>);

export interface Load<Outcome> {
  readonly key: ByteString;
  readonly timeoutMs: number | undefined;
  /** What another has stored by now, if anything. It is given the claim where the loader is next. */
  look(claim?: Claim): MaybePromise<Outcome | undefined>;
  /** Calls the loader, and stores its value through the claim, if there is one. */
  run(claim: Claim | undefined, attempt: Attempt<Outcome>): Promise<Outcome>;
  /** For a load that can be outdated by more than a write to its key. */
  judgeJoining?(): MaybePromise<Verdict<Outcome>>;
}

/** For a caller that has asked for the claim already. */
export interface Asked {
  readonly claim: Claim | undefined;
  readonly waitedMs: number;
}

/** One caller's way to a value. Its `timeoutMs` covers its waiting for others and its own load. */
export class Attempt<Outcome> {
  isOver = false;
  /** Once it is set, a timeout only ends the wait for the store. */
  loaded: Outcome | undefined = undefined;
  flight: Flight<unknown> | undefined = undefined;
  private controller: AbortController | undefined = undefined;
  private readonly passed: Promise<Outcome> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(timeoutMs: number | undefined, waitedMs: number) {
    if (timeoutMs === undefined || timeoutMs > MAX_TIMER_MS) return;
    this.passed = new Promise((resolve, reject) => {
      const pass = () => {
        this.isOver = true;
        if (this.loaded !== undefined) return resolve(this.loaded);
        const error = new EbbdbError("LOAD_TIMEOUT", `The loader did not finish in ${timeoutMs} ms (timeoutMs).`);
        reject(error);
        this.controller ??= new AbortController();
        this.controller.abort(error);
      };
      this.timer = setTimeout(pass, Math.max(timeoutMs - waitedMs, 0));
    });
  }

  /** Made on first use, since it costs more than the rest of a load. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    return this.controller.signal;
  }

  /** Runs the loader. Call `endLoader` once it has settled. */
  call<Value>(loader: () => Value): Value {
    return this.flight === undefined ? loader() : this.flight.call(loader);
  }

  endLoader(): void {
    this.flight?.endLoader();
  }

  race(work: Promise<Outcome>): Promise<Outcome> {
    return this.passed === undefined ? work : Promise.race([this.passed, work]);
  }

  end(): void {
    clearTimeout(this.timer);
    this.isOver = true;
  }
}

/** The flight whose loader is running this code. Following it slows every promise, so it is on only while loaders run. */
const loading = new AsyncLocalStorage<Flight<unknown>>();
let runningCount = 0;
let lastFlightNumber = 0;

class Flight<Outcome> {
  readonly number = ++lastFlightNumber;
  outcome!: Promise<Outcome>;
  state: "waiting" | "running" | "over" = "waiting";
  /** The flight whose loader started this one. */
  parent = runningFlight();
  /** The flights that its loader has started or joined. */
  awaited: Flight<unknown>[] = [];
  /** Those who have joined it, and load for themselves once it has outlasted its hold. */
  readonly onLapse: (() => void)[] = [];
  private lapseTimer: NodeJS.Timeout | undefined = undefined;

  constructor(
    readonly loads: SharedLoads,
    readonly load: Load<Outcome>,
  ) {
    this.parent?.awaited.push(this as Flight<unknown>);
  }

  call<Value>(loader: () => Value): Value {
    if (this.state === "over") return loader();
    this.state = "running";
    runningCount++;
    return loading.run(this as Flight<unknown>, loader);
  }

  waitsFor(other: Flight<unknown>, seen = new Set<Flight<unknown>>()): boolean {
    if (this === other) return true;
    return this.awaited.some((each) => !seen.has(each) && each.waitsFor(other, seen.add(each)));
  }

  /** A load with a `timeoutMs` ends by itself. */
  watchHold(): void {
    if (this.load.timeoutMs !== undefined) return;
    this.lapseTimer = afterMs(DEFAULT_HOLD_MS + LAPSE_MARGIN_MS, () => {
      this.endLoader();
      for (const wake of this.onLapse) wake();
    });
  }

  endLoader(): void {
    if (this.state === "running" && --runningCount === 0) loading.disable();
    this.state = "over";
    this.parent = undefined;
    this.awaited.length = 0;
  }

  land(): void {
    realTimers.clearTimeout(this.lapseTimer);
    this.endLoader();
  }
}

function runningFlight(): Flight<unknown> | undefined {
  const flight = runningCount === 0 ? undefined : loading.getStore();
  return flight?.state === "running" ? flight : undefined;
}

/** The store failed before any loader ran. It tells such an error from one of the same kind that a loader threw. */
class StoreFailure {
  constructor(readonly cause: unknown) {}
}

const fromStore = <Value>(answer: Promise<Value>): Promise<Value> =>
  answer.catch((cause) => Promise.reject(new StoreFailure(cause)));

/** A claim that cannot be given back lapses. */
function release(claim: Claim): void {
  const released = claim.finish([]);
  if (released instanceof Promise) released.catch(() => {});
}

export class SharedLoads {
  private readonly flights = new WeakMap<Claim, Flight<unknown>>();

  constructor(private readonly backend: Pick<Backend, "claim">) {}

  /** Whether the code that is running was called by a loader: of this key, or of any. */
  isInsideLoader(key?: ByteString): boolean {
    for (let flight = runningFlight(); flight !== undefined; flight = flight.parent) {
      if (flight.loads === this && (key === undefined || flight.load.key === key)) return true;
    }
    return false;
  }

  /** For a caller who has just missed. On an embedded cache the loader starts before this returns, so no write slips in unseen. */
  async share<Outcome>(
    load: Load<Outcome>,
    onStoreFailure?: (error: unknown) => Promise<Outcome>,
    asked?: Asked,
  ): Promise<Outcome> {
    const attempt = new Attempt<Outcome>(load.timeoutMs, asked?.waitedMs ?? 0);
    try {
      const isNested = this.isInsideLoader(load.key);
      if (isNested && asked?.claim !== undefined && !this.flights.has(asked.claim)) release(asked.claim);
      return await attempt.race(
        isNested ? load.run(undefined, attempt) : this.obtain(load, attempt, lastFlightNumber, asked),
      );
    } catch (error) {
      if (!(error instanceof StoreFailure)) throw error;
      // The call was made before `close()`, which has given up waiting for it.
      if (codeOf(error.cause) === "CLOSED") return await attempt.race(load.run(undefined, attempt));
      return onStoreFailure?.(error.cause) ?? Promise.reject(error.cause);
    } finally {
      attempt.end();
    }
  }

  /** `arrival` is the number of the last flight that began before this caller came. */
  private async obtain<Outcome>(
    load: Load<Outcome>,
    attempt: Attempt<Outcome>,
    arrival: number,
    asked?: Asked,
  ): Promise<Outcome> {
    const answer = asked === undefined ? this.backend.claim(load.key, holdMsFor(load.timeoutMs)) : asked.claim;
    const claim = answer instanceof Promise ? await fromStore(answer) : answer;
    const again = async (): Promise<Outcome> => {
      const found = attempt.isOver ? undefined : await fromStore(resultOf("async", () => load.look()));
      return attempt.isOver ? (found as Outcome) : (found ?? this.obtain(load, attempt, arrival)); // Nobody waits once it is over.
    };
    if (claim === undefined) return again();
    const flight = this.flights.get(claim) as Flight<Outcome> | undefined;
    if (flight === undefined) return await this.start(claim, load, attempt);
    const running = runningFlight();
    if (running !== undefined && flight.waitsFor(running)) return load.run(undefined, attempt);
    running?.awaited.push(flight as Flight<unknown>);
    const judged = (flight.number <= arrival && flight.load.judgeJoining?.()) || "join";
    const verdict = judged instanceof Promise ? await fromStore(judged) : judged;
    if (verdict === "replace") {
      release(claim);
      return this.obtain(load, attempt, arrival);
    }
    const judge = async (outcome: Outcome): Promise<Outcome> =>
      verdict === "join" || (await fromStore(resultOf("async", () => verdict(outcome)))) ? outcome : again();
    const lapsed = new Promise<void>((resolve) => flight.onLapse.push(resolve));
    return Promise.race([flight.outcome.then(judge), lapsed.then(again)]);
  }

  private start<Outcome>(claim: Claim, load: Load<Outcome>, attempt: Attempt<Outcome>): Promise<Outcome> {
    const flight = new Flight(this, load);
    const run = (found: Outcome | undefined): Promise<Outcome> =>
      found === undefined ? load.run(claim, attempt) : Promise.resolve(found);
    const land = (): void => {
      flight.land();
      release(claim);
    };
    attempt.flight = flight as Flight<unknown>;
    flight.watchHold();
    try {
      // A miss that came over a socket may be older than another's load.
      const looked = load.look(claim);
      flight.outcome = attempt.race(looked instanceof Promise ? fromStore(looked).then(run) : run(looked));
    } catch (error) {
      flight.outcome = Promise.reject(error);
    }
    flight.outcome.then(land, land);
    this.flights.set(claim, flight as Flight<unknown>);
    return flight.outcome;
  }
}
