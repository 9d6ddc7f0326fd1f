/** Finds the moments at which unusually many keys fall due, in bounded memory. */

const MAX_TRACKED_SECONDS = 200_000;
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
  private readonly keysBySecond = new Map<number, number>();
  private deadlineCount = 0;

  add(deadlineMs: number): void {
    const second = Math.floor(deadlineMs / 1000);
    this.deadlineCount++;
    this.keysBySecond.set(second, this.keysAt(second) + 1);
    if (this.keysBySecond.size > MAX_TRACKED_SECONDS) this.forgetQuietSeconds();
  }

  /** The largest first. */
  moments(limit: number): MassExpiry[] {
    const minKeys = Math.min(Math.max(this.deadlineCount / 100, MIN_KEYS.least), MIN_KEYS.most);
    const peaks = [...this.keysBySecond].filter(([, keys]) => keys * MAX_MOMENT_SECONDS >= minKeys);
    peaks.sort(([, a], [, b]) => b - a);
    const found: MassExpiry[] = [];
    for (const [peak, peakKeys] of peaks.slice(0, MAX_CANDIDATES)) {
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

  private keysAt(second: number): number {
    return this.keysBySecond.get(second) ?? 0;
  }

  private keysDuring(first: number, spanSeconds: number): number {
    let keys = 0;
    for (let passed = 0; passed < spanSeconds; passed++) keys += this.keysAt(first + passed);
    return keys;
  }

  /** The last second, going from `peak` by `step`, that still has `minKeys`. */
  private edge(peak: number, step: number, minKeys: number): number {
    let steps = 0;
    while (steps < MAX_MOMENT_SECONDS && this.keysAt(peak + (steps + 1) * step) >= minKeys) steps++;
    return peak + steps * step;
  }

  /** A surge is far above the median, so it stays. */
  private forgetQuietSeconds(): void {
    const median = Float64Array.from(this.keysBySecond.values()).sort()[this.keysBySecond.size >> 1];
    for (const [second, keys] of this.keysBySecond) if (keys <= median) this.keysBySecond.delete(second);
  }
}
