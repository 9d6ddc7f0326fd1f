import type { Command } from "commander";
import { UsageError } from "../base/errors.js";
import type { WritableVersion } from "../rdb/codec/format.js";
import { respWriter } from "./formats/commands.js";
import { memberDeadlineWatch, NOT_A_KEY, watching, writeAll } from "./formats/content.js";
import { CsvWriter } from "./formats/csv-writer.js";
import { rdbVersionOption } from "./formats/data-file.js";
import { JsonLinesWriter } from "./formats/json-lines-writer.js";
import { Losses, Requirements } from "./formats/losses.js";
import { type ContentOptions, readContents, readContentsToCopy } from "./input/contents.js";
import { type Source, withSource } from "./input/source.js";
import { type Output, withStdout } from "./io/output.js";
import { printError, refuseTerminal } from "./io/terminal.js";
import {
  addKeyOptions,
  addMomentOptions,
  choosesKeys,
  KeyFilter,
  keepFunctionsOption,
  openingFor,
} from "./key-filter.js";
import { addInputOptions, examples, oneOf, pathArgument } from "./options.js";
import { PieceEstimate } from "./statistics/piece-estimate.js";
import { counted } from "./text/units.js";

const FORMATS = ["jsonl", "csv", "resp"] as const;

interface DumpOptions extends ContentOptions {
  readonly format?: (typeof FORMATS)[number];
  readonly rdbVersion?: WritableVersion;
}

export function define(command: Command): void {
  command
    .addArgument(pathArgument())
    .option("--format <FORMAT>", "jsonl (default), csv for a listing, or resp for redis-cli --pipe", oneOf(FORMATS))
    .addOption(rdbVersionOption());
  addInputOptions(addMomentOptions(addKeyOptions(command).addOption(keepFunctionsOption())))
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
  else if (options.rdbVersion !== undefined) throw new UsageError("--rdb-version applies only to --format resp.");
  const print = options.format === "resp" ? printCommands : printKeys;
  await withSource(path, (source) => withStdout((output) => print(source, output, options)), openingFor(options));
}

async function printKeys(source: Source, output: Output, options: DumpOptions): Promise<void> {
  const losses = new Losses();
  const noteMemberDeadline = memberDeadlineWatch(losses.add);
  let hasKeys = false;
  const contents = watching(readContents(source, options), (record) => {
    hasKeys ||= record.kind === "key";
    noteMemberDeadline(record);
    if (record.kind === "function" || record.kind === "moduleAux") losses.add({ what: NOT_A_KEY[record.kind] });
  });
  await writeAll(
    contents,
    options.format === "csv"
      ? new CsvWriter(output, new PieceEstimate(source.aux))
      : new JsonLinesWriter(output, false),
  );
  output.flush();
  if (options.format !== "csv") losses.remark(". `dump` prints only keys, and `ebbdb convert` makes a whole copy");
  if (!hasKeys && choosesKeys(options)) printError(`no key in ${source.name} matches.`);
}

async function printCommands(source: Source, output: Output, options: DumpOptions): Promise<void> {
  const [losses, requirements] = [new Losses(), new Requirements()];
  const noteMemberDeadline = memberDeadlineWatch(losses.add);
  // A server takes a deadline that has passed as an order to delete, whatever moment the keys were chosen for.
  const liveKeys = new KeyFilter({}, Date.now());
  const contents = watching(liveKeys.apply(readContentsToCopy(source, options)), (record) => {
    noteMemberDeadline(record);
    if (record.kind === "key") requirements.note(record);
  });
  await writeAll(contents, respWriter(output, { replaces: true, version: options.rdbVersion, onLoss: losses.add }));
  output.flush();
  losses.remark(", which the commands cannot carry");
  requirements.remark();
  if (liveKeys.expiredKeyCount === 0) return;
  printError(
    `left out ${counted(liveKeys.expiredKeyCount, "expired key")}, since a server would only delete its own of that name. ` +
      "`ebbdb convert --shift-deadlines` revives keys.",
  );
}
