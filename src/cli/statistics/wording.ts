/** The sentences and tables that `inspect` and `report` have in common. */
import { toByteString } from "../../base/bytes.js";
import { formatTime } from "../../base/format-time.js";
import { describeVersion, originOf } from "../text/rdb-version.js";
import { showBytes } from "../text/safe-text.js";
import { counted, formatBytes, formatCount, formatDuration, formatShare } from "../text/units.js";
import type { Inspection } from "./inspection.js";
import { type KeyGroup, type KeyStatistics, sumOfGroups } from "./key-statistics.js";
import type { MassExpiry } from "./mass-expiry.js";
import type { Measures, PrefixRow, Weight } from "./prefix-tree.js";

export const MAX_MASS_EXPIRIES = 5;
const MAX_KEY_BYTES = 120;

/** The first row is the heading. `alignment` is as for `formatTable`. */
export interface Table {
  readonly alignment: string;
  readonly rows: readonly (readonly string[])[];
}

export function describeFormat({ source, rdbVersion, log }: Inspection): string {
  if (log !== undefined) return source.listLog === undefined ? "AOF" : `AOF in ${counted(log.parts.length, "part")}`;
  if (source.kind === "jsonl") return "JSON lines";
  return rdbVersion === undefined ? "RDB" : describeVersion(rdbVersion);
}

/** Who wrote the RDB or base, and when. With `nowMs`, also how long ago. */
export function describeOrigin({ source }: Inspection, nowMs: number | undefined): string | undefined {
  const { aux, createdAtMs } = source;
  const who = originOf(aux);
  const when =
    createdAtMs === undefined ? [] : [formatTime(createdAtMs), nowMs && `(${relativeTime(createdAtMs, nowMs)})`];
  return [...when, who && `by ${who}`].filter(Boolean).join(" ") || undefined;
}

function relativeTime(timeMs: number, nowMs: number): string {
  const distance = formatDuration(Math.round(Math.abs(timeMs - nowMs) / 1000) * 1000);
  return timeMs > nowMs ? `in ${distance}` : `${distance} ago`;
}

export function describeMassExpiry(
  { atMs, spanSeconds, keys, prefixes }: MassExpiry,
  statistics: KeyStatistics,
): string {
  const { nowMs } = statistics.options;
  const named = prefixes.map((each) => `${showBytes(each.prefix, MAX_KEY_BYTES)} (${formatShare(each.keys, keys)})`);
  return (
    `${counted(keys, "key")} (${formatShare(keys, statistics.total.keys)} of all) ${atMs < nowMs ? "fell" : "fall"} due ` +
    `within ${spanSeconds} s at ${formatTime(atMs)} (${relativeTime(atMs, nowMs)})` +
    (named.length === 0 ? "" : `, under ${named.join(", ")}`)
  );
}

/** Undefined where the data has nothing of any module's. */
export function describeModules({ modules }: KeyStatistics): string | undefined {
  const described = [...modules].map(([name, { keys, keysWithMetadata, hasMetadata }]) => {
    const uses = [
      keys > 0 && counted(keys, "key"),
      keysWithMetadata > 0 && `metadata on ${counted(keysWithMetadata, "key")}`,
      hasMetadata && "its own metadata",
    ];
    return `${name} (${uses.filter(Boolean).join(", ")})`;
  });
  return modules.size === 0 ? undefined : `${described.join(", ")}; a server without them may refuse the file`;
}

/** Only for an RDB are the bytes those of the input. */
export const bytesHeading = ({ source }: Inspection): string => (source.kind === "rdb" ? "file bytes" : "bytes as RDB");

export function groupTable(inspection: Inspection): Table {
  const { databases, total } = inspection.keys;
  const row = (db: string, type: string, group: KeyGroup): string[] => [
    db,
    type,
    ...[group.keys, group.keysWithDeadline, group.expiredKeys].map(formatCount),
    ...[group.fileBytes, group.estimatedMemoryBytes].map(formatBytes),
  ];
  const rows = [...databases]
    .sort(([a], [b]) => a - b)
    .flatMap(([db, types]) => {
      const each = [...types].sort(([, a], [, b]) => b.keys - a.keys).map(([type, group]) => row(`${db}`, type, group));
      return databases.size > 1 && types.size > 1 ? [...each, row(`${db}`, "all", sumOfGroups(types.values()))] : each;
    });
  if (rows.length > 1) rows.push(row("all", "", total));
  const heading = ["db", "type", "keys", "with TTL", "expired", bytesHeading(inspection), "est. memory"];
  return { alignment: "llrrrrr", rows: [heading, ...rows] };
}

/** Undefined where no key belongs to a namespace. */
export function namespaceTable(inspection: Inspection): Table | undefined {
  const { tagRecords, total, options } = inspection.keys;
  const all = inspection.keys.namespaces();
  if (all.length + tagRecords.keys === 0) return undefined;
  const row = (label: string, { keys, fileBytes, estimatedMemoryBytes }: Weight): string[] => [
    formatBytes(estimatedMemoryBytes),
    formatShare(estimatedMemoryBytes, total.estimatedMemoryBytes),
    formatBytes(fileBytes),
    formatCount(keys),
    label,
  ];
  const rows = all
    .slice(0, options.top)
    .map(([name, weight]) => row(showBytes(toByteString(name), MAX_KEY_BYTES), weight));
  if (all.length > rows.length) rows.push(["", "", "", "", `(and ${formatCount(all.length - rows.length)} more)`]);
  if (tagRecords.keys > 0) rows.push(row("(the records of tags)", tagRecords));
  return {
    alignment: "rrrrl",
    rows: [["est. memory", "share", bytesHeading(inspection), "keys", "namespace"], ...rows],
  };
}

export function biggestKeyTable(inspection: Inspection): Table {
  const { nowMs } = inspection.keys.options;
  const rows = inspection.keys
    .biggestKeys()
    .map(({ db, key, type, items, expiresAtMs, ...sizes }) => [
      formatBytes(sizes.estimatedMemoryBytes),
      formatBytes(sizes.fileBytes),
      type,
      items === undefined ? "" : formatCount(items),
      expiresAtMs === undefined ? "never" : relativeTime(Number(expiresAtMs), nowMs),
      `${db}`,
      showBytes(key, MAX_KEY_BYTES),
    ]);
  const heading = ["est. memory", bytesHeading(inspection), "type", "items", "expires", "db", "key"];
  return { alignment: "rrlrlrl", rows: [heading, ...rows] };
}

export const labelOf = ({ prefix }: PrefixRow): string =>
  prefix === "" ? "(other keys)" : showBytes(prefix, MAX_KEY_BYTES);

export const signed = (amount: number, format: (size: number) => string): string =>
  amount === 0 ? "0" : (amount < 0 ? "-" : "+") + format(Math.abs(amount));

/** The rows that differ, with the largest change of memory first, be it growth or loss. */
export function changedRows(rows: readonly PrefixRow[]): PrefixRow[] {
  const sizeOf = ({ estimatedMemoryBytes }: Measures): number => Math.abs(estimatedMemoryBytes);
  return rows
    .filter(({ change }) => change.keys !== 0 || change.estimatedMemoryBytes !== 0 || change.keysWithoutTtl !== 0)
    .sort((a, b) => sizeOf(b.change) - sizeOf(a.change));
}
