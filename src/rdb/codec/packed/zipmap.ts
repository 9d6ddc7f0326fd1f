import { END_MARK, PackedCursor } from "./packed-cursor.js";

/** As a length, four more bytes follow. As the count of pairs, it is unknown. */
const LARGE = 0xfe;

/** A small hash up to Redis 2.4. Fields and values alternate, and a value may have spare bytes after it. */
export class ZipmapCursor extends PackedCursor {
  protected readonly name = "a zipmap";
  private statedPairs = 0;
  private count = 0;

  advance(): boolean {
    const first = this.takeByte();
    if (first === END_MARK) {
      if (this.count === 0) this.fail("is empty");
      return this.checkEnd(this.statedPairs === LARGE || this.statedPairs * 2 === this.count);
    }
    const lengthBytes = first === LARGE ? this.takeUint32() : first;
    const spareBytes = this.count++ % 2 === 1 ? this.takeByte() : 0;
    this.takeText(lengthBytes);
    this.take(spareBytes);
    return true;
  }

  protected readHeader(): void {
    this.statedPairs = this.takeByte();
    this.count = 0;
  }
}
