/** Numbers as C reads and prints them, which is how Lua does. */
import { parseDouble } from "../../../base/double.js";
import { meter } from "./meter.js";
import type { Value } from "./values.js";

const NUMERAL =
  /^[\t-\r ]*([+-]?)(?:(0x(?=\.?[\da-f])[\da-f]*(?:\.[\da-f]*)?(?:p[+-]?\d+)?)|((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)|(inf(?:inity)?)|nan)/i;

/** C's strtod: the number that the text starts with, and where it ends. */
export function leadingNumber(text: string): [value: number, end: number] | undefined {
  meter.read(text.length);
  const found = NUMERAL.exec(text);
  if (found === null) return undefined;
  const [whole, sign, hexadecimal, decimal, infinity] = found;
  let magnitude = infinity === undefined ? Number(decimal) : Number.POSITIVE_INFINITY;
  if (hexadecimal !== undefined) magnitude = parseDouble(hexadecimal) ?? Number.POSITIVE_INFINITY;
  return [sign === "-" ? -magnitude : magnitude, whole.length];
}

/** A number, or the number that a string spells. */
export function toNumber(value: Value): number | undefined {
  if (typeof value !== "string") return typeof value === "number" ? value : undefined;
  if (value.length < 16 && /^\d+$/.test(value)) return Number(value);
  const found = leadingNumber(value);
  return found !== undefined && /^[\t-\r ]*(?:\0|$)/.test(value.slice(found[1])) ? found[0] : undefined;
}

/** A string, or a number as a string. */
export function toText(value: Value): string | undefined {
  if (typeof value === "number") return formatNumber(value);
  return typeof value === "string" ? value : undefined;
}

/** C's cast to a signed 64-bit integer, as x86 does it: what does not fit becomes the lowest. */
export const toInt64 = (value: number): bigint =>
  Math.abs(value) < 2 ** 63 ? BigInt(Math.trunc(value)) : -(2n ** 63n);

export const isNegative = (value: number): boolean => !(value >= 0) || Object.is(value, -0);

/** `%.14g`, or with another count of digits. */
export function formatNumber(value: number, digitCount = 14): string {
  const magnitude = Math.abs(value);
  if (Object.is(value, 0)) return "0";
  if (magnitude >= 1e-4 && digitCount <= 15) {
    const shortest = String(value);
    if (magnitude < 1e15 && shortest.length <= digitCount) return shortest;
  }
  return (isNegative(value) ? "-" : "") + formatMagnitude(magnitude, "g", digitCount);
}

/** The magnitude times a power of ten, rounded exactly. JavaScript's own methods round a tie up, and C to even. */
function scaledDigits(magnitude: number, power: number): string {
  meter.spend(50);
  let numerator = magnitude;
  let halvings = 0n;
  for (; !Number.isInteger(numerator); halvings += 16n) numerator *= 2 ** 16;
  const top = BigInt(numerator) * 10n ** BigInt(Math.max(power, 0));
  const bottom = (10n ** BigInt(Math.max(-power, 0))) << halvings;
  const quotient = top / bottom;
  return String(2n * (top % bottom) + (quotient & 1n) > bottom ? quotient + 1n : quotient);
}

/** `%e`, `%f` or `%g` without the sign. `keepsPoint` is the flag `#`. */
export function formatMagnitude(magnitude: number, style: string, precision: number, keepsPoint = false): string {
  if (!Number.isFinite(magnitude)) return magnitude > 0 ? "inf" : "nan";
  const withPoint = (digits: string, decimals: number): string => {
    const padded = digits.padStart(decimals + 1, "0");
    const fraction = padded.slice(padded.length - decimals);
    const shown = style === "g" && !keepsPoint ? fraction.replace(/0+$/, "") : fraction;
    return padded.slice(0, padded.length - decimals) + (shown !== "" || keepsPoint ? `.${shown}` : "");
  };
  if (style === "f") return withPoint(scaledDigits(magnitude, precision), precision);
  const decimals = style === "g" ? Math.max(precision - 1, 0) : precision;
  const exponent = Number(magnitude.toExponential(decimals).split("e")[1]);
  const digits = scaledDigits(magnitude, decimals - exponent);
  if (style === "g" && exponent >= -4 && exponent <= decimals) return withPoint(digits, decimals - exponent);
  return `${withPoint(digits, decimals)}e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
}
