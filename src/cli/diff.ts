import { type Command, Option } from "commander";
import { EbbdbError, UsageError } from "../base/errors.js";
import { Comparison, differenceAsJson, differenceAsText } from "./compare/comparison.js";
import { jsonBytes } from "./formats/json-lines-writer.js";
import { type ContentOptions, readContents } from "./input/contents.js";
import { type Source, withSource } from "./input/source.js";
import { EXIT_FOUND } from "./io/failure.js";
import { withStdout } from "./io/output.js";
import { print } from "./io/terminal.js";
import { addKeyOptions, addMomentOptions, dropsExpired, openingFor } from "./key-filter.js";
import { addInputOptions, examples, jsonOption, pathArgument, wholeNumber } from "./options.js";
import { inspectSource, separatorOption } from "./statistics/inspection.js";
import { type Measures, Weight } from "./statistics/prefix-tree.js";
import { changedRows, labelOf, signed } from "./statistics/wording.js";
import { safeJson } from "./text/safe-text.js";
import { formatBytes, formatCount, formatTable } from "./text/units.js";

interface DiffOptions extends ContentOptions {
  readonly ignoreDeadlines?: boolean;
  readonly byPrefix?: boolean;
  readonly separator: string;
  readonly top: number;
  readonly json?: boolean;
}

export function define(command: Command): void {
  command
    .addArgument(pathArgument("A"))
    .addArgument(pathArgument("B"))
    .addOption(new Option("--ignore-deadlines", "compare only types and values").conflicts("byPrefix"))
    .option("--by-prefix", "show what grew: the change in keys, memory and keys without a TTL, by prefix")
    .addOption(separatorOption())
    .option("--top <N>", "with --by-prefix, how many prefixes to list; --json has all", wholeNumber(1), 25);
  addInputOptions(addMomentOptions(addKeyOptions(command)))
    .addOption(jsonOption())
    .addHelpText(
      "after",
      examples(
        ["what changed since the backup; exit code 1 means something did", "diff backup.rdb.lz4 /var/lib/redis"],
        ["what grew overnight", "diff yesterday.rdb redis://localhost --by-prefix"],
      ),
    )
    .action(diff);
}

async function diff(pathA: string, pathB: string, options: DiffOptions): Promise<void> {
  if (pathA === "-" && pathB === "-") throw new UsageError("only one of A and B can be standard input.");
  const opening = openingFor(options);
  const compare = options.byPrefix ? comparePrefixes : compareKeys;
  await withSource(pathA, (a) => withSource(pathB, (b) => compare(a, b, options), opening), opening);
}

async function compareKeys(a: Source, b: Source, given: DiffOptions): Promise<void> {
  // One reading of the clock for both, or a key that expired between the two would look like a difference.
  const options = { ...given, nowMs: Date.now() };
  const comparison = await withStdout(async (output) => {
    const comparison = new Comparison((difference) => {
      process.exitCode = EXIT_FOUND;
      output.text(`${options.json ? safeJson(differenceAsJson(difference)) : differenceAsText(difference)}\n`);
    }, options.ignoreDeadlines);
    await comparison.readA(readContents(a, options));
    await comparison.readB(readContents(b, options));
    return comparison;
  });
  if (!options.json) print(comparison.summary(a.name, b.name));
}

async function comparePrefixes(a: Source, b: Source, options: DiffOptions): Promise<void> {
  const countsOnlyLiveKeys = dropsExpired(options);
  const { keys, damage } = await inspectSource(b, { ...options, nowMs: Date.now(), countsOnlyLiveKeys }, a);
  if (damage !== undefined) throw new EbbdbError("CORRUPT_FILE", damage);
  const all = keys.prefixes.rows();
  const rows = changedRows(all);
  if (rows.length > 0) process.exitCode = EXIT_FOUND;
  if (options.json) {
    const prefixes = rows.map(({ prefix, change: { keys, estimatedMemoryBytes, keysWithoutTtl } }) => {
      return { prefix: jsonBytes(prefix), keys, estimatedMemoryBytes, keysWithoutTtl };
    });
    return print(safeJson({ prefixes }));
  }
  if (rows.length === 0) return print("No prefix has grown or shrunk.");
  const line = (change: Measures, now: Measures, label: string): string[] => [
    signed(change.estimatedMemoryBytes, formatBytes),
    signed(change.keys, formatCount),
    signed(change.keysWithoutTtl, formatCount),
    formatBytes(now.estimatedMemoryBytes),
    label,
  ];
  const hiddenCount = rows.length - options.top;
  const total = all.reduce((sum, { change }) => sum.add(change), new Weight());
  const table = [
    ["est. memory", "keys", "no TTL", "memory now", "prefix (* is any id)"],
    ...rows.slice(0, options.top).map((row) => line(row.change, row.now, labelOf(row))),
    ...(hiddenCount > 0 ? [["", "", "", "", `(and ${formatCount(hiddenCount)} more)`]] : []),
    line(total, keys.total, "(in all)"),
  ];
  print(`From ${a.name} to ${b.name}`, ...formatTable("rrrrl", table));
}
