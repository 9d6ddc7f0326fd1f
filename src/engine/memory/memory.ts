/** One engine's account of its memory, and the upkeep that keeps the process close to that account. */
import type { Arena } from "./arena.js";
import { AllocationError } from "./headroom.js";
import { mapBytes } from "./mapped-bytes.js";
import { MAX_SLOT_BYTES, PAGE_BYTES, Page } from "./page.js";
import { SLAB_BYTES, Slabs } from "./slabs.js";

/** Says whether the current slice of background work may go on. */
export type HasTime = () => boolean;

/** Frees a little of something large on each call, and returns true once it is all gone. */
export type ReleaseStep = () => boolean;

/** Empty pages kept back, so that a key set and deleted in a loop does not map and unmap one each time. */
const MAX_SPARE_PAGES = 4;
/** Holes up to this share of the used memory are left for new entries to fill. */
const TOLERATED_HOLE_SHARE = 1 / 16;
/** At that share, emptying a page moves at most this many bytes for each byte that it frees. */
const MOVED_BYTES_PER_FREED_BYTE = 16;
const COMPACTION_STEP_BYTES = 16 * 1024;
/** Of a key index's full-grown segment. */
export const SEGMENT_BYTES = 44 * 1024;
/** A cache that stays this small needs no slab. */
const PAGES_BEFORE_SLABS = 4;
/** Vacating a slab takes up to its size more for a moment, which a smaller limit could not hide. */
const MIN_LIMIT_FOR_SLABS_BYTES = 8 * SLAB_BYTES;

/** Compaction can wait, so a page that the system refuses for it is nobody's error. */
function moveOneSlotOf(arena: Arena): number {
  try {
    return arena.moveOneSlot();
  } catch (error) {
    if (error instanceof AllocationError) return 0;
    throw error;
  }
}

export class Memory {
  /** What `maxmemory` limits: slots, large values, indexes, and whatever else the owners of data add here. */
  usedBytes = 0;
  /** The most that was in use at the end of any unit. */
  peakBytes = 0;
  /** Free slots inside pages in use. Resident, yet not in `usedBytes`. */
  holeBytes = 0;
  /** Size classes with enough holes for compaction to be worth while. */
  drainableClassCount = 0;
  /** Fresh memory taken by the current command while holes stood elsewhere. */
  grownBytes = 0;
  /** The part of `usedBytes` that was evicted, and that a snapshot has yet to write. Were it held against the limit, one write could evict every large value. */
  heldForSnapshotsBytes = 0;
  readonly arenas = new Set<Arena>();
  readonly segmentSlabs = new Slabs(SEGMENT_BYTES);
  private readonly pageSlabs = new Slabs(PAGE_BYTES);
  private readonly sparePages: Page[] = [];
  private readonly pendingReleases: ReleaseStep[] = [];
  private takenPageCount = 0;

  /** `limitBytes` is what `maxmemory` allows. */
  constructor(public limitBytes = Number.POSITIVE_INFINITY) {}

  get mayUseSlabs(): boolean {
    return this.limitBytes >= MIN_LIMIT_FOR_SLABS_BYTES;
  }

  /** Of PAGE_BYTES. `mayReuse` is false where the page must cost only what is written to it. */
  takePage(mayReuse = true): Page {
    const spare = mayReuse ? this.sparePages.pop() : undefined;
    if (spare !== undefined) return spare;
    const suitsSlabs = ++this.takenPageCount > PAGES_BEFORE_SLABS && this.mayUseSlabs;
    const inSlab = suitsSlabs ? this.pageSlabs.place((bytes) => new Page(bytes), mayReuse) : undefined;
    return inSlab ?? new Page(mapBytes(PAGE_BYTES));
  }

  returnPage(page: Page): void {
    if (page.bytes.length === PAGE_BYTES && this.sparePages.length < MAX_SPARE_PAGES)
      this.sparePages.push(page.reset());
    else this.dropPage(page);
  }

  releaseLater(step: ReleaseStep): void {
    this.pendingReleases.push(step);
  }

  get hasPendingReleases(): boolean {
    return this.pendingReleases.length > 0;
  }

  /** Frees a little of what was deleted. Returns false if nothing was waiting. */
  releaseSome(): boolean {
    const step = this.pendingReleases.pop();
    if (step === undefined) return false;
    if (!step()) this.pendingReleases.push(step);
    return true;
  }

  get isFragmented(): boolean {
    return this.drainableClassCount > 0 && this.holeBytes > this.usedBytes * TOLERATED_HOLE_SHARE;
  }

  get needsUpkeep(): boolean {
    return this.hasPendingReleases || this.isFragmented || this.pageSlabs.isWasteful || this.segmentSlabs.isWasteful;
  }

  /** Moves entries, so no caller may hold an address. */
  runUpkeep(hasTime: HasTime): void {
    while ((this.releaseSome() || this.compact(COMPACTION_STEP_BYTES) || this.vacateOne()) && hasTime());
  }

  afterUnit(): void {
    if (this.grownBytes > 0) this.payForGrowth();
    if (this.usedBytes > this.peakBytes) this.peakBytes = this.usedBytes;
  }

  /**
   * Frees as much as the last unit grew by. A program that writes in one long
   * synchronous loop gives background work no turn, and must not outgrow its limit for that.
   */
  private payForGrowth(): void {
    const grownBytes = this.grownBytes;
    if (this.hasPendingReleases) {
      const goalBytes = this.usedBytes - grownBytes;
      for (let steps = 1 + grownBytes / 1024; steps >= 1 && this.usedBytes > goalBytes; steps--) this.releaseSome();
    }
    if (this.drainableClassCount > 0) this.compact(grownBytes * MOVED_BYTES_PER_FREED_BYTE);
    // An entry takes a spare page if there is one. Only a value that is mapped by itself cannot.
    if (grownBytes > MAX_SLOT_BYTES) {
      for (let steps = (grownBytes * MOVED_BYTES_PER_FREED_BYTE) / PAGE_BYTES; steps > 0 && this.vacateOne(); ) steps--;
    }
    this.grownBytes = 0;
  }

  /** Unmaps the spare pages, for an engine that is closing. */
  dispose(): void {
    while (this.releaseSome());
    for (const page of this.sparePages.splice(0)) this.dropPage(page);
    this.pageSlabs.dispose();
    this.segmentSlabs.dispose();
  }

  private dropPage(page: Page): void {
    if (!this.pageSlabs.takeBack(page)) page.unmap();
  }

  private vacateOne(): boolean {
    return this.pageSlabs.vacateOne() || this.segmentSlabs.vacateOne();
  }

  private compact(budgetBytes: number): boolean {
    if (!this.isFragmented) return false;
    let leftBytes = budgetBytes;
    for (const arena of this.arenas) {
      while (leftBytes > 0 && this.isFragmented) {
        const movedBytes = moveOneSlotOf(arena);
        if (movedBytes === 0) break;
        leftBytes -= movedBytes;
      }
    }
    return leftBytes < budgetBytes;
  }
}
