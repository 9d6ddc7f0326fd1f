/**
 * Keeps entries and the records of their tags together, whoever writes them.
 *
 * Invariant: once `step` has nothing left to do, no entry has lost a token, and no record is without an entry. Eviction
 * takes every step first, and evicts an entry in place of its record. Reads never rely on any of this: they ask the record.
 */
import type { ByteString } from "../../base/bytes.js";
import type { Database } from "../database.js";
import type { Engine } from "../engine.js";
import { type Entry, ValueType } from "../keyspace/entry.js";
import { KeyProbe } from "../keyspace/key-probe.js";
import type { Table } from "../keyspace/table.js";
import { Observers } from "../observers.js";
import * as lazySortedSet from "../values/collections/sorted-set.js";
import { isPlainInline, viewString } from "../values/strings.js";
import {
  type EntryHeader,
  FOR_EVER_MS,
  INVALIDATIONS_KEY,
  NO_TOKENS,
  parseHeader,
  recordKeyOf,
  type TagToken,
} from "./records.js";
import { isRecord, type TagNoteReader } from "./tag-links.js";

const KEYS_PER_SCAN_STEP = 64;
/** A client of the server writes a record, and a round trip later its entry. So its records get this long to find one. */
const GRACE_MS = 1000;
/** Links cost each write a little, and as much to make as this many passes over the entries. */
const LISTINGS_WITHOUT_LINKS = 16;
const NEVER_MS = Number.POSITIVE_INFINITY;

export function headerOf(db: Database, entry: Entry): EntryHeader | undefined {
  const { table } = db;
  if (table.typeOf(entry) !== ValueType.string) return undefined;
  if (!isPlainInline(table.tagOf(entry))) {
    const bytes = viewString(db, entry);
    return parseHeader(bytes, 0, bytes.length);
  }
  const start = table.valueStartOf(entry);
  return parseHeader(table.bufferOf(entry), start, start + table.valueLengthOf(entry));
}

/** The tokens of a record, with their scores. Undefined for no key, and for one of another type. */
export const tokensIn = ({ engine, table }: Database, record: Entry): lazySortedSet.SortedSet | undefined =>
  record !== 0 && table.typeOf(record) === ValueType.zset
    ? new lazySortedSet.SortedSet(engine, table, record)
    : undefined;

const prefixOf = (key: ByteString): ByteString => key.slice(0, key.indexOf(":", "ebb:x".length) + 1);

export class TagKeeper implements TagNoteReader {
  hasWork = false;
  readonly ownKeyChanges = new Observers<[key: ByteString]>();
  /** Its own, since eviction must leave the engine's as it was. */
  private ownProbe: KeyProbe | undefined = undefined;
  /** Whether a write waits for room. */
  private isPressed = false;
  /** The records that the running write has relied on, and whose entry is still to come. */
  private heldHashes: readonly number[] = [];

  constructor(private readonly engine: Engine) {}

  /** For data that this engine has not looked after: from files, or from a master. */
  audit(): void {
    for (const { table } of this.engine.databases) {
      if (!table.tagLinks.isKept && table.namespaceEntries.count === 0) continue;
      table.tagLinks.isAuditing = true;
      table.tagLinks.beginScan();
    }
  }

  /** One small step, inside a unit. Returns false if there was none to take. It leaves `engine.probe` as it was. */
  step(isPressed: boolean): boolean {
    if (!this.hasWork || this.engine.isReplaying) return false;
    this.isPressed = isPressed;
    for (const db of this.engine.databases) {
      if (this.relinkOne(db) || this.scanSome(db) || this.dropEmptied(db) || this.sweepOne(db)) return true;
    }
    if (isPressed) return false;
    this.hasWork = false;
    for (const { table } of this.engine.databases) {
      const tagHash = table.tagLinks.deferredTags.take();
      if (tagHash === undefined) continue;
      table.tagLinks.invalidatedTags.add(tagHash);
      table.tagLinks.emptiedTags.add(tagHash);
      this.hasWork = true;
    }
    return this.hasWork;
  }

  /** As each unit ends. An entry that came and went before it was linked would leave its records behind. */
  linkChanged(): void {
    if (this.engine.isReplaying) return;
    for (const db of this.engine.databases) while (this.relinkOne(db));
  }

  /** Lets the records go that the last writes left without entries. Invalidated entries are left to the background. */
  settle(db: Database): void {
    if (!this.hasWork) return;
    this.isPressed = false;
    if (db.table.size <= KEYS_PER_SCAN_STEP) while (this.scanSome(db));
    while (this.relinkOne(db) || this.dropEmptied(db));
  }

  /** Runs a write of an entry, during which the records of its tags stay. */
  holding(db: Database, recordKeys: readonly ByteString[], write: () => void): void {
    db.table.tagLinks.isKept = true; // Entries that are there already can hold no token, so they need no pass.
    this.heldHashes = recordKeys.map((key) => this.probe(key).hash | 0);
    try {
      write();
    } catch (error) {
      for (const tagHash of this.heldHashes) db.table.tagLinks.emptiedTags.add(tagHash);
      this.hasWork = true;
      throw error;
    } finally {
      this.heldHashes = [];
      this.settle(db);
    }
  }

  /** What to evict where a policy has chosen `entry`. For a record that is one of its entries, and 0 means nothing. */
  victimFor(table: Table, entry: Entry): Entry {
    const links = table.tagLinks;
    if (!links.hasOwnKeys) return entry;
    if (!isRecord(table, entry)) {
      const isLog = table.keyLengthOf(entry) === INVALIDATIONS_KEY.length && table.keyOf(entry) === INVALIDATIONS_KEY;
      return isLog ? 0 : entry;
    }
    const tagHash = table.hashOf(entry) | 0;
    const entryHash = links.byTag.next(tagHash);
    if (entryHash !== undefined) return table.findByHash(entryHash)[0] ?? 0;
    const mayHaveEntries =
      this.engine.isReplaying || links.scanCursor !== undefined || this.heldHashes.includes(tagHash);
    return mayHaveEntries && table.namespaceEntries.count + this.heldHashes.length > 0 ? 0 : entry;
  }

  /** The entries whose keys begin with `start`, which holds at least the whole prefix of a namespace. */
  entriesFrom(db: Database, start: ByteString): Entry[] {
    const { table } = db;
    const links = table.tagLinks;
    const found: Entry[] = [];
    const consider = (entry: Entry): void => {
      const bytes = table.bufferOf(entry);
      const keyStart = table.valueStartOf(entry) - table.keyLengthOf(entry);
      if (table.keyLengthOf(entry) < start.length) return;
      for (let i = start.length - 1; i >= 0; i--) if (bytes[keyStart + i] !== start.charCodeAt(i)) return;
      found.push(entry);
    };
    if (++links.listingCount <= LISTINGS_WITHOUT_LINKS) {
      for (const entry of table.namespaceEntries) consider(entry);
      return found;
    }
    if (!links.linksNames) {
      links.linksNames = links.isKept = true;
      links.beginScan();
    }
    this.isPressed = false;
    while (this.relinkOne(db) || this.scanSome(db));
    for (const hash of links.byTag.allOf(this.probe(prefixOf(start)).hash | 0))
      table.findByHash(hash).forEach(consider);
    return found;
  }

  private probe(key: ByteString): KeyProbe {
    this.ownProbe ??= new KeyProbe(this.engine.probe.keyHash);
    return this.ownProbe.load(key);
  }

  private tokensOf(db: Database, entry: Entry): readonly TagToken[] {
    return (db.table.namespaceEntries.has(entry) && headerOf(db, entry)?.tokens) || NO_TOKENS;
  }

  private hasLostToken(db: Database, entry: Entry): boolean {
    const isHeld = ([tag, token]: TagToken): boolean =>
      tokensIn(db, db.table.find(this.probe(recordKeyOf(tag))))?.has(token) ?? false;
    return !this.tokensOf(db, entry).every(isHeld);
  }

  private relinkOne(db: Database): boolean {
    const entryHash = db.table.tagLinks.changedEntries.pop();
    if (entryHash !== undefined) this.relink(db, entryHash);
    return entryHash !== undefined;
  }

  private relink(db: Database, entryHash: number): void {
    const { table } = db;
    const tagHashes = new Set<number>();
    for (const entry of table.findByHash(entryHash)) {
      for (const [tag] of this.tokensOf(db, entry)) {
        const probe = this.probe(recordKeyOf(tag));
        tagHashes.add(probe.hash | 0);
        this.endGrace(db, table.find(probe), entry);
      }
      if (!table.tagLinks.linksNames || !table.namespaceEntries.has(entry)) continue;
      tagHashes.add(this.probe(prefixOf(table.keyOf(entry))).hash | 0);
    }
    table.tagLinks.set(entryHash, tagHashes);
  }

  private scanSome(db: Database): boolean {
    const { table } = db;
    const links = table.tagLinks;
    // With no record there is nothing to protect, and a write should not wait for a pass that seldom finds anything.
    if (links.scanCursor === undefined || (this.isPressed && !links.isKept)) return false;
    const found: Entry[] = [];
    links.scanCursor = table.index.scan(links.scanCursor, KEYS_PER_SCAN_STEP, found) || undefined;
    for (const entry of found) {
      if (links.isAuditing && isRecord(table, entry)) links.emptiedTags.add(table.hashOf(entry) | 0);
      if (!table.namespaceEntries.has(entry)) continue;
      const tokens = this.tokensOf(db, entry);
      if (tokens.length === 0 && !links.linksNames) continue;
      links.isKept = true;
      this.relink(db, table.hashOf(entry) | 0);
      for (const [tag, token] of tokens) {
        const probe = this.probe(recordKeyOf(tag));
        if (!tokensIn(db, table.find(probe))?.has(token)) links.invalidatedTags.add(probe.hash | 0);
      }
    }
    if (links.scanCursor === undefined) links.isAuditing = false;
    return true;
  }

  private dropEmptied(db: Database): boolean {
    const { table } = db;
    const links = table.tagLinks;
    const tagHash = links.scanCursor === undefined ? links.emptiedTags.take() : undefined;
    if (tagHash === undefined) return false;
    if (links.byTag.next(tagHash) !== undefined || this.heldHashes.includes(tagHash)) return true;
    const graceEndMs = this.engine.nowMs + GRACE_MS;
    for (const record of table.findByHash(tagHash)) {
      if (!isRecord(table, record)) continue;
      if (this.isPressed || table.deadlineOf(record) === NEVER_MS) this.drop(db, record, tagHash);
      else if (table.deadlineOf(record) > graceEndMs) this.moveDeadline(db, record, graceEndMs);
    }
    return true;
  }

  private endGrace(db: Database, record: Entry, entry: Entry): void {
    const { nowMs } = this.engine;
    const deadlineMs = record === 0 ? NEVER_MS : db.table.deadlineOf(record);
    if (deadlineMs < nowMs || deadlineMs > nowMs + GRACE_MS || deadlineMs >= db.table.deadlineOf(entry)) return;
    this.moveDeadline(db, record, Math.min(db.table.deadlineOf(entry), nowMs + FOR_EVER_MS));
  }

  private sweepOne(db: Database): boolean {
    const links = db.table.tagLinks;
    if (links.scanCursor !== undefined) return false;
    if (links.sweep === undefined) {
      const tagHash = links.invalidatedTags.take();
      if (tagHash === undefined) return false;
      links.sweep = { tagHash, from: undefined };
    }
    const { sweep } = links;
    const entryHash = this.engine.role === "master" ? links.byTag.next(sweep.tagHash, sweep.from) : undefined;
    if (entryHash === undefined) links.sweep = undefined;
    else {
      sweep.from = entryHash + 1;
      for (const entry of db.table.findByHash(entryHash)) {
        if (this.hasLostToken(db, entry)) this.drop(db, entry, sweep.tagHash);
      }
    }
    return true;
  }

  private drop(db: Database, entry: Entry, tagHash: number): void {
    const { role, usage, effects } = this.engine;
    if (role !== "master") return;
    // The write that waits for room may hold this address.
    const isInUse = this.isPressed && usage.spared.has(db.table, entry);
    const isOwnUnit = effects.isUnitEmpty;
    if (isInUse) db.table.tagLinks.deferredTags.add(tagHash);
    else db.discardUnused(entry);
    if (isOwnUnit) effects.endUnit();
  }

  private moveDeadline(db: Database, record: Entry, deadlineMs: number): void {
    if (this.engine.role !== "master") return;
    this.engine.effects.record(db.index, ["PEXPIREAT", db.table.keyOf(record), String(deadlineMs)]);
    db.table.setDeadline(record, deadlineMs);
  }
}
