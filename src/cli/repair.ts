import type { Command } from "commander";
import { Findings } from "./check/findings.js";
import { countingKeys, writeAll } from "./formats/content.js";
import { type DataFileOptions, formatOfOutput, formatOption, writeDataFile } from "./formats/data-file.js";
import { readJsonLines } from "./formats/json-lines-reader.js";
import { JsonLinesWriter } from "./formats/json-lines-writer.js";
import { readPastRdb } from "./input/after-rdb.js";
import { readContents } from "./input/contents.js";
import { InputFile } from "./input/input-file.js";
import type { FileKind } from "./input/recognize.js";
import { Source, withSource } from "./input/source.js";
import { EXIT_FOUND } from "./io/failure.js";
import { Output } from "./io/output.js";
import { withOutputFile } from "./io/output-file.js";
import { withTemporaryFile } from "./io/temporary-file.js";
import { printSummary } from "./io/terminal.js";
import { examples, forceOption, jsonOption, pathArgument, skipUnknownOption } from "./options.js";
import { listLeniently } from "./repair/list-leniently.js";
import { type Salvage, untilUnpackingFails } from "./repair/salvage.js";
import { salvageAof } from "./repair/salvage-aof.js";
import { salvageRdb } from "./repair/salvage-rdb.js";
import { safeJson } from "./text/safe-text.js";
import { counted } from "./text/units.js";

interface RepairOptions extends DataFileOptions {
  readonly output: string;
  readonly keepPartialKeys?: boolean;
  readonly stopAtDamage?: boolean;
  readonly skipUnknownCommands?: boolean;
  readonly json?: boolean;
}

export function define(command: Command): void {
  command
    .addArgument(pathArgument())
    .requiredOption("-o, --output <FILE>", "the new file, as .rdb, .aof or .jsonl")
    .option("--stop-at-damage", "in an AOF, keep only the commands before the first damage")
    .option("--keep-partial-keys", "in an RDB, keep the readable start of a damaged collection")
    .addOption(skipUnknownOption())
    .addOption(formatOption())
    .addOption(forceOption())
    .addOption(jsonOption())
    .addHelpText("after", "\nExit code 1 means that there was damage, and the output is written all the same.")
    .addHelpText(
      "after",
      examples(
        ["save the sound keys of a dump", "repair dump.rdb -o repaired.rdb"],
        ["turn a damaged log into one file that Redis loads", "repair /var/lib/redis/appendonlydir -o appendonly.aof"],
      ),
    )
    .action(repair);
}

async function repair(path: string, options: RepairOptions): Promise<void> {
  const { output: outPath, force } = options;
  const outKind = formatOfOutput(outPath, options);
  const findings = new Findings(Number.POSITIVE_INFINITY);
  const run = (source: Source): Promise<string[]> =>
    withOutputFile(outPath, { force, inputPaths: source.inputPaths }, async (output) => {
      const salvageTo = (target: Output): Promise<Salvage> => salvageSource(source, target, findings, options);
      const salvage = await (outKind === source.kind
        ? salvageTo(output)
        : converted(source.kind, salvageTo, output, outKind, options));
      const { keptKeys, keptCommands } = salvage;
      return options.json
        ? [safeJson({ keptKeys, keptCommands, ...findings.toJSON() })]
        : describe(source, salvage, outPath);
    });
  const lines = await withSource(path, run, {
    listLog: (at, strictly) => listLeniently(at, strictly, findings, options.stopAtDamage === true),
  });
  if (findings.problemCount > 0) process.exitCode = EXIT_FOUND;
  printSummary(outPath, lines);
}

/** Writes the source's own format. */
async function salvageSource(
  source: Source,
  output: Output,
  findings: Findings,
  options: RepairOptions,
): Promise<Salvage> {
  const choices = { keepsPartialKeys: options.keepPartialKeys === true, stopsAtDamage: options.stopAtDamage === true };
  const salvage: Salvage = { kind: source.kind, output, findings, ...choices, keptKeys: 0, keptCommands: 0 };
  const file = source.name;
  const chunks = untilUnpackingFails(source.chunks(), findings);
  if (source.kind === "aof") await salvageAof(source, salvage);
  else if (source.kind === "rdb")
    await readPastRdb(await salvageRdb(source.file, chunks, source.parseOptions, salvage), chunks, file);
  else {
    const lines = readJsonLines(chunks, file, ({ message }, line) =>
      findings.add({ file, line, message }, "Lost: that line."),
    );
    await writeAll(
      countingKeys(lines, () => salvage.keptKeys++),
      new JsonLinesWriter(output, true),
    );
  }
  return salvage;
}

/** Salvages into a temporary file, and converts that. */
function converted(
  kind: FileKind,
  salvageTo: (output: Output) => Promise<Salvage>,
  output: Output,
  outKind: FileKind,
  options: RepairOptions,
): Promise<Salvage> {
  return withTemporaryFile({}, async ({ path, append }) => {
    const salvage = await salvageTo(new Output(append));
    salvage.output.flush();
    const file = await InputFile.open(path, "the salvaged data");
    const source = new Source(file.name, kind, [{ path, isBase: true, seq: 0, file }]);
    try {
      await writeDataFile(readContents(source, options), output, outKind, { allowLoss: true });
    } finally {
      await source.close();
    }
    return salvage;
  });
}

function describe(source: Source, { findings, keptKeys, keptCommands }: Salvage, outPath: string): string[] {
  const keys = counted(keptKeys, "key");
  const base = keptKeys === 0 ? "" : `${keys} of the base and `;
  const kept = source.kind === "aof" ? base + counted(keptCommands, "command") : keys;
  const { problemCount } = findings;
  const verdict = problemCount === 0 ? "no damage was found." : `${counted(problemCount, "problem")}.`;
  return [`${source.name}: ${verdict}`, ...findings.lines(), `Kept ${kept}, in ${outPath}.`];
}
