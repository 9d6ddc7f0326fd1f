/**
 * The keys of one database, as storage: it knows nothing of clocks, roles or logs. Database adds those rules.
 *
 * Each table has its own pages, so FLUSHDB and SWAPDB exchange a pointer, and a snapshot simply holds on to the old one.
 * Invariant: every change to an entry is preceded by `beforeWrite`, which is what keeps snapshots and hot strings exact.
 */

import type { ByteString, RawBuffer } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { Arena } from "../memory/arena.js";
import type { Memory } from "../memory/memory.js";
import { PAGE_BYTES, slotBytesFor, wordOffsetOf } from "../memory/page.js";
import { chargeString } from "../memory/reply-budget.js";
import { copyWords } from "../memory/word-copier.js";
import { mayBeOwnKey, TagLinks, type TagNoteReader } from "../tags/tag-links.js";
import { DeadlineIndex } from "./deadline-index.js";
import {
  deadlineAt,
  ENTRY_HEADER_BYTES,
  type Entry,
  entryBytesAt,
  exactDeadlineAt,
  hasDeadlineAt,
  isExpired,
  keyLengthAt,
  keyStartAt,
  keyWordAt,
  OBJECT_FLAG,
  putDeadline,
  putPlainDeadline,
  putShape,
  putUsage,
  putValueLength,
  type Tag,
  tagAt,
  typeOfTag,
  usageAt,
  ValueType,
  valueLengthAt,
  valueStartAt,
} from "./entry.js";
import { KeyIndex } from "./key-index.js";
import { KeyMetadata } from "./key-metadata.js";
import type { KeyProbe } from "./key-probe.js";
import { NamespaceEntries } from "./namespace-entries.js";
import { canHaveFieldDeadlines, ObjectHandles, type StoredObject } from "./stored-object.js";
import type { TableWalk } from "./table-walk.js";
import { Texts } from "./texts.js";

/** Follows the life of every entry on behalf of eviction. It owns each entry's usage word (`Table.usageOf`). */
export interface UsageTracker {
  /** The usage word is stale and must be set. The value is not yet filled in. */
  added(table: Table, entry: Entry): void;
  /** A command read or overwrote the key. */
  accessed(table: Table, entry: Entry): void;
  /** The entry has this new address, with its usage word unchanged. Its old slot is about to be freed. */
  moved(table: Table, entry: Entry, from: Entry): void;
  /** The entry is about to go, for whatever reason, and can still be read. */
  removing(table: Table, entry: Entry): void;
  /** Every entry of the table is gone at once, without `removing`. */
  tableRetired(table: Table): void;
}

/** What the tables of one engine share. */
export interface TableContext {
  readonly memory: Memory;
  readonly probe: KeyProbe;
  readonly usage: UsageTracker;
  readonly tags: TagNoteReader;
  /** Told whenever a table's earliest deadline may have become earlier. */
  noteDeadline(dueMs: number): void;
}

const HANDLE_BYTES = 4;
const PREFETCHED_WORD = 20;
const PAGE_WORD_MASK = PAGE_BYTES / 4 - 1;
/** Looked up once, since V8 searches Buffer's large prototype anew at each call. */
const { set: setBytes } = Buffer.prototype as RawBuffer;

export class Table {
  readonly arena: Arena;
  readonly index: KeyIndex;
  readonly deadlines: DeadlineIndex;
  readonly handles = new ObjectHandles();
  readonly metadata: KeyMetadata;
  readonly namespaceEntries = new NamespaceEntries(this);
  readonly tagLinks: TagLinks;
  readonly texts: Texts;
  /** Snapshots that have not finished with this table. */
  readonly walks: TableWalk[] = [];
  /** How many keys have a deadline. */
  volatileCount = 0;
  isRetired = false;
  /** Keeps V8 from dropping the early read of `hasKey`. */
  prefetched = 0;
  private isBatching = false;
  /** Of the entries that the index does not have yet. Each batch writes over the last one's. */
  private readonly batchedHashes: number[] = [];
  private readonly batchedEntries: Entry[] = [];
  private batchedCount = 0;

  /** `salt` differs between tables: keys copied in one table's SCAN order would otherwise crowd another's index. */
  constructor(
    private readonly context: TableContext,
    private readonly salt: number,
  ) {
    this.arena = new Arena(context.memory, (entry) => this.relocate(entry));
    this.texts = new Texts(this.arena);
    this.deadlines = new DeadlineIndex(context.memory);
    this.metadata = new KeyMetadata(context.memory);
    this.index = new KeyIndex(context.memory);
    this.tagLinks = new TagLinks(this, context.memory, context.tags);
  }

  get size(): number {
    return this.index.count + this.batchedCount;
  }

  find(key: KeyProbe): Entry {
    const hash = this.indexHash(key.hash);
    const segment = this.index.segmentOf(hash);
    const { slots, end } = segment;
    for (let slot = segment.homeOf(hash); ; slot = slot + 2 === end ? 0 : slot + 2) {
      const entry = slots[slot + 1];
      if (entry === 0 || (slots[slot] === hash && this.hasKey(entry, key))) return entry;
    }
  }

  /** Apart from `find`, which V8 may compile while every key is new, and then inlines nothing that a match needs. */
  private hasKey(entry: Entry, { words: wanted, lengthBytes }: KeyProbe): boolean {
    const words = this.arena.wordsOf(entry);
    const at = wordOffsetOf(entry);
    // Asked for now, the start of the value arrives together with the key.
    this.prefetched = words[(at + PREFETCHED_WORD) & PAGE_WORD_MASK];
    if (keyLengthAt(words, at) !== lengthBytes) return false;
    const keyAt = keyWordAt(at);
    const wholeWords = lengthBytes >> 2;
    for (let i = 0; i < wholeWords; i++) if (wanted[i] !== words[keyAt + i]) return false;
    const tailBits = (lengthBytes & 3) << 3;
    return tailBits === 0 || wanted[wholeWords] === (words[keyAt + wholeWords] & ((1 << tailBits) - 1));
  }

  /** The keys for which `hashOf` gives this. */
  findByHash(keyHash: number): Entry[] {
    const hash = this.indexHash(keyHash);
    const segment = this.index.segmentOf(hash);
    const { slots } = segment;
    const found: Entry[] = [];
    for (let slot = segment.homeOf(hash); slots[slot + 1] !== 0; slot = segment.after(slot)) {
      if (slots[slot] === hash && (this.hashOf(slots[slot + 1]) | 0) === keyHash) found.push(slots[slot + 1]);
    }
    return found;
  }

  /** Adds a key that is not there, with no deadline and `valueBytes` stale bytes for the caller to fill. */
  insert(key: KeyProbe, tag: Tag, valueBytes: number): Entry {
    const hash = this.indexHash(key.hash);
    const segment = this.isBatching ? undefined : this.index.makeRoomFor(hash);
    const entry = this.allocate(ENTRY_HEADER_BYTES + key.lengthBytes + valueBytes);
    const words = this.wordsOf(entry);
    const at = wordOffsetOf(entry);
    putShape(words, at, tag, key.lengthBytes, valueBytes);
    putDeadline(words, at, undefined);
    key.copyTo(words, keyWordAt(at));
    if (segment === undefined) {
      this.batchedHashes[this.batchedCount] = hash;
      this.batchedEntries[this.batchedCount++] = entry;
    } else this.index.add(hash, entry, segment);
    if (mayBeOwnKey(words, at)) {
      this.namespaceEntries.noteArrival(entry);
      this.tagLinks.noteArrival(entry);
    }
    this.context.usage.added(this, entry);
    return entry;
  }

  /**
   * For a load. In a large index each new key misses the processor's cache, and the misses of many can overlap. So until
   * `endBatch`, keys are inserted unchecked and cannot be found, and no entry may move or go.
   */
  beginBatch(): void {
    this.isBatching = true;
  }

  /** For each key that was there already, `onDuplicate` gets the older entry, and the newer one's place in the batch. */
  endBatch(onDuplicate: (older: Entry, place: number) => void): void {
    const { index, batchedHashes: hashes, batchedEntries: entries, batchedCount: count } = this;
    index.prefetch(hashes, count);
    this.isBatching = false;
    for (let i = 0; i < count; i++, this.batchedCount--) {
      if (index.addUnderNewHash(hashes[i], entries[i])) continue;
      const older = this.findKeyOf(entries[i]);
      if (older !== 0) onDuplicate(older, i);
      index.add(hashes[i], entries[i]);
    }
  }

  /** Gives a key a plain string that fits its entry, and a deadline or none. `old` is its entry, or 0. */
  putString(
    old: Entry,
    key: KeyProbe,
    value: ByteString | Uint8Array,
    start: number,
    end: number,
    deadlineMs: Int64 | undefined,
  ): void {
    const valueBytes = end - start;
    const entry =
      old === 0 ? this.insert(key, ValueType.string, valueBytes) : this.replaceValue(old, ValueType.string, valueBytes);
    const page = this.arena.pageOf(entry);
    this.changeDeadline(entry, page.words, wordOffsetOf(entry), deadlineMs);
    page.write(keyStartAt(wordOffsetOf(entry)) + key.lengthBytes, value, start, end);
  }

  /**
   * The commonest write of all: a plain string that has not expired gets a value that fits its slot, and a deadline
   * that is no earlier. No index needs to know. Returns false, with nothing changed, in any other case.
   */
  refreshString(entry: Entry, value: Uint8Array, nowMs: number, deadlineMs: number, usage: number): boolean {
    const { words, bytes, slotBytes } = this.arena.pageOf(entry);
    const at = wordOffsetOf(entry);
    const oldMs = deadlineAt(words, at);
    const valueStart = valueStartAt(words, at);
    const { length } = value;
    const isLater = deadlineMs === oldMs || (deadlineMs > oldMs && deadlineMs !== Number.POSITIVE_INFINITY);
    if (tagAt(words, at) !== ValueType.string || isExpired(oldMs, nowMs) || !isLater) return false;
    if (length !== valueLengthAt(words, at) && slotBytesFor(valueStart - 4 * at + length) !== slotBytes) return false;
    this.beforeWrite(entry);
    if (deadlineMs !== oldMs) putPlainDeadline(words, at, deadlineMs);
    putValueLength(words, at, length);
    putUsage(words, at, usage);
    setBytes.call(bytes, value, valueStart);
    return true;
  }

  insertObject(key: KeyProbe, object: StoredObject): Entry {
    return this.attach(this.insert(key, object.type | OBJECT_FLAG, HANDLE_BYTES), object);
  }

  /** Drops the value, keeps key and deadline, and leaves `valueBytes` stale bytes. Returns the entry's new address. */
  replaceValue(entry: Entry, tag: Tag, valueBytes: number): Entry {
    this.beforeWrite(entry);
    const handle = this.holdsObject(entry) ? this.handleOf(entry) : -1;
    const reshaped = this.reshape(entry, tag, 0, this.valueLengthOf(entry), valueBytes);
    if (handle >= 0) this.handles.take(handle).release();
    return reshaped;
  }

  replaceWithObject(entry: Entry, object: StoredObject): Entry {
    return this.attach(this.replaceValue(entry, object.type | OBJECT_FLAG, HANDLE_BYTES), object);
  }

  /** Replaces `removeBytes` at `at` in an inline value with a gap of `insertBytes`. Returns the entry's new address. */
  spliceValue(entry: Entry, at: number, removeBytes: number, insertBytes: number): Entry {
    this.beforeWrite(entry);
    return this.reshape(entry, this.tagOf(entry), at, removeBytes, insertBytes);
  }

  remove(entry: Entry): void {
    this.detach(entry)?.release();
  }

  /** Removes the entry and hands its object, if it has one, to the caller. */
  detach(entry: Entry): StoredObject | undefined {
    this.beforeWrite(entry);
    this.setMetadata(entry, undefined);
    this.context.usage.removing(this, entry);
    if (this.tagLinks.hasOwnKeys) {
      this.namespaceEntries.noteDeparture(entry);
      this.tagLinks.noteRemoval(entry);
    }
    const object = this.holdsObject(entry) ? this.handles.take(this.handleOf(entry)) : undefined;
    if (hasDeadlineAt(this.wordsOf(entry), wordOffsetOf(entry))) this.volatileCount--;
    this.index.remove(this.indexHashOf(entry), entry);
    this.arena.free(entry);
    if (this.size === 0) this.deadlines.shrink();
    return object;
  }

  setDeadline(entry: Entry, deadlineMs: Int64 | undefined): void {
    this.beforeWrite(entry);
    this.changeDeadline(entry, this.wordsOf(entry), wordOffsetOf(entry), deadlineMs);
  }

  noteFieldDeadline(entry: Entry): void {
    if (!this.holdsObject(entry)) return;
    const dueMs = this.fieldDeadlineOf(entry);
    const { withFieldDeadlines } = this.handles;
    if (dueMs === Number.POSITIVE_INFINITY) withFieldDeadlines.delete(this.handleOf(entry));
    else withFieldDeadlines.add(this.handleOf(entry));
    this.noteDue(entry, dueMs);
  }

  /** How many hashes have a field with a deadline. */
  get subexpiryCount(): number {
    return this.handles.withFieldDeadlines.size;
  }

  /** What Redis's modules had attached to the key in a file. It stays for as long as the key does. */
  metadataOf(entry: Entry): ByteString | undefined {
    return this.metadata.size === 0 ? undefined : this.metadata.get(this.keyOf(entry));
  }

  setMetadata(entry: Entry, metadata: ByteString | undefined): void {
    if (metadata === undefined && this.metadata.size === 0) return;
    const key = this.keyOf(entry);
    for (const walk of this.walks) walk.preserveMetadata(key);
    this.metadata.set(key, metadata);
  }

  /** Lets running snapshots keep the entry as it is now. The methods here call it; so must whoever writes bytes in place. */
  beforeWrite(entry: Entry): void {
    if (this.tagLinks.hasOwnKeys) this.tagLinks.noteChange(entry);
    this.texts.forget(entry);
    for (let i = 0; i < this.walks.length; i++) this.walks[i].preserve(entry);
  }

  wordsOf(entry: Entry): Int32Array {
    return this.arena.wordsOf(entry);
  }

  /** The page that holds the entry. `valueStartOf` is an offset in it. */
  bufferOf(entry: Entry): RawBuffer {
    return this.arena.pageOf(entry).bytes;
  }

  tagOf(entry: Entry): Tag {
    return tagAt(this.wordsOf(entry), wordOffsetOf(entry));
  }

  typeOf(entry: Entry): ValueType {
    return typeOfTag(this.tagOf(entry));
  }

  keyOf(entry: Entry): ByteString {
    chargeString(this.keyLengthOf(entry));
    return this.bufferOf(entry).latin1Slice(keyStartAt(wordOffsetOf(entry)), this.valueStartOf(entry));
  }

  keyLengthOf(entry: Entry): number {
    return keyLengthAt(this.wordsOf(entry), wordOffsetOf(entry));
  }

  /** The key's seeded hash, the same in every table. */
  hashOf(entry: Entry): number {
    const words = this.wordsOf(entry);
    const at = wordOffsetOf(entry);
    return this.context.probe.keyHash.of(words, keyWordAt(at), keyLengthAt(words, at));
  }

  valueStartOf(entry: Entry): number {
    return valueStartAt(this.wordsOf(entry), wordOffsetOf(entry));
  }

  valueLengthOf(entry: Entry): number {
    return valueLengthAt(this.wordsOf(entry), wordOffsetOf(entry));
  }

  /** Infinity for none. */
  deadlineOf(entry: Entry): number {
    return deadlineAt(this.wordsOf(entry), wordOffsetOf(entry));
  }

  exactDeadlineOf(entry: Entry): Int64 | undefined {
    return exactDeadlineAt(this.wordsOf(entry), wordOffsetOf(entry));
  }

  /** No field of the value is due before this. Infinity for none. */
  fieldDeadlineOf(entry: Entry): number {
    const object = this.objectOf(entry);
    return object && canHaveFieldDeadlines(object) ? object.earliestFieldDeadlineMs : Number.POSITIVE_INFINITY;
  }

  usageOf(entry: Entry): number {
    return usageAt(this.wordsOf(entry), wordOffsetOf(entry));
  }

  setUsage(entry: Entry, usage: number): void {
    putUsage(this.wordsOf(entry), wordOffsetOf(entry), usage);
  }

  holdsObject(entry: Entry): boolean {
    return (this.tagOf(entry) & OBJECT_FLAG) !== 0;
  }

  /** Call `beforeWrite` before changing it. */
  objectOf(entry: Entry): StoredObject | undefined {
    return this.holdsObject(entry) ? this.handles.get(this.handleOf(entry)) : undefined;
  }

  /** The entry's slot and its object. */
  sizeBytesOf(entry: Entry): number {
    return this.arena.pageOf(entry).slotBytes + (this.objectOf(entry)?.sizeBytes() ?? 0);
  }

  /** Ends the table's life. Its memory goes back in background slices, once no snapshot reads it. */
  retire(): void {
    this.isRetired = true;
    this.context.usage.tableRetired(this);
    this.arena.retire();
    this.context.memory.usedBytes -= this.index.sizeBytes + this.deadlines.sizeBytes + this.metadata.sizeBytes;
    this.context.memory.usedBytes -= this.tagLinks.sizeBytes;
    this.releaseIfUnused();
  }

  endWalk(walk: TableWalk): void {
    this.walks.splice(this.walks.indexOf(walk), 1);
    this.releaseIfUnused();
  }

  private releaseIfUnused(): void {
    if (!this.isRetired || this.walks.length > 0) return;
    const { objects } = this.handles;
    this.context.memory.releaseLater(() => {
      if (objects.length === 0) return !this.index.releaseLastSegment() && !this.arena.releaseLastPage();
      objects.pop()?.release();
      return false;
    });
  }

  private findKeyOf(entry: Entry): Entry {
    const words = this.wordsOf(entry);
    const at = wordOffsetOf(entry);
    return this.find(this.context.probe.loadWords(words, keyWordAt(at), keyLengthAt(words, at)));
  }

  private indexHash(keyHash: number): number {
    return Math.imul(keyHash, this.salt | 1) >>> 1;
  }

  private indexHashOf(entry: Entry): number {
    return this.indexHash(this.hashOf(entry));
  }

  private handleOf(entry: Entry): number {
    return this.bufferOf(entry).readInt32LE(this.valueStartOf(entry));
  }

  private attach(entry: Entry, object: StoredObject): Entry {
    this.bufferOf(entry).writeInt32LE(this.handles.add(object), this.valueStartOf(entry));
    this.noteFieldDeadline(entry);
    return entry;
  }

  private changeDeadline(entry: Entry, words: Int32Array, at: number, deadlineMs: Int64 | undefined): void {
    const oldMs = deadlineAt(words, at);
    putDeadline(words, at, deadlineMs);
    if (oldMs !== Number.POSITIVE_INFINITY) this.volatileCount--;
    if (deadlineMs === undefined) return;
    this.volatileCount++;
    // The index need only know a time before which nothing is due, and the old deadline is one.
    if (deadlineMs < oldMs) this.noteDue(entry, deadlineAt(words, at));
  }

  private noteDue(entry: Entry, dueMs: number): void {
    if (dueMs === Number.POSITIVE_INFINITY) return;
    if (dueMs < this.deadlines.earliestMs) this.context.noteDeadline(dueMs);
    this.deadlines.note(entry, dueMs);
  }

  private allocate(bytes: number): Entry {
    const entry = this.arena.allocate(bytes);
    for (let i = 0; i < this.walks.length; i++) this.walks[i].skip(entry);
    return entry;
  }

  private reshape(entry: Entry, tag: Tag, gapAt: number, removeBytes: number, insertBytes: number): Entry {
    const { words, bytes, slotBytes } = this.arena.pageOf(entry);
    const at = wordOffsetOf(entry);
    const oldBytes = entryBytesAt(words, at);
    const newBytes = oldBytes - removeBytes + insertBytes;
    const gapStart = valueStartAt(words, at) + gapAt;
    const end = at * 4 + oldBytes;
    const staysInSlot = newBytes === oldBytes || slotBytesFor(newBytes) === slotBytes;
    const moved = staysInSlot ? entry : this.allocate(newBytes); // Can throw, so it comes before any change.
    putShape(words, at, tag, keyLengthAt(words, at), valueLengthAt(words, at) - removeBytes + insertBytes);
    const tailStart = gapStart + removeBytes;
    const shiftBytes = tailStart < end ? newBytes - oldBytes : 0;
    // The tail shifts in whichever slot has room for both of its places.
    const shiftsFirst = staysInSlot || shiftBytes < 0;
    if (shiftBytes !== 0 && shiftsFirst) bytes.copyWithin(tailStart + shiftBytes, tailStart, end);
    if (staysInSlot) return entry;
    const to = this.arena.pageOf(moved);
    const keptBytes = tailStart < end ? Math.min(oldBytes, newBytes) : gapStart - at * 4;
    copyWords(words, at, to.words, wordOffsetOf(moved), keptBytes);
    if (shiftBytes !== 0 && !shiftsFirst) {
      const distance = (wordOffsetOf(moved) - at) * 4;
      to.bytes.copyWithin(tailStart + distance + shiftBytes, tailStart + distance, end + distance);
    }
    return this.finishMove(entry, moved);
  }

  private relocate(entry: Entry): void {
    this.beforeWrite(entry);
    const at = wordOffsetOf(entry);
    const lengthBytes = entryBytesAt(this.wordsOf(entry), at);
    const moved = this.allocate(lengthBytes);
    copyWords(this.wordsOf(entry), at, this.wordsOf(moved), wordOffsetOf(moved), lengthBytes);
    this.noteFieldDeadline(this.finishMove(entry, moved));
  }

  private finishMove(entry: Entry, moved: Entry): Entry {
    this.index.replace(this.indexHashOf(moved), entry, moved);
    this.context.usage.moved(this, moved, entry);
    if (this.namespaceEntries.count > 0) {
      this.namespaceEntries.noteDeparture(entry);
      this.namespaceEntries.noteArrival(moved);
    }
    this.arena.free(entry);
    this.noteDue(moved, this.deadlineOf(moved));
    return moved;
  }
}
