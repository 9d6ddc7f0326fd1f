/** HSETEX, HGETEX and HGETDEL, which the logs of Redis 8 and Valkey 9 hold. We log them as commands that Redis 7.4 has. */

import type { Args, Command } from "../../engine/command-table.js";
import { deletesAtOnce } from "../../engine/expiry/deadlines.js";
import type { Session } from "../../engine/session.js";
import { editHash, type Hash } from "../../engine/values/collections/hash.js";
import type { Reply } from "../../resp/reply.js";
import { growing, writing } from "../declare.js";
import { type FieldSyntax, onlyFieldsArg, parseFieldRequest } from "./field-arguments.js";
import { expireFields, logFieldDeadline, persistFields } from "./field-deadlines.js";

function syntaxOf(width: number, untimedFlag: string, ...groups: FieldSyntax["groups"]): FieldSyntax {
  const secondLifetime = `Only one of EX, PX, EXAT, PXAT or ${untimedFlag} arguments can be specified`;
  return {
    width,
    groups: [[["EX", "PX", "EXAT", "PXAT", untimedFlag], secondLifetime], ...groups],
    badCount: "invalid number of fields",
    noCount: "wrong number of arguments",
    noFields: "missing FIELDS argument",
  };
}

const GET_SYNTAX = syntaxOf(1, "PERSIST");
/** NX and XX are Valkey's. */
const SET_SYNTAX = syntaxOf(
  2,
  "KEEPTTL",
  [["FNX", "FXX"], "Only one of FXX or FNX arguments can be specified"],
  [["NX", "XX"], "syntax error"],
);

function meetsConditions(hash: Hash, fields: Args, flags: ReadonlySet<string>): boolean {
  if (flags.has(hash.size === 0 ? "XX" : "NX")) return false;
  if (flags.has("FNX")) return !fields.some((field) => hash.has(field));
  return !flags.has("FXX") || fields.every((field) => hash.has(field));
}

function hsetex(session: Session, args: Args): Reply {
  const { db } = session;
  const key = args[1];
  const { flags, deadlineMs, items: pairs } = parseFieldRequest(session, args, 2, SET_SYNTAX);
  const fields = pairs.filter((_, i) => i % 2 === 0);
  const hash = editHash(db, key);
  if (!meetsConditions(hash, fields, flags)) return 0;
  for (const [i, field] of fields.entries()) hash.set(field, pairs[2 * i + 1]);
  session.logAs(["HSET", key, ...pairs]);
  for (const field of fields) {
    if (!flags.has("KEEPTTL")) hash.clearDeadline(field);
    const keptMs = hash.deadlineOf(field);
    if (keptMs !== undefined) logFieldDeadline(session, key, keptMs, [field]);
  }
  hash.commit(db, key, "hset");
  if (deadlineMs !== undefined) expireFields(session, key, editHash(db, key), fields, deadlineMs);
  return 1;
}

function hgetex(session: Session, args: Args): Reply {
  const hash = editHash(session.db, args[1]);
  const { flags, deadlineMs, items: fields } = parseFieldRequest(session, args, 2, GET_SYNTAX);
  // A past deadline deletes a field as it is read, so one that is named twice is there only once.
  const seen = deadlineMs !== undefined && deletesAtOnce(session, deadlineMs) ? new Set<string>() : undefined;
  const values = fields.map((field) => {
    const value = seen?.has(field) ? undefined : hash.get(field);
    seen?.add(field);
    return value ?? null;
  });
  if (deadlineMs !== undefined) expireFields(session, args[1], hash, fields, deadlineMs);
  else if (flags.has("PERSIST")) persistFields(session, args[1], hash, fields);
  return values;
}

function hgetdel(session: Session, args: Args): Reply {
  const hash = editHash(session.db, args[1]);
  const fields = onlyFieldsArg(args);
  const values = fields.map((field) => {
    const value = hash.get(field) ?? null;
    hash.delete(field);
    return value;
  });
  const deleted = fields.filter((_, i) => values[i] !== null);
  if (deleted.length === 0) return values;
  session.logAs(["HDEL", args[1], ...deleted]);
  hash.commit(session.db, args[1], "hdel");
  return values;
}

export const fieldsWithDeadlineCommands: readonly Command[] = [
  growing("HSETEX", -6, "Stores fields, and sets or keeps their deadlines.", hsetex),
  writing("HGETEX", -5, "Reads fields, and sets or removes their deadlines.", hgetex),
  writing("HGETDEL", -5, "Reads fields, and deletes them.", hgetdel),
];
