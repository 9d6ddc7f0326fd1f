/**
 * Visits every entry that a table held at one moment, while writes go on. This is what replaces Redis's fork.
 *
 * The walk goes through pages in address order, so index growth cannot disturb it. A write to an entry ahead of it first
 * copies that entry aside, and marks the slot so that the walk passes over it; new entries are marked likewise.
 */
import type { ByteString, RawBuffer } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { allocate } from "../memory/headroom.js";
import { mapBytes } from "../memory/mapped-bytes.js";
import type { Memory } from "../memory/memory.js";
import { type Address, addressOf, byteOffsetOf, PAGE_BYTES, Page, pageIdOf, wordOffsetOf } from "../memory/page.js";
import { copyWords } from "../memory/word-copier.js";
import {
  type Entry,
  entryBytesAt,
  exactDeadlineAt,
  keyStartAt,
  OBJECT_FLAG,
  type Tag,
  tagAt,
  typeOfTag,
  usageAt,
  type ValueType,
  valueLengthAt,
  valueStartAt,
} from "./entry.js";
import type { StoredObject } from "./stored-object.js";
import type { Table } from "./table.js";

/** Slots start at least 24 bytes apart, so one mark for each 16 bytes tells them apart. */
const MARK_SHIFT = 4;
const MARK_BYTES = PAGE_BYTES >> (MARK_SHIFT + 3);

/** Entries copied aside, end to end. */
class Copies {
  readonly page: Page;
  writtenWords = 0;
  readWords = 0;

  constructor(memory: Memory, minimumBytes: number) {
    this.page = minimumBytes > PAGE_BYTES ? new Page(mapBytes(minimumBytes)) : memory.takePage();
  }
}

const wordCountAt = (words: Int32Array, at: number): number => (entryBytesAt(words, at) + 3) >> 2;

export class TableWalk {
  readonly keyCount: number;
  readonly volatileCount: number;
  /** Holds the current entry's key and inline value, until the engine next writes or moves anything, or the next `advance`. */
  bytes!: RawBuffer;
  /** The current entry's object, frozen: it stays good across turns, until the next `advance`. */
  object: StoredObject | undefined = undefined;
  /** The page that the current entry lies in, unless it was copied aside. */
  page: Page | undefined = undefined;
  tag: Tag = 0;
  keyStart = 0;
  /** Also where the key ends. */
  valueStart = 0;
  valueEnd = 0;
  /** Of `page`, as the walk last stood in it. A page that has emptied since may be cut into other slots. */
  private slotBytes = 0;
  private words!: Int32Array;
  private at = 0;

  /** Slots before this address are done. */
  private nextAddress: Address = 0;
  private readonly pageCount: number;
  private readonly marksByPage: (Uint8Array | undefined)[];
  private readonly copies: Copies[] = [];
  /** In the order of the copied entries that refer to them, from `nextFrozen` on. */
  private frozenObjects: StoredObject[] = [];
  private nextFrozen = 0;
  /** What keys had before their metadata changed. */
  private readonly earlierMetadata = new Map<ByteString, ByteString | undefined>();
  private isClosed = false;

  constructor(readonly table: Table) {
    this.keyCount = table.size;
    this.volatileCount = table.volatileCount;
    this.pageCount = table.arena.pages.length;
    this.marksByPage = new Array(this.pageCount).fill(undefined);
    table.walks.push(this);
  }

  get type(): ValueType {
    return typeOfTag(this.tag);
  }

  get deadlineMs(): Int64 | undefined {
    return exactDeadlineAt(this.words, this.at);
  }

  get usage(): number {
    return usageAt(this.words, this.at);
  }

  get metadata(): ByteString | undefined {
    const { earlierMetadata, table } = this;
    if (table.metadata.size + earlierMetadata.size === 0) return undefined;
    const key = this.bytes.latin1Slice(this.keyStart, this.valueStart);
    return earlierMetadata.has(key) ? earlierMetadata.get(key) : table.metadata.get(key);
  }

  /** Of the entries that were copied aside and wait for their visit, without their objects. */
  get waitingBytes(): number {
    return this.copies.reduce((sum, { writtenWords, readWords }) => sum + 4 * (writtenWords - readWords), 0);
  }

  /** Moves to the next entry. Returns false, and closes the walk, when there is none. */
  advance(): boolean {
    if (this.object !== undefined) this.releaseObject();
    if (this.isClosed) return false;
    if ((this.copies.length > 0 && this.advanceInCopies()) || this.advanceInPages()) return true;
    this.close();
    return false;
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.releaseObject();
    for (const object of this.frozenObjects.splice(this.nextFrozen)) object.release();
    for (const { page } of this.copies.splice(0)) this.table.arena.memory.returnPage(page);
    this.table.endWalk(this);
  }

  /** Called by the table before it changes an entry. */
  preserve(entry: Entry): void {
    if (!this.isAhead(entry)) return;
    const words = this.table.wordsOf(entry);
    const at = wordOffsetOf(entry);
    const wordCount = wordCountAt(words, at);
    let copies = this.copies.at(-1);
    if (copies === undefined || copies.writtenWords + wordCount > copies.page.words.length) {
      copies = new Copies(this.table.arena.memory, wordCount * 4);
      this.copies.push(copies);
    }
    this.skip(entry); // Only now, since getting room for the copy can fail.
    const { page } = copies;
    copyWords(words, at, page.words, copies.writtenWords, wordCount * 4);
    copies.writtenWords += wordCount;
    page.touchedBytes = Math.max(page.touchedBytes, copies.writtenWords * 4);
    const object = this.table.objectOf(entry);
    if (object !== undefined) this.frozenObjects.push(object.clone());
  }

  /** Called by the table before it changes a key's metadata. */
  preserveMetadata(key: ByteString): void {
    if (!this.earlierMetadata.has(key)) this.earlierMetadata.set(key, this.table.metadata.get(key));
  }

  /** Makes the walk pass over a slot. */
  skip(entry: Entry): void {
    if (!this.isAhead(entry)) return;
    const pageId = pageIdOf(entry);
    this.marksByPage[pageId] ??= allocate(MARK_BYTES, () => new Uint8Array(MARK_BYTES));
    const mark = byteOffsetOf(entry) >> MARK_SHIFT;
    this.marksByPage[pageId][mark >> 3] |= 1 << (mark & 7);
  }

  /** Whether the walk has yet to visit the slot. */
  private isAhead(entry: Entry): boolean {
    const pageId = pageIdOf(entry);
    if (entry < this.nextAddress || pageId >= this.pageCount) return false;
    const marks = this.marksByPage[pageId];
    return marks === undefined || !isMarked(marks, byteOffsetOf(entry) >> MARK_SHIFT);
  }

  private advanceInCopies(): boolean {
    const copies = this.copies[0];
    if (copies.readWords === copies.writtenWords) {
      if (this.copies.length === 1) {
        copies.readWords = copies.writtenWords = this.nextFrozen = 0;
        if (this.frozenObjects.length > 0) this.frozenObjects = [];
        return false;
      }
      this.table.arena.memory.returnPage(copies.page);
      this.copies.shift();
      return this.advanceInCopies();
    }
    this.page = undefined;
    this.standAt(copies.page.bytes, copies.page.words, copies.readWords);
    copies.readWords += wordCountAt(this.words, this.at);
    if (this.tag & OBJECT_FLAG) this.object = this.frozenObjects[this.nextFrozen++];
    return true;
  }

  private advanceInPages(): boolean {
    const { page, nextAddress } = this;
    // Nearly always it is the very next slot.
    if (
      page !== undefined &&
      this.marksByPage[page.id] === undefined &&
      page === this.table.arena.pages[pageIdOf(nextAddress)]
    ) {
      const offset = byteOffsetOf(nextAddress - 1) + page.slotBytes;
      if (page.slotBytes === this.slotBytes && offset < page.touchedBytes && page.words[offset >> 2] !== 0) {
        return this.standInPage(page, offset);
      }
    }
    return this.searchPages();
  }

  private searchPages(): boolean {
    let fromOffset = byteOffsetOf(this.nextAddress);
    for (let pageId = pageIdOf(this.nextAddress); pageId < this.pageCount; pageId++, fromOffset = 0) {
      const page = this.table.arena.pages[pageId];
      if (page === undefined) continue;
      const marks = this.marksByPage[pageId];
      for (let offset = page.nextLiveOffset(fromOffset); offset >= 0; offset = page.nextLiveOffset(offset + 1)) {
        if (marks === undefined || !isMarked(marks, offset >> MARK_SHIFT)) return this.standInPage(page, offset);
      }
      this.marksByPage[pageId] = undefined;
    }
    return false;
  }

  private standInPage(page: Page, offset: number): true {
    const entry = addressOf(page.id, offset);
    this.nextAddress = entry + 1;
    this.page = page;
    this.slotBytes = page.slotBytes;
    this.standAt(page.bytes, page.words, offset >> 2);
    if (this.tag & OBJECT_FLAG) this.object = this.table.objectOf(entry)?.clone();
    return true;
  }

  private standAt(bytes: RawBuffer, words: Int32Array, at: number): void {
    this.bytes = bytes;
    this.words = words;
    this.at = at;
    this.tag = tagAt(words, at);
    this.keyStart = keyStartAt(at);
    this.valueStart = valueStartAt(words, at);
    this.valueEnd = this.valueStart + valueLengthAt(words, at);
  }

  private releaseObject(): void {
    const { memory } = this.table.arena;
    const { usedBytes, heldForSnapshotsBytes: heldBytes } = memory;
    this.object?.release();
    this.object = undefined;
    if (heldBytes === 0) return;
    while (memory.releaseSome());
    memory.heldForSnapshotsBytes = Math.max(0, heldBytes - (usedBytes - memory.usedBytes));
  }
}

const isMarked = (marks: Uint8Array, mark: number): boolean => (marks[mark >> 3] & (1 << (mark & 7))) !== 0;
