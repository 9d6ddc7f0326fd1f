/**
 * Long work runs in slices, with a turn of the event loop between them.
 *
 * These hold on to the real timers: a test that installs fake ones moves the clock for deadlines,
 * and must not thereby freeze a save or the log.
 */
import { AsyncResource } from "node:async_hooks";
import { performance } from "node:perf_hooks";
import timers from "node:timers";

/** How long one slice of background work may hold the event loop. */
export const SLICE_MS = 1;

/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export const monotonicMs: () => number = performance.now.bind(performance);

/** The system's own clock, whatever the `now` option or fake timers say. File times go by it. */
export const wallMs: () => number = Date.now;

const ownContext = new AsyncResource("ebbdb");

/**
 * Runs `work` outside the AsyncLocalStorage context of whichever request is calling. Background work that one request
 * happened to start would otherwise run as that request, and keep its data alive.
 */
export const outsideRequest = <Value>(work: () => Value): Value => ownContext.runInAsyncScope(work);

export const nodeTimers = { ...timers };

/** Such as the `resolve` of a promise. */
type Callback = (nothing?: undefined) => void;

export const realTimers = {
  setImmediate: (run: Callback): NodeJS.Immediate => outsideRequest(() => nodeTimers.setImmediate(run)),
  setTimeout: (run: Callback, ms: number): NodeJS.Timeout => outsideRequest(() => nodeTimers.setTimeout(run, ms)),
  setInterval: (run: Callback, ms: number): NodeJS.Timeout => outsideRequest(() => nodeTimers.setInterval(run, ms)),
  clearImmediate: nodeTimers.clearImmediate,
  clearTimeout: nodeTimers.clearTimeout,
  clearInterval: nodeTimers.clearInterval,
};

export const nextTurn = (): Promise<void> => new Promise((resolve) => realTimers.setImmediate(resolve));

/** Resolves once the command, transaction or slice that is running has ended. Those are synchronous, so a microtask is enough. */
export const endOfUnit = (): Promise<void> => Promise.resolve();
