import { type Command, Option } from "commander";
import { addInt64, INT64_MAX, type Int64, parseInt64 } from "../base/int64.js";
import { MAX_FIELD_DEADLINE_MS } from "../base/limits.js";
import type { HashField } from "../rdb/codec/records.js";
import { type Content, isMemberDeadline, MEMBER_DEADLINE } from "./formats/content.js";
import {
  addDataFileOptions,
  type DataFileOptions,
  formatOfOutput,
  howToUse,
  writeDataFile,
} from "./formats/data-file.js";
import { type ContentOptions, readContentsToCopy } from "./input/contents.js";
import { withSource } from "./input/source.js";
import { withOutputFile } from "./io/output-file.js";
import { print } from "./io/terminal.js";
import { addKeyOptions, addMomentOptions, keepFunctionsOption, openingFor } from "./key-filter.js";
import { addInputOptions, examples, pathArgument } from "./options.js";
import { parseDuration } from "./text/time.js";
import { counted } from "./text/units.js";

interface ConvertOptions extends ContentOptions, DataFileOptions {
  readonly stripDeadlines?: boolean;
  readonly shiftDeadlines?: number;
}

export function define(command: Command): void {
  command
    .addArgument(pathArgument("IN"))
    .argument("<OUT>", "ends in .rdb, .aof or .jsonl, then .gz or .lz4 if you like; - for standard output");
  addDataFileOptions(command)
    .addOption(new Option("--strip-deadlines", "make every key and field permanent").conflicts("shiftDeadlines"))
    .option("--shift-deadlines <DURATION>", "move every deadline, as in 7d or -90m", parseDuration);
  addInputOptions(addMomentOptions(addKeyOptions(command).addOption(keepFunctionsOption())))
    .addHelpText(
      "after",
      examples(
        ["take a Redis 8 dump to Valkey 9", "convert dump.rdb valkey.rdb --rdb-version 80"],
        ["revive a backup that is a week old", "convert backup.rdb.gz dump.rdb --shift-deadlines 7d"],
        ["make a dump from JSON lines", "convert seed.jsonl dump.rdb"],
      ),
    )
    .action(convert);
}

async function convert(inPath: string, outPath: string, options: ConvertOptions): Promise<void> {
  const kind = formatOfOutput(outPath, options);
  async function* adjusted(batches: AsyncIterable<Content[]>): AsyncGenerator<Content[]> {
    for await (const batch of batches) yield batch.flatMap((record) => withNewDeadlines(record, options) ?? []);
  }
  const { keyCount, format } = await withSource(
    inPath,
    (source) =>
      withOutputFile(outPath, { force: options.force, inputPaths: source.inputPaths }, (output) =>
        writeDataFile(adjusted(readContentsToCopy(source, options)), output, kind, options, [source]),
      ),
    openingFor(options),
  );
  if (outPath !== "-")
    print(`Wrote ${counted(keyCount, "key")} to ${outPath}, as ${format}.`, ...howToUse(outPath, kind));
}

function withNewDeadlines(
  piece: Content,
  { stripDeadlines, shiftDeadlines: shiftMs }: ConvertOptions,
): Content | undefined {
  if (!stripDeadlines && shiftMs === undefined) return piece;
  // Never below 1, since Redis takes -1 for "no deadline", and 0 too in a hash.
  const moved = (deadlineMs: Int64 | undefined): Int64 | undefined => {
    if (deadlineMs === undefined || shiftMs === undefined) return undefined;
    return Number(deadlineMs) + shiftMs < 1 ? 1 : (addInt64(deadlineMs, shiftMs) ?? INT64_MAX);
  };
  if (isMemberDeadline(piece)) {
    if (stripDeadlines) return undefined;
    const movedMs = piece.name === MEMBER_DEADLINE.time ? moved(parseInt64(piece.value)) : undefined;
    return movedMs === undefined ? piece : { ...piece, value: String(movedMs) };
  }
  if (piece.kind !== "key") return piece;
  const expiresAtMs = moved(piece.expiresAtMs);
  if (piece.type !== "hash") return { ...piece, expiresAtMs };
  const items = piece.items.map(([field, value, deadlineMs]): HashField => {
    const movedMs = moved(deadlineMs);
    return movedMs === undefined ? [field, value] : [field, value, Math.min(Number(movedMs), MAX_FIELD_DEADLINE_MS)];
  });
  return { ...piece, expiresAtMs, items, hasFieldDeadlines: piece.hasFieldDeadlines && !stripDeadlines };
}
