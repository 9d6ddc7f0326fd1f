/** Finds the moments at which unusually many keys fall due, in bounded memory. */
import { SecondCounts } from "./second-counts.js";

const MAX_MOMENT_SECONDS = 60;
/** How many times the rate of the minutes on either side. */
const MIN_SURGE = 4;
/** A moment holds a hundredth of the deadlines, within these bounds. */
const MIN_KEYS = { least: 20, most: 10_000 };
const MAX_CANDIDATES = 1000;

export interface MassExpiry {
  readonly atMs: number;
  readonly spanSeconds: number;
  readonly keys: number;
}

export class MassExpiryFinder {
  private readonly keysBySecond = new SecondCounts();
  private deadlineCount = 0;

  add(deadlineMs: number): void {
    this.deadlineCount++;
    this.keysBySecond.add(Math.floor(deadlineMs / 1000));
  }

  /** The largest first. */
  moments(limit: number): MassExpiry[] {
    const minKeys = Math.min(Math.max(this.deadlineCount / 100, MIN_KEYS.least), MIN_KEYS.most);
    const found: MassExpiry[] = [];
    for (const peak of this.keysBySecond.busiest(MAX_CANDIDATES)) {
      const peakKeys = this.keysBySecond.countAt(peak);
      if (peakKeys * MAX_MOMENT_SECONDS < minKeys) break;
      const first = this.edge(peak, -1, peakKeys / MIN_SURGE);
      const spanSeconds = this.edge(peak, 1, peakKeys / MIN_SURGE) - first + 1;
      const keys = this.keysDuring(first, spanSeconds);
      const aroundKeys = this.keysDuring(first - 60, spanSeconds + 120) - keys;
      const standsOut = keys / spanSeconds >= (MIN_SURGE * aroundKeys) / 120;
      const atMs = first * 1000;
      const isNew = found.every(
        (other) => atMs >= other.atMs + other.spanSeconds * 1000 || other.atMs >= atMs + spanSeconds * 1000,
      );
      if (isNew && standsOut && keys >= minKeys && spanSeconds <= MAX_MOMENT_SECONDS) {
        found.push({ atMs, spanSeconds, keys });
      }
    }
    return found.sort((a, b) => b.keys - a.keys).slice(0, limit);
  }

  private keysDuring(first: number, spanSeconds: number): number {
    let keys = 0;
    for (let passed = 0; passed < spanSeconds; passed++) keys += this.keysBySecond.countAt(first + passed);
    return keys;
  }

  /** The last second, going from `peak` by `step`, that still has `minKeys`. */
  private edge(peak: number, step: number, minKeys: number): number {
    let steps = 0;
    while (steps < MAX_MOMENT_SECONDS && this.keysBySecond.countAt(peak + (steps + 1) * step) >= minKeys) steps++;
    return peak + steps * step;
  }
}
