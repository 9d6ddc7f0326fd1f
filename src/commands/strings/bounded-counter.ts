/** INCREX: a counter with bounds and a deadline. It is logged as the SET of its result. */
import type { ByteString } from "../../base/bytes.js";
import { INT64_MAX, INT64_MIN, type Int64, narrowInt64 } from "../../base/int64.js";
import {
  addLongDoubles,
  type FiniteLongDouble,
  formatLongDouble,
  isLongDoubleBelow,
  LONG_DOUBLE_MAX,
  type LongDouble,
  negated,
} from "../../base/long-double.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { deletesAtOnce, isTimeForm } from "../../engine/expiry/deadlines.js";
import { ValueType } from "../../engine/keyspace/entry.js";
import type { Session } from "../../engine/session.js";
import { putString, readString } from "../../engine/values/strings.js";
import { DoubleReply, type Reply } from "../../resp/reply.js";
import { int64Arg, notUnderstood, refusal, syntaxError } from "../arguments.js";
import { growing } from "../declare.js";
import { longDoubleArg, storedFloat, storedInteger } from "./counters.js";
import { overwriteKeepingDeadline, positiveDeadlineArg } from "./set-string.js";
import { deleteAndLog } from "./value-conditions.js";

/** Each option by name, with its value or "". */
type Options = Map<string, ByteString>;

interface Outcome {
  /** Undefined if a bound forbids the step. */
  readonly stored: ByteString | undefined;
  /** The counter, and how far it moved. */
  readonly reply: Reply;
}

type Step = (current: ByteString) => Outcome;

const FLAGS = ["SATURATE", "PERSIST", "ENX"];
const VALUED = ["BYINT", "BYFLOAT", "LBOUND", "UBOUND", "EX", "PX", "EXAT", "PXAT"];
const EXCLUSIVE = [
  ["BYINT", "BYFLOAT"],
  ["EX", "PX", "EXAT", "PXAT", "PERSIST"],
  ["PERSIST", "ENX"],
];

const crossedBounds = (): Error => refusal("LBOUND can't be greater than UBOUND");

function parseOptions(args: Args): Options {
  const options: Options = new Map();
  for (let at = 2; at < args.length; at++) {
    const option = keyword(args[at]);
    const isValued = VALUED.includes(option) && at + 1 < args.length;
    const rivals = [option, ...EXCLUSIVE.filter((group) => group.includes(option)).flat()];
    if ((!isValued && !FLAGS.includes(option)) || rivals.some((each) => options.has(each))) throw syntaxError();
    options.set(option, isValued ? args[++at] : "");
    if (option === "BYINT") integerOption(options, option, 1n);
    if (option === "BYFLOAT") floatStepOf(options);
  }
  return options;
}

function integerOption(options: Options, name: string, fallback: bigint): bigint {
  const problem = `${name === "BYINT" ? "Increment" : name} is not an integer or out of range`;
  return BigInt(int64Arg(options.get(name) ?? String(fallback), problem));
}

function integerStep(options: Options): Step {
  const [lower, upper] = [integerOption(options, "LBOUND", INT64_MIN), integerOption(options, "UBOUND", INT64_MAX)];
  if (lower > upper) throw crossedBounds();
  return (text) => {
    const current = BigInt(storedInteger(text));
    const sum = current + integerOption(options, "BYINT", 1n);
    const result = sum < lower ? lower : sum > upper ? upper : sum;
    if (result !== sum && !options.has("SATURATE")) return { stored: undefined, reply: [narrowInt64(current), 0] };
    const moved = result - current;
    if (moved < INT64_MIN || moved > INT64_MAX) throw refusal("applied increment would overflow");
    return { stored: String(result), reply: [narrowInt64(result), narrowInt64(moved)] };
  };
}

class LongDoubleReply extends DoubleReply {
  constructor(private readonly exact: FiniteLongDouble) {
    super(Number(formatLongDouble(exact)));
  }

  override get text(): string {
    return formatLongDouble(this.exact);
  }
}

function finite(value: LongDouble | undefined, problem: string): FiniteLongDouble {
  if (value === undefined || value === "infinite") throw refusal(problem);
  return value;
}

const floatStepOf = (options: Options): FiniteLongDouble =>
  finite(
    longDoubleArg(options.get("BYFLOAT") ?? "", "Increment is not a valid float"),
    "BYFLOAT increment cannot be Infinity",
  );

function floatStep(options: Options): Step {
  const extreme = (isNegative: boolean): FiniteLongDouble => (isNegative ? negated(LONG_DOUBLE_MAX) : LONG_DOUBLE_MAX);
  const [lower, upper] = ["LBOUND", "UBOUND"].map((name) => {
    const text = options.get(name) ?? (name === "LBOUND" ? "-inf" : "inf");
    const bound = longDoubleArg(text, `${name} is not a valid float`);
    if (bound !== "infinite") return bound;
    return text.startsWith("-") === (name === "LBOUND") ? extreme(name === "LBOUND") : undefined;
  });
  if (lower === undefined || upper === undefined || isLongDoubleBelow(upper, lower)) throw crossedBounds();
  return (text) => {
    const current = finite(storedFloat(text), "value cannot be Infinity");
    const sum = addLongDoubles(current, floatStepOf(options));
    const nearest = sum ?? extreme(current.significand < 0n);
    const result = isLongDoubleBelow(nearest, lower) ? lower : isLongDoubleBelow(upper, nearest) ? upper : nearest;
    if (result !== sum && !options.has("SATURATE")) {
      return { stored: undefined, reply: [new LongDoubleReply(current), new DoubleReply(0)] };
    }
    const moved = finite(addLongDoubles(result, negated(current)), "applied increment would be Infinity");
    return { stored: formatLongDouble(result), reply: [new LongDoubleReply(result), new LongDoubleReply(moved)] };
  };
}

function deadlineOf(session: Session, options: Options): Int64 | undefined {
  for (const [form, time] of options) if (isTimeForm(form)) return positiveDeadlineArg(session, time, form, "increx");
  if (options.has("ENX")) throw notUnderstood("ENX flag requires an expiration");
  return undefined;
}

function increx(session: Session, args: Args): Reply {
  const { db, engine } = session;
  const key = args[1];
  const options = parseOptions(args);
  const step = options.has("BYFLOAT") ? floatStep(options) : integerStep(options);
  const wantedMs = deadlineOf(session, options);
  const entry = db.lookupForWrite(key, ValueType.string);
  const { stored, reply } = step(entry === 0 ? "0" : readString(db, entry));
  if (stored === undefined) return reply;
  const hadDeadline = entry !== 0 && db.table.exactDeadlineOf(entry) !== undefined;
  const deadlineMs = hadDeadline && options.has("ENX") ? undefined : wantedMs;
  if (deadlineMs !== undefined && deletesAtOnce(session, deadlineMs)) {
    if (entry !== 0) deleteAndLog(session, key, entry, engine.expiryCommand);
    return reply;
  }
  const changesDeadline = deadlineMs !== undefined || (hadDeadline && options.has("PERSIST"));
  if (changesDeadline) {
    db.table.setDeadline(putString(db, key, entry, stored), deadlineMs);
    session.logAs(["SET", key, stored, ...(deadlineMs === undefined ? [] : ["PXAT", String(deadlineMs)])]);
  } else overwriteKeepingDeadline(session, key, entry, stored);
  db.changed(key, "$", options.has("BYFLOAT") ? "incrbyfloat" : "incrby");
  if (changesDeadline) db.changed(key, "g", deadlineMs === undefined ? "persist" : "expire");
  return reply;
}

export const boundedCounterCommand = growing(
  "INCREX",
  -2,
  "Adds to a counter within bounds, and sets its deadline.",
  increx,
);
