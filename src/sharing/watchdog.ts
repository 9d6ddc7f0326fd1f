/**
 * Measures an owner's silence, and keeps the process alive while calls are pending.
 *
 * It counts ticks instead of reading a clock. A call then costs no timer, and a time in which this process was itself
 * stopped or busy counts as one tick, so it never blames the owner for replies that it has not looked at.
 */
import { MAX_TIMER_MS, realTimers } from "../base/slices.js";

const TICKS_PER_TIMEOUT = 10;

export class Watchdog {
  tick = 0;
  #heardTick = 0;
  /** Once one call has waited out the timeout, the next need not: else a request of ten calls would wait ten times. */
  #patienceTicks = TICKS_PER_TIMEOUT;
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly timeoutMs: number,
    private readonly onTick: () => void,
  ) {}

  /** A call made up to this tick has met silence for the whole timeout. */
  get overdueTick(): number {
    const tick = this.tick - this.#patienceTicks - 1;
    return this.#heardTick <= tick ? tick : Number.NEGATIVE_INFINITY;
  }

  /** The silence begins anew. */
  reset(): void {
    this.#heardTick = this.tick;
    this.#patienceTicks = TICKS_PER_TIMEOUT;
  }

  losePatience(): void {
    this.#patienceTicks = 1;
  }

  /** Starts the ticks if need be. They go on either way, until `stop`. */
  keepAlive(isNeeded: boolean): void {
    if (!isNeeded) this.#timer?.unref();
    else if (this.#timer !== undefined) this.#timer.ref();
    else {
      const tickMs = Math.min(Math.ceil(this.timeoutMs / TICKS_PER_TIMEOUT), MAX_TIMER_MS);
      this.#timer = realTimers.setInterval(() => {
        this.tick++;
        this.onTick();
      }, tickMs);
    }
  }

  stop(): void {
    realTimers.clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
