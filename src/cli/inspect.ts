import type { Command } from "commander";
import { withSource } from "./input/source.js";
import { inspectionAsJson } from "./inspect/as-json.js";
import { inspectionAsText } from "./inspect/as-text.js";
import { reportDamage } from "./io/failure.js";
import { print } from "./io/terminal.js";
import { openingFor } from "./key-filter.js";
import { examples, jsonOption, pathArgument } from "./options.js";
import { addInspectionOptions, type InspectionOptions, inspectSource } from "./statistics/inspection.js";
import { safeJson } from "./text/safe-text.js";

export function define(command: Command): void {
  addInspectionOptions(command.addArgument(pathArgument()), 10)
    .addOption(jsonOption())
    .addHelpText(
      "after",
      examples(
        ["what is in a data directory", "inspect /var/lib/redis"],
        ["what never expires", "inspect dump.rdb --no-ttl"],
        ["an old backup, with deadlines judged when it was made", "inspect backup.rdb.gz --as-of created"],
      ),
    )
    .action(inspect);
}

async function inspect(path: string, options: InspectionOptions & { readonly json?: boolean }): Promise<void> {
  const inspection = await withSource(path, (source) => inspectSource(source, options), openingFor(options));
  print(...(options.json ? [safeJson(inspectionAsJson(inspection))] : inspectionAsText(inspection)));
  if (inspection.damage !== undefined) reportDamage(inspection.damage);
}
