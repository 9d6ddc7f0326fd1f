/** TIME and DURATION on the command line, and times in what we print. */
import { InvalidArgumentError } from "commander";

/** As seconds this is the year 5138, and as milliseconds 1973, so no likely time is ambiguous. */
const FIRST_MILLISECOND_VALUE = 1e11;
const MAX_DATE_MS = 8.64e15;
const ISO_TIME =
  /^(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?)? ?(Z|UTC|([+-])([01]\d|2[0-3])(?::?([0-5]\d))?)?$/i;
/** As `date +%Y%m%d%H%M%S` prints it, or without the seconds or the time. As Unix times, these are in no likely year. */
const DIGITS_OF_A_DATE = /^((?:19|20)\d{6})(\d{4}|\d{6})?$/;
const LIKELY_MICROSECONDS = /^[12]\d{15}$/;
const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1e3, m: 6e4, min: 6e4, h: 36e5, d: 864e5, w: 6048e5 };

/**
 * Unix milliseconds from ISO 8601, from its digits alone, or from Unix seconds or milliseconds.
 * A time with no zone is local, as in ISO 8601.
 */
export function parseTime(input: string): number {
  const text = input.trim();
  const [, date, clock] = DIGITS_OF_A_DATE.exec(text) ?? [];
  let timeMs: number;
  if (date !== undefined) timeMs = fromIsoTime(clock === undefined ? date : `${date}T${clock}`);
  else if (/^\d+(\.\d+)?$/.test(text) && !LIKELY_MICROSECONDS.test(text)) timeMs = fromUnixTime(Number(text));
  else timeMs = fromIsoTime(text);
  if (!(timeMs <= MAX_DATE_MS)) {
    throw new InvalidArgumentError("Give a time such as 2026-03-01T02:59:00Z, or Unix seconds or milliseconds.");
  }
  const asDateAndHour = /^20\d{8}$/.test(text) ? fromIsoTime(`${text.slice(0, 8)}T${text.slice(8)}00`) : Number.NaN;
  if (asDateAndHour <= Date.now() + UNIT_MS.d && timeMs > Date.now()) {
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

/** Milliseconds from "90s", "-2h" or "1d12h". */
export function parseDuration(input: string): number {
  const text = input.toLowerCase().replaceAll(" ", "");
  const terms = [...text.matchAll(/(\d+(?:\.\d+)?)(ms|min|[smhdw])/g)];
  const totalMs = Math.round(terms.reduce((sum, [, amount, unit]) => sum + Number(amount) * UNIT_MS[unit], 0));
  const isWhole = terms.length > 0 && terms.map(([term]) => term).join("") === text.replace(/^[+-]/, "");
  if (isWhole && totalMs <= MAX_DATE_MS) return text.startsWith("-") ? -totalMs : totalMs;
  throw new InvalidArgumentError("Give a duration with its unit (ms, s, m, h, d or w), such as 90s, -2h or 1d12h.");
}

/** UTC, in a form that `parseTime` takes back. A deadline beyond any calendar stays a number. */
export function formatTime(timeMs: number | bigint): string {
  if (Math.abs(Number(timeMs)) > MAX_DATE_MS) return String(timeMs);
  return new Date(Number(timeMs)).toISOString().replace(".000Z", "Z");
}
