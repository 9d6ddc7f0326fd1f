/**
 * The one path of GET and SET. The typed methods and replay enter it with no argument array, no options to parse and no
 * string made of the key or the deadline. The command table, and so the server, joins at `storeProbedString`.
 *
 * Each function here is long enough for V8 to compile it by itself, with its helpers inlined. Whatever is rare, such as a
 * near limit or a listener, is one test here and a call elsewhere.
 */
import { type ByteString, type BytesLike, toByteString } from "../base/bytes.js";
import type { Int64 } from "../base/int64.js";
import { encodeShortText } from "../base/short-text.js";
import { type Database, wrongType } from "./database.js";
import { toDeadline } from "./expiry/deadlines.js";
import { deadlineAt, type Entry, isExpired, keyStartAt, tagAt, ValueType } from "./keyspace/entry.js";
import { wordOffsetOf } from "./memory/page.js";
import type { Session } from "./session.js";
import { writeSet } from "./set-effect.js";
import { fillString, staysPlainInline, storeString, viewString } from "./values/strings.js";

/** GET, with key and value as UTF-8 text. The session must not be inside MULTI. */
export function getText(session: Session, key: string): string | undefined {
  const { engine } = session;
  const nowMs = engine.readClock();
  const { table } = session.db;
  const entry = table.find(engine.probe.loadText(key));
  engine.stats.commands++;
  if (entry === 0) {
    engine.stats.keyspaceMisses++;
    return undefined;
  }
  // A live string in its entry changes nothing that a log or a listener could hear of, so it needs no unit.
  const words = table.wordsOf(entry);
  const at = wordOffsetOf(entry);
  if (tagAt(words, at) !== ValueType.string || isExpired(deadlineAt(words, at), nowMs)) return getProbedText(session);
  engine.stats.keyspaceHits++;
  engine.usage.read(table, entry);
  return table.textOf(entry);
}

function getProbedText({ engine, db, origin }: Session): string | undefined {
  engine.beginUnitAtLastReading(origin);
  try {
    const entry = db.lookupProbe(engine.probe);
    if (entry === 0) return undefined;
    if (db.table.typeOf(entry) !== ValueType.string) throw wrongType();
    return viewString(db, entry).toString("utf8");
  } finally {
    engine.endUnit();
  }
}

/** False while a SET must be queued, or someone wants to see its arguments. */
export const canSetDirectly = (session: Session): boolean =>
  session.queue === undefined && !session.engine.writeCommands.isHeard;

/** SET with PX, and a key of UTF-8 text. `ttlMs` is a positive whole number, or Infinity for none. */
export function setText(session: Session, key: string, value: BytesLike, ttlMs: number): void {
  const { engine } = session;
  engine.beginUnit(session.origin);
  try {
    engine.checkWritable();
    engine.probe.loadText(key);
    const bytes = (typeof value === "string" && encodeShortText(value)) || toByteString(value);
    setProbedKey(session.db, bytes, 0, bytes.length, deadlineFor(session, ttlMs));
  } finally {
    engine.endUnit();
  }
}

function deadlineFor(session: Session, ttlMs: number): Int64 | undefined {
  if (ttlMs === Number.POSITIVE_INFINITY) return undefined;
  const { nowMs, ttlJitter } = session.engine;
  const isPlainSum = ttlJitter === 0 && nowMs + ttlMs <= Number.MAX_SAFE_INTEGER;
  return isPlainSum ? nowMs + ttlMs : toDeadline(session, ttlMs, "PX", "set");
}

/**
 * SET, or SET with PXAT, of the key that `engine.probe` holds, inside a unit. The value is a whole ByteString, or a range
 * of bytes. `deadlineMs` is positive. For a client, the caller has checked that it may write.
 */
export function setProbedKey(
  db: Database,
  value: ByteString | Uint8Array,
  start: number,
  end: number,
  deadlineMs: Int64 | undefined,
): void {
  const { engine } = db;
  const { probe, limit } = engine;
  const bytes = probe.lengthBytes + end - start;
  const old = db.peekProbe(probe);
  if (!limit.isRoomyFor(bytes)) limit.admitProbed(db, old, end - start);
  engine.prepareToStore(bytes);
  engine.stats.commands++;
  if (old !== 0) engine.usage.accessed(db.table, old);
  storeProbedString(db, old, value, start, end, deadlineMs);
}

/** Stores, logs and announces a SET that has been admitted. `old` is what a lookup has just given for `engine.probe`. */
export function storeProbedString(
  db: Database,
  old: Entry,
  value: ByteString | Uint8Array,
  start: number,
  end: number,
  deadlineMs: Int64 | undefined,
): void {
  const { engine, table } = db;
  const { probe, effects } = engine;
  if (staysPlainInline(engine, probe.lengthBytes, end - start)) {
    const entry = table.putString(old, probe, end - start, deadlineMs);
    fillString(table.arena.pageOf(entry), keyStartAt(wordOffsetOf(entry)) + probe.lengthBytes, value, start, end);
  } else table.setDeadline(storeString(engine, table, old === 0 ? probe : old, value, start, end), deadlineMs);
  if (effects.isRecording) writeSet(effects.beginEffect(db.index), probe, value, start, end, deadlineMs);
  if (db.isObserved) announceSet(db, deadlineMs !== undefined);
  else engine.stats.changes += deadlineMs === undefined ? 1 : 2;
}

function announceSet(db: Database, hasDeadline: boolean): void {
  const key = db.engine.probe.toByteString();
  db.changed(key, "$", "set");
  if (hasDeadline) db.changed(key, "g", "expire");
}
