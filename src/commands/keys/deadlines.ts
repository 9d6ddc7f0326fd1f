import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { narrowInt64 } from "../../base/int64.js";
import { type Args, type Command, keyword, ONE_KEY } from "../../engine/command-table.js";
import { deletesAtOnce, type TimeForm, toDeadline } from "../../engine/expiry/deadlines.js";
import type { Entry } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { inErrorText, int64Arg, notUnderstood } from "../arguments.js";
import { deleteAndLog } from "../strings/value-conditions.js";

/** Gives a key a deadline, or deletes it if that has passed, and logs which. */
export function applyDeadline(session: Session, key: ByteString, entry: Entry, deadlineMs: Int64): void {
  const { db } = session;
  if (deletesAtOnce(session, deadlineMs)) deleteAndLog(session, key, entry, session.engine.expiryCommand);
  else {
    db.table.setDeadline(entry, deadlineMs);
    db.changed(key, "g", "expire");
    session.logAs(["PEXPIREAT", key, String(deadlineMs)]);
  }
}

/** Returns whether the key had a deadline. */
export function clearDeadline(session: Session, key: ByteString, entry: Entry): boolean {
  const { db } = session;
  if (db.table.exactDeadlineOf(entry) === undefined) return false;
  db.table.setDeadline(entry, undefined);
  db.changed(key, "g", "persist");
  session.logAs(["PERSIST", key]);
  return true;
}

function parseConditions(args: Args): string[] {
  if (args.length === 3) return [];
  const conditions = args.slice(3).map((arg) => {
    if (!["NX", "XX", "GT", "LT"].includes(keyword(arg))) throw notUnderstood(`Unsupported option ${inErrorText(arg)}`);
    return keyword(arg);
  });
  if (conditions.includes("NX") && conditions.some((condition) => condition !== "NX")) {
    throw notUnderstood("NX and XX, GT or LT options at the same time are not compatible");
  }
  if (conditions.includes("GT") && conditions.includes("LT")) {
    throw notUnderstood("GT and LT options at the same time are not compatible");
  }
  return conditions;
}

/** Whether NX, XX, GT or LT lets a deadline be set. No deadline counts as the latest of all. */
export function meetsCondition(condition: string, currentMs: Int64 | undefined, newMs: Int64): boolean {
  if (currentMs === undefined) return condition === "NX" || condition === "LT";
  return condition === "XX" || (condition === "GT" && newMs > currentMs) || (condition === "LT" && newMs < currentMs);
}

const expireCommand = (name: string, form: TimeForm, summary: string): Command => ({
  name,
  arity: -3,
  flags: ["write"],
  keys: ONE_KEY,
  summary,
  handler(session, args) {
    const conditions = parseConditions(args);
    const deadlineMs = toDeadline(session, int64Arg(args[2]), form, name);
    const entry = session.db.lookupForWrite(args[1]);
    if (entry === 0) return 0;
    const currentMs = session.db.table.exactDeadlineOf(entry);
    if (!conditions.every((condition) => meetsCondition(condition, currentMs, deadlineMs))) return 0;
    applyDeadline(session, args[1], entry, deadlineMs);
    return 1;
  },
});

/** A deadline in the form that TTL, PTTL, EXPIRETIME or PEXPIRETIME gives it. Seconds are rounded to the nearest. */
function deadlineInForm(deadlineMs: Int64, form: TimeForm, nowMs: number): Int64 {
  const sinceMs = form === "EX" || form === "PX" ? nowMs : 0;
  const inSeconds = form === "EX" || form === "EXAT";
  if (typeof deadlineMs === "number" && deadlineMs < 2 ** 52) {
    const ms = Math.max(0, deadlineMs - sinceMs);
    return inSeconds ? Math.round(ms / 1000) : ms;
  }
  const ms = BigInt(deadlineMs) - BigInt(sinceMs);
  return narrowInt64(inSeconds ? (ms + 500n) / 1000n : ms);
}

const ttlCommand = (name: string, form: TimeForm, summary: string): Command => ({
  name,
  arity: 2,
  flags: ["readonly"],
  keys: ONE_KEY,
  summary,
  handler({ db, nowMs }, args) {
    const entry = db.inspect(args[1]);
    if (entry === 0) return -2;
    const deadlineMs = db.table.exactDeadlineOf(entry);
    return deadlineMs === undefined ? -1 : deadlineInForm(deadlineMs, form, nowMs);
  },
});

export const deadlineCommands: readonly Command[] = [
  expireCommand("EXPIRE", "EX", "Sets a key's lifetime in seconds."),
  expireCommand("PEXPIRE", "PX", "Sets a key's lifetime in milliseconds."),
  expireCommand("EXPIREAT", "EXAT", "Sets a key's deadline in Unix seconds."),
  expireCommand("PEXPIREAT", "PXAT", "Sets a key's deadline in Unix milliseconds."),
  ttlCommand("TTL", "EX", "Seconds until a key expires."),
  ttlCommand("PTTL", "PX", "Milliseconds until a key expires."),
  ttlCommand("EXPIRETIME", "EXAT", "A key's deadline in Unix seconds."),
  ttlCommand("PEXPIRETIME", "PXAT", "A key's deadline in Unix milliseconds."),
  {
    name: "PERSIST",
    arity: 2,
    flags: ["write"],
    keys: ONE_KEY,
    summary: "Removes a key's deadline.",
    handler(session, args) {
      const entry = session.db.lookupForWrite(args[1]);
      return entry !== 0 && clearDeadline(session, args[1], entry) ? 1 : 0;
    },
  },
];
