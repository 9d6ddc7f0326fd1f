/**
 * One numbered database: a Table, and the rules by which commands see it.
 *
 * Invariant: a key leaves only by a command, or through `discard`, which logs DEL. So a replay or a replica
 * never has to judge a deadline itself.
 */

import { type ByteString, copyBytes } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { reserveBulk, writeArrayHeader, writeBulk } from "../resp/writer.js";
import type { Engine } from "./engine.js";
import { dueTimeOf, isWhollyExpired } from "./keyspace/due-entries.js";
import { type Entry, isExpired, type Tag, type ValueType } from "./keyspace/entry.js";
import type { KeyProbe } from "./keyspace/key-probe.js";
import type { ObjectWithDeadlines, StoredObject } from "./keyspace/stored-object.js";
import type { Table } from "./keyspace/table.js";
import { withBudget } from "./memory/reply-budget.js";
import type { Session } from "./session.js";

/** The letters of `notify-keyspace-events`: generic, string, list, set, hash, sorted set, stream, array, expired, evicted. */
export type EventClass = "g" | "$" | "l" | "s" | "h" | "z" | "t" | "a" | "x" | "e";

export type RemovalReason = "expired" | "evicted";

export const wrongType = (): CommandError =>
  new CommandError("WRONGTYPE Operation against a key holding the wrong kind of value");

/** About a thousand fields, or a millisecond. */
const MAX_EXPIRY_STEPS_PER_LOOKUP = 8;

/** The sessions that WATCH keys of one database. */
class Watchers {
  readonly byKey = new Map<ByteString, Set<Session>>();

  /** Returns false if the session was watching the key already. */
  add(key: ByteString, session: Session): boolean {
    const sessions = this.byKey.get(key) ?? new Set();
    if (sessions.has(session)) return false;
    this.byKey.set(key, sessions.add(session));
    return true;
  }

  remove(key: ByteString, session: Session): void {
    const sessions = this.byKey.get(key);
    sessions?.delete(session);
    if (sessions?.size === 0) this.byKey.delete(key);
  }

  touch(key: ByteString): void {
    for (const session of this.byKey.get(key) ?? []) session.watchedKeyChanged = true;
  }

  touchWhere(isAffected: (key: ByteString) => boolean): void {
    for (const key of this.byKey.keys()) if (isAffected(key)) this.touch(key);
  }
}

export class Database {
  readonly watchers = new Watchers();

  constructor(
    readonly engine: Engine,
    readonly index: number,
    /** Replaced by FLUSHDB and SWAPDB, so never keep it beyond a command. */
    public table: Table,
  ) {}

  /** The live entry or 0. Counts as a use of the key, and as a hit or a miss. Throws WRONGTYPE unless it is of `type`. */
  lookup(key: ByteString, type?: ValueType): Entry {
    return this.checkType(this.lookupProbe(this.engine.probe.load(key)), type);
  }

  /** Like `lookup`, without counting a hit or a miss. */
  lookupForWrite(key: ByteString, type?: ValueType): Entry {
    const entry = this.peek(key);
    if (entry !== 0) this.engine.usage.accessed(this.table, entry);
    return this.checkType(entry, type);
  }

  /** The live entry or 0, without counting as a use. */
  peek(key: ByteString): Entry {
    return this.peekProbe(this.engine.probe.load(key));
  }

  /** Like `peek`, for a command that asks about a key. Those who listen for misses hear of one. */
  inspect(key: ByteString): Entry {
    const entry = this.peek(key);
    if (entry === 0) this.engine.misses.tell(this, this.engine.probe);
    return entry;
  }

  lookupProbe(key: KeyProbe): Entry {
    const entry = this.peekProbe(key);
    if (entry === 0) this.noteMiss(key);
    else {
      this.engine.stats.keyspaceHits++;
      this.engine.usage.read(this.table, entry);
    }
    return entry;
  }

  noteMiss(key: KeyProbe): void {
    const { stats, misses } = this.engine;
    stats.keyspaceMisses++;
    if (misses.isHeard) misses.tell(this, key);
  }

  peekProbe(key: KeyProbe): Entry {
    const entry = this.table.find(key);
    return entry === 0 || this.isAlive(entry) ? entry : 0;
  }

  /** Lazy expiry. On a master, an entry that is not alive has just been removed. */
  isAlive(entry: Entry): boolean {
    const { engine, table } = this;
    return !isExpired(dueTimeOf(table, entry), engine.nowMs) || engine.isReplaying || this.outlivesDueTime(entry);
  }

  private outlivesDueTime(entry: Entry): boolean {
    const { engine, table } = this;
    if (engine.role === "replica") return !isWhollyExpired(table, entry, engine.nowMs);
    return this.expireForLookup(entry);
  }

  /** Returns whether the entry stays. Many due fields are left to background expiry, and the Hash hides them meanwhile. */
  private expireForLookup(entry: Entry): boolean {
    const { nowMs } = this.engine;
    return withBudget(undefined, () => {
      for (let step = 0; step < MAX_EXPIRY_STEPS_PER_LOOKUP; step++) {
        if (!this.expireSome(entry, nowMs)) return false;
        if (!isExpired(dueTimeOf(this.table, entry), nowMs)) return true;
      }
      if (!isWhollyExpired(this.table, entry, nowMs)) return true;
      const key = this.table.keyOf(entry);
      this.engine.stats.expiredFields += (this.table.objectOf(entry) as ObjectWithDeadlines).size;
      this.engine.effects.record(this.index, [this.engine.expiryCommand, key]);
      this.table.remove(entry);
      this.announce(key, "g", "del");
      return false;
    });
  }

  /** Tells the log and the listeners of fields that have just been removed for being due. */
  noteExpiredFields(entry: Entry, fields: readonly ByteString[]): void {
    const key = this.table.keyOf(entry);
    this.engine.stats.expiredFields += fields.length;
    this.engine.effects.record(this.index, ["HDEL", key, ...fields]);
    this.announce(key, "h", "hexpired");
  }

  /** Removes an entry that is due, or some of its due fields. Returns whether the entry is still there. */
  expireSome(entry: Entry, nowMs: number): boolean {
    if (!isExpired(this.table.deadlineOf(entry), nowMs)) return this.expireSomeFields(entry, nowMs);
    this.discard(entry, "expired");
    return false;
  }

  /** Removes a key on the engine's own initiative, and tells the log and the listeners. */
  discard(entry: Entry, reason: RemovalReason): void {
    const { engine, table } = this;
    const isExpiry = reason === "expired";
    if (isExpiry) engine.stats.expiredKeys++;
    else engine.stats.evictedKeys++;
    if (engine.effects.isRecording) this.logRemoval(entry, isExpiry ? engine.expiryCommand : engine.evictionCommand);
    engine.removals.tell(reason, this, entry);
    const key = this.isObserved ? table.keyOf(entry) : undefined;
    table.remove(entry);
    if (key !== undefined) this.announce(key, isExpiry ? "x" : "e", reason);
  }

  /** Removes a key that nobody can use: an invalidated entry, or a tag's record with no entries. It counts as a DEL. */
  discardUnused(entry: Entry): void {
    const { engine, table } = this;
    if (engine.effects.isRecording) this.logRemoval(entry, "DEL");
    const key = this.isObserved ? table.keyOf(entry) : undefined;
    table.remove(entry);
    if (key !== undefined) this.announce(key, "g", "del");
  }

  /** Adds a key that a lookup has just found missing, with `valueBytes` for the caller to fill. */
  insert(key: ByteString, tag: Tag, valueBytes: number): Entry {
    return this.table.insert(this.engine.probe.load(key), tag, valueBytes);
  }

  insertObject(key: ByteString, object: StoredObject): Entry {
    return this.table.insertObject(this.engine.probe.load(key), object);
  }

  /** Returns whether the key was there. The caller reports the change. */
  remove(key: ByteString): boolean {
    const entry = this.peek(key);
    if (entry !== 0) this.table.remove(entry);
    return entry !== 0;
  }

  /** Reports a write: it makes the command reach the log, fails transactions that watch the key, and notifies. */
  changed(key: ByteString, eventClass: EventClass, event: string): void {
    this.engine.stats.changes++;
    if (this.isObserved) this.announce(key, eventClass, event);
  }

  /** Whether anyone needs to know which key changed. */
  get isObserved(): boolean {
    return this.engine.keyEvents.isHeard || this.watchers.byKey.size > 0;
  }

  /** Puts another table in this one's place, and returns the old one for the caller to retire or reuse. */
  exchangeTable(table: Table): Table {
    const old = this.table;
    const { probe } = this.engine;
    this.watchers.touchWhere((key) => old.find(probe.load(key)) !== 0 || table.find(probe) !== 0);
    this.table = table;
    this.engine.noteDeadline(table.deadlines.earliestMs);
    this.engine.tags.hasWork ||= table.tagLinks.hasOwnKeys;
    this.engine.tableExchanges.tell(this);
    return old;
  }

  private announce(key: ByteString, eventClass: EventClass, event: string): void {
    this.watchers.touch(key);
    this.engine.keyEvents.tell(this, key, eventClass, event);
  }

  private checkType(entry: Entry, type: ValueType | undefined): Entry {
    if (entry !== 0 && type !== undefined && this.table.typeOf(entry) !== type) throw wrongType();
    return entry;
  }

  /** Copies the key straight from its page, since a mass expiry would otherwise make a million strings. */
  private logRemoval(entry: Entry, command: string): void {
    const out = this.engine.effects.beginEffect(this.index);
    const keyEnd = this.table.valueStartOf(entry);
    const keyLength = this.table.keyLengthOf(entry);
    writeArrayHeader(out, 2);
    writeBulk(out, command);
    const at = reserveBulk(out, keyLength);
    copyBytes(this.table.bufferOf(entry), keyEnd - keyLength, keyEnd, out.buffer, at);
  }

  private expireSomeFields(entry: Entry, nowMs: number): boolean {
    const { table } = this;
    table.beforeWrite(entry);
    const hash = table.objectOf(entry) as ObjectWithDeadlines;
    const fields = hash.removeSomeExpiredFields(nowMs);
    table.noteFieldDeadline(entry);
    if (fields.length === 0) return true;
    this.noteExpiredFields(entry, fields);
    if (hash.size > 0) return true;
    const key = table.keyOf(entry);
    table.remove(entry);
    this.announce(key, "g", "del");
    return false;
  }
}
