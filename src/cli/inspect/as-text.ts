import { formatTime } from "../../base/format-time.js";
import type { Inspection, LogFacts } from "../statistics/inspection.js";
import type { KeyStatistics } from "../statistics/key-statistics.js";
import type { Prefix } from "../statistics/prefix-tree.js";
import {
  biggestKeyTable,
  bytesHeading,
  describeFormat,
  describeMassExpiry,
  describeModules,
  describeOrigin,
  groupTable,
  MAX_MASS_EXPIRIES,
  namespaceTable,
  type Table,
} from "../statistics/wording.js";
import { showBytes } from "../text/safe-text.js";
import { counted, formatBytes, formatCount, formatDuration, formatShare, formatTable } from "../text/units.js";

const BAR_COLUMNS = 30;
const MAX_SUB_PREFIXES = 3;
const CHECKSUMS = { valid: "valid", absent: "none was written", wrong: "WRONG", missing: "MISSING" };

type Fact = readonly [label: string, text: string | undefined | false];

const section = (title: string, { alignment, rows }: Table): string[] => ["", title, ...formatTable(alignment, rows)];

export function inspectionAsText(inspection: Inspection): string[] {
  const { source, keys, log } = inspection;
  const facts = [
    ...fileFacts(inspection),
    ...(log ? logFacts(log, inspection.sizeBytes) : []),
    ...keyFacts(inspection),
  ];
  const rows = facts.flatMap(([label, text]) => (text ? [[label, text]] : []));
  const lines = [source.name, ...formatTable("ll", rows)];
  if (log !== undefined) lines.push(...section("Parts", partTable(log, inspection.rdbVersion)));
  if (log?.commandCounts.size) lines.push(...section("Commands", commandTable(log)));
  if (keys.total.keys > 0) {
    lines.push(...section("Keys by database and type", groupTable(inspection)));
    if (keys.total.keysWithDeadline > 0) lines.push(...deadlineSection(keys));
    const namespaces = namespaceTable(inspection);
    if (namespaces !== undefined) lines.push(...section("Namespaces", namespaces));
    lines.push(...section("Biggest keys", biggestKeyTable(inspection)));
    const prefixes = prefixTable(inspection);
    if (prefixes.rows.length > 1) lines.push(...section("Biggest prefixes", prefixes));
  }
  return lines;
}

function fileFacts(inspection: Inspection): Fact[] {
  const { source, sizeBytes, checksum, log } = inspection;
  const { compression } = source.file;
  const exact = sizeBytes < 1024 ? "" : ` (${counted(sizeBytes, "byte")})`;
  const replicationId = source.aux.get("repl-id");
  return [
    ["Format", describeFormat(inspection)],
    ["Size", formatBytes(sizeBytes) + exact + (compression === undefined ? "" : `, compressed with ${compression}`)],
    [log === undefined ? "Written" : "Base written", describeOrigin(inspection, Date.now())],
    [
      "Replication",
      replicationId &&
        `id ${showBytes(replicationId, 40)}, offset ${showBytes(source.aux.get("repl-offset") ?? "?", 20)}`,
    ],
    ["Checksum", checksum && CHECKSUMS[checksum]],
    ["DAMAGED", inspection.damage && "these figures cover only what could be read before the damage"],
    ["Not read", source.passedOver && `${source.passedOver}, which is in the same folder`],
  ];
}

function logFacts(
  { firstTimeMs, lastTimeMs, verifiedBatches, rewriteBytes, commandCounts }: LogFacts,
  sizeBytes: number,
): Fact[] {
  const span =
    firstTimeMs === undefined || lastTimeMs === undefined
      ? "unknown, since the log has no timestamps"
      : `${formatTime(firstTimeMs)} to ${formatTime(lastTimeMs)} (${formatDuration(Math.max(lastTimeMs - firstTimeMs, 0))})`;
  const savedBytes = sizeBytes - (rewriteBytes ?? 0);
  const saving =
    savedBytes > 0 ? `save ${formatBytes(savedBytes)} (${formatShare(savedBytes, sizeBytes)})` : "save nothing";
  return [
    ["Time span", commandCounts.size > 0 && span],
    ["Checksums", verifiedBatches > 0 && `${counted(verifiedBatches, "batch", "batches")} verified`],
    ["Rewrite", rewriteBytes !== undefined && `would ${saving}, leaving about ${formatBytes(rewriteBytes)}`],
  ];
}

function keyFacts({ source, keys, isChoice }: Inspection): Fact[] {
  const { total, options } = keys;
  const { expiredKeys } = total;
  const liveKeys = formatCount(total.keys - expiredKeys);
  const roles =
    source.kind === "aof"
      ? `both roles load all ${formatCount(total.keys)}; a master then expires those, and keeps ${liveKeys}`
      : `a master would load ${liveKeys}, and a replica all ${formatCount(total.keys)}`;
  const isOld = options.nowMs - (options.createdAtMs ?? options.nowMs) > 60_000;
  const usedBytes = source.kind === "rdb" && source.aux.has("used-mem") ? Number(source.aux.get("used-mem")) : 0;
  return [
    ["Chosen", isChoice && "the figures below cover only the keys that were asked for"],
    ["Keys", formatCount(total.keys) + (keys.databases.size > 1 ? ` in ${keys.databases.size} databases` : "")],
    [
      "Expired",
      expiredKeys === 0
        ? total.keys > 0 && "none, so a master and a replica load the same keys"
        : `${formatCount(expiredKeys)}: ${roles}`,
    ],
    ["", expiredKeys > 0 && isOld && "add --as-of created to judge deadlines when it was written"],
    [
      "Hash fields",
      keys.fieldsWithDeadline > 0 &&
        `${formatCount(keys.fieldsWithDeadline)} with a deadline, ${formatCount(keys.expiredFields)} expired`,
    ],
    ["Empty keys", keys.emptyKeys > 0 && `${formatCount(keys.emptyKeys)}, which Redis passes over`],
    ["Functions", keys.functionLibraries > 0 && counted(keys.functionLibraries, "library", "libraries")],
    ["Modules", describeModules(keys)],
    [
      "Redis memory",
      total.keys > 0 &&
        `about ${formatBytes(total.estimatedMemoryBytes)} for keys and values (an estimate of MEMORY USAGE)`,
    ],
    ["", total.keys > 0 && usedBytes > 0 && `the server that wrote it was using ${formatBytes(usedBytes)} in all`],
  ];
}

function partTable({ parts }: LogFacts, rdbVersion: number | undefined): Table {
  const rows = parts.map(({ name, sizeBytes, isRdb, commands }) => {
    const held = [isRdb && `RDB version ${rdbVersion}`, (commands > 0 || !isRdb) && counted(commands, "command")];
    return [formatBytes(sizeBytes), held.filter(Boolean).join(", then "), name];
  });
  return { alignment: "rll", rows };
}

function commandTable({ commandCounts }: LogFacts): Table {
  const counts = [...commandCounts].sort(([, a], [, b]) => b - a);
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  return {
    alignment: "rrl",
    rows: counts.map(([name, count]) => [formatCount(count), formatShare(count, total), showBytes(name)]),
  };
}

function deadlineSection(keys: KeyStatistics): string[] {
  const { ttl, total } = keys;
  const { buckets } = ttl;
  const used = buckets.slice(
    buckets.findIndex((bucket) => bucket.keys > 0),
    buckets.findLastIndex((bucket) => bucket.keys > 0) + 1,
  );
  const bars = [
    { label: "already", keys: ttl.expiredKeys },
    ...used,
    { label: "never", keys: total.keys - total.keysWithDeadline },
  ];
  const most = Math.max(...bars.map((bar) => bar.keys));
  const rows = bars.map((bar) => [
    bar.label,
    formatCount(bar.keys),
    "#".repeat(Math.ceil((BAR_COLUMNS * bar.keys) / most)),
  ]);
  return [
    ...section(`When keys expire, seen from ${formatTime(Math.floor(ttl.nowMs / 1000) * 1000)}`, {
      alignment: "lrl",
      rows,
    }),
    ...keys.massExpiry.moments(MAX_MASS_EXPIRIES).map((moment) => `  Mass expiry: ${describeMassExpiry(moment, keys)}`),
  ];
}

function prefixTable(inspection: Inspection): Table {
  const { prefixes, options, total } = inspection.keys;
  const row = (prefix: Prefix, indent: string): string[] => [
    formatBytes(prefix.estimatedMemoryBytes),
    formatShare(prefix.estimatedMemoryBytes, total.estimatedMemoryBytes),
    formatBytes(prefix.fileBytes),
    formatCount(prefix.keys),
    formatShare(prefix.keysWithoutTtl, prefix.keys),
    indent + showBytes(prefix.prefix, 120),
  ];
  const rows = prefixes
    .biggest(options.top, MAX_SUB_PREFIXES)
    .flatMap((prefix) => [row(prefix, ""), ...prefix.children.map((child) => row(child, "  "))]);
  return {
    alignment: "rrrrrl",
    rows: [["est. memory", "share", bytesHeading(inspection), "keys", "no TTL", "prefix (* is any id)"], ...rows],
  };
}
