import type { Command } from "commander";
import { reportDamage } from "./io/failure.js";
import { withOutputFile } from "./io/output-file.js";
import { print } from "./io/terminal.js";
import { examples, forceOption, pathArgument } from "./options.js";
import { reportPage } from "./report/page.js";
import { addInspectionOptions, type InspectionOptions, withInspectedSource } from "./statistics/inspection.js";
import { counted } from "./text/units.js";

interface ReportOptions extends InspectionOptions {
  readonly output: string;
  readonly force?: boolean;
}

export function define(command: Command): void {
  command.addArgument(pathArgument()).requiredOption("-o, --output <FILE>", "the page to write");
  addInspectionOptions(command, 25)
    .addOption(forceOption())
    .addHelpText("after", examples(["see where the memory goes", "report dump.rdb -o report.html"]))
    .action(report);
}

async function report(path: string, options: ReportOptions): Promise<void> {
  const { keys, damage } = await withInspectedSource(path, options, ({ inputPaths }, inspect) =>
    withOutputFile(options.output, { force: options.force, inputPaths }, async (output) => {
      const inspection = await inspect();
      output.text(reportPage(inspection));
      return inspection;
    }),
  );
  if (options.output !== "-") print(`Wrote a report on ${counted(keys.total.keys, "key")} to ${options.output}.`);
  if (damage !== undefined) reportDamage(damage);
}
