/** The loads that nobody may be awaiting: when a stale key is next refreshed, and what `close()` waits for. */
import type { ByteString } from "../../base/bytes.js";
import { MAX_TIMER_MS, monotonicMs, realTimers } from "../../base/slices.js";
import type { Warnings } from "../../base/warnings.js";

const FIRST_BACK_OFF_MS = 500;
const MAX_BACK_OFF_MS = 30_000;
/** A key that fails and is never asked for again would be remembered for ever. */
const MAX_KEYS = 50_000;
/** How long `close()` waits for a load with no `timeoutMs`. */
const CLOSE_WAIT_MS = 5000;

interface Refresh {
  readonly failureCount: number;
  readonly notBeforeMs: number;
}

/** When a stale key may next be refreshed: not while a refresh is under way, and less often the more of them have failed. */
export class Refreshes {
  private readonly byKey = new Map<ByteString, Refresh>();
  private lastMs = 0;

  constructor(private readonly now: () => number) {}

  /** Runs `refresh` if one is due. It gives whether it worked, and never rejects. One that hangs counts for `holdMs`. */
  startIfDue(key: ByteString, holdMs: number, refresh: () => Promise<boolean>): void {
    const nowMs = this.now();
    // After a step back of the clock, the waits would last as long as the step.
    if (nowMs < this.lastMs || this.byKey.size >= MAX_KEYS) this.byKey.clear();
    this.lastMs = nowMs;
    const last = this.byKey.get(key);
    if (last !== undefined && nowMs < last.notBeforeMs) return;
    const mine = { failureCount: last?.failureCount ?? 0, notBeforeMs: nowMs + holdMs };
    this.byKey.set(key, mine);
    refresh().then((hasWorked) => {
      if (this.byKey.get(key) !== mine) return;
      if (hasWorked) return this.forget(key);
      const backOffMs = Math.min(FIRST_BACK_OFF_MS * 2 ** mine.failureCount, MAX_BACK_OFF_MS);
      this.byKey.set(key, { failureCount: mine.failureCount + 1, notBeforeMs: this.now() + backOffMs });
    });
  }

  /** The key has a new value, or none. */
  forget(key: ByteString): void {
    if (this.byKey.size > 0) this.byKey.delete(key);
  }
}

export class LoadsUnderWay {
  private readonly waitMsByLoad = new Map<Promise<unknown>, number>();

  constructor(private readonly warnings: Warnings) {}

  get count(): number {
    return this.waitMsByLoad.size;
  }

  add<Value>(load: Promise<Value>, timeoutMs: number | undefined): Promise<Value> {
    const forget = (): void => void this.waitMsByLoad.delete(load);
    this.waitMsByLoad.set(load, timeoutMs === undefined || timeoutMs > MAX_TIMER_MS ? CLOSE_WAIT_MS : timeoutMs);
    load.then(forget, forget);
    return load;
  }

  /** It also waits for the loads that these start, such as a refresh, but for no longer than for the slowest of these. */
  async wait(): Promise<void> {
    const startMs = monotonicMs();
    let longestMs = 0;
    for (const waitMs of this.waitMsByLoad.values()) longestMs = Math.max(longestMs, waitMs);
    let abandonedCount = 0;
    for (const [load, waitMs] of this.waitMsByLoad) {
      const leftMs = startMs + Math.min(waitMs, longestMs) - monotonicMs();
      if (leftMs <= 0 || !(await endsWithin(load, leftMs))) abandonedCount++;
    }
    if (abandonedCount === 0) return;
    const problem = `close() stopped waiting for ${abandonedCount} of its loads, whose values will not be stored.`;
    this.warnings.warn("LOAD_ABANDONED", `${problem} It waits for a load's timeoutMs, or else for 5 seconds.`);
  }
}

function endsWithin(load: Promise<unknown>, waitMs: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = realTimers.setTimeout(() => resolve(false), waitMs);
    const end = (): void => {
      realTimers.clearTimeout(timer);
      resolve(true);
    };
    load.then(end, end);
  });
}
