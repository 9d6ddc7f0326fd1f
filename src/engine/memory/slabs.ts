/**
 * The pages of a cache that has room to grow, cut from large ordinary buffers. Those are a tenth quicker to use than
 * mapped bytes, but go back to the system only whole.
 *
 * So a page that is given back stays as a spare. Once there are many spares, the slab with the most is vacated: its pages
 * in use are copied elsewhere, one at a time, and then it is freed.
 */
import * as lazyThreads from "node:worker_threads";
import type { RawBuffer } from "../../base/bytes.js";
import { AllocationError, allocate } from "./headroom.js";
import { PAGE_BYTES, type Page } from "./page.js";

/** From this size on, malloc always asks the system for a buffer and gives it straight back. Its untouched part costs nothing. */
export const SLAB_BYTES = 32 * 1024 * 1024;
const MIN_WASTED_PAGES = 16;
/** At this share, vacating a slab copies at most eight pages for each that it frees. */
const TOLERATED_SPARE_SHARE = 1 / 8;

class Slab {
  readonly buffer = allocate(SLAB_BYTES, () => new ArrayBuffer(SLAB_BYTES));
  readonly pages = new Set<Page>();
  readonly spares: RawBuffer[] = [];
  cutBytes = 0;

  cut(): RawBuffer {
    this.cutBytes += PAGE_BYTES;
    return Buffer.from(this.buffer, this.cutBytes - PAGE_BYTES, PAGE_BYTES) as RawBuffer;
  }
}

export class Slabs {
  /** Whether `vacateOnePage` has work. */
  isWasteful = false;
  private readonly byBuffer = new Map<ArrayBufferLike, Slab>();
  private readonly withSpares = new Set<Slab>();
  private newest: Slab | undefined = undefined;
  private vacating: Slab | undefined = undefined;
  private pageCount = 0;
  private spareCount = 0;

  /**
   * Gives `occupy` the bytes of a page, and returns the page that it has put there. Undefined if the system has no room
   * for a slab. `mayReuse` is false where the page must cost only what is written to it.
   */
  place(occupy: (bytes: RawBuffer) => Page, mayReuse = true): Page | undefined {
    const [used] = mayReuse ? this.withSpares : [];
    const slab = used ?? this.slabToCut();
    if (slab === undefined) return undefined;
    const page = occupy(used?.spares.pop() ?? slab.cut());
    if (used?.spares.length === 0) this.withSpares.delete(used);
    slab.pages.add(page);
    this.count(1, used === undefined ? 0 : -1);
    return page;
  }

  /** Returns false for a page that lies in no slab. */
  takeBack(page: Page): boolean {
    const slab = this.byBuffer.get(page.bytes.buffer);
    if (slab === undefined) return false;
    slab.pages.delete(page);
    this.count(-1, 0);
    if (slab === this.vacating) return true;
    slab.spares.push(page.bytes);
    this.withSpares.add(slab);
    this.count(0, 1);
    return true;
  }

  /** Nobody may hold a page's views. Returns false if there was nothing that it could do. */
  vacateOnePage(): boolean {
    if (!this.isWasteful) return false;
    const slab = this.vacating ?? this.startVacating();
    const [page] = slab.pages;
    if (page === undefined) {
      this.free(slab);
    } else if (this.place((bytes) => page.moveTo(bytes))) {
      slab.pages.delete(page);
      this.count(-1, 0);
    } else this.isWasteful = false; // Until the next page comes or goes.
    return true;
  }

  /** For an engine that is closing. A slab that a snapshot still reads is left to the garbage collector. */
  dispose(): void {
    for (const slab of this.byBuffer.values()) if (slab.pages.size === 0) this.free(slab);
  }

  /** A buffer that is sent through a closed port is freed at once, where the garbage collector might take minutes. */
  private free(slab: Slab): void {
    if (slab === this.vacating) this.vacating = undefined;
    this.withdraw(slab);
    this.byBuffer.delete(slab.buffer);
    const { port1 } = new lazyThreads.MessageChannel();
    port1.close();
    port1.postMessage(undefined, [slab.buffer]);
  }

  private slabToCut(): Slab | undefined {
    if (this.newest !== undefined && this.newest.cutBytes < SLAB_BYTES) return this.newest;
    try {
      this.newest = new Slab();
    } catch (error) {
      if (error instanceof AllocationError) return undefined;
      throw error;
    }
    this.byBuffer.set(this.newest.buffer, this.newest);
    return this.newest;
  }

  private startVacating(): Slab {
    const slab = [...this.withSpares].reduce((most, each) => (each.spares.length > most.spares.length ? each : most));
    this.vacating = slab;
    this.withdraw(slab);
    return slab;
  }

  /** Stops a slab from serving pages. */
  private withdraw(slab: Slab): void {
    if (slab === this.newest) this.newest = undefined;
    this.withSpares.delete(slab);
    this.count(0, -slab.spares.splice(0).length);
  }

  private count(addedPages: number, addedSpares: number): void {
    this.pageCount += addedPages;
    this.spareCount += addedSpares;
    const toleratedCount = Math.max(MIN_WASTED_PAGES, this.pageCount * TOLERATED_SPARE_SHARE);
    this.isWasteful = this.vacating !== undefined || this.spareCount > toleratedCount;
  }
}
