/** Doubles as Redis 7.0 reads and prints them. */

const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
export const HEXADECIMAL = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?(?:p([+-]?\d+))?$/i;
const INFINITY = /^[+-]?inf(?:inity)?$/i;

/** Most scores are a few digits. Up to 15 of them and their power of ten are exact, so one division rounds rightly. */
function parseShortDecimal(text: string): number | undefined {
  if (text.length === 0 || text.length > 15) return undefined;
  let digits = 0;
  let power = 0;
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit >= 0 && digit <= 9) {
      digits = digits * 10 + digit;
      power *= 10;
    } else if (text[at] === "." && power === 0 && at > 0) power = 1;
    else return undefined;
  }
  return power > 1 ? digits / power : digits;
}

/** C's strtod on the whole text. Undefined for NaN, stray characters, and a number too large or too small for a double. */
export function parseDouble(text: string): number | undefined {
  const short = parseShortDecimal(text);
  if (short !== undefined) return short;
  if (DECIMAL.test(text)) {
    const value = Number(text);
    const underflowed = value === 0 && /^[^e]*[1-9]/i.test(text);
    return Number.isFinite(value) && !underflowed ? value : undefined;
  }
  if (INFINITY.test(text)) return text[0] === "-" ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
  const hex = HEXADECIMAL.exec(text);
  if (hex === null) return undefined;
  const [, sign, whole, fraction = "", exponent = "0"] = hex;
  const magnitude = Number.parseInt(whole + fraction, 16) * 2 ** (Number(exponent) - 4 * fraction.length);
  if (!Number.isFinite(magnitude)) return undefined;
  return sign === "-" ? -magnitude : magnitude;
}

const withoutTrailingZeros = (digits: string): string => (digits.includes(".") ? digits.replace(/\.?0+$/, "") : digits);

/** C's `%.17g`, with "inf" and "-inf". */
export function formatDouble(value: number): string {
  if (Number.isSafeInteger(value)) return Object.is(value, -0) ? "-0" : String(value);
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "nan" : value > 0 ? "inf" : "-inf";
  const [mantissa, exponentText] = roundTo17Digits(value).split("e");
  return layOutDigits(value < 0, mantissa.replace(/[-.]/g, ""), Number(exponentText));
}

/** The shortest text that reads back as the same double, laid out as today's servers do it. */
export function formatShortest(value: number): string {
  if (!Number.isFinite(value) || Number.isSafeInteger(value)) return formatDouble(value);
  if (Number.isInteger(value) && Math.abs(value) <= 2 ** 62) return String(BigInt(value));
  const scientific = value.toExponential();
  const [mantissa, exponentText] = scientific.split("e");
  const digits = mantissa.replace(/[-.]/g, "");
  const exponent = Number(exponentText);
  const zeroCount = exponent + 1 - digits.length;
  if (zeroCount >= 0) return zeroCount < 8 ? (value < 0 ? "-" : "") + digits + "0".repeat(zeroCount) : scientific;
  return zeroCount > -7 || Math.abs(exponent) < 4 ? String(value) : scientific;
}

/** Places the point or the exponent as `%.17g` does. The first digit is worth ten to the `exponent`. */
export function layOutDigits(isNegative: boolean, digits: string, exponent: number): string {
  const sign = isNegative ? "-" : "";
  if (exponent < -4 || exponent >= 17) {
    const power = `${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
    return `${sign}${withoutTrailingZeros(`${digits[0]}.${digits.slice(1)}0`)}e${power}`;
  }
  if (exponent < 0) return sign + withoutTrailingZeros(`0.${"0".repeat(-exponent - 1)}${digits}`);
  return sign + withoutTrailingZeros(`${digits.slice(0, exponent + 1)}.${digits.slice(exponent + 1)}0`);
}

/** JavaScript rounds an exact tie away from zero, and C to the even digit. */
function roundTo17Digits(value: number): string {
  // A tie has 18 digits, and so at most 25 bits after the point. Testing that first saves a slow conversion.
  if (!Number.isInteger(value * 2 ** 25)) return value.toExponential(16);
  const tie = /^(-?\d\.\d{15}[02468])50{23}(e.*)$/.exec(value.toExponential(40));
  return tie === null ? value.toExponential(16) : tie[1] + tie[2];
}
