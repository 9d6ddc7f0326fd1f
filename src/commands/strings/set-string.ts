/** The commands that store a whole string. */
import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { type Args, type Command, keyword, ONE_KEY, wrongArity } from "../../engine/command-table.js";
import { setProbedKey } from "../../engine/direct-strings.js";
import { invalidExpireTime, isTimeForm, type TimeForm, toDeadline } from "../../engine/expiry/deadlines.js";
import { type Entry, ValueType } from "../../engine/keyspace/entry.js";
import { MAX_KEY_BYTES } from "../../engine/keyspace/key-probe.js";
import type { Session } from "../../engine/session.js";
import { putString, readString } from "../../engine/values/strings.js";
import { OK, type Reply } from "../../resp/reply.js";
import { int64Arg, integerArgInRange, notUnderstood, syntaxError } from "../arguments.js";
import { flagged, growing } from "../declare.js";
import { deleteAndLog, isValueTest, passes, type ValueTest } from "./value-conditions.js";

export function positiveDeadlineArg(session: Session, arg: ByteString, form: TimeForm, commandName: string): Int64 {
  const amount = int64Arg(arg);
  if (amount <= 0) throw invalidExpireTime(commandName);
  return toDeadline(session, amount, form, commandName);
}

/** `entry` is what a lookup has just given for the key. */
function overwrite({ db }: Session, key: ByteString, entry: Entry, value: ByteString): void {
  db.table.setDeadline(putString(db, key, entry, value), undefined);
  db.changed(key, "$", "set");
}

/** `entry` is what the last lookup has given. */
function overwriteAndLog(session: Session, entry: Entry, value: ByteString, deadlineMs?: Int64): void {
  session.hasLogged = true;
  setProbedKey(session.db, value, 0, value.length, deadlineMs, entry);
}

/** Replaces a string's value and keeps its deadline. */
export function overwriteKeepingDeadline(session: Session, key: ByteString, entry: Entry, value: ByteString): void {
  putString(session.db, key, entry, value);
  session.logAs(["SET", key, value, "KEEPTTL"]);
}

interface SetOptions {
  presence?: "NX" | "XX";
  valueTest?: ValueTest;
  operand: ByteString;
  wantsOld: boolean;
  keepsDeadline: boolean;
  deadlineMs?: Int64;
}

/** MSETEX has the options of SET, except those that look at the old value. */
function parseSetOptions(session: Session, args: Args, start: number, command: "set" | "msetex"): SetOptions {
  const options: SetOptions = { operand: "", wantsOld: false, keepsDeadline: false };
  let lifetime: TimeForm | "KEEPTTL" | undefined;
  let timeArg = "";
  for (let at = start; at < args.length; at++) {
    const option = keyword(args[at]);
    const hasValue = at + 1 < args.length;
    if (option === "GET" && command === "set") options.wantsOld = true;
    else if ((option === "NX" || option === "XX") && (options.presence ?? option) === option) options.presence = option;
    else if (isValueTest(option) && command === "set" && hasValue) {
      if ((options.presence ?? options.valueTest ?? option) !== option) throw syntaxError();
      options.valueTest = option;
      options.operand = args[++at];
    } else if ((lifetime ?? option) !== option) throw syntaxError();
    else if (option === "KEEPTTL") lifetime = option;
    else if (isTimeForm(option) && hasValue) {
      lifetime = option;
      timeArg = args[++at];
    } else throw syntaxError();
  }
  if (lifetime === "KEEPTTL") options.keepsDeadline = true;
  else if (lifetime !== undefined) options.deadlineMs = positiveDeadlineArg(session, timeArg, lifetime, command);
  return options;
}

function store(session: Session, key: ByteString, entry: Entry, value: ByteString, options: SetOptions): void {
  if (options.keepsDeadline) {
    overwriteKeepingDeadline(session, key, entry, value);
    session.db.changed(key, "$", "set");
  } else overwriteAndLog(session, entry, value, options.deadlineMs);
}

function set(session: Session, args: Args): Reply {
  const options = parseSetOptions(session, args, 3, "set");
  const { wantsOld, valueTest } = options;
  const { db } = session;
  const key = args[1];
  const entry = wantsOld ? db.lookup(key, ValueType.string) : db.lookupForWrite(key, valueTest && ValueType.string);
  const old = wantsOld && entry !== 0 ? readString(db, entry) : null;
  if (options.presence === (entry === 0 ? "XX" : "NX")) return old;
  if (valueTest !== undefined && !passes(db, entry, valueTest, options.operand)) return old;
  // History keeps a deadline that has passed, since a later command may extend it.
  const isOver = options.deadlineMs !== undefined && options.deadlineMs < session.nowMs && !db.engine.isReplaying;
  if (!isOver) store(session, key, entry, args[2], options);
  else if (entry !== 0) deleteAndLog(session, key, entry, db.engine.expiryCommand);
  return wantsOld ? old : OK;
}

const msetexKeys = (args: Args): number[] => {
  const count = Number(args[1]);
  return Array.from({ length: count > 0 && 2 * count + 2 <= args.length ? count : 0 }, (_, i) => 2 + 2 * i);
};

/** Logged as a SET for each key. */
function msetex(session: Session, args: Args): Reply {
  const { db } = session;
  const end = 2 + 2 * integerArgInRange(args[1], 1, 2 ** 31 - 1, "invalid numkeys value");
  if (end > args.length) throw notUnderstood("wrong number of key-value pairs");
  const options = parseSetOptions(session, args, end, "msetex");
  const places = msetexKeys(args);
  // Every key is looked at before any is written, so that one over the length limit refuses the whole command.
  if (places.filter((at) => options.presence === (db.peek(args[at]) === 0 ? "XX" : "NX")).length > 0) return 0;
  for (const at of places) store(session, args[at], db.lookupForWrite(args[at]), args[at + 1], options);
  return 1;
}

const setWithLifetime = (name: string, form: TimeForm, summary: string): Command => ({
  name,
  arity: 4,
  flags: ["write", "denyoom", "overwrites", "blind"],
  keys: ONE_KEY,
  summary,
  handler(session, args) {
    const deadlineMs = positiveDeadlineArg(session, args[2], form, name);
    overwriteAndLog(session, session.db.lookupForWrite(args[1]), args[3], deadlineMs);
    return OK;
  },
});

const setMany = (name: "MSET" | "MSETNX", summary: string): Command => ({
  name,
  arity: -3,
  flags: ["write", "denyoom", "fills_each_key", ...(name === "MSET" ? (["overwrites", "blind"] as const) : [])],
  keys: { first: 1, last: -1, step: 2 },
  summary,
  handler(session, args) {
    if (args.length % 2 === 0) throw wrongArity(name);
    const { db } = session;
    // Every key is looked at before any is written, so that one over the length limit refuses the whole command.
    let anyExists = false;
    for (let at = 1; at < args.length; at += 2) {
      if (name === "MSETNX" || args[at].length > MAX_KEY_BYTES) anyExists = db.peek(args[at]) !== 0 || anyExists;
    }
    if (name === "MSETNX" && anyExists) return 0;
    for (let at = 1; at < args.length; at += 2) overwrite(session, args[at], db.lookupForWrite(args[at]), args[at + 1]);
    return name === "MSET" ? OK : 1;
  },
});

export const setStringCommands: readonly Command[] = [
  {
    name: "SET",
    arity: -3,
    flags: ["write", "denyoom", "overwrites"],
    keys: ONE_KEY,
    summary: "Stores a string, with NX, XX, IFEQ, IFNE, IFDEQ, IFDNE, GET, EX, PX, EXAT, PXAT or KEEPTTL.",
    handler: set,
  },
  {
    name: "SETNX",
    arity: 3,
    flags: ["write", "denyoom"],
    keys: ONE_KEY,
    summary: "Stores a string unless the key exists.",
    handler(session, args) {
      if (session.db.lookupForWrite(args[1]) !== 0) return 0;
      overwrite(session, args[1], 0, args[2]);
      return 1;
    },
  },
  {
    name: "GETSET",
    arity: 3,
    flags: ["write", "denyoom", "overwrites"],
    keys: ONE_KEY,
    summary: "Stores a string and returns the one before.",
    handler: (session, args) => set(session, [...args, "GET"]),
  },
  setWithLifetime("SETEX", "EX", "Stores a string with a lifetime in seconds."),
  setWithLifetime("PSETEX", "PX", "Stores a string with a lifetime in milliseconds."),
  setMany("MSET", "Stores several strings."),
  setMany("MSETNX", "Stores several strings if none of the keys exists."),
  flagged(
    growing("MSETEX", -4, "Stores several strings, with a condition and a deadline for all.", msetex, msetexKeys),
    "fills_each_key",
  ),
];
