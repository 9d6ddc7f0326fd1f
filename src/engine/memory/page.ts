/** Pages, the slot sizes that they are cut into, and addresses of slots. */
import { type ByteString, type RawBuffer, writeByteString } from "../../base/bytes.js";
import { inWholePages } from "../../base/system-page.js";
import { unmapBytes, wordsOf } from "./mapped-bytes.js";
import { WordCopier } from "./word-copier.js";

/** A page id above an offset in units of 8 bytes. 31 bits, so V8 never boxes one. 0 is no address. */
export type Address = number;

const OFFSET_BITS = 15;
const OFFSET_MASK = (1 << OFFSET_BITS) - 1;

export const PAGE_BYTES = 8 << OFFSET_BITS;
export const MAX_PAGES = 1 << (31 - OFFSET_BITS);
export const MAX_SLOT_BYTES = PAGE_BYTES / 8;

export const addressOf = (pageId: number, offsetBytes: number): Address => (pageId << OFFSET_BITS) | (offsetBytes >> 3);
export const pageIdOf = (address: Address): number => address >> OFFSET_BITS;
export const byteOffsetOf = (address: Address): number => (address & OFFSET_MASK) << 3;
export const wordOffsetOf = (address: Address): number => (address & OFFSET_MASK) << 1;

/** Steps of 8 bytes up to 128, then of about an eighth, each stretched to leave no usable tail in its page. */
function listSlotSizes(): number[] {
  const sizes: number[] = [];
  for (let size = 24; size < MAX_SLOT_BYTES; size += size < 128 ? 8 : (size >> 6) << 3) {
    size = Math.floor(PAGE_BYTES / Math.floor(PAGE_BYTES / size) / 8) * 8;
    if (size < MAX_SLOT_BYTES) sizes.push(size);
  }
  return [...sizes, MAX_SLOT_BYTES];
}

export const SLOT_SIZES: readonly number[] = listSlotSizes();

const CLASS_BY_UNITS = new Uint8Array(MAX_SLOT_BYTES / 8 + 1);
for (let sizeClass = SLOT_SIZES.length - 1; sizeClass >= 0; sizeClass--) {
  CLASS_BY_UNITS.fill(sizeClass, 0, SLOT_SIZES[sizeClass] / 8 + 1);
}

/** The index in SLOT_SIZES of the smallest slot that holds `bytes`, which is at most MAX_SLOT_BYTES. */
export const sizeClassFor = (bytes: number): number => CLASS_BY_UNITS[(bytes + 7) >> 3];

/** What an allocation of `bytes` really takes. Beyond the largest slot that is whole pages of the operating system. */
export const slotBytesFor = (bytes: number): number =>
  bytes > MAX_SLOT_BYTES ? inWholePages(bytes) : SLOT_SIZES[sizeClassFor(bytes)];

const copier = new WordCopier();
/** Looked up once, since V8 searches Buffer's large prototype anew at each call. */
const { set: setBytes } = Uint8Array.prototype;

/** Slots of one size. A slot whose first word is 0 is free, and its second word is the offset of the next free one. */
export class Page {
  /** This and `bytes` hold until the command ends, as an address does. */
  words: Int32Array;
  id = 0;
  slotBytes = 0;
  /** Slots from here on were never handed out. */
  touchedBytes = 0;
  liveCount = 0;
  holeCount = 0;
  firstHoleOffset = 0;
  /** Where the page stands in its size class's list of pages with holes, or -1. */
  listPosition = -1;
  /** The most that `touchedBytes` was before a reset. */
  private onceTouchedBytes = 0;
  /** Where its arena keeps `words`, under `id`. */
  private wordsById: Int32Array[] | undefined = undefined;

  constructor(public bytes: RawBuffer) {
    this.words = wordsOf(bytes);
  }

  moveTo(bytes: RawBuffer): this {
    this.bytes.copy(bytes, 0, 0, this.touchedBytes);
    this.bytes = bytes;
    this.words = wordsOf(bytes);
    if (this.wordsById !== undefined) this.wordsById[this.id] = this.words;
    return this;
  }

  /** Empties the page. With no arguments it belongs to no arena. */
  reset(id = 0, slotBytes = 0, wordsById?: Int32Array[]): this {
    this.wordsById = wordsById;
    if (wordsById !== undefined) wordsById[id] = this.words;
    this.id = id;
    this.slotBytes = slotBytes;
    this.onceTouchedBytes = Math.max(this.onceTouchedBytes, this.touchedBytes);
    this.touchedBytes = 0;
    this.holeCount = 0;
    this.liveCount = 0;
    this.listPosition = -1;
    return this;
  }

  /** Writes a whole ByteString, or a range of bytes, at the offset `at`. Up to three bytes after it may be overwritten. */
  write(at: number, value: ByteString | Uint8Array, start: number, end: number): void {
    if (typeof value === "string") writeByteString(value, this.bytes, at);
    else if (start === 0 && end === value.length) setBytes.call(this.bytes, value, at);
    else copier.copy(value, start, end, this.bytes, this.words, at);
  }

  unmap(): void {
    unmapBytes(this.bytes, Math.max(this.onceTouchedBytes, this.touchedBytes));
  }

  /** The offset of the first slot in use at or after `offsetBytes`, or -1. */
  nextLiveOffset(offsetBytes: number): number {
    const { slotBytes, words, touchedBytes } = this;
    for (let at = Math.ceil(offsetBytes / slotBytes) * slotBytes; at < touchedBytes; at += slotBytes) {
      if (words[at >> 2] !== 0) return at;
    }
    return -1;
  }
}
