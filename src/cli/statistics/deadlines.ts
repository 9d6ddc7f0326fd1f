/** When keys fall due: by time left for a terminal, and along the calendar for a chart. */
import { isExpired } from "../../engine/keyspace/entry.js";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;

const TTL_BUCKETS = [
  ["within a minute", MINUTE_MS],
  ["within 10 minutes", 10 * MINUTE_MS],
  ["within an hour", HOUR_MS],
  ["within 6 hours", 6 * HOUR_MS],
  ["within a day", DAY_MS],
  ["within a week", 7 * DAY_MS],
  ["within 30 days", 30 * DAY_MS],
  ["within a year", 365 * DAY_MS],
  ["later", Number.POSITIVE_INFINITY],
] as const;

const TIMELINE_RANGES = [
  ["hour", 120, MINUTE_MS / 2],
  ["day", 144, 10 * MINUTE_MS],
  ["week", 168, HOUR_MS],
  ["month", 124, 6 * HOUR_MS],
  ["year", 122, 3 * DAY_MS],
  ["decade", 122, 30 * DAY_MS],
] as const;

export class TtlHistogram {
  expiredKeys = 0;
  /** Each counts the keys that no earlier one does. */
  readonly buckets = TTL_BUCKETS.map(([label, maxTtlMs]) => ({ label, maxTtlMs, keys: 0 }));

  constructor(readonly nowMs: number) {}

  add(deadlineMs: number): void {
    if (isExpired(deadlineMs, this.nowMs)) this.expiredKeys++;
    else {
      let at = 0;
      while (deadlineMs - this.nowMs > this.buckets[at].maxTtlMs) at++;
      this.buckets[at].keys++;
    }
  }
}

/** Keys in equal steps of time. */
export class Timeline {
  readonly startMs: number;
  readonly keys: number[];
  readonly memoryBytes: number[];
  earlierKeys = 0;
  earlierMemoryBytes = 0;
  laterKeys = 0;

  constructor(
    readonly name: string,
    fromMs: number,
    stepCount: number,
    readonly stepMs: number,
  ) {
    const roundMs = Math.min(stepMs, DAY_MS);
    this.startMs = Math.floor(fromMs / roundMs) * roundMs;
    this.keys = new Array(stepCount).fill(0);
    this.memoryBytes = new Array(stepCount).fill(0);
  }

  add(deadlineMs: number, memoryBytes: number): void {
    const step = Math.floor((deadlineMs - this.startMs) / this.stepMs);
    if (step >= this.keys.length) this.laterKeys++;
    else if (step < 0) {
      this.earlierKeys++;
      this.earlierMemoryBytes += memoryBytes;
    } else {
      this.keys[step]++;
      this.memoryBytes[step] += memoryBytes;
    }
  }
}

/** One for each zoom, since a single deadline in the year 2100 would flatten a timeline that fitted them all. */
export const timelinesFrom = (fromMs: number): Timeline[] =>
  TIMELINE_RANGES.map(([name, stepCount, stepMs]) => new Timeline(name, fromMs, stepCount, stepMs));
