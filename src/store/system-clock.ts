/**
 * The default clock. It is the system's, watched so that a step back does not lengthen lifetimes.
 *
 * A step back is a reading a second or more below the last one. The clock alone decides that, so one that stands still,
 * as under fake timers, never steps. The monotonic clock only tells how long ago the last reading was.
 */
import { monotonicMs } from "../base/slices.js";
import { MIN_STEP_MS } from "./steady-clock.js";

export class SystemClock {
  private lastMs = Date.now();
  private lastMonotonicMs = monotonicMs();
  private isWatching = false;

  /** `isBusy` says that commands cannot run now. `onStep` may run them. */
  constructor(
    private readonly isBusy: () => boolean,
    private readonly onStep: (stepMs: number) => void,
  ) {}

  /** Until then there are no deadlines to move, or no log for the moves. */
  start(): void {
    this.now();
    this.isWatching = true;
  }

  /** It looks once more, since the last save and the next start go by the new time. */
  stop(): void {
    this.now();
    this.isWatching = false;
  }

  /** Date is looked up on each call, so that fake timers installed after import work. */
  readonly now = (): number => {
    const nowMs = Date.now();
    return nowMs === this.lastMs ? nowMs : this.moveTo(nowMs);
  };

  private moveTo(nowMs: number): number {
    const { lastMs, lastMonotonicMs } = this;
    const hasStepped = nowMs <= lastMs - MIN_STEP_MS && this.isWatching;
    if (hasStepped && this.isBusy()) return lastMs;
    this.lastMs = nowMs;
    this.lastMonotonicMs = monotonicMs();
    if (hasStepped) this.onStep(nowMs - lastMs - Math.floor(this.lastMonotonicMs - lastMonotonicMs));
    return nowMs;
  }
}
