import type { Command } from "commander";
import { UsageError } from "../base/errors.js";
import { Comparison, differenceAsJson, differenceAsText } from "./compare/comparison.js";
import { type ContentOptions, readContents } from "./input/contents.js";
import { type Source, withSource } from "./input/source.js";
import { EXIT_FOUND } from "./io/failure.js";
import { withStdout } from "./io/output.js";
import { print } from "./io/terminal.js";
import { addKeyOptions, addMomentOptions, openingFor } from "./key-filter.js";
import { addInputOptions, examples, jsonOption, pathArgument } from "./options.js";
import { safeJson } from "./text/safe-text.js";

interface DiffOptions extends ContentOptions {
  readonly ignoreDeadlines?: boolean;
  readonly json?: boolean;
}

export function define(command: Command): void {
  command
    .addArgument(pathArgument("A"))
    .addArgument(pathArgument("B"))
    .option("--ignore-deadlines", "compare only types and values");
  addInputOptions(addMomentOptions(addKeyOptions(command)))
    .addOption(jsonOption())
    .addHelpText(
      "after",
      examples([
        "what changed since the backup; exit code 1 means something did",
        "diff backup.rdb.lz4 /var/lib/redis",
      ]),
    )
    .action(diff);
}

async function diff(pathA: string, pathB: string, options: DiffOptions): Promise<void> {
  if (pathA === "-" && pathB === "-") throw new UsageError("only one of A and B can be standard input.");
  const opening = openingFor(options);
  await withSource(pathA, (a) => withSource(pathB, (b) => compare(a, b, options), opening), opening);
}

async function compare(a: Source, b: Source, given: DiffOptions): Promise<void> {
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
