/** Checks the values in a line of JSON. Each function takes `what`, the value's place in the line, for its complaint. */
import { type ByteString, toByteString } from "../../base/bytes.js";
import { parseDouble } from "../../base/double.js";
import { type Int64, parseInt64 } from "../../base/int64.js";
import { safeJson } from "../text/safe-text.js";
import { JsonObject, SpeltNumber } from "./json-parser.js";

const BASE64 = /^[\w+/-]*={0,2}$/;
const HALF_A_CHARACTER = /\p{Cs}/u;
const MAX_SHOWN_CHARS = 40;

/** What is wrong with a line. Whoever reads the file adds where. */
export class LineProblem extends Error {}

export function wrong(what: string, expected: string, value: unknown): LineProblem {
  if (value === undefined) return new LineProblem(`${what} is missing`);
  const shown = value instanceof SpeltNumber ? value.text : safeJson(value);
  const cut = shown.length > MAX_SHOWN_CHARS ? `${shown.slice(0, MAX_SHOWN_CHARS)}...` : shown;
  return new LineProblem(`${what} must be ${expected}, not ${cut}`);
}

const numberOf = (value: unknown): unknown => (value instanceof SpeltNumber ? Number(value.text) : value);

/**
 * Takes names in any letter case, and null for absent. Refuses any other name: passing over a mistyped
 * "expiresAt" would quietly make a key live for ever.
 */
export function objectOf<Name extends string>(
  value: unknown,
  what: string,
  names: readonly Name[],
): Partial<Record<Name, unknown>> {
  if (!(value instanceof JsonObject)) throw wrong(what, "an object", value);
  const fields: Partial<Record<Name, unknown>> = {};
  for (const [given, field] of value.pairs) {
    const name = names.includes(given as Name)
      ? (given as Name)
      : names.find((known) => known.toLowerCase() === given.toLowerCase());
    if (name === undefined) {
      throw new LineProblem(`${what} has the unknown field ${safeJson(given)}; its fields are ${names.join(", ")}`);
    }
    if (name in fields) throw new LineProblem(`${what} has the field "${name}" twice`);
    fields[name] = field ?? undefined;
  }
  return fields;
}

export function arrayOf(value: unknown, what: string): unknown[] {
  if (Array.isArray(value)) return value;
  throw wrong(what, "an array", value);
}

export function tupleOf(value: unknown, what: string, shape: string, minLength: number, maxLength: number): unknown[] {
  if (Array.isArray(value) && value.length >= minLength && value.length <= maxLength) return value;
  throw wrong(what, shape, value);
}

/** Pairs may also be typed as an object. */
export const pairsOf = (value: unknown, what: string): readonly unknown[] =>
  value instanceof JsonObject ? value.pairs : arrayOf(value, what);

/** A whole number stands for its digits. Another does not, since 1.10 and 1.1 are one number and two strings. */
export function bytesOf(value: unknown, what: string): ByteString {
  if (typeof value === "string") {
    if (HALF_A_CHARACTER.test(value)) throw new LineProblem(`${what} has half a surrogate pair, which is not text`);
    return toByteString(value);
  }
  if (Number.isSafeInteger(value)) return String(value);
  if (!(value instanceof JsonObject) || !value.pairs.some(([name]) => name.toLowerCase() === "base64")) {
    throw wrong(what, 'a string or {"base64":"..."}', value);
  }
  const { base64 } = objectOf(value, what, ["base64"]);
  const isSound = typeof base64 === "string" && BASE64.test(base64) && base64.replace(/=+$/, "").length % 4 !== 1;
  if (!isSound) throw wrong(what, "valid base64", base64);
  return Buffer.from(base64, "base64").toString("latin1");
}

export function int64Of(value: unknown, what: string): Int64 {
  const given = numberOf(value);
  const parsed =
    typeof given === "string" ? parseInt64(given) : Number.isSafeInteger(given) ? Number(given) : undefined;
  if (parsed === undefined) throw wrong(what, "a whole number (in quotes beyond 2^53)", value);
  return parsed;
}

export function countOf(value: unknown, what: string, most: number, least = 0): number {
  const count = int64Of(value, what);
  if (count < least || count > most) throw wrong(what, `from ${least} to ${most}`, value);
  return Number(count);
}

export function scoreOf(value: unknown, what: string): number {
  const given = numberOf(value);
  const score = typeof given === "string" ? parseDouble(given) : Number.isFinite(given) ? Number(given) : undefined;
  if (score === undefined) throw wrong(what, 'a number, "inf" or "-inf"', value);
  return score;
}

export const optional = <Value>(
  value: unknown,
  what: string,
  read: (value: unknown, what: string) => Value,
): Value | undefined => (value === undefined || value === null ? undefined : read(value, what));

export function refuseRepeats(names: readonly ByteString[], what: string): void {
  // Sorting has no limit on size, where a Set stops at 2^24.
  const repeated = names.toSorted().find((name, at, sorted) => at > 0 && name === sorted[at - 1]);
  if (repeated !== undefined) throw new LineProblem(`${what} ${safeJson(repeated.slice(0, 100))} is there twice`);
}
