/** The commands that store a whole string. */
import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { OK, type Reply } from "../../base/reply.js";
import { type Args, type Command, keyword, ONE_KEY, wrongArity } from "../command-table.js";
import { type Entry, ValueType } from "../keyspace/entry.js";
import type { Session } from "../session.js";
import { putString, readString } from "../values/strings.js";
import { int64Arg, syntaxError } from "./arguments.js";
import { invalidExpireTime, isTimeForm, type TimeForm, toDeadline } from "./deadline-arguments.js";

export function positiveDeadlineArg(session: Session, arg: ByteString, form: TimeForm, commandName: string): Int64 {
  const amount = int64Arg(arg);
  if (amount <= 0) throw invalidExpireTime(commandName);
  return toDeadline(session, amount, form, commandName);
}

/** `entry` is what a lookup has just given for the key. */
function overwrite({ db }: Session, key: ByteString, entry: Entry, value: ByteString, deadlineMs?: Int64): void {
  db.table.setDeadline(putString(db, key, entry, value), deadlineMs);
  db.changed(key, "$", "set");
  if (deadlineMs !== undefined) db.changed(key, "g", "expire");
}

function overwriteAndLog(session: Session, key: ByteString, entry: Entry, value: ByteString, deadlineMs?: Int64): void {
  overwrite(session, key, entry, value, deadlineMs);
  if (!session.engine.effects.isRecording) return;
  session.logAs(deadlineMs === undefined ? ["SET", key, value] : ["SET", key, value, "PXAT", String(deadlineMs)]);
}

/** Replaces a string's value and keeps its deadline. */
export function overwriteKeepingDeadline(session: Session, key: ByteString, entry: Entry, value: ByteString): void {
  putString(session.db, key, entry, value);
  session.logAs(["SET", key, value, "KEEPTTL"]);
}

function set(session: Session, args: Args): Reply {
  let condition: "NX" | "XX" | undefined;
  let lifetime: TimeForm | "KEEPTTL" | undefined;
  let timeArg = "";
  let wantsOld = false;
  for (let at = 3; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === "GET") wantsOld = true;
    else if ((option === "NX" || option === "XX") && (condition ?? option) === option) condition = option;
    else if ((lifetime ?? option) !== option) throw syntaxError();
    else if (option === "KEEPTTL") lifetime = option;
    else if (isTimeForm(option) && at + 1 < args.length) {
      lifetime = option;
      timeArg = args[++at];
    } else throw syntaxError();
  }
  const deadlineMs =
    lifetime === undefined || lifetime === "KEEPTTL"
      ? undefined
      : positiveDeadlineArg(session, timeArg, lifetime, "set");

  const { db } = session;
  const key = args[1];
  const entry = wantsOld ? db.lookup(key, ValueType.string) : db.lookupForWrite(key);
  const old = wantsOld && entry !== 0 ? readString(db, entry) : null;
  if (condition === (entry === 0 ? "XX" : "NX")) return old;
  if (lifetime === "KEEPTTL") {
    overwriteKeepingDeadline(session, key, entry, args[2]);
    db.changed(key, "$", "set");
  } else overwriteAndLog(session, key, entry, args[2], deadlineMs);
  return wantsOld ? old : OK;
}

const setWithLifetime = (name: string, form: TimeForm, summary: string): Command => ({
  name,
  arity: 4,
  flags: ["write", "denyoom"],
  keys: ONE_KEY,
  summary,
  handler(session, args) {
    const deadlineMs = positiveDeadlineArg(session, args[2], form, name);
    overwriteAndLog(session, args[1], session.db.lookupForWrite(args[1]), args[3], deadlineMs);
    return OK;
  },
});

const setMany = (name: "MSET" | "MSETNX", summary: string): Command => ({
  name,
  arity: -3,
  flags: ["write", "denyoom"],
  keys: { first: 1, last: -1, step: 2 },
  summary,
  handler(session, args) {
    if (args.length % 2 === 0) throw wrongArity(name);
    const { db } = session;
    // Every key is looked at before any is written, so that one over the length limit refuses the whole command.
    let anyExists = false;
    for (let at = 1; at < args.length; at += 2) anyExists = db.peek(args[at]) !== 0 || anyExists;
    if (name === "MSETNX" && anyExists) return 0;
    for (let at = 1; at < args.length; at += 2) overwrite(session, args[at], db.lookupForWrite(args[at]), args[at + 1]);
    return name === "MSET" ? OK : 1;
  },
});

export const setStringCommands: readonly Command[] = [
  {
    name: "SET",
    arity: -3,
    flags: ["write", "denyoom"],
    keys: ONE_KEY,
    summary: "Stores a string, with NX, XX, GET, EX, PX, EXAT, PXAT or KEEPTTL.",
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
    flags: ["write", "denyoom"],
    keys: ONE_KEY,
    summary: "Stores a string and returns the one before.",
    handler: (session, args) => set(session, [...args, "GET"]),
  },
  setWithLifetime("SETEX", "EX", "Stores a string with a lifetime in seconds."),
  setWithLifetime("PSETEX", "PX", "Stores a string with a lifetime in milliseconds."),
  setMany("MSET", "Stores several strings."),
  setMany("MSETNX", "Stores several strings if none of the keys exists."),
];
