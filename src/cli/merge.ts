import type { Command } from "commander";
import { UsageError } from "../base/errors.js";
import type { Content } from "./formats/content.js";
import {
  addDataFileOptions,
  type DataFileOptions,
  formatOfOutput,
  howToUse,
  writeDataFile,
} from "./formats/data-file.js";
import { type ContentOptions, readContentsToCopy } from "./input/contents.js";
import { type Source, withSource } from "./input/source.js";
import { withOutputFile } from "./io/output-file.js";
import { printSummary } from "./io/terminal.js";
import { addKeyOptions, addMomentOptions, keepFunctionsOption, openingFor } from "./key-filter.js";
import { Merger } from "./merge/merger.js";
import { addInputOptions, examples, oneOf, parsePath, repeatable } from "./options.js";
import { counted } from "./text/units.js";

const WINNERS = ["first", "last"] as const;

interface MergeOptions extends ContentOptions, DataFileOptions {
  readonly output: string;
  readonly onConflict?: (typeof WINNERS)[number];
}

export function define(command: Command): void {
  command
    .argument(
      "<PATH...>",
      "RDBs, AOFs, manifests, folders, JSON lines, or URLs; one may be - for standard input",
      repeatable(parsePath),
    )
    .requiredOption("-o, --output <FILE>", "the new file, as .rdb, .aof or .jsonl")
    .option(
      "--on-conflict <WINNER>",
      "of a key in several inputs, keep the first or last (default: fail)",
      oneOf(WINNERS),
    );
  addDataFileOptions(command);
  addInputOptions(addMomentOptions(addKeyOptions(command).addOption(keepFunctionsOption())))
    .addHelpText(
      "after",
      examples(
        ["the shards of a cluster, as one dump", "merge shard1/dump.rdb shard2/dump.rdb shard3/dump.rdb -o all.rdb"],
        ["today's data, with what only the backup still has", "merge backup.rdb ./data --on-conflict last -o both.rdb"],
      ),
    )
    .action(merge);
}

async function merge(paths: string[], given: MergeOptions): Promise<void> {
  if (paths.filter((path) => path === "-").length > 1) throw new UsageError("only one input can be standard input.");
  const options = { ...given, nowMs: Date.now() };
  const { output: outPath, onConflict, force } = options;
  const kind = formatOfOutput(outPath, options);
  const lines = await withSources(paths, options, (sources) => {
    const inputs = sources.map((source) => ({ name: source.name, contents: readContentsToCopy(source, options) }));
    const merger = new Merger(onConflict === "last" ? inputs.toReversed() : inputs);
    const conflicts = (): string => counted(merger.conflictCount, "conflict");
    async function* contents(): AsyncGenerator<Content[]> {
      yield* merger.contents();
      if (merger.conflictCount === 0 || onConflict !== undefined) return;
      throw new UsageError(`${conflicts()}: ${merger.describeConflicts()}. Choose with --on-conflict first or last.`);
    }
    const inputPaths = sources.flatMap((source) => source.inputPaths);
    return withOutputFile(outPath, { force, inputPaths }, async (output) => {
      const { keyCount, format } = await writeDataFile(contents(), output, kind, options, sources);
      const wrote = `Wrote ${counted(keyCount, "key")} from ${counted(paths.length, "input")} to ${outPath}, as ${format}.`;
      if (merger.conflictCount === 0) return [wrote];
      return [wrote, `The ${onConflict} input won ${conflicts()}: ${merger.describeConflicts()}.`];
    });
  });
  printSummary(outPath, [...lines, ...howToUse(outPath, kind)]);
}

/** All are opened before any is read, so that a wrong name is told at once. */
function withSources<Result>(
  [path, ...rest]: readonly string[],
  options: ContentOptions,
  work: (sources: Source[]) => Promise<Result>,
): Promise<Result> {
  if (path === undefined) return work([]);
  const withRest = (first: Source): Promise<Result> => withSources(rest, options, (others) => work([first, ...others]));
  return withSource(path, withRest, openingFor(options));
}
