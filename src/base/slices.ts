/**
 * Long work runs in slices, with a turn of the event loop between them.
 *
 * These hold on to the real timers: a test that installs fake ones moves the clock for deadlines,
 * and must not thereby freeze a save or the log.
 */
import { performance } from "node:perf_hooks";
import timers from "node:timers";

/** How long one slice of background work may hold the event loop. */
export const SLICE_MS = 1;

/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export const monotonicMs: () => number = performance.now.bind(performance);

export const realTimers: Pick<
  typeof timers,
  "setImmediate" | "clearImmediate" | "setTimeout" | "clearTimeout" | "setInterval" | "clearInterval"
> = { ...timers };

export const nextTurn = (): Promise<void> => new Promise((resolve) => realTimers.setImmediate(resolve));

/** Resolves once the command, transaction or slice that is running has ended. Those are synchronous, so a microtask is enough. */
export const endOfUnit = (): Promise<void> => Promise.resolve();
