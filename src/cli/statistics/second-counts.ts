/**
 * How many keys fall due in each second, for the busiest seconds. When it is full it forgets the quieter half; a surge
 * is far above that, so it stays.
 *
 * A table in typed arrays, because a Map that fills and empties this often makes 100 MB of garbage.
 */
const SLOT_BITS = 19;
const SLOT_COUNT = 2 ** SLOT_BITS;
const MAX_SECONDS = 200_000;

export class SecondCounts {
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
