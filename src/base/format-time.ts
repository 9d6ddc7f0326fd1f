import { UsageError } from "./errors.js";

export const MAX_DATE_MS = 8.64e15;
export const DAY_MS = 86_400_000;
const MAX_KEPT_DATES = 4096;

/** By day. `toISOString` for each key took an eighth of the time of a listing. */
const dates = new Map<number, string>();
const digits = (value: number, width: number): string => String(Math.floor(value)).padStart(width, "0");

/** UTC, in a form that the command line takes back. A deadline beyond any calendar stays a number. */
export function formatTime(timeMs: number | bigint): string {
  if (Math.abs(Number(timeMs)) > MAX_DATE_MS) return String(timeMs);
  const day = Math.floor(Number(timeMs) / DAY_MS);
  const date = dates.get(day) ?? new Date(day * DAY_MS).toISOString().slice(0, -"00:00:00.000Z".length);
  if (dates.size < MAX_KEPT_DATES) dates.set(day, date);
  const ms = Number(timeMs) - day * DAY_MS;
  const clock = `${digits(ms / 3_600_000, 2)}:${digits((ms / 60_000) % 60, 2)}:${digits((ms / 1000) % 60, 2)}`;
  return `${date}${clock}${ms % 1000 < 1 ? "" : `.${digits(ms % 1000, 3)}`}Z`;
}

/** For a file, called `name`, that holds nothing from before `startMs`. */
export function refuseEarlierThan(startMs: number | undefined, name: string, momentMs: number): void {
  if (startMs === undefined || momentMs >= startMs) return;
  const start = `${name} starts at ${formatTime(startMs)}`;
  throw new UsageError(`${start}, so it cannot show ${formatTime(momentMs)}. That needs an older backup.`);
}
