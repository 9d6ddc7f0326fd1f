import { PackedCursor } from "./packed-cursor.js";

/** A set of integers of one width, in ascending order. */
export class IntsetCursor extends PackedCursor {
  protected readonly name = "an intset";
  private widthBytes = 0;

  advance(): boolean {
    if (this.at === this.end) return false;
    const previous = this.integer;
    this.takeInteger(this.widthBytes);
    if (previous !== undefined && (this.integer ?? previous) <= previous) this.fail("is not in ascending order");
    return true;
  }

  protected readHeader(): void {
    this.widthBytes = this.takeUint32();
    const count = this.takeUint32();
    if (![2, 4, 8].includes(this.widthBytes)) this.fail(`has integers of ${this.widthBytes} bytes`);
    if (count * this.widthBytes !== this.end - this.at) this.fail("is not of the size that its header gives");
    if (count === 0) this.fail("is empty");
    this.integer = undefined;
  }
}
