import type { Command } from "commander";
import { inspectionAsJson } from "./inspect/as-json.js";
import { inspectionAsText } from "./inspect/as-text.js";
import { reportDamage } from "./io/failure.js";
import { print } from "./io/terminal.js";
import { examples, jsonOption, pathArgument } from "./options.js";
import { addInspectionOptions, type InspectionOptions, withInspectedSource } from "./statistics/inspection.js";
import { safeJson } from "./text/safe-text.js";

export function define(command: Command): void {
  addInspectionOptions(command.addArgument(pathArgument()), 10)
    .addOption(jsonOption())
    .addHelpText(
      "after",
      examples(
        ["what is in a data directory", "inspect /var/lib/redis"],
        ["an old backup, with deadlines judged when it was made", "inspect backup.rdb.gz --as-of created"],
      ),
    )
    .action(inspect);
}

async function inspect(path: string, options: InspectionOptions & { readonly json?: boolean }): Promise<void> {
  const inspection = await withInspectedSource(path, options, (_, run) => run());
  print(...(options.json ? [safeJson(inspectionAsJson(inspection))] : inspectionAsText(inspection)));
  if (inspection.damage !== undefined) reportDamage(inspection.damage);
}
