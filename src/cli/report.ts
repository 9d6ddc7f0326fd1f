import type { Command } from "commander";
import { UsageError } from "../base/errors.js";
import { type Source, withSource } from "./input/source.js";
import { reportDamage } from "./io/failure.js";
import { withOutputFile } from "./io/output-file.js";
import { print } from "./io/terminal.js";
import { openingFor } from "./key-filter.js";
import { examples, forceOption, parsePath, pathArgument } from "./options.js";
import { reportPage } from "./report/page.js";
import {
  addInspectionOptions,
  type Inspection,
  type InspectionOptions,
  inspectSource,
} from "./statistics/inspection.js";
import { counted } from "./text/units.js";

interface ReportOptions extends InspectionOptions {
  readonly output: string;
  readonly before?: string;
  readonly force?: boolean;
}

export function define(command: Command): void {
  command
    .addArgument(pathArgument())
    .requiredOption("-o, --output <FILE>", "the page to write")
    .option("--before <PATH>", "an earlier file, to show what has grown since", parsePath);
  addInspectionOptions(command, 25)
    .addOption(forceOption())
    .addHelpText(
      "after",
      examples(
        ["see where the memory goes", "report dump.rdb -o report.html"],
        ["and what grew overnight", "report today.rdb --before yesterday.rdb -o report.html"],
      ),
    )
    .action(report);
}

async function report(path: string, options: ReportOptions): Promise<void> {
  const { before, force } = options;
  if (path === "-" && before === "-") throw new UsageError("only one of PATH and --before can be standard input.");
  const write = (source: Source, earlier?: Source): Promise<Inspection> => {
    const inputPaths = [...source.inputPaths, ...(earlier?.inputPaths ?? [])];
    return withOutputFile(options.output, { force, inputPaths }, async (output) => {
      const inspection = await inspectSource(source, options, earlier);
      output.text(reportPage(inspection));
      return inspection;
    });
  };
  const opening = openingFor(options);
  const { keys, damage } = await withSource(
    path,
    (source) =>
      before === undefined ? write(source) : withSource(before, (earlier) => write(source, earlier), opening),
    opening,
  );
  if (options.output !== "-") print(`Wrote a report on ${counted(keys.total.keys, "key")} to ${options.output}.`);
  if (damage !== undefined) reportDamage(damage);
}
