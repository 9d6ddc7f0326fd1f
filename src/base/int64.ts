/** A signed 64-bit integer: a number in the safe range and a bigint only beyond it, so `===` works and the usual case is fast. */
export type Int64 = number | bigint;

export const INT64_MAX = 2n ** 63n - 1n;
export const INT64_MIN = -(2n ** 63n);

export function narrowInt64(value: bigint): Int64 {
  const asNumber = Number(value);
  return Number.isSafeInteger(asNumber) ? asNumber : value;
}

const fitOrUndefined = (value: bigint): Int64 | undefined =>
  value < INT64_MIN || value > INT64_MAX ? undefined : narrowInt64(value);

/** Accepts only the text that the integer prints as, like Redis: no spaces, plus sign, leading zeros or "-0". */
export function parseInt64(text: string): Int64 | undefined {
  const first = text.charCodeAt(0) === 0x2d ? 1 : 0;
  const digitCount = text.length - first;
  if (digitCount < 1 || digitCount > 19) return undefined;
  if (text.charCodeAt(first) === 0x30) return text.length === 1 ? 0 : undefined;
  let value = 0;
  for (let i = first; i < text.length; i++) {
    const digit = text.charCodeAt(i) - 0x30;
    if (digit < 0 || digit > 9) return undefined;
    value = value * 10 + digit;
  }
  if (digitCount > 15) return fitOrUndefined(BigInt(text));
  return first === 1 ? -value : value;
}

/** The sum, or undefined where it overflows. */
export function addInt64(a: Int64, b: Int64): Int64 | undefined {
  if (typeof a === "number" && typeof b === "number" && Number.isSafeInteger(a + b)) return a + b;
  return fitOrUndefined(BigInt(a) + BigInt(b));
}

/** The product, or undefined where it overflows. */
export function multiplyInt64(a: Int64, b: Int64): Int64 | undefined {
  if (typeof a === "number" && typeof b === "number" && Number.isSafeInteger(a * b)) return a * b;
  return fitOrUndefined(BigInt(a) * BigInt(b));
}
