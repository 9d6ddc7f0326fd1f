/** Checks the values in a line of JSON. Each function takes `what`, the value's place in the line, for its complaint. */
import { type ByteString, toByteString } from "../../base/bytes.js";
import { parseDouble } from "../../base/double.js";
import { type Int64, parseInt64 } from "../../base/int64.js";
import { safeJson } from "../text/safe-text.js";

const BASE64 = /^[\w+/-]*={0,2}$/;
const HALF_A_CHARACTER = /\p{Cs}/u;
const MAX_SHOWN_CHARS = 40;

/** What is wrong with a line. Whoever reads the file adds where. */
export class LineProblem extends Error {}

export function wrong(what: string, expected: string, value: unknown): LineProblem {
  if (value === undefined) return new LineProblem(`${what} is missing`);
  const shown = safeJson(value);
  const cut = shown.length > MAX_SHOWN_CHARS ? `${shown.slice(0, MAX_SHOWN_CHARS)}...` : shown;
  return new LineProblem(`${what} must be ${expected}, not ${cut}`);
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/**
 * Takes names in any letter case, and null for absent. Refuses any other name: passing over a mistyped
 * "expiresAt" would quietly make a key live for ever.
 */
export function objectOf<Name extends string>(
  value: unknown,
  what: string,
  names: readonly Name[],
): Partial<Record<Name, unknown>> {
  if (!isObject(value)) throw wrong(what, "an object", value);
  const fields: Partial<Record<Name, unknown>> = {};
  for (const given in value) {
    const name = names.includes(given as Name)
      ? (given as Name)
      : names.find((known) => known.toLowerCase() === given.toLowerCase());
    if (name === undefined) {
      throw new LineProblem(`${what} has the unknown field ${safeJson(given)}; its fields are ${names.join(", ")}`);
    }
    if (name in fields) throw new LineProblem(`${what} has the field "${name}" twice`);
    fields[name] = value[given] ?? undefined;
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
export const pairsOf = (value: unknown, what: string): unknown[] =>
  isObject(value) ? Object.entries(value) : arrayOf(value, what);

/** A whole number stands for its digits. A fraction does not, since 1.10 and 1.1 are one number and two strings. */
export function bytesOf(value: unknown, what: string): ByteString {
  if (typeof value === "string") {
    if (HALF_A_CHARACTER.test(value)) throw new LineProblem(`${what} has half a surrogate pair, which is not text`);
    return toByteString(value);
  }
  if (Number.isSafeInteger(value)) return String(value);
  if (!isObject(value) || !("base64" in value)) throw wrong(what, 'a string or {"base64":"..."}', value);
  const { base64 } = objectOf(value, what, ["base64"]);
  const isSound = typeof base64 === "string" && BASE64.test(base64) && base64.replace(/=+$/, "").length % 4 !== 1;
  if (!isSound) throw wrong(what, "valid base64", base64);
  return Buffer.from(base64, "base64").toString("latin1");
}

export function int64Of(value: unknown, what: string): Int64 {
  const parsed =
    typeof value === "string" ? parseInt64(value) : Number.isSafeInteger(value) ? Number(value) : undefined;
  if (parsed === undefined) throw wrong(what, "a whole number (in quotes beyond 2^53)", value);
  return parsed;
}

export function countOf(value: unknown, what: string, most: number): number {
  const count = int64Of(value, what);
  if (count < 0 || count > most) throw wrong(what, `from 0 to ${most}`, value);
  return Number(count);
}

export function scoreOf(value: unknown, what: string): number {
  const score = typeof value === "string" ? parseDouble(value) : Number.isFinite(value) ? Number(value) : undefined;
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
