/** ARGREP and AROP, which look at every value in a range. */
import type { ByteString } from "../../base/bytes.js";
import { formatDouble } from "../../base/double.js";
import { INT64_MAX, INT64_MIN, narrowInt64 } from "../../base/int64.js";
import {
  addLongDoubles,
  type FiniteLongDouble,
  formatSignificantDigits,
  isLongDoubleBelow,
  parseLongDouble,
} from "../../base/long-double.js";
import { type Args, type Command, keyword, wrongArity } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import type { Run } from "../../engine/values/collections/run.js";
import { indexOfElement, MAX_ARRAY_INDEX } from "../../engine/values/sparse-array.js";
import { matchesGlob } from "../../resp/glob.js";
import type { Reply } from "../../resp/reply.js";
import { notUnderstood, refusal, syntaxError } from "../arguments.js";
import { reading } from "../declare.js";
import { arrayToRead, ascending, elementsOf, indexArg, indexReply, limitArg } from "./access.js";
import { compileRegex } from "./regex.js";

type Predicate = (value: ByteString) => boolean;

const MAX_PREDICATES = 250;
const PREDICATE_KINDS = ["EXACT", "MATCH", "GLOB", "RE"];
const GREP_FLAGS = ["AND", "OR", "WITHVALUES", "NOCASE"];

/** For a search, which is not the reply: `Run.value` would count every value against a connection's budget. */
const peekValue = (run: Run): ByteString => run.bytes.latin1Slice(run.nameEnd, run.valueEnd);
const asciiLower = (text: ByteString): ByteString => text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

function predicateOf(kind: string, pattern: ByteString, ignoresCase: boolean): Predicate {
  if (kind === "RE") return compileRegex(pattern, ignoresCase);
  if (ignoresCase) {
    const lowered = predicateOf(kind, asciiLower(pattern), false);
    return (value) => lowered(asciiLower(value));
  }
  if (kind === "GLOB") return (value) => matchesGlob(pattern, value);
  return kind === "EXACT" ? (value) => value === pattern : (value) => value.includes(pattern);
}

const boundArg = (arg: ByteString): bigint => (arg === "-" ? 0n : arg === "+" ? MAX_ARRAY_INDEX : indexArg(arg));

function grep({ db }: Session, args: Args): Reply {
  const [start, end] = [boundArg(args[2]), boundArg(args[3])];
  const patterns: [kind: string, pattern: ByteString][] = [];
  const flags: string[] = [];
  let limit: number | undefined;
  for (let at = 4; at < args.length; at++) {
    const option = keyword(args[at]);
    if (GREP_FLAGS.includes(option)) flags.push(option);
    else if (++at === args.length) throw syntaxError();
    else if (option === "LIMIT") limit = limitArg(args[at]);
    else if (PREDICATE_KINDS.includes(option)) patterns.push([option, args[at]]);
    else throw syntaxError();
  }
  if (patterns.length === 0) throw syntaxError();
  if (patterns.length > MAX_PREDICATES) throw refusal(`too many predicates, maximum is ${MAX_PREDICATES}`);
  const predicates = patterns.map(([kind, pattern]) => predicateOf(kind, pattern, flags.includes("NOCASE")));
  const quantifier = flags.lastIndexOf("AND") > flags.lastIndexOf("OR") ? "every" : "some";
  const withValues = flags.includes("WITHVALUES");
  const found: Reply[] = [];
  for (const run of elementsOf(arrayToRead(db, args[1]), start, end)) {
    const value = peekValue(run);
    if (!predicates[quantifier]((holdsFor) => holdsFor(value))) continue;
    const index = indexReply(indexOfElement(run));
    if (found.push(withValues ? [index, run.value()] : index) === limit) break;
  }
  return found;
}

/** A JavaScript number stands for an infinity or NaN. */
type Quantity = FiniteLongDouble | number;
type Aggregate = (elements: Iterable<Run>, operand: ByteString) => Reply;

function quantityOf(text: ByteString): Quantity | undefined {
  const value = parseLongDouble(text);
  return value === "infinite" ? (text.startsWith("-") ? -1 : 1) * Number.POSITIVE_INFINITY : value;
}

/** A fraction is cut off. */
function integerOf(text: ByteString): bigint | undefined {
  const value = quantityOf(text);
  if (typeof value !== "object") return undefined;
  const { significand, exponent } = value;
  const whole = exponent < 0 ? significand / (1n << BigInt(-exponent)) : significand << BigInt(exponent);
  return whole < INT64_MIN || whole > INT64_MAX ? undefined : whole;
}

const infinitePart = (value: Quantity): number => (typeof value === "number" ? value : 0);

function sum(a: Quantity, b: Quantity): Quantity {
  if (typeof a === "number" || typeof b === "number") return infinitePart(a) + infinitePart(b);
  return addLongDoubles(a, b) ?? Number(a.significand) * Number.POSITIVE_INFINITY;
}

const isBelow = (a: Quantity, b: Quantity): boolean =>
  typeof a === "number" || typeof b === "number" ? infinitePart(a) < infinitePart(b) : isLongDoubleBelow(a, b);

/** Values that `read` makes nothing of are passed over. If all are, the reply is nil. */
const folding =
  <Value>(read: (text: ByteString) => Value | undefined, show: (value: Value) => Reply) =>
  (combine: (soFar: Value, next: Value) => Value): Aggregate =>
  (elements) => {
    let result: Value | undefined;
    for (const run of elements) {
      const value = read(peekValue(run));
      if (value !== undefined) result = result === undefined ? value : combine(result, value);
    }
    return result === undefined ? null : show(result);
  };

const numeric = folding(quantityOf, (value) =>
  typeof value === "number" ? formatDouble(value) : formatSignificantDigits(value),
);
const bitwise = folding(integerOf, narrowInt64);

const counting =
  (isCounted: (run: Run, operand: ByteString) => boolean): Aggregate =>
  (elements, operand) => {
    let count = 0;
    for (const run of elements) if (isCounted(run, operand)) count++;
    return count;
  };

const AGGREGATES = new Map<string, Aggregate>([
  ["SUM", numeric(sum)],
  ["MIN", numeric((a, b) => (isBelow(b, a) ? b : a))],
  ["MAX", numeric((a, b) => (isBelow(a, b) ? b : a))],
  ["AND", bitwise((a, b) => a & b)],
  ["OR", bitwise((a, b) => a | b)],
  ["XOR", bitwise((a, b) => a ^ b)],
  ["MATCH", counting((run, operand) => peekValue(run) === operand)],
  ["USED", counting(() => true)],
]);

function operate({ db }: Session, args: Args): Reply {
  const [start, end] = [indexArg(args[2]), indexArg(args[3])];
  const name = keyword(args[4]);
  const aggregate = AGGREGATES.get(name);
  if (aggregate === undefined) throw notUnderstood("unknown operation");
  if (name === "MATCH" && args.length !== 6) throw notUnderstood("MATCH requires a value argument");
  if (name !== "MATCH" && args.length !== 5) throw wrongArity("AROP");
  return aggregate(elementsOf(arrayToRead(db, args[1]), ...ascending(start, end)), args[5]);
}

export const arraySearchingCommands: readonly Command[] = [
  reading("ARGREP", -6, "The indexes of the values that meet EXACT, MATCH, GLOB or RE.", grep),
  reading("AROP", -5, "The SUM, MIN, MAX, AND, OR or XOR of a range, or a count by MATCH or USED.", operate),
];
