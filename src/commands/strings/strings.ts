/** The commands that read a string, or change part of one. */

import { type ByteString, MAX_STRING_BYTES, writeByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { ALL_KEYS, type Args, type Command, keyword, ONE_KEY } from "../../engine/command-table.js";
import { isTimeForm, type TimeForm } from "../../engine/expiry/deadlines.js";
import { type Entry, ValueType } from "../../engine/keyspace/entry.js";
import { chargeString } from "../../engine/memory/reply-budget.js";
import type { Session } from "../../engine/session.js";
import { editString, readString, stringLength, viewString } from "../../engine/values/strings.js";
import type { Reply } from "../../resp/reply.js";
import { int64Arg, integerArg, refusal, syntaxError } from "../arguments.js";
import { applyDeadline, clearDeadline } from "../keys/deadlines.js";
import { positiveDeadlineArg } from "./set-string.js";
import { deleteAndLog } from "./value-conditions.js";

/** Refuses to let a string reach `lengthBytes` if that is too long for any string, or for the memory limit. */
export function checkStringLength({ engine }: Session, lengthBytes: number): void {
  if (lengthBytes > MAX_STRING_BYTES) throw refusal("string exceeds maximum allowed size (proto-max-bulk-len)");
  engine.limit.checkValueFits(lengthBytes);
}

/** Returns the string's new length. */
function writeAt(session: Session, key: ByteString, entry: Entry, offset: number, patch: ByteString): number {
  checkStringLength(session, offset + patch.length);
  const bytes = editString(session.db, key, entry, offset + patch.length);
  writeByteString(patch, bytes, offset);
  return bytes.length;
}

function getAndExpire(session: Session, args: Args): Reply {
  let lifetime: TimeForm | "PERSIST" | undefined;
  let timeArg = "";
  for (let at = 2; at < args.length; at++) {
    const option = keyword(args[at]);
    if ((lifetime ?? option) !== option) throw syntaxError();
    if (isTimeForm(option) && at + 1 < args.length) timeArg = args[++at];
    else if (option !== "PERSIST") throw syntaxError();
    lifetime = option;
  }
  const entry = session.db.lookup(args[1], ValueType.string);
  if (entry === 0) return null;
  const value = readString(session.db, entry);
  if (lifetime === "PERSIST") clearDeadline(session, args[1], entry);
  else if (lifetime !== undefined) {
    applyDeadline(session, args[1], entry, positiveDeadlineArg(session, timeArg, lifetime, "getex"));
  }
  return value;
}

/** From `first` up to just after `last`. Negative indexes count from the end, and stop at the start. */
export function clampedRange(first: Int64, last: Int64, length: number): [number, number] {
  const fromStart = (index: Int64): number => Math.max(0, Number(index) + (index < 0 ? length : 0));
  return [fromStart(first), Math.min(fromStart(last) + 1, length)];
}

const rangeCommand = (name: string, summary: string): Command => ({
  name,
  arity: 4,
  flags: ["readonly"],
  keys: ONE_KEY,
  summary,
  handler({ db }, args) {
    const first = int64Arg(args[2]);
    const last = int64Arg(args[3]);
    const entry = db.lookup(args[1], ValueType.string);
    if (entry === 0 || (first < 0 && last < 0 && first > last)) return "";
    const bytes = viewString(db, entry);
    const [start, end] = clampedRange(first, last, bytes.length);
    if (start >= end) return "";
    chargeString(end - start);
    return bytes.latin1Slice(start, end);
  },
});

export const stringCommands: readonly Command[] = [
  {
    name: "GET",
    arity: 2,
    flags: ["readonly"],
    keys: ONE_KEY,
    summary: "A key's string.",
    handler({ db }, args) {
      const entry = db.lookup(args[1], ValueType.string);
      return entry === 0 ? null : readString(db, entry);
    },
  },
  {
    name: "MGET",
    arity: -2,
    flags: ["readonly"],
    keys: ALL_KEYS,
    summary: "The strings of several keys.",
    handler: ({ db }, args) =>
      args.slice(1).map((key) => {
        const entry = db.lookup(key);
        return entry !== 0 && db.table.typeOf(entry) === ValueType.string ? readString(db, entry) : null;
      }),
  },
  {
    name: "GETEX",
    arity: -2,
    flags: ["write"],
    keys: ONE_KEY,
    summary: "Reads a string and changes its deadline.",
    handler: getAndExpire,
  },
  {
    name: "GETDEL",
    arity: 2,
    flags: ["write"],
    keys: ONE_KEY,
    summary: "Reads a string and deletes it.",
    handler(session, args) {
      const { db } = session;
      const entry = db.lookup(args[1], ValueType.string);
      if (entry === 0) return null;
      const value = readString(db, entry);
      deleteAndLog(session, args[1], entry);
      return value;
    },
  },
  {
    name: "STRLEN",
    arity: 2,
    flags: ["readonly"],
    keys: ONE_KEY,
    summary: "A string's length in bytes.",
    handler({ db }, args) {
      const entry = db.lookup(args[1], ValueType.string);
      return entry === 0 ? 0 : stringLength(db, entry);
    },
  },
  rangeCommand("GETRANGE", "Part of a string."),
  rangeCommand("SUBSTR", "The old name of GETRANGE."),
  {
    name: "APPEND",
    arity: 3,
    flags: ["write", "denyoom"],
    keys: ONE_KEY,
    summary: "Adds to the end of a string.",
    handler(session, args) {
      const { db } = session;
      const entry = db.lookupForWrite(args[1], ValueType.string);
      const lengthBytes = writeAt(session, args[1], entry, entry === 0 ? 0 : stringLength(db, entry), args[2]);
      db.changed(args[1], "$", "append");
      return lengthBytes;
    },
  },
  {
    name: "SETRANGE",
    arity: 4,
    flags: ["write", "denyoom"],
    keys: ONE_KEY,
    summary: "Overwrites part of a string, padding it with zeros.",
    handler(session, args) {
      const { db } = session;
      const offset = integerArg(args[2]);
      if (offset < 0) throw refusal("offset is out of range");
      const entry = db.lookupForWrite(args[1], ValueType.string);
      if (args[3] === "") return entry === 0 ? 0 : stringLength(db, entry);
      const lengthBytes = writeAt(session, args[1], entry, offset, args[3]);
      db.changed(args[1], "$", "setrange");
      return lengthBytes;
    },
  },
];
