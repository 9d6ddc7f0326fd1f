/** Holds clients' requests back: for a time, by CLIENT PAUSE, or while the contents are being reloaded or saved to exit. */
import { MAX_TIMER_MS, monotonicMs, realTimers } from "../base/slices.js";

export class Pause {
  isOn = false;
  private timed: { readonly untilMs: number; readonly holdsReads: boolean; readonly timer: NodeJS.Timeout } | undefined;
  private jobCount = 0;

  constructor(private readonly onEnd: () => void) {}

  get holdsReads(): boolean {
    return this.jobCount > 0 || this.timed?.holdsReads === true;
  }

  /** Where two pauses overlap, the later end and the stricter kind win. */
  forMs(durationMs: number, holdsReads: boolean): void {
    const { timed } = this;
    const untilMs = Math.max(timed?.untilMs ?? 0, monotonicMs() + durationMs);
    realTimers.clearTimeout(timed?.timer);
    const timer = realTimers.setTimeout(() => this.endTimed(), Math.min(untilMs - monotonicMs(), MAX_TIMER_MS)).unref();
    this.timed = { untilMs, holdsReads: holdsReads || timed?.holdsReads === true, timer };
    this.isOn = true;
  }

  endTimed(): void {
    realTimers.clearTimeout(this.timed?.timer);
    this.timed = undefined;
    this.review();
  }

  async during(job: () => Promise<void>): Promise<void> {
    this.jobCount++;
    this.isOn = true;
    try {
      await job();
    } finally {
      this.jobCount--;
      this.review();
    }
  }

  private review(): void {
    this.isOn = this.jobCount > 0 || this.timed !== undefined;
    this.onEnd();
  }
}
