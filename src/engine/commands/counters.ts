/** Strings as numbers. */
import { addInt64, INT64_MIN, type Int64 } from "../../base/int64.js";
import { type Args, type Command, ONE_KEY } from "../command-table.js";
import { ValueType } from "../keyspace/entry.js";
import type { Session } from "../session.js";
import { putString, readString } from "../values/strings.js";
import { int64Arg, refusal } from "./arguments.js";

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
    const sum = addToCounter(entry === 0 ? 0 : int64Arg(readString(db, entry)), step);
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

export const counterCommands: readonly Command[] = [
  counterCommand("INCR", 2, "Adds one to a 64-bit counter.", () => 1),
  counterCommand("DECR", 2, "Takes one from a 64-bit counter.", () => -1),
  counterCommand("INCRBY", 3, "Adds to a 64-bit counter.", (args) => int64Arg(args[2])),
  counterCommand("DECRBY", 3, "Takes from a 64-bit counter.", negatedStep),
];
