import type { Command } from "commander";
import { UsageError } from "../base/errors.js";
import { Findings } from "./check/findings.js";
import { type DataFileOptions, formatOfOutput, formatOption, howToUse, writeDataFile } from "./formats/data-file.js";
import { readContents } from "./input/contents.js";
import type { InputFile } from "./input/input-file.js";
import type { FileKind } from "./input/recognize.js";
import { type InputOptions, Source, withSource } from "./input/source.js";
import { EXIT_FOUND } from "./io/failure.js";
import { Output } from "./io/output.js";
import { withOutputFile } from "./io/output-file.js";
import { printSummary } from "./io/terminal.js";
import { addInputOptions, examples, forceOption, jsonOption, pathArgument } from "./options.js";
import { listLeniently } from "./repair/list-leniently.js";
import { type Salvage, salvageJsonLines, withTemporaryInput } from "./repair/salvage.js";
import { salvageAof } from "./repair/salvage-aof.js";
import { salvageDump } from "./repair/salvage-rdb.js";
import { safeJson } from "./text/safe-text.js";
import { counted } from "./text/units.js";

interface RepairOptions extends DataFileOptions, InputOptions {
  readonly output?: string;
  readonly dryRun?: boolean;
  readonly keepPartialKeys?: boolean;
  readonly stopAtDamage?: boolean;
  readonly json?: boolean;
}

const TO_INCLUDE = "Or repair a copy of the folder without its manifest, which goes by the files' names.";
const SALVAGERS = { rdb: salvageDump, aof: salvageAof, jsonl: salvageJsonLines };

export function define(command: Command): void {
  addInputOptions(command)
    .addArgument(pathArgument())
    .option("-o, --output <FILE>", "the new file, as .rdb, .aof or .jsonl")
    .option("--dry-run", "list what would be lost and kept, and write nothing")
    .option("--stop-at-damage", "in an AOF, keep only the commands before the first damage")
    .option("--keep-partial-keys", "in an RDB, keep the readable start of a damaged collection")
    .addOption(formatOption())
    .addOption(forceOption())
    .addOption(jsonOption())
    .addHelpText("after", "\nExit code 1 means that there was damage, and the output is written all the same.")
    .addHelpText(
      "after",
      examples(
        ["see what a repair would lose", "repair dump.rdb --dry-run"],
        ["save the sound keys of a dump", "repair dump.rdb -o repaired.rdb"],
        ["turn a damaged log into one file that Redis loads", "repair /var/lib/redis/appendonlydir -o appendonly.aof"],
      ),
    )
    .action(repair);
}

async function repair(path: string, options: RepairOptions): Promise<void> {
  const { output: outPath, dryRun, force } = options;
  if (outPath === undefined && !dryRun) throw new UsageError("name the new file with -o FILE, or give --dry-run.");
  const outKind = outPath === undefined ? options.format : formatOfOutput(outPath, options);
  const findings = new Findings(Number.POSITIVE_INFINITY);
  const run = async (source: Source): Promise<string[]> => {
    for (const { role, message } of source.doubts)
      findings.note(role === "part" ? `${message} ${TO_INCLUDE}` : message);
    const write = (output: Output): Promise<Salvage> =>
      salvageAs(outKind ?? source.kind, source, output, findings, options);
    const salvage = await (dryRun || outPath === undefined
      ? write(new Output(() => {}))
      : withOutputFile(outPath, { force, inputPaths: source.inputPaths }, write));
    const { keptKeys, keptCommands, hasKeptData } = salvage;
    const advice = dryRun || outPath === undefined || !hasKeptData ? [] : howToUse(outPath, outKind ?? source.kind);
    if (!options.json) return [...describe(source, salvage, dryRun ? undefined : outPath), ...advice];
    return [safeJson({ keptKeys, keptCommands, hasKeptData, isDryRun: dryRun, ...findings.toJSON() })];
  };
  const lines = await withSource(path, run, {
    tellsDoubtsItself: true,
    listLog: (at, strictly) => listLeniently(at, strictly, findings, options.stopAtDamage === true),
  });
  if (findings.problemCount > 0) process.exitCode = EXIT_FOUND;
  printSummary(dryRun ? undefined : outPath, lines);
}

/** Salvage writes the source's own format. For another, it goes to a temporary file, which is then converted. */
async function salvageAs(
  outKind: FileKind,
  source: Source,
  output: Output,
  findings: Findings,
  options: RepairOptions,
): Promise<Salvage> {
  const { kind } = source;
  const choices = {
    keepsPartialKeys: options.keepPartialKeys === true,
    stopsAtDamage: options.stopAtDamage === true,
    reading: options,
  };
  let salvage!: Salvage;
  const salvageTo = (target: Output): Promise<void> => {
    salvage = { kind, output: target, findings, ...choices, keptKeys: 0, keptCommands: 0, hasKeptData: false };
    return SALVAGERS[kind](source, salvage);
  };
  const convert = async (file: InputFile): Promise<void> => {
    if (file.sizeBytes === 0 && outKind !== "rdb") return;
    const salvaged = new Source(file.name, kind, [{ path: file.name, isBase: true, seq: 0, file }]);
    salvaged.options = options;
    await writeDataFile(readContents(salvaged, options), output, outKind, { allowLoss: true }, [source]);
  };
  await (outKind === kind ? salvageTo(output) : withTemporaryInput(salvageTo, convert));
  return salvage;
}

/** `outPath` is undefined for a dry run. */
function describe(source: Source, salvage: Salvage, outPath: string | undefined): string[] {
  const { findings, keptKeys, keptCommands } = salvage;
  const keys = counted(keptKeys, "key");
  const base = keptKeys === 0 ? "" : `${keys} of the base and `;
  const kept = source.kind === "aof" ? base + counted(keptCommands, "command") : keys;
  const { problemCount } = findings;
  const verdict = problemCount === 0 ? "no damage was found." : `${counted(problemCount, "problem")}.`;
  const lines = [`${source.name}: ${verdict}`, ...findings.lines()];
  lines.push(outPath === undefined ? `Would keep ${kept}. Nothing was written.` : `Kept ${kept}, in ${outPath}.`);
  if (problemCount > 0 && !salvage.hasKeptData) {
    const output = outPath === undefined ? "" : `: ${outPath} holds no data, so do not put it in the original's place`;
    lines.push(`Nothing could be recovered${output}.`);
  }
  return lines;
}
