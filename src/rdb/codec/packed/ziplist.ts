import { END_MARK, PackedCursor, UNKNOWN_COUNT } from "./packed-cursor.js";

const LONG_PREVIOUS_SIZE = 0xfe;
const TEXT_14 = 0x40;
const TEXT_32 = 0x80;
const FIRST_INTEGER = 0xc0;
const IMMEDIATE_ZERO = 0xf1;
const IMMEDIATE_TWELVE = 0xfd;
const INTEGER_WIDTHS = new Map([
  [0xfe, 1],
  [0xc0, 2],
  [0xf0, 3],
  [0xd0, 4],
  [0xe0, 8],
]);

/** The forerunner of the listpack, up to Redis 6.2. Each element starts with the size of the one before it. */
export class ZiplistCursor extends PackedCursor {
  protected readonly name = "a ziplist";
  private statedLastStart = 0;
  private statedCount = 0;
  private count = 0;
  private lastStart = 0;

  advance(): boolean {
    const start = this.at;
    const first = this.takeByte();
    if (first === END_MARK) {
      if (this.count > 0 && this.lastStart !== this.statedLastStart) this.fail("points to a wrong last element");
      return this.checkEnd([UNKNOWN_COUNT, this.count].includes(this.statedCount));
    }
    const previousBytes = first === LONG_PREVIOUS_SIZE ? this.takeUint32() : first;
    if (previousBytes !== start - this.lastStart) this.fail("has a wrong element length");
    this.takeElement(this.takeByte());
    this.lastStart = start;
    this.count++;
    return true;
  }

  protected readHeader(): void {
    const start = this.at;
    this.takeTotalSize();
    this.statedLastStart = start + this.takeUint32();
    if (this.statedLastStart >= this.end) this.fail("points to a wrong last element");
    this.statedCount = this.bytes.readUInt16LE(this.take(2));
    this.count = 0;
    this.lastStart = this.at;
  }

  private takeElement(encoding: number): void {
    if (encoding < TEXT_14) this.takeText(encoding);
    else if (encoding < TEXT_32) this.takeText(((encoding & 0x3f) << 8) | this.takeByte());
    else if (encoding < FIRST_INTEGER) this.takeText(this.bytes.readUInt32BE(this.take(4)));
    else if (encoding >= IMMEDIATE_ZERO && encoding <= IMMEDIATE_TWELVE) this.integer = encoding - IMMEDIATE_ZERO;
    else this.takeInteger(INTEGER_WIDTHS.get(encoding) ?? this.fail("has an element of no known encoding"));
  }
}
