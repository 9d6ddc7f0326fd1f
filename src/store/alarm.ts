/**
 * The timer that wakes active expiry. It sleeps on the global `setTimeout`, unlike slices, so that a test which advances
 * fake timers sees keys expire. Fake ones come and go while a cache lives, and may be advanced by years.
 */
import { MAX_TIMER_MS, monotonicMs, nodeTimers, outsideRequest, realTimers } from "../base/slices.js";

/** The clock may step, or be the user's own, so we look at it this often even when nothing seems due. */
const LOOK_EVERY_MS = 1000;
/** While fake timers skip ahead, a sleep may last this share of the time skipped. Ten years then take 300 wakes. */
const SHARE_OF_SKIPPED_TIME = 1 / 8;

export class Alarm {
  private sleepsOn: typeof setTimeout | undefined = undefined;
  private clear: (() => void) | undefined = undefined;
  private skippedMs = 0;

  /** `onWake` may come early, and is to set the alarm again. */
  constructor(private readonly onWake: () => void) {}

  /** Whether it is set on timers that have since been replaced. */
  get isStranded(): boolean {
    return this.sleepsOn !== undefined && this.sleepsOn !== setTimeout;
  }

  set(delayMs: number): void {
    this.cancel();
    const longestMs = Math.max(LOOK_EVERY_MS, this.skippedMs * SHARE_OF_SKIPPED_TIME);
    const sleepMs = Math.min(delayMs, longestMs, MAX_TIMER_MS);
    const startMs = monotonicMs();
    const ring = (): void => {
      const wasSkipped = sleepMs < delayMs && monotonicMs() - startMs < sleepMs / 2;
      this.wake(wasSkipped ? this.skippedMs + sleepMs : 0);
    };
    const timer = outsideRequest(() => setTimeout(ring, sleepMs));
    timer.unref?.();
    // Fake timers that are taken away never fire.
    const watchdog =
      setTimeout === nodeTimers.setTimeout
        ? undefined
        : realTimers.setInterval(() => this.isStranded && this.wake(0), LOOK_EVERY_MS).unref();
    const clearTimer = clearTimeout;
    this.sleepsOn = setTimeout;
    this.clear = () => {
      clearTimer(timer);
      realTimers.clearInterval(watchdog);
    };
  }

  cancel(): void {
    this.clear?.();
    this.clear = this.sleepsOn = undefined;
  }

  private wake(skippedMs: number): void {
    this.cancel();
    this.skippedMs = skippedMs;
    this.onWake();
  }
}
