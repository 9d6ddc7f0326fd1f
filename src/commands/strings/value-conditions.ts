/** Conditions on a string's value, for SET and the conditional deletes. Only their outcome is logged. */
import { type ByteString, toBuffer } from "../../base/bytes.js";
import { nativeXxhash } from "../../disk/native-codecs.js";
import { type Args, type Command, keyword, wrongArity } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { type Entry, ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { viewString } from "../../engine/values/strings.js";
import type { Reply } from "../../resp/reply.js";
import { notUnderstood, refusal } from "../arguments.js";
import { reading, writing } from "../declare.js";

const DIGEST_DIGITS = 16;

export type ValueTest = "IFEQ" | "IFNE" | "IFDEQ" | "IFDNE";

export const isValueTest = (word: string): word is ValueTest =>
  word === "IFEQ" || word === "IFNE" || word === "IFDEQ" || word === "IFDNE";

const digestOf = (db: Database, entry: Entry): string =>
  nativeXxhash().xxh3.xxh64(viewString(db, entry)).toString(16).padStart(DIGEST_DIGITS, "0");

/** `entry` is a string, or 0 for a missing key, which equals nothing. */
export function passes(db: Database, entry: Entry, test: ValueTest, operand: ByteString): boolean {
  const wantsEqual = test.endsWith("EQ");
  if (entry === 0) return !wantsEqual;
  if (!test.startsWith("IFD")) return viewString(db, entry).equals(toBuffer(operand)) === wantsEqual;
  if (operand.length !== DIGEST_DIGITS) throw refusal(`must be exactly ${DIGEST_DIGITS} hexadecimal characters`);
  return (digestOf(db, entry) === operand.toLowerCase()) === wantsEqual;
}

export function deleteAndLog(session: Session, key: ByteString, entry: Entry, command = "DEL"): void {
  session.db.table.remove(entry);
  session.db.changed(key, "g", "del");
  session.logAs([command, key]);
}

function delex(session: Session, args: Args): Reply {
  if (args.length !== 2 && args.length !== 4) throw wrongArity("DELEX");
  const { db } = session;
  const entry = db.lookupForWrite(args[1]);
  if (entry === 0) return 0;
  if (args.length === 4) {
    if (db.table.typeOf(entry) !== ValueType.string) {
      throw refusal("Key should be of string type if conditions are specified");
    }
    const test = keyword(args[2]);
    if (!isValueTest(test)) throw notUnderstood("Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE");
    if (!passes(db, entry, test, args[3])) return 0;
  }
  deleteAndLog(session, args[1], entry);
  return 1;
}

function delifeq(session: Session, [, key, value]: Args): Reply {
  const entry = session.db.lookupForWrite(key, ValueType.string);
  if (!passes(session.db, entry, "IFEQ", value)) return 0;
  deleteAndLog(session, key, entry);
  return 1;
}

export const valueConditionCommands: readonly Command[] = [
  reading("DIGEST", 2, "The XXH3 hash of a string, for IFDEQ and IFDNE.", ({ db }, args) => {
    const entry = db.lookup(args[1], ValueType.string);
    return entry === 0 ? null : digestOf(db, entry);
  }),
  writing("DELEX", -2, "Deletes a key, with IFEQ, IFNE, IFDEQ or IFDNE.", delex),
  writing("DELIFEQ", 3, "Deletes a string if it has this value.", delifeq),
];
