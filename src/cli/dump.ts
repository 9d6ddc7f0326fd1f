import type { Command } from "commander";
import { respWriter } from "./formats/commands.js";
import { type ContentWriter, writeAll } from "./formats/content.js";
import { CsvWriter } from "./formats/csv-writer.js";
import { JsonLinesWriter } from "./formats/json-lines-writer.js";
import { Losses } from "./formats/losses.js";
import { type ContentOptions, readContents } from "./input/contents.js";
import { withSource } from "./input/source.js";
import { type Output, withStdout } from "./io/output.js";
import { printError, refuseTerminal } from "./io/terminal.js";
import { addKeyOptions, addMomentOptions, openingFor } from "./key-filter.js";
import { examples, oneOf, pathArgument, skipUnknownOption } from "./options.js";

const FORMATS = ["jsonl", "csv", "resp"] as const;

interface DumpOptions extends ContentOptions {
  readonly format?: (typeof FORMATS)[number];
}

export function define(command: Command): void {
  command
    .addArgument(pathArgument())
    .option("--format <FORMAT>", "jsonl (default), csv for a listing, or resp for redis-cli --pipe", oneOf(FORMATS));
  addMomentOptions(addKeyOptions(command))
    .addOption(skipUnknownOption())
    .addHelpText(
      "after",
      examples(
        ["the hashes under one prefix", "dump dump.rdb --match 'user:*' --type hash"],
        ["an old backup as it was, without the keys that had already expired", "dump backup.rdb.lz4 --as-of created"],
        ["put some keys back into a server", "dump dump.rdb --match 'cart:*' --format resp | redis-cli --pipe"],
      ),
    )
    .action(dump);
}

async function dump(path: string, options: DumpOptions): Promise<void> {
  if (options.format === "resp") refuseTerminal("RESP");
  const losses = new Losses();
  const writerFor = (output: Output): ContentWriter => {
    if (options.format === "csv") return new CsvWriter(output);
    if (options.format === "resp") return respWriter(output, { replaces: true, onLoss: losses.add });
    return new JsonLinesWriter(output, false);
  };
  await withSource(
    path,
    (source) => withStdout((output) => writeAll(readContents(source, options), writerFor(output))),
    openingFor(options),
  );
  if (losses.describe() !== undefined) printError(`commands cannot carry ${losses.describe()}.`);
}
