/**
 * GET and SET. The typed methods and replay come here with no argument array, no options to parse and no string made of
 * the key or the deadline. The command table, and so the server, joins at `setProbedKey`.
 *
 * A SET finds its entry, stores the value and logs with `writeSet`. `setProbedKey` does that inside a unit, with all the
 * rare work around it. In a burst, once Routine knows that there is none, `setAsRoutine` does it bare.
 *
 * Each function here is long enough for V8 to compile it by itself, with its helpers inlined. Splitting one lets it be
 * inlined into the application's code, where the helpers no longer fit, and costs a tenth of the speed.
 */
import { type ByteString, type BytesLike, isAscii, MAX_STRING_BYTES, toByteString } from "../base/bytes.js";
import type { Int64 } from "../base/int64.js";
import { type Database, wrongType } from "./database.js";
import { toDeadline } from "./expiry/deadlines.js";
import { deadlineAt, type Entry, isExpired, tagAt, ValueType } from "./keyspace/entry.js";
import { ensureHeadroom } from "./memory/headroom.js";
import { wordOffsetOf } from "./memory/page.js";
import type { Session } from "./session.js";
import { MAX_SET_FRAMING_BYTES, writeSet } from "./set-effect.js";
import { isOwnKeyStart } from "./tags/tag-links.js";
import { staysPlainInline, storeString, viewString } from "./values/strings.js";

const isLivePlainString = (words: Int32Array, at: number, nowMs: number): boolean =>
  tagAt(words, at) === ValueType.string && !isExpired(deadlineAt(words, at), nowMs);

/** GET, with key and value as UTF-8 text. The session must not be inside MULTI. */
export function getText(session: Session, key: string): string | undefined {
  const { engine } = session;
  const nowMs = engine.readClock();
  const { table } = session.db;
  const entry = table.find(engine.probe.loadText(key));
  engine.stats.commands++;
  if (entry === 0) {
    session.db.noteMiss(engine.probe);
    return undefined;
  }
  // A live string in its entry changes nothing that a log or a listener could hear of, so it needs no unit.
  if (!isLivePlainString(table.wordsOf(entry), wordOffsetOf(entry), nowMs))
    return readProbed(session, (bytes) => bytes.toString("utf8"));
  engine.stats.keyspaceHits++;
  engine.usage.read(table, entry);
  return table.texts.of(entry);
}

/** GET, with the value as a Buffer of its own. */
export function getBytes(session: Session, key: string): Buffer | undefined {
  const { engine } = session;
  engine.readClock();
  engine.probe.loadText(key);
  engine.stats.commands++;
  return readProbed(session, copyOf);
}

function copyOf(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafe(bytes.length);
  copy.set(bytes);
  return copy;
}

function readProbed<Value>({ engine, db, origin }: Session, convert: (bytes: Buffer) => Value): Value | undefined {
  engine.beginUnitAtLastReading(origin);
  try {
    const entry = db.lookupProbe(engine.probe);
    if (entry === 0) return undefined;
    if (db.table.typeOf(entry) !== ValueType.string) throw wrongType();
    return convert(viewString(db, entry));
  } finally {
    engine.endUnit();
  }
}

/** False while a SET must be queued, or someone wants to see its arguments. */
export const canSetDirectly = (session: Session): boolean =>
  session.queue === undefined && !session.engine.writeCommands.isHeard;

const utf8 = new TextEncoder();
const MAX_SHORT_CHARS = 1024;
const encoded = new Uint8Array(3 * MAX_SHORT_CHARS);
/** The start of `encoded`, by length. A whole array is the quickest to copy, and a view costs as much as the encoding. */
const encodedViews = new Array<Uint8Array | undefined>(encoded.length + 1).fill(undefined);

/** SET with PX, and a key of UTF-8 text. `ttlMs` is a positive whole number, or Infinity for none. */
export function setText(session: Session, key: string, value: BytesLike, ttlMs: number): void {
  const { engine } = session;
  engine.readClock();
  engine.probe.loadText(key);
  let bytes: Uint8Array | undefined;
  if (typeof value === "string" && value.length <= MAX_SHORT_CHARS) {
    // One call into Node, where asking whether the text is ASCII and writing it would take one each.
    const { written } = utf8.encodeInto(value, encoded);
    if (written === value.length || value.isWellFormed())
      bytes = encodedViews[written] ??= encoded.subarray(0, written);
  } else if (typeof value !== "string" && value.length <= MAX_STRING_BYTES) bytes = value;
  if (bytes !== undefined && setAsRoutine(session, bytes, ttlMs)) return;
  engine.beginUnitAtLastReading(session.origin);
  try {
    engine.checkWritable();
    const stored = bytes ?? storableForm(value);
    let deadlineMs: Int64 | undefined;
    if (ttlMs !== Number.POSITIVE_INFINITY) {
      deadlineMs = engine.nowMs + ttlMs;
      if (engine.ttlJitter !== 0 || deadlineMs > Number.MAX_SAFE_INTEGER)
        deadlineMs = toDeadline(session, ttlMs, "PX", "set");
    }
    setProbedKey(session.db, stored, 0, stored.length, deadlineMs);
  } finally {
    engine.endUnit();
  }
  engine.beginRoutine(session);
}

/** Returns false, with nothing changed, where the write may have more to do than to store and to log. */
function setAsRoutine(session: Session, bytes: Uint8Array, ttlMs: number): boolean {
  const { engine, db } = session;
  const { probe, routine, nowMs } = engine;
  const { table } = db;
  const sizeBytes = probe.lengthBytes + bytes.length;
  if (!routine.takes(session, nowMs, sizeBytes + MAX_SET_FRAMING_BYTES) || isOwnKeyStart(probe.words[0])) return false;
  if (!staysPlainInline(engine, probe.lengthBytes, bytes.length)) return false;
  const deadlineMs = ttlMs === Number.POSITIVE_INFINITY ? undefined : nowMs + ttlMs;
  const old = table.find(probe);
  if (old !== 0 && table.refreshString(old, bytes, nowMs, nowMs + ttlMs, routine.stamp)) {
    recordRoutineSet(db, bytes, deadlineMs);
    return true;
  }
  const isFree = old === 0 || isLivePlainString(table.wordsOf(old), wordOffsetOf(old), nowMs);
  if (!isFree || !engine.limit.isRoomyFor(sizeBytes)) return false;
  ensureHeadroom(0);
  engine.beginRoutineUnit();
  try {
    if (old !== 0) engine.usage.accessed(table, old);
    table.putString(old, probe, bytes, 0, bytes.length, deadlineMs);
    recordRoutineSet(db, bytes, deadlineMs);
  } finally {
    engine.endRoutineUnit();
  }
  return true;
}

function recordRoutineSet(db: Database, bytes: Uint8Array, deadlineMs: number | undefined): void {
  const { effects, probe, stats } = db.engine;
  if (effects.isRecording) {
    writeSet(effects.beginEffect(db.index), probe, bytes, 0, bytes.length, deadlineMs);
    effects.endUnit();
  }
  stats.commands++;
  stats.changes += deadlineMs === undefined ? 1 : 2;
}

/** With as few copies as may be. A value that is too long, or is ill-formed text, is left to `toByteString` to judge. */
function storableForm(value: BytesLike): ByteString | Uint8Array {
  if (typeof value === "string" && isAscii(value)) return value;
  const bytes = typeof value === "string" && value.isWellFormed() ? Buffer.from(value) : value;
  return typeof bytes !== "string" && bytes.length <= MAX_STRING_BYTES ? bytes : toByteString(bytes);
}

/**
 * SET, or SET with PXAT, of the key that `engine.probe` holds, inside a unit. The value is a whole ByteString, or a range
 * of bytes. `deadlineMs` is positive. For a client, the caller has checked that it may write. A command of the table has
 * been admitted and counted, and passes what its lookup gave as `lookedUp`.
 */
export function setProbedKey(
  db: Database,
  value: ByteString | Uint8Array,
  start: number,
  end: number,
  deadlineMs: Int64 | undefined,
  lookedUp?: Entry,
): void {
  const { engine, table } = db;
  const { probe, effects, limit, stats } = engine;
  const valueBytes = end - start;
  let old = lookedUp ?? table.find(probe);
  if (lookedUp === undefined) {
    if (old !== 0 && !isLivePlainString(table.wordsOf(old), wordOffsetOf(old), engine.nowMs) && !db.isAlive(old))
      old = 0;
    if (!limit.isRoomyFor(probe.lengthBytes + valueBytes)) limit.admitProbed(db, old, valueBytes);
    engine.prepareToStore(probe.lengthBytes + valueBytes);
    stats.commands++;
    if (old !== 0) engine.usage.accessed(table, old);
  }
  if (staysPlainInline(engine, probe.lengthBytes, valueBytes))
    table.putString(old, probe, value, start, end, deadlineMs);
  else table.setDeadline(storeString(engine, table, old === 0 ? probe : old, value, start, end), deadlineMs);
  if (effects.isRecording) writeSet(effects.beginEffect(db.index), probe, value, start, end, deadlineMs);
  if (db.isObserved) announceSet(db, deadlineMs !== undefined);
  else stats.changes += deadlineMs === undefined ? 1 : 2;
}

function announceSet(db: Database, hasDeadline: boolean): void {
  const key = db.engine.probe.toByteString();
  db.changed(key, "$", "set");
  if (hasDeadline) db.changed(key, "g", "expire");
}
