/** Deadlines on hash fields, as in Redis 7.4. Whatever sets one is logged as HPEXPIREAT, or as HDEL if it has passed. */

import type { ByteString } from "../../base/bytes.js";
import type { Args, Command, Handler } from "../../engine/command-table.js";
import { deletesAtOnce, type TimeForm } from "../../engine/expiry/deadlines.js";
import type { Session } from "../../engine/session.js";
import { editHash, type Hash, readHash } from "../../engine/values/collections/hash.js";
import type { Reply } from "../../resp/reply.js";
import { notUnderstood } from "../arguments.js";
import { reading, writing } from "../declare.js";
import { meetsCondition } from "../keys/deadlines.js";
import { type FieldSyntax, fieldDeadlineArg, onlyFieldsArg, parseFieldRequest } from "./field-arguments.js";

/** What these commands answer for each field. */
const Outcome = { noField: -2, noDeadline: -1, conditionFailed: 0, changed: 1, deleted: 2 } as const;

const SECOND_CONDITION = "Multiple condition flags specified";
const EXPIRE_SYNTAX: FieldSyntax = {
  width: 1,
  groups: ["NX", "XX", "GT", "LT"].map((condition) => [[condition], SECOND_CONDITION]),
  badCount: "Parameter `numFields` should be greater than 0",
  noCount: "FIELDS requires at least numfields and one field argument",
  noFields: "missing FIELDS argument",
};

export function logFieldDeadline(session: Session, key: ByteString, deadlineMs: number, fields: Args): void {
  session.logAs(["HPEXPIREAT", key, String(deadlineMs), "FIELDS", String(fields.length), ...fields]);
}

/** Gives fields a deadline, or deletes them if that has passed. Commits `hash` if anything changed. */
export function expireFields(
  session: Session,
  key: ByteString,
  hash: Hash,
  fields: Args,
  deadlineMs: number,
  conditions: readonly string[] = [],
): number[] {
  const deletes = deletesAtOnce(session, deadlineMs);
  const changed: ByteString[] = [];
  const outcomes = fields.map((field) => {
    if (!hash.has(field)) return Outcome.noField;
    if (!conditions.every((each) => meetsCondition(each, hash.deadlineOf(field), deadlineMs)))
      return Outcome.conditionFailed;
    changed.push(field);
    if (deletes) hash.delete(field);
    else hash.setDeadline(field, deadlineMs);
    return deletes ? Outcome.deleted : Outcome.changed;
  });
  if (changed.length === 0) return outcomes;
  if (deletes) session.logAs(["HDEL", key, ...changed]);
  else logFieldDeadline(session, key, deadlineMs, changed);
  hash.commit(session.db, key, deletes ? "hdel" : "hexpire");
  return outcomes;
}

/** Removes the deadlines of fields. Commits `hash` if anything changed. */
export function persistFields(session: Session, key: ByteString, hash: Hash, fields: Args): number[] {
  const outcomes = fields.map((field) => {
    if (!hash.has(field)) return Outcome.noField;
    return hash.clearDeadline(field) ? Outcome.changed : Outcome.noDeadline;
  });
  if (!outcomes.includes(Outcome.changed)) return outcomes;
  session.logAs(["HPERSIST", key, "FIELDS", String(fields.length), ...fields]);
  hash.commit(session.db, key, "hpersist");
  return outcomes;
}

const hexpire =
  (form: TimeForm): Handler =>
  (session, args) => {
    const hash = editHash(session.db, args[1]);
    const deadlineMs = fieldDeadlineArg(session, args[2], form, args[0]);
    const { flags, items } = parseFieldRequest(session, args, 3, EXPIRE_SYNTAX);
    // Valkey allows XX beside GT or LT, and logs both.
    if (flags.size > (flags.has("XX") && !flags.has("NX") ? 2 : 1)) throw notUnderstood(SECOND_CONDITION);
    return expireFields(session, args[1], hash, items, deadlineMs, [...flags]);
  };

/** Unlike TTL, these round seconds up. */
const httl =
  (form: TimeForm): Handler =>
  ({ db, nowMs }, args) => {
    const hash = readHash(db, args[1]);
    const sinceMs = form === "EX" || form === "PX" ? nowMs : 0;
    const unitMs = form === "EX" || form === "EXAT" ? 1000 : 1;
    return onlyFieldsArg(args).map((field) => {
      if (!hash.has(field)) return Outcome.noField;
      const deadlineMs = hash.deadlineOf(field);
      return deadlineMs === undefined ? Outcome.noDeadline : Math.ceil(Math.max(0, deadlineMs - sinceMs) / unitMs);
    });
  };

function hpersist(session: Session, args: Args): Reply {
  return persistFields(session, args[1], editHash(session.db, args[1]), onlyFieldsArg(args));
}

export const fieldDeadlineCommands: readonly Command[] = [
  writing("HEXPIRE", -6, "Sets the lifetime of fields in seconds.", hexpire("EX")),
  writing("HPEXPIRE", -6, "Sets the lifetime of fields in milliseconds.", hexpire("PX")),
  writing("HEXPIREAT", -6, "Sets the deadline of fields in Unix seconds.", hexpire("EXAT")),
  writing("HPEXPIREAT", -6, "Sets the deadline of fields in Unix milliseconds.", hexpire("PXAT")),
  reading("HTTL", -5, "Seconds until fields expire.", httl("EX")),
  reading("HPTTL", -5, "Milliseconds until fields expire.", httl("PX")),
  reading("HEXPIRETIME", -5, "The deadlines of fields in Unix seconds.", httl("EXAT")),
  reading("HPEXPIRETIME", -5, "The deadlines of fields in Unix milliseconds.", httl("PXAT")),
  writing("HPERSIST", -5, "Removes the deadlines of fields.", hpersist),
];
