import type { RawBuffer } from "../../../base/bytes.js";
import { mapBytes, unmapBytes, wordsOf } from "../../memory/mapped-bytes.js";

const PAGE_BITS = 16;
const PAGE_MASK = (1 << PAGE_BITS) - 1;

/** An array of 32-bit words that grows and shrinks a page at a time, so it is never copied and gives its memory back. */
export class PagedWords {
  private readonly buffers: RawBuffer[] = [];
  private readonly pages: Int32Array[] = [];

  get(at: number): number {
    return this.pages[at >> PAGE_BITS][at & PAGE_MASK];
  }

  set(at: number, word: number): void {
    this.pages[at >> PAGE_BITS][at & PAGE_MASK] = word;
  }

  /** Holds at least `length` words afterwards. One spare page stays, for a length that wavers at a boundary. */
  resize(length: number): void {
    const pageCount = (length + PAGE_MASK) >> PAGE_BITS;
    while (this.pages.length < pageCount) {
      const buffer = mapBytes(4 << PAGE_BITS);
      this.buffers.push(buffer);
      this.pages.push(wordsOf(buffer));
    }
    while (this.pages.length > pageCount + 1) this.dropPage();
  }

  dispose(): void {
    while (this.pages.length > 0) this.dropPage();
  }

  private dropPage(): void {
    this.pages.pop();
    unmapBytes(this.buffers.pop() as RawBuffer);
  }
}
