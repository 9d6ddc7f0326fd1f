/**
 * Which entries of one table have which tags. It follows from the entries themselves, so it is in no file.
 *
 * A link is a pair of hashes: that of a record's key, and that of an entry's key. No move changes those, and whoever
 * follows a link looks at the entry that it leads to, so two keys with one hash do no harm. The table reports in the
 * middle of a change, so this only takes notes, which TagKeeper works through.
 */
import type { ByteString } from "../../base/bytes.js";
import { type Entry, keyLengthAt, keyStartAt, keyWordAt } from "../keyspace/entry.js";
import type { Table } from "../keyspace/table.js";
import type { Memory } from "../memory/memory.js";
import { wordOffsetOf } from "../memory/page.js";
import type { Observers } from "../observers.js";
import { PairSet } from "./pair-set.js";
import { RECORD_PREFIX } from "./records.js";

/** Two pairs, in chunks that are about two thirds full. */
const BYTES_PER_LINK = 24;
const [RECORD_WORD_0, RECORD_WORD_1] = [0, 4].map((at) => Buffer.from(RECORD_PREFIX).readInt32LE(at));

/** Whether a key begins with "ebb". It is the one test that other keys pay for. */
export const isOwnKeyStart = (firstWord: number): boolean => (firstWord ^ RECORD_WORD_0) << 8 === 0;
export const mayBeOwnKey = (words: Int32Array, at: number): boolean => isOwnKeyStart(words[keyWordAt(at)]);

export function isRecord(table: Table, entry: Entry): boolean {
  const words = table.wordsOf(entry);
  const at = wordOffsetOf(entry);
  const keyAt = keyWordAt(at);
  return words[keyAt] === RECORD_WORD_0 && keyLengthAt(words, at) >= 8 && words[keyAt + 1] === RECORD_WORD_1;
}

/** Who hears of the notes that all tables take. */
export interface TagNoteReader {
  hasWork: boolean;
  /** A key that begins with "ebb" is about to change, or has just been added, in any database. */
  readonly ownKeyChanges: Observers<[key: ByteString]>;
}

/** Hashes that wait for their turn, each once. */
class HashQueue {
  private readonly added = new Set<number>();
  private taken: number[] = [];

  add(hash: number): void {
    this.added.add(hash);
  }

  take(): number | undefined {
    if (this.taken.length === 0 && this.added.size > 0) {
      this.taken = [...this.added];
      this.added.clear();
    }
    return this.taken.pop();
  }
}

export class TagLinks {
  /** False until a key that begins with "ebb" has come. */
  hasOwnKeys = false;
  /** False until the table has had a record, or `linksNames`. */
  isKept = false;
  /** Whether each entry is also linked to the prefix of its namespace, as if that were a tag. */
  linksNames = false;
  listingCount = 0;
  recordCount = 0;
  /** Where a pass over all keys goes on. It makes their links, and finds what nobody told of. */
  scanCursor: number | undefined = undefined;
  /** Whether that pass also looks for records that have no entries. */
  isAuditing = false;
  /** The tag whose entries are being looked at, and the hash at which that goes on. */
  sweep: { readonly tagHash: number; from: number | undefined } | undefined = undefined;
  readonly changedEntries: number[] = [];
  readonly invalidatedTags = new HashQueue();
  readonly emptiedTags = new HashQueue();
  /** Tags whose keys a running write was using, to be looked at again after it. */
  readonly deferredTags = new HashQueue();
  readonly byTag = new PairSet();
  private readonly byEntry = new PairSet();

  constructor(
    private readonly table: Table,
    private readonly memory: Memory,
    private readonly reader: TagNoteReader,
  ) {}

  get sizeBytes(): number {
    return this.byTag.size * BYTES_PER_LINK;
  }

  noteArrival(entry: Entry): void {
    this.hasOwnKeys = true;
    if (isRecord(this.table, entry)) {
      this.recordCount++;
      if (!this.isKept) this.beginScan();
      this.isKept = true;
    }
    this.noteChange(entry);
  }

  noteChange(entry: Entry): void {
    const { table, reader, changedEntries } = this;
    const { words, bytes } = table.arena.pageOf(entry);
    const at = wordOffsetOf(entry);
    if (!mayBeOwnKey(words, at)) return;
    const { ownKeyChanges } = reader;
    if (ownKeyChanges.isHeard) ownKeyChanges.tell(bytes.latin1Slice(keyStartAt(at), table.valueStartOf(entry)));
    if (!this.takesNotes || !table.namespaceEntries.has(entry)) return;
    const hash = table.hashOf(entry) | 0;
    if (changedEntries.at(-1) !== hash) changedEntries.push(hash);
    reader.hasWork = true;
  }

  noteRemoval(entry: Entry): void {
    if (!isRecord(this.table, entry)) return;
    this.recordCount--;
    if (!this.takesNotes) return;
    this.invalidatedTags.add(this.table.hashOf(entry) | 0);
    this.reader.hasWork = true;
  }

  beginScan(): void {
    this.scanCursor = 0;
    this.reader.hasWork = true;
  }

  /** Makes `tagHashes` the links of an entry. */
  set(entryHash: number, tagHashes: ReadonlySet<number>): void {
    const { byTag, byEntry } = this;
    const bytesBefore = this.sizeBytes;
    const old = byEntry.allOf(entryHash);
    let keptCount = 0;
    for (const tagHash of old) {
      if (tagHashes.has(tagHash)) keptCount++;
      else {
        byEntry.delete(entryHash, tagHash);
        byTag.delete(tagHash, entryHash);
        if (byTag.next(tagHash) === undefined) this.emptiedTags.add(tagHash);
      }
    }
    for (const tagHash of keptCount === tagHashes.size ? [] : tagHashes) {
      if (keptCount > 0 && byEntry.next(entryHash, tagHash) === tagHash) continue;
      byEntry.add(entryHash, tagHash);
      byTag.add(tagHash, entryHash);
    }
    this.memory.usedBytes += this.sizeBytes - bytesBefore;
  }

  /** While files load, the pass that follows will see everything. */
  private get takesNotes(): boolean {
    return this.isKept && (this.scanCursor !== 0 || this.byTag.size > 0);
  }
}
