/** Numbers and tables as people read them. */

const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];
const DURATION_UNITS = [
  ["y", 365 * 86_400_000],
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
] as const;

/** Not `toLocaleString`, whose first call costs more than checking a small file. */
export const formatCount = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ",");

/** "1 key", "1,200 keys". */
export const counted = (count: number, noun: string, plural = `${noun}s`): string =>
  `${formatCount(count)} ${count === 1 ? noun : plural}`;

export function formatBytes(bytes: number): string {
  let unit = 0;
  while (bytes >= 1023.95 * 1024 ** unit && unit < BYTE_UNITS.length - 1) unit++;
  return `${(bytes / 1024 ** unit).toFixed(unit === 0 ? 0 : 1)} ${BYTE_UNITS[unit]}`;
}

/** The two largest units: "3 d 4 h", "12 s". */
export function formatDuration(durationMs: number): string {
  const at = DURATION_UNITS.findIndex(([, unitMs]) => durationMs >= unitMs);
  if (at < 0) return durationMs === 0 ? "0 s" : `${Math.round(durationMs)} ms`;
  const [name, unitMs] = DURATION_UNITS[at];
  const [nextName, nextMs] = DURATION_UNITS[at + 1] ?? ["", Number.POSITIVE_INFINITY];
  const rest = Math.floor((durationMs % unitMs) / nextMs);
  return `${formatCount(Math.floor(durationMs / unitMs))} ${name}${rest > 0 ? ` ${rest} ${nextName}` : ""}`;
}

export function formatShare(part: number, whole: number): string {
  const percent = whole === 0 ? 0 : (100 * part) / whole;
  if (percent > 0 && percent < 1) return "<1%";
  return percent > 99 && percent < 100 ? ">99%" : `${Math.round(percent)}%`;
}

/**
 * Lays rows out in columns. `alignment` has a letter for each column, "l" or "r".
 * Put keys in the last column: it is never padded, so their width on screen does not matter.
 */
export function formatTable(alignment: string, rows: readonly (readonly string[])[], indent = "  "): string[] {
  const widths = [...alignment].map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string =>
    alignment[column] === "r" ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return rows.map((row) => (indent + row.map(pad).join("  ")).trimEnd());
}
