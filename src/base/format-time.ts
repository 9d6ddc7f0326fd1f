import { UsageError } from "./errors.js";

export const MAX_DATE_MS = 8.64e15;

/** UTC, in a form that the command line takes back. A deadline beyond any calendar stays a number. */
export function formatTime(timeMs: number | bigint): string {
  if (Math.abs(Number(timeMs)) > MAX_DATE_MS) return String(timeMs);
  return new Date(Number(timeMs)).toISOString().replace(".000Z", "Z");
}

/** For a file, called `name`, that holds nothing from before `startMs`. */
export function refuseEarlierThan(startMs: number | undefined, name: string, momentMs: number): void {
  if (startMs === undefined || momentMs >= startMs) return;
  const start = `${name} starts at ${formatTime(startMs)}`;
  throw new UsageError(`${start}, so it cannot show ${formatTime(momentMs)}. That needs an older backup.`);
}
