/**
 * An allocator of slots, off the JavaScript heap.
 *
 * Each page holds slots of one size, so a freed slot fits the next entry of its kind exactly and both calls are O(1).
 * A page that empties goes back to Memory at once. When sizes shift and leave pages half empty, compaction drains the emptiest
 * page into the holes of the others, or into a fresh page, which costs only what is written to it. The owner of the
 * arena repairs whatever pointed at the old addresses.
 */
import { CommandError } from "../../base/errors.js";
import { mapBytes } from "./mapped-bytes.js";
import type { Memory } from "./memory.js";
import {
  type Address,
  addressOf,
  byteOffsetOf,
  MAX_PAGES,
  MAX_SLOT_BYTES,
  PAGE_BYTES,
  Page,
  pageIdOf,
  SLOT_SIZES,
  sizeClassFor,
  slotBytesFor,
} from "./page.js";

/** Moves the contents of a slot to a newly allocated one, and frees it. */
export type Relocate = (address: Address) => void;

/** Fewer come and go with a handful of writes, and would have us map and unmap pages all the time. */
const MIN_HOLES_FOR_A_FRESH_PAGE = 16;

const NO_WORDS = new Int32Array(0);

class SizeClass {
  /** From this many holes on, compaction may drain a page. Less than a whole one, or each size could strand a page. */
  readonly drainableHoleCount: number;
  readonly pagesWithHoles: Page[] = [];
  /** The page whose untouched end serves allocations when there is no hole. */
  newestPage: Page | undefined = undefined;
  /** Counts only the holes of listed pages. */
  holeCount = 0;

  constructor(readonly slotBytes: number) {
    const slotsPerPage = Math.floor(PAGE_BYTES / slotBytes);
    this.drainableHoleCount = Math.min(slotsPerPage, Math.max(slotsPerPage >> 2, MIN_HOLES_FOR_A_FRESH_PAGE));
  }
}

export class Arena {
  /** By page id. Id 0 is never used, so that address 0 can mean none. */
  readonly pages: (Page | undefined)[] = [undefined];
  /** The `words` of each page. A lookup that goes straight to them has one cache miss fewer. */
  private readonly wordsById: Int32Array[] = [NO_WORDS];
  private readonly freePageIds: number[] = [];
  private readonly classes = SLOT_SIZES.map((slotBytes) => new SizeClass(slotBytes));
  private drainingPage: Page | undefined = undefined;
  private drainedBytes = 0;

  constructor(
    readonly memory: Memory,
    private readonly relocate: Relocate,
  ) {
    memory.arenas.add(this);
  }

  pageOf(address: Address): Page {
    return this.pages[pageIdOf(address)] as Page;
  }

  wordsOf(address: Address): Int32Array {
    return this.wordsById[pageIdOf(address)];
  }

  /** The caller must make the slot's first word non-zero. The rest of it holds stale bytes. */
  allocate(bytes: number): Address {
    if (bytes > MAX_SLOT_BYTES) return this.takeUntouchedSlot(this.addPage(slotBytesFor(bytes)));
    const sizeClass = this.classes[sizeClassFor(bytes)];
    if (sizeClass.holeCount > 0) return this.fillHole(sizeClass);
    let page = sizeClass.newestPage;
    if (page === undefined || page.touchedBytes + page.slotBytes > PAGE_BYTES) {
      page = sizeClass.newestPage = this.addPage(sizeClass.slotBytes);
    }
    return this.takeUntouchedSlot(page);
  }

  free(address: Address): void {
    const page = this.pageOf(address);
    const offset = byteOffsetOf(address);
    page.words[offset >> 2] = 0;
    page.words[(offset >> 2) + 1] = page.firstHoleOffset;
    page.firstHoleOffset = offset;
    page.holeCount++;
    this.memory.usedBytes -= page.slotBytes;
    this.memory.holeBytes += page.slotBytes;
    if (page.slotBytes <= MAX_SLOT_BYTES && page !== this.drainingPage) {
      const sizeClass = this.classes[sizeClassFor(page.slotBytes)];
      if (page.listPosition < 0) page.listPosition = sizeClass.pagesWithHoles.push(page) - 1;
      this.countHoles(sizeClass, 1);
    }
    if (--page.liveCount === 0) this.removePage(page);
  }

  /** One step of compaction. Returns the bytes moved, or 0 if no page can be freed. */
  moveOneSlot(): number {
    const page = this.drainingPage ?? this.startDraining();
    if (page === undefined) return 0;
    const { slotBytes } = page;
    this.drainedBytes = page.nextLiveOffset(this.drainedBytes);
    this.relocate(addressOf(page.id, this.drainedBytes));
    return slotBytes;
  }

  /** Takes the arena out of the account, for good. Its pages stay readable until `releaseLastPage` has taken them all. */
  retire(): void {
    this.memory.arenas.delete(this);
    for (const sizeClass of this.classes) this.countHoles(sizeClass, -sizeClass.holeCount);
    if (this.drainingPage !== undefined) this.memory.drainableClassCount--;
    for (const page of this.pages) {
      if (page === undefined) continue;
      this.memory.usedBytes -= page.liveCount * page.slotBytes;
      this.memory.holeBytes -= page.holeCount * page.slotBytes;
    }
  }

  /** Returns false once a retired arena has no page left. */
  releaseLastPage(): boolean {
    const page = this.pages.pop();
    this.wordsById.pop();
    if (page !== undefined) this.memory.returnPage(page);
    return this.pages.length > 0;
  }

  private takeUntouchedSlot(page: Page): Address {
    const offset = page.touchedBytes;
    page.touchedBytes = offset + page.slotBytes;
    page.liveCount++;
    this.memory.usedBytes += page.slotBytes;
    this.memory.grownBytes += page.slotBytes;
    return addressOf(page.id, offset);
  }

  private fillHole(sizeClass: SizeClass): Address {
    const page = sizeClass.pagesWithHoles[sizeClass.pagesWithHoles.length - 1];
    const offset = page.firstHoleOffset;
    page.firstHoleOffset = page.words[(offset >> 2) + 1];
    page.liveCount++;
    if (--page.holeCount === 0) this.unlist(sizeClass, page);
    this.countHoles(sizeClass, -1);
    this.memory.usedBytes += page.slotBytes;
    this.memory.holeBytes -= page.slotBytes;
    return addressOf(page.id, offset);
  }

  private countHoles(sizeClass: SizeClass, change: number): void {
    const wasDrainable = sizeClass.holeCount >= sizeClass.drainableHoleCount;
    sizeClass.holeCount += change;
    if (wasDrainable !== sizeClass.holeCount >= sizeClass.drainableHoleCount) {
      this.memory.drainableClassCount += wasDrainable ? -1 : 1;
    }
  }

  private unlist(sizeClass: SizeClass, page: Page): void {
    const last = sizeClass.pagesWithHoles.pop() as Page;
    if (last !== page) {
      sizeClass.pagesWithHoles[page.listPosition] = last;
      last.listPosition = page.listPosition;
    }
    page.listPosition = -1;
  }

  /** Stops a page from serving allocations. */
  private withdraw(page: Page): void {
    const sizeClass = this.classes[sizeClassFor(page.slotBytes)];
    if (sizeClass.newestPage === page) sizeClass.newestPage = undefined;
    this.unlist(sizeClass, page);
    this.countHoles(sizeClass, -page.holeCount);
  }

  private startDraining(): Page | undefined {
    let emptiest: Page | undefined;
    for (const { holeCount, drainableHoleCount, pagesWithHoles } of this.classes) {
      if (holeCount < drainableHoleCount) continue;
      for (const page of pagesWithHoles) {
        if (emptiest === undefined || liveBytesOf(page) < liveBytesOf(emptiest)) emptiest = page;
      }
    }
    if (emptiest === undefined) return undefined;
    this.withdraw(emptiest);
    this.memory.drainableClassCount++; // Stands for the page itself, so that compaction goes on until it is empty.
    this.drainedBytes = 0;
    this.drainingPage = emptiest;
    return emptiest;
  }

  private addPage(slotBytes: number): Page {
    const id = this.freePageIds.at(-1) ?? this.pages.length;
    if (id === MAX_PAGES) {
      throw new CommandError("OOM the limit of 16 GiB of small values is reached. Spread keys over more databases.");
    }
    // A spare page is resident throughout, so draining into one would free nothing.
    const mayReuse = slotBytes !== this.drainingPage?.slotBytes;
    const page = slotBytes > MAX_SLOT_BYTES ? new Page(mapBytes(slotBytes)) : this.memory.takePage(mayReuse);
    this.freePageIds.pop(); // Only now, since getting the page can fail.
    page.reset(id, slotBytes, this.wordsById);
    this.pages[id] = page;
    return page;
  }

  private removePage(page: Page): void {
    if (page === this.drainingPage) {
      this.drainingPage = undefined;
      this.memory.drainableClassCount--;
    } else if (page.listPosition >= 0) this.withdraw(page);
    this.memory.holeBytes -= page.holeCount * page.slotBytes;
    this.pages[page.id] = undefined;
    this.wordsById[page.id] = NO_WORDS;
    this.freePageIds.push(page.id);
    this.memory.returnPage(page);
  }
}

const liveBytesOf = (page: Page): number => page.liveCount * page.slotBytes;
