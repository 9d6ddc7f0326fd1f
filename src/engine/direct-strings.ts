/**
 * GET and plain SET without the command table: no argument array, no options to parse, no string made of the key or the
 * deadline. They must leave the same keys, log, events and counters as the commands do.
 */
import type { ByteString } from "../base/bytes.js";
import type { Int64 } from "../base/int64.js";
import { toDeadline } from "./commands/deadline-arguments.js";
import { type Database, wrongType } from "./database.js";
import { typeOfTag, ValueType } from "./keyspace/entry.js";
import type { Session } from "./session.js";
import { writeSet } from "./set-effect.js";
import { isPlainInline, storeString, viewString } from "./values/strings.js";

/** GET, with key and value as UTF-8 text. The session must not be inside MULTI. */
export function getText({ engine, db, origin }: Session, key: string): string | undefined {
  engine.beginUnit(origin);
  try {
    engine.stats.commands++;
    const entry = db.lookupProbe(engine.probe.loadText(key));
    if (entry === 0) return undefined;
    const { table } = db;
    const tag = table.tagOf(entry);
    if (typeOfTag(tag) !== ValueType.string) throw wrongType();
    if (!isPlainInline(tag)) return viewString(db, entry).toString("utf8");
    const start = table.valueStartOf(entry);
    return table.bufferOf(entry).utf8Slice(start, start + table.valueLengthOf(entry));
  } finally {
    engine.endUnit();
  }
}

/** False while a SET must be queued, or someone wants to see its arguments. */
export const canSetDirectly = (session: Session): boolean =>
  session.queue === undefined && !session.engine.writeCommands.isHeard;

/** SET with PX, and a key of UTF-8 text. `ttlMs` is a positive whole number, or Infinity for none. */
export function setText(session: Session, key: string, value: ByteString, ttlMs: number): void {
  const { engine } = session;
  engine.beginUnit(session.origin);
  try {
    engine.checkWritable();
    engine.probe.loadText(key);
    const deadlineMs = ttlMs === Number.POSITIVE_INFINITY ? undefined : toDeadline(session, ttlMs, "PX", "set");
    setProbedKey(session.db, value, 0, value.length, deadlineMs);
  } finally {
    engine.endUnit();
  }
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
  const { engine, table } = db;
  const { probe, stats } = engine;
  const old = db.peekProbe(probe);
  if (engine.limit.isLimited) engine.limit.admitProbed(db, old, end - start);
  stats.commands++;
  if (old !== 0) engine.usage.accessed(table, old);
  table.setDeadline(storeString(engine, table, old === 0 ? probe : old, value, start, end), deadlineMs);
  if (engine.effects.isRecording) writeSet(engine.effects.beginEffect(db.index), probe, value, start, end, deadlineMs);
  if (db.isObserved) {
    const key = probe.toByteString();
    db.changed(key, "$", "set");
    if (deadlineMs !== undefined) db.changed(key, "g", "expire");
  } else stats.changes += deadlineMs === undefined ? 1 : 2;
}
