/**
 * C's `long double` on x86-64 (a 64-bit significand), in which Redis does INCRBYFLOAT and HINCRBYFLOAT.
 * With doubles, 0.1 plus 0.2 would store 0.30000000000000004 where Redis stores 0.3.
 */
import { HEXADECIMAL, layOutDigits } from "./double.js";

/** `significand` times two to the `exponent`. */
export interface FiniteLongDouble {
  readonly significand: bigint;
  readonly exponent: number;
}

/** Neither sign of infinity can be stored, so they need not be told apart. */
export type LongDouble = FiniteLongDouble | "infinite";

export const LONG_DOUBLE_ZERO: FiniteLongDouble = { significand: 0n, exponent: 0 };

const PRECISION_BITS = 64;
/** The weight of the smallest subnormal. */
const MIN_EXPONENT = -16445;
const OVERFLOW_EXPONENT = 16384;
export const LONG_DOUBLE_MAX: FiniteLongDouble = {
  significand: 2n ** BigInt(PRECISION_BITS) - 1n,
  exponent: OVERFLOW_EXPONENT - PRECISION_BITS,
};
const MAX_TEXT_BYTES = 5 * 1024 - 1;
/** Beyond this no digits can bring a number back into range, and working out the power would take long. */
const MAX_WRITTEN_EXPONENT = 40_000;
const PRINTED_DECIMALS = 17;

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;

const magnitudeOf = (value: bigint): bigint => (value < 0n ? -value : value);

function bitLength(magnitude: bigint): number {
  const hex = magnitude.toString(16);
  return hex.length * 4 - (Math.clz32(Number.parseInt(hex[0], 16)) - 28);
}

/** Drops the low `bits`, rounding to the nearest and a tie to even. Negative `bits` add zeros. */
function shiftRounded(magnitude: bigint, bits: number): bigint {
  const kept = magnitude >> BigInt(bits);
  if (bits <= 0) return kept;
  const dropped = BigInt.asUintN(bits, magnitude);
  const half = 1n << BigInt(bits - 1);
  return dropped > half || (dropped === half && (kept & 1n) === 1n) ? kept + 1n : kept;
}

/** The nearest long double, or undefined where that is infinite. */
function rounded(significand: bigint, exponent: number): FiniteLongDouble | undefined {
  if (significand === 0n) return LONG_DOUBLE_ZERO;
  const magnitude = magnitudeOf(significand);
  const droppedBits = Math.max(0, bitLength(magnitude) - PRECISION_BITS, MIN_EXPONENT - exponent);
  const kept = shiftRounded(magnitude, droppedBits);
  if (bitLength(kept) + exponent + droppedBits > OVERFLOW_EXPONENT) return undefined;
  return { significand: significand < 0n ? -kept : kept, exponent: exponent + droppedBits };
}

function fromDecimal(digits: bigint, powerOfTen: number): FiniteLongDouble | undefined {
  const scale = 10n ** BigInt(Math.abs(powerOfTen));
  if (powerOfTen >= 0) return rounded(digits * scale, 0);
  const extraBits = bitLength(scale) + PRECISION_BITS + 1;
  const dividend = digits << BigInt(extraBits);
  // One more bit stands for any remainder, so that an inexact quotient is never taken for a tie.
  return rounded(((dividend / scale) << 1n) | (dividend % scale === 0n ? 0n : 1n), -extraBits - 1);
}

/** C's strtold on the whole text. Undefined for NaN, stray characters, and a number too large or too small. */
export function parseLongDouble(text: string): LongDouble | undefined {
  if (text.length > MAX_TEXT_BYTES) return undefined;
  if (/^[+-]?inf(?:inity)?$/i.test(text)) return "infinite";
  const decimal = DECIMAL.exec(text);
  const parts = decimal ?? HEXADECIMAL.exec(text);
  if (parts === null) return undefined;
  const [, sign, whole, fraction = "", exponentText = "0"] = parts;
  const digits = BigInt(`${decimal ? "" : "0x"}${whole}${fraction}`);
  if (digits === 0n) return LONG_DOUBLE_ZERO;
  const exponent = Number(exponentText);
  if (Math.abs(exponent) > MAX_WRITTEN_EXPONENT) return undefined;
  const value = decimal
    ? fromDecimal(digits, exponent - fraction.length)
    : rounded(digits, exponent - 4 * fraction.length);
  if (value === undefined || value.significand === 0n) return undefined;
  return sign === "-" ? negated(value) : value;
}

export const negated = ({ significand, exponent }: FiniteLongDouble): FiniteLongDouble => ({
  significand: -significand,
  exponent,
});

/** The sum, or undefined where it is infinite or not a number. */
export function addLongDoubles(a: LongDouble, b: LongDouble): FiniteLongDouble | undefined {
  if (a === "infinite" || b === "infinite") return undefined;
  const exponent = Math.min(a.exponent, b.exponent);
  const aligned = (value: FiniteLongDouble): bigint => value.significand << BigInt(value.exponent - exponent);
  return rounded(aligned(a) + aligned(b), exponent);
}

/** C's `%.17Lf` without trailing zeros, which is how Redis stores the result. */
export function formatLongDouble({ significand, exponent }: FiniteLongDouble): string {
  const scaled = shiftRounded(magnitudeOf(significand) * 10n ** BigInt(PRINTED_DECIMALS), -exponent);
  const digits = scaled.toString().padStart(PRINTED_DECIMALS + 1, "0");
  const decimals = digits.slice(-PRINTED_DECIMALS).replace(/0+$/, "");
  const sign = significand < 0n && scaled > 0n ? "-" : "";
  return `${sign}${digits.slice(0, -PRINTED_DECIMALS)}${decimals === "" ? "" : "."}${decimals}`;
}

export const isLongDoubleBelow = (a: FiniteLongDouble, b: FiniteLongDouble): boolean =>
  (addLongDoubles(a, negated(b)) ?? a).significand < 0n;

/** C's `%.17Lg`. */
export function formatSignificantDigits({ significand, exponent }: FiniteLongDouble): string {
  if (significand === 0n) return "0";
  // Halving is multiplying by five and moving the point, so these digits are exact.
  const exact = magnitudeOf(significand) * (exponent < 0 ? 5n ** BigInt(-exponent) : 2n ** BigInt(exponent));
  const droppedCount = Math.max(0, String(exact).length - PRINTED_DECIMALS);
  const unit = 10n ** BigInt(droppedCount);
  const [kept, twiceRest] = [exact / unit, 2n * (exact % unit)];
  const digits = String(twiceRest > unit || (twiceRest === unit && kept % 2n === 1n) ? kept + 1n : kept);
  return layOutDigits(significand < 0n, digits, digits.length - 1 + droppedCount + Math.min(exponent, 0));
}
