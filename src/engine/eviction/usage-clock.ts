/**
 * The 32-bit stamps that say when a key was last used.
 *
 * Time alone cannot order the keys of a cache that turns over within a few ticks, and LRU would then evict at random.
 * So a stamp is the time plus a lead, which a policy may advance as keys come in. Marks of how the lead grew turn
 * a stamp back into a time. Stamps wrap, and compare by their signed difference: that holds for 248 days of ticks.
 */

const TICK_MS = 10;
const MAX_MARKS = 2048;
/** Thinning leaves marks this share of their age apart, so an idle time stays right to a few percent. */
const MARK_GAP_SHARE = 1 / 64;
/** The clock is advanced this many times while as many keys come in as the cache holds. */
const TICKS_PER_TURNOVER = 64;
const JUST_UNDER_A_SECOND = 0.99;

/** The lead began to grow from `leadTicks` at `timeTicks`. */
interface Mark {
  readonly timeTicks: number;
  readonly leadTicks: number;
}

const ticksOf = (ms: number): number => Math.floor(ms / TICK_MS);

export class UsageClock {
  private leadTicks = 0;
  private marks: Mark[] = [];
  private addedSinceTick = 0;

  stampAt(nowMs: number): number {
    return (ticksOf(nowMs) + this.leadTicks) | 0;
  }

  /** For a policy whose stamps must tell keys apart however fast they come. */
  noteAddedKey(keyCount: number, nowMs: number): void {
    if (++this.addedSinceTick <= keyCount / TICKS_PER_TURNOVER) return;
    this.addedSinceTick = 0;
    this.advance(nowMs);
  }

  /** Makes every later stamp newer than every earlier one. */
  advance(nowMs: number): void {
    const timeTicks = ticksOf(nowMs);
    if (this.marks.length === 0 || timeTicks > this.marks[this.marks.length - 1].timeTicks) {
      if (this.marks.length >= MAX_MARKS) this.thin(timeTicks);
      this.marks.push({ timeTicks, leadTicks: this.leadTicks });
    }
    this.leadTicks++;
  }

  idleSecondsOf(stamp: number, nowMs: number): number {
    const nowTicks = ticksOf(nowMs);
    const unwrapped = nowTicks + this.leadTicks - ((this.stampAt(nowMs) - stamp) | 0);
    const next = this.firstMarkWhere((mark) => mark.timeTicks + mark.leadTicks > unwrapped);
    const earliestTicks = next > 0 ? this.marks[next - 1].timeTicks : Number.NEGATIVE_INFINITY;
    const usedAtTicks = Math.max(earliestTicks, unwrapped - this.leadBefore(next));
    return (Math.max(0, nowTicks - usedAtTicks) * TICK_MS) / 1000;
  }

  /** Within the last second the lead counts as time, so that `stampForIdle` gives stamps in the same order again. */
  orderedIdleSecondsOf(stamp: number, nowMs: number): number {
    const secondsWithLead = (((this.stampAt(nowMs) - stamp) | 0) * TICK_MS) / 1000;
    return Math.max(this.idleSecondsOf(stamp, nowMs), Math.min(secondsWithLead, JUST_UNDER_A_SECOND));
  }

  /** The stamp of a key that has been idle this long. A time beyond what stamps can tell apart is cut short. */
  stampForIdle(idleSeconds: number, nowMs: number): number {
    const usedAtTicks = ticksOf(nowMs) - Math.min(Math.round((idleSeconds * 1000) / TICK_MS), 0.8 * 2 ** 31);
    return (usedAtTicks + this.leadBefore(this.firstMarkWhere((mark) => mark.timeTicks >= usedAtTicks))) | 0;
  }

  private leadBefore(markIndex: number): number {
    return markIndex < this.marks.length ? this.marks[markIndex].leadTicks : this.leadTicks;
  }

  private firstMarkWhere(holdsFromHereOn: (mark: Mark) => boolean): number {
    let low = 0;
    for (let high = this.marks.length; low < high; ) {
      const middle = (low + high) >> 1;
      if (holdsFromHereOn(this.marks[middle])) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  private thin(nowTicks: number): void {
    let keptTicks = Number.NEGATIVE_INFINITY;
    this.marks = this.marks.filter(({ timeTicks }) => {
      if (timeTicks - keptTicks < (nowTicks - timeTicks) * MARK_GAP_SHARE) return false;
      keptTicks = timeTicks;
      return true;
    });
  }
}
