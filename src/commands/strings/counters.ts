/** Strings as numbers. */
import type { ByteString } from "../../base/bytes.js";
import { addInt64, INT64_MIN, type Int64, parseInt64 } from "../../base/int64.js";
import {
  addLongDoubles,
  formatLongDouble,
  LONG_DOUBLE_ZERO,
  type LongDouble,
  parseLongDouble,
} from "../../base/long-double.js";
import { type Args, type Command, ONE_KEY } from "../../engine/command-table.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { putString, readString } from "../../engine/values/strings.js";
import type { Reply } from "../../resp/reply.js";
import { int64Arg, NOT_A_FLOAT, NOT_AN_INTEGER, notUnderstood, refusal } from "../arguments.js";
import { overwriteKeepingDeadline } from "./set-string.js";

/** Unlike an argument, a stored value that is no number is an ordinary failure. */
export function storedInteger(text: ByteString, problem = NOT_AN_INTEGER): Int64 {
  const value = parseInt64(text);
  if (value === undefined) throw refusal(problem);
  return value;
}

export function storedFloat(text: ByteString, problem = NOT_A_FLOAT): LongDouble {
  const value = parseLongDouble(text);
  if (value === undefined) throw refusal(problem);
  return value;
}

export function addToCounter(current: Int64, step: Int64): Int64 {
  const sum = addInt64(current, step);
  if (sum === undefined) throw refusal("increment or decrement would overflow");
  return sum;
}

const counterCommand = (name: string, arity: number, summary: string, stepOf: (args: Args) => Int64): Command => ({
  name,
  arity,
  flags: ["write", "denyoom"],
  keys: ONE_KEY,
  summary,
  handler({ db }: Session, args: Args) {
    const step = stepOf(args);
    const entry = db.lookupForWrite(args[1], ValueType.string);
    const sum = addToCounter(entry === 0 ? 0 : storedInteger(readString(db, entry)), step);
    putString(db, args[1], entry, String(sum));
    db.changed(args[1], "$", "incrby");
    return sum;
  },
});

function negatedStep(args: Args): Int64 {
  const step = int64Arg(args[2]);
  if (step === INT64_MIN) throw refusal("decrement would overflow");
  return step === 0 ? 0 : -step;
}

export function longDoubleArg(arg: ByteString, problem = NOT_A_FLOAT): LongDouble {
  const value = parseLongDouble(arg);
  if (value === undefined) throw notUnderstood(problem);
  return value;
}

/** The sum as the text to store. */
export function addToFloatCounter(current: LongDouble, step: LongDouble): ByteString {
  const sum = addLongDoubles(current, step);
  if (sum === undefined) throw refusal("increment would produce NaN or Infinity");
  return formatLongDouble(sum);
}

function incrementByFloat(session: Session, [, key, step]: Args): Reply {
  const { db } = session;
  const entry = db.lookupForWrite(key, ValueType.string);
  const current = entry === 0 ? LONG_DOUBLE_ZERO : storedFloat(readString(db, entry));
  const sum = addToFloatCounter(current, longDoubleArg(step));
  overwriteKeepingDeadline(session, key, entry, sum);
  db.changed(key, "$", "incrbyfloat");
  return sum;
}

export const counterCommands: readonly Command[] = [
  counterCommand("INCR", 2, "Adds one to a 64-bit counter.", () => 1),
  counterCommand("DECR", 2, "Takes one from a 64-bit counter.", () => -1),
  counterCommand("INCRBY", 3, "Adds to a 64-bit counter.", (args) => int64Arg(args[2])),
  counterCommand("DECRBY", 3, "Takes from a 64-bit counter.", negatedStep),
  {
    name: "INCRBYFLOAT",
    arity: 3,
    flags: ["write", "denyoom"],
    keys: ONE_KEY,
    summary: "Adds to a number, with the precision of Redis on x86-64.",
    handler: incrementByFloat,
  },
];
