import { UsageError } from "../base/errors.js";
import { MOVE_LISTENERS } from "../base/manual-time.js";

function checkFinite(ms: number): number {
  if (!Number.isFinite(ms)) throw new UsageError(`A clock takes a number of milliseconds, not ${String(ms)}.`);
  return ms;
}

/** A clock that moves only when told to. Pass its `now` to `open()`. Moving it then expires the keys that are due, and syncs a log that has waited a second. */
export class ManualClock {
  private timeMs: number;
  private readonly moveListeners = new Set<() => void>();

  /** `startMs` is Unix milliseconds. Default: the real time. */
  constructor(startMs: number = Date.now()) {
    this.timeMs = checkFinite(startMs);
  }

  /** The time in Unix milliseconds. It needs no `this`. */
  readonly now: () => number = Object.assign(() => this.timeMs, { [MOVE_LISTENERS]: this.moveListeners });

  /** Moves the clock on by milliseconds, or back for a negative number. */
  advanceMs(ms: number): void {
    this.setMs(this.timeMs + checkFinite(ms));
  }

  /** Sets the clock, in Unix milliseconds. */
  setMs(timeMs: number): void {
    this.timeMs = checkFinite(timeMs);
    for (const listener of [...this.moveListeners]) listener();
  }
}
