/**
 * TIME and DURATION on the command line. The parse-duration package is not used, because it passes over what it cannot
 * read, and a mistyped moment must be refused.
 */

import { InvalidArgumentError } from "commander";
import { DAY_MS, MAX_DATE_MS } from "../../base/format-time.js";

/** As seconds this is the year 5138, and as milliseconds 1973, so no likely time is ambiguous. */
const FIRST_MILLISECOND_VALUE = 1e11;
const ISO_TIME =
  /^(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?)? ?(Z|UTC|([+-])([01]\d|2[0-3])(?::?([0-5]\d))?)?$/i;
/** As `date +%Y%m%d%H%M%S` prints it, or without the seconds or the time. As Unix times, these are in no likely year. */
const DIGITS_OF_A_DATE = /^((?:19|20)\d{6})(\d{4}|\d{6})?$/;
const LIKELY_MICROSECONDS = /^[12]\d{15}$/;
const UNITS: readonly (readonly [names: RegExp, unitMs: number])[] = [
  [/^(?:ms|milliseconds?)$/, 1],
  [/^(?:s|secs?|seconds?)$/, 1e3],
  [/^(?:m|mins?|minutes?)$/, 6e4],
  [/^(?:h|hrs?|hours?)$/, 36e5],
  [/^(?:d|days?)$/, DAY_MS],
  [/^(?:w|weeks?)$/, 7 * DAY_MS],
];
/** One reading for all, so that `--since 2h --until 2h` is one moment. */
const STARTED_AT_MS = Date.now();

/**
 * Unix milliseconds from ISO 8601, from its digits alone, from Unix seconds or milliseconds, or from a duration: `2h`
 * is before now, and `+2h` after it. A time with no zone is local, as in ISO 8601.
 */
export function parseTime(input: string): number {
  const text = input.trim();
  const [, ahead, duration] = /^(?:(\+|in )|-)?(.*?)(?: ago)?$/is.exec(text) ?? [];
  const distanceMs = /^now$/i.test(text) ? 0 : durationOf(duration);
  if (distanceMs >= 0) return STARTED_AT_MS + (ahead === undefined ? -distanceMs : distanceMs);
  const [, date, clock] = DIGITS_OF_A_DATE.exec(text) ?? [];
  let timeMs: number;
  if (date !== undefined) timeMs = fromIsoTime(clock === undefined ? date : `${date}T${clock}`);
  else if (/^\d+(\.\d+)?$/.test(text) && !LIKELY_MICROSECONDS.test(text)) timeMs = fromUnixTime(Number(text));
  else timeMs = fromIsoTime(text);
  if (!(timeMs <= MAX_DATE_MS)) {
    throw new InvalidArgumentError(
      "Give a time such as 2026-03-01T02:59:00Z, Unix seconds or milliseconds, 2h for two hours ago, or +2h.",
    );
  }
  const asDateAndHour = /^20\d{8}$/.test(text) ? fromIsoTime(`${text.slice(0, 8)}T${text.slice(8)}00`) : Number.NaN;
  if (asDateAndHour <= Date.now() + DAY_MS && timeMs > Date.now()) {
    throw new InvalidArgumentError(`For a date and an hour, give ${text}00. For Unix seconds, give ${text}.0.`);
  }
  return timeMs;
}

const fromUnixTime = (value: number): number => Math.round(value < FIRST_MILLISECOND_VALUE ? value * 1000 : value);

function fromIsoTime(text: string): number {
  const match = ISO_TIME.exec(text);
  if (match === null) return Number.NaN;
  const [year, month, day, hour, minute, second] = match.slice(1, 7).map((digits) => Number(digits ?? 0));
  const [fraction = "", zone, sign, zoneHours = "0", zoneMinutes = "0"] = match.slice(7);
  const fields = [year, month - 1, day, hour, minute, second, Number(fraction.padEnd(3, "0").slice(0, 3))] as const;
  const utc = new Date(Date.UTC(...fields));
  const exists = utc.getUTCMonth() === month - 1 && utc.getUTCDate() === day && minute < 60 && second < 60;
  if (!exists) return Number.NaN;
  if (zone === undefined) return new Date(...fields).getTime();
  return utc.getTime() - (sign === "-" ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes)) * 60_000;
}

/** NaN unless the whole text is amounts with their units. */
function durationOf(input: string): number {
  const text = input.toLowerCase().replaceAll(" ", "");
  if (!/^(?:\d+(?:\.\d+)?[a-z]+)+$/.test(text)) return Number.NaN;
  let totalMs = 0;
  for (const [, amount, unit] of text.matchAll(/([\d.]+)([a-z]+)/g)) {
    totalMs += Number(amount) * (UNITS.find(([names]) => names.test(unit))?.[1] ?? Number.NaN);
  }
  return totalMs <= MAX_DATE_MS ? Math.round(totalMs) : Number.NaN;
}

/** Milliseconds from "90s", "-2h" or "1d12h". */
export function parseDuration(input: string): number {
  const durationMs = durationOf(input.trim().replace(/^[+-]/, ""));
  if (durationMs >= 0) return input.trim().startsWith("-") ? -durationMs : durationMs;
  throw new InvalidArgumentError("Give a duration with its unit (ms, s, m, h, d or w), such as 90s, -2h or 1d12h.");
}
