/** Finds the moments at which unusually many keys fall due, in bounded memory. */
import type { ByteString } from "../../base/bytes.js";
import { randomBelow, seededRandom } from "../../base/random.js";
import { namespaceOfKey } from "../../namespaces/layout.js";
import { copyOf, PrefixTree } from "./prefix-tree.js";

const MAX_MOMENT_SECONDS = 60;
/** How many times the rate of the minutes on either side. */
const MIN_SURGE = 4;
/** A moment holds a hundredth of the deadlines, within these bounds. */
const MIN_KEYS = { least: 20, most: 10_000 };
const MAX_CANDIDATES = 1000;
/** So many keys are kept to name a moment's prefixes. Beyond it, they are a fair sample. */
const MAX_SAMPLES = 50_000;
const MAX_SAMPLE_BYTES = 200;
const MAX_PREFIXES = 5;
const ONE_KEY = { keys: 1, fileBytes: 0, estimatedMemoryBytes: 1, keysWithoutTtl: 0 };
const SLOT_BITS = 19;
const SLOT_COUNT = 2 ** SLOT_BITS;
const MAX_SECONDS = 200_000;

export interface MassExpiry {
  readonly atMs: number;
  readonly spanSeconds: number;
  readonly keys: number;
  /** Those with the most keys. */
  readonly prefixes: readonly { readonly prefix: ByteString; readonly keys: number }[];
}

export class MassExpiryFinder {
  private readonly keysBySecond = new SecondCounts();
  private deadlineCount = 0;
  private readonly sampleKeys: ByteString[] = [];
  private readonly sampleDeadlinesMs = new Float64Array(MAX_SAMPLES);
  private readonly random = seededRandom(1);

  constructor(private readonly separator: ByteString) {}

  add(deadlineMs: number, key: ByteString): void {
    const slot =
      this.deadlineCount < MAX_SAMPLES ? this.deadlineCount : randomBelow(this.random, this.deadlineCount + 1);
    this.deadlineCount++;
    this.keysBySecond.add(Math.floor(deadlineMs / 1000));
    if (slot >= MAX_SAMPLES) return;
    this.sampleKeys[slot] = key.length > MAX_SAMPLE_BYTES ? copyOf(key.slice(0, MAX_SAMPLE_BYTES)) : key;
    this.sampleDeadlinesMs[slot] = deadlineMs;
  }

  /** The largest first. */
  moments(limit: number): MassExpiry[] {
    const minKeys = Math.min(Math.max(this.deadlineCount / 100, MIN_KEYS.least), MIN_KEYS.most);
    const found: Omit<MassExpiry, "prefixes">[] = [];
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
    return found
      .sort((a, b) => b.keys - a.keys)
      .slice(0, limit)
      .map((moment) => ({ ...moment, prefixes: this.prefixesOf(moment) }));
  }

  private prefixesOf({ atMs, spanSeconds, keys }: Omit<MassExpiry, "prefixes">): MassExpiry["prefixes"] {
    const isDue = (deadlineMs: number): boolean => deadlineMs >= atMs && deadlineMs < atMs + spanSeconds * 1000;
    const samples = this.sampleKeys.filter((_, slot) => isDue(this.sampleDeadlinesMs[slot]));
    const tree = new PrefixTree(this.separator);
    for (const key of samples) tree.add(key, ONE_KEY, "now", namespaceOfKey(key)?.prefix);
    return tree
      .rows()
      .filter(({ prefix, now }) => prefix !== "" && now.keys * 100 >= samples.length)
      .slice(0, MAX_PREFIXES)
      .map(({ prefix, now }) => ({ prefix, keys: Math.round((now.keys * keys) / samples.length) }));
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

/**
 * How many keys fall due in each second, for the busiest seconds. When it is full it forgets the quieter half; a surge
 * is far above that, so it stays.
 *
 * A table in typed arrays, because a Map that fills and empties this often makes 100 MB of garbage.
 */
class SecondCounts {
  private readonly seconds = new Float64Array(SLOT_COUNT);
  /** 0 marks an empty slot. */
  private readonly counts = new Uint32Array(SLOT_COUNT);
  /** The slots in use, so that a small file does not pay for a walk over all of them. */
  private readonly usedSlots = new Int32Array(MAX_SECONDS);
  private size = 0;
  /** Room for the pairs that outlast a purge. */
  private readonly survivors = new Float64Array(MAX_SECONDS);

  add(second: number, count = 1): void {
    const slot = this.slotOf(second);
    if (this.counts[slot] === 0) {
      this.seconds[slot] = second;
      this.usedSlots[this.size++] = slot;
    }
    this.counts[slot] += count;
    if (this.size === MAX_SECONDS) this.forgetQuieterHalf();
  }

  countAt(second: number): number {
    return this.counts[this.slotOf(second)];
  }

  /** The busiest first. */
  busiest(limit: number): number[] {
    const slots = this.usedSlots.slice(0, this.size).sort((a, b) => this.counts[b] - this.counts[a]);
    return Array.from(slots.subarray(0, limit), (slot) => this.seconds[slot]);
  }

  private slotOf(second: number): number {
    let slot = Math.imul(second, 0x9e3779b1) >>> (32 - SLOT_BITS);
    while (this.counts[slot] !== 0 && this.seconds[slot] !== second) slot = (slot + 1) % SLOT_COUNT;
    return slot;
  }

  private forgetQuieterHalf(): void {
    const { counts, survivors, usedSlots } = this;
    for (let i = 0; i < MAX_SECONDS; i++) survivors[i] = counts[usedSlots[i]];
    const median = survivors.sort()[MAX_SECONDS / 2];
    let end = 0;
    for (const slot of usedSlots) {
      if (counts[slot] <= median) continue;
      survivors[end++] = this.seconds[slot];
      survivors[end++] = counts[slot];
    }
    counts.fill(0);
    this.size = 0;
    for (let at = 0; at < end; at += 2) this.add(survivors[at], survivors[at + 1]);
  }
}
