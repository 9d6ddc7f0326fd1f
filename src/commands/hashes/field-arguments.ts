/** `FIELDS count ...` and the options around it, with the error texts of Redis 8.8, which words them per command. */
import type { ByteString } from "../../base/bytes.js";
import { INT64_MAX, type Int64 } from "../../base/int64.js";
import { type Args, keyword } from "../../engine/command-table.js";
import { invalidExpireTime, isTimeForm, type TimeForm, toDeadline } from "../../engine/expiry/deadlines.js";
import type { Session } from "../../engine/session.js";
import { inErrorText, int64Arg, integerArgInRange, notUnderstood, refusal } from "../arguments.js";

/** Redis's commands stop short of what its files can hold. */
const MAX_REQUESTED_DEADLINE_MS = 2 ** 46 - 1;

export interface FieldSyntax {
  /** How many arguments each field takes. */
  readonly width: number;
  /** Every option, in groups of which one each may be given, with the complaint about a second. */
  readonly groups: readonly (readonly [options: readonly string[], problem: string])[];
  readonly badCount: string;
  readonly noCount: string;
  readonly noFields: string;
}

export interface FieldRequest {
  readonly flags: ReadonlySet<string>;
  readonly deadlineMs: number | undefined;
  /** What follows the count. */
  readonly items: Args;
}

const countArg = (arg: ByteString, problem: string, max: Int64 = INT64_MAX): number =>
  integerArgInRange(arg, 1, max, problem);

/** For a command that has nothing else after its key. */
export function onlyFieldsArg(args: Args): Args {
  if (keyword(args[2]) !== "FIELDS") {
    throw notUnderstood("Mandatory argument FIELDS is missing or not at the right position");
  }
  if (countArg(args[3], "Number of fields must be a positive integer") !== args.length - 4) {
    throw notUnderstood("The `numfields` parameter must match the number of arguments");
  }
  return args.slice(4);
}

export function fieldDeadlineArg(session: Session, arg: ByteString, form: TimeForm, commandName: string): number {
  const amount = int64Arg(arg);
  if (amount < 0) throw refusal("invalid expire time, must be >= 0");
  const deadlineMs = Number(toDeadline(session, amount, form, commandName));
  // Valkey has no such limit, and its logs must replay.
  if (deadlineMs > MAX_REQUESTED_DEADLINE_MS && !session.engine.isReplaying) throw invalidExpireTime(commandName);
  return Math.min(deadlineMs, Number.MAX_SAFE_INTEGER);
}

/** Options may stand before or after the fields, and Redis logs them where they stood. */
export function parseFieldRequest(session: Session, args: Args, start: number, syntax: FieldSyntax): FieldRequest {
  const flags = new Set<string>();
  let deadlineMs: number | undefined;
  let items: Args | undefined;
  for (let at = start; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === "FIELDS") {
      if (items !== undefined) throw notUnderstood("FIELDS keyword specified multiple times");
      if (at + 2 >= args.length) throw notUnderstood(syntax.noCount);
      const end = at + 2 + countArg(args[at + 1], syntax.badCount, 2 ** 31 - 1) * syntax.width;
      if (end > args.length) throw notUnderstood("wrong number of arguments");
      items = args.slice(at + 2, end);
      at = end - 1;
      continue;
    }
    const group = syntax.groups.find(([options]) => options.includes(option));
    if (group === undefined) throw notUnderstood(`unknown argument: ${inErrorText(args[at])}`);
    if (group[0].some((each) => flags.has(each))) throw notUnderstood(group[1]);
    flags.add(option);
    if (!isTimeForm(option)) continue;
    if (++at === args.length) throw notUnderstood("missing expire time");
    deadlineMs = fieldDeadlineArg(session, args[at], option, args[0]);
  }
  if (items === undefined) throw notUnderstood(syntax.noFields);
  return { flags, deadlineMs, items };
}
