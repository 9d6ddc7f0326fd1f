import { toText } from "../../base/bytes.js";
import { jsonInteger } from "../formats/content.js";
import { jsonBytes } from "../formats/json-lines-writer.js";
import type { Inspection, LogFacts } from "../statistics/inspection.js";
import { sumOfGroups } from "../statistics/key-statistics.js";
import type { Prefix } from "../statistics/prefix-tree.js";
import { MAX_MASS_EXPIRIES } from "../statistics/wording.js";
import { originOf } from "../text/rdb-version.js";

const prefixJson = (prefix: Prefix): object => ({
  ...prefix,
  prefix: jsonBytes(prefix.prefix),
  children: prefix.children.map(prefixJson),
});

const logJson = ({
  parts,
  commandCounts,
  firstTimeMs,
  lastTimeMs,
  verifiedBatches,
  rewriteBytes,
}: LogFacts): object => ({
  parts: parts.map(({ path, sizeBytes, isRdb, commands }) => ({ path, sizeBytes, isRdb, commands })),
  commands: parts.reduce((sum, part) => sum + part.commands, 0),
  commandCounts: Object.fromEntries([...commandCounts].map(([name, count]) => [toText(name), count])),
  firstTimeMs,
  lastTimeMs,
  verifiedBatches,
  rewriteBytes,
});

/** What is unknown or does not apply is left out. */
export function inspectionAsJson({ source, sizeBytes, rdbVersion, checksum, log, keys, damage }: Inspection): object {
  const { total, options } = keys;
  return {
    path: source.path,
    format: source.kind,
    compression: source.file.compression,
    sizeBytes,
    rdbVersion,
    origin: originOf(source.aux),
    createdAtMs: source.createdAtMs,
    checksum,
    damage,
    passedOver: source.doubts.map(({ file, reason, nextStep }) => ({ file, reason, nextStep })),
    aux: Object.fromEntries([...source.aux].map(([name, value]) => [toText(name), jsonBytes(value)])),
    aof: log && logJson(log),
    asOfMs: options.nowMs,
    ...total,
    keysByRole: { master: total.keys - total.expiredKeys, replica: total.keys },
    fieldsWithDeadline: keys.fieldsWithDeadline,
    expiredFields: keys.expiredFields,
    functionLibraries: keys.functionLibraries,
    modules: [...keys.modules].map(([name, use]) => ({ name, ...use })),
    types: Object.fromEntries(keys.types()),
    databases: [...keys.databases]
      .sort(([a], [b]) => a - b)
      .map(([db, types]) => ({ db, ...sumOfGroups(types.values()), types: Object.fromEntries(types) })),
    ttlHistogram: keys.ttl.buckets.map(({ maxTtlMs, keys }) => ({ maxTtlMs, keys })),
    massExpiries: keys.massExpiry.moments(MAX_MASS_EXPIRIES).map((moment) => ({
      ...moment,
      prefixes: moment.prefixes.map((each) => ({ ...each, prefix: jsonBytes(each.prefix) })),
    })),
    namespaces: keys.namespaces().map(([name, weight]) => ({ name, ...weight })),
    tagRecords: keys.tagRecords,
    biggestKeys: keys.biggestKeys().map((big) => ({
      ...big,
      key: jsonBytes(big.key),
      expiresAtMs: big.expiresAtMs === undefined ? undefined : jsonInteger(big.expiresAtMs),
    })),
    biggestPrefixes: keys.prefixes.biggest(options.top, options.top).map(prefixJson),
  };
}
