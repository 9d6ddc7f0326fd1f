/** How a library function reads its arguments, with Lua's error texts. `at` counts from 0. */
import type { ByteString } from "../../../base/bytes.js";
import { fail, stack } from "../lua/code.js";
import { meter } from "../lua/meter.js";
import { toNumber, toText } from "../lua/numbers.js";
import { Table, typeOf, type Value } from "../lua/values.js";

export type Values = readonly Value[];

/** The most that one call of a library function returns, as in Lua. */
export const MAX_RESULTS = 8000;

export function badArgument(at: number, problem: string): never {
  const origin = stack.top?.instruction?.origins?.[0];
  const number = origin?.kind === "method" ? at : at + 1;
  if (number === 0 && origin?.kind === "method") return fail(`calling '${origin.name}' on bad self (${problem})`);
  return fail(`bad argument #${number} to '${origin?.name ?? "?"}' (${problem})`);
}

export function wrongType(args: Values, at: number, wanted: string): never {
  return badArgument(at, `${wanted} expected, got ${at < args.length ? typeOf(args[at]) : "no value"}`);
}

export const anyArg = (args: Values, at: number): Value =>
  at < args.length ? args[at] : badArgument(at, "value expected");

export const numberArg = (args: Values, at: number): number => toNumber(args[at]) ?? wrongType(args, at, "number");

/** Cut to a whole number as C does it. With a `fallback`, it may be nil. */
export function integerArg(args: Values, at: number, fallback?: number): number {
  if (args[at] === undefined && fallback !== undefined) return fallback;
  const value = numberArg(args, at);
  return Math.abs(value) < 2 ** 63 ? Math.trunc(value) + 0 : -(2 ** 63);
}

/** Where Lua casts to a C int. */
export const int32Arg = (args: Values, at: number, fallback?: number): number => integerArg(args, at, fallback) | 0;

export function textArg(args: Values, at: number): ByteString {
  const text = toText(args[at]) ?? wrongType(args, at, "string");
  // The first look at a joined string copies all of it, however little is read.
  meter.spend(text.length >>> 10);
  return text;
}

export function tableArg(args: Values, at: number): Table {
  const value = args[at];
  return value instanceof Table ? value : wrongType(args, at, "table");
}

export const functionArg = (args: Values, at: number): Value =>
  typeOf(args[at]) === "function" ? args[at] : wrongType(args, at, "function");

/** What C sees of a string. */
export const untilZero = (text: ByteString): ByteString => text.split("\0", 1)[0];
