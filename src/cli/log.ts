import type { Command } from "commander";
import { feedLog, type ReadPreamble } from "../aof/feed.js";
import { unknownTimes, visiting } from "../aof/history/revision.js";
import { AofReader } from "../aof/reader.js";
import { UsageError } from "../base/errors.js";
import { formatTime, refuseEarlierThan } from "../base/format-time.js";
import { parseRdb } from "../rdb/codec/parser.js";
import { readRdbRecords } from "../rdb/codec/record-reader.js";
import type { VisitedKey } from "../rdb/codec/visitor.js";
import { itemCountOf } from "./formats/content.js";
import { acceptEnding } from "./input/log-ending.js";
import { type Source, withSource } from "./input/source.js";
import { type Output, withStdout } from "./io/output.js";
import { printError } from "./io/terminal.js";
import { addNameOptions, parseKey } from "./key-filter.js";
import { type CommandChoice, CommandFilter, parseCommandName } from "./log/command-filter.js";
import { followedParts, LogWasCut } from "./log/follow.js";
import { JsonLogPrinter, type LogPrinter, TextLogPrinter } from "./log/log-printer.js";
import { bestEffortOption, examples, jsonOption, listOf, pathArgument, renameOption, repeatable } from "./options.js";
import { parseTime } from "./text/time.js";
import { counted } from "./text/units.js";

interface LogOptions extends CommandChoice {
  readonly follow?: boolean;
  readonly full?: boolean;
  readonly json?: boolean;
}

const COLUMNS = "\nColumns: the command's number (for replay), file:offset, time, database, command.";

export function define(command: Command): void {
  addNameOptions(command)
    .addArgument(pathArgument())
    .option("--key <KEY>", "one key's history, with any flush or swap (repeatable)", repeatable(parseKey))
    .option("--command <NAMES>", "only these commands, with commas between (repeatable)", listOf(parseCommandName))
    .option("--since <TIME>", "only commands from this second on", parseTime)
    .option("--until <TIME>", "only commands up to this second", parseTime)
    .option("-f, --follow", "go on as the log grows, also across rewrites")
    .option("--full", "do not shorten long commands")
    .addOption(renameOption())
    .addOption(bestEffortOption())
    .addOption(jsonOption())
    .addHelpText("after", COLUMNS)
    .addHelpText(
      "after",
      examples(
        ["what happened to one key", "log /var/lib/redis --key user:42"],
        ["who removed users lately", "log /var/lib/redis --match 'user:*' --command del,unlink --since 2h"],
        ["find the FLUSHALL, for replay --skip-command", "log /var/lib/redis --command flushall"],
      ),
    )
    .action(log);
}

/** How far the listing has come, which outlasts a cut of the log. */
interface Place {
  /** The number of the last command outside a transaction. */
  lastWhole: number;
}

async function log(path: string, options: LogOptions): Promise<void> {
  const place = { lastWhole: 0 };
  for (;;) {
    try {
      const listing = (source: Source): Promise<void> => withStdout((output) => list(source, output, options, place));
      return await withSource(path, listing, { ...options, prefersLog: true });
    } catch (error) {
      if (!(error instanceof LogWasCut)) throw error;
      printError(`the end of ${path} was cut off, as a server does after a crash. Going on from there.`);
    }
  }
}

async function list(source: Source, output: Output, options: LogOptions, place: Place): Promise<void> {
  if (source.kind === "jsonl" || (source.kind === "rdb" && source.file.isSeekable)) {
    const what = source.kind === "rdb" ? "an RDB" : "JSON lines";
    throw new UsageError(`${source.name} is ${what}, with no commands in it. \`ebbdb dump\` shows its keys.`);
  }
  if ((options.since ?? 0) > (options.until ?? Number.POSITIVE_INFINITY)) {
    throw new UsageError("--since is later than --until, so no command could match.");
  }
  const reader = new AofReader();
  const filter = new CommandFilter(options, source.createdAtMs);
  for (const name of filter.unknownNames()) printError(`${name} is not a command that ebbdb knows. Is it misspelt?`);
  let shownCount = 0;
  let listedCount = place.lastWhole;
  const printer = options.json ? new JsonLogPrinter(output) : new TextLogPrinter(output, options.full === true);
  const reach = new Reach(source, options);
  try {
    const parts = options.follow ? followedParts(source, reader, () => (listedCount = 0)) : source.aofParts();
    for await (const _ of feedLog(
      reader,
      parts,
      baseReader(source, listedCount === 0 ? printer : undefined, filter, options),
    )) {
      for (let item = reader.next(); item !== undefined; item = reader.next()) {
        if (item !== "command") continue;
        reach.see(reader.timeMs);
        const picked = filter.pick(reader);
        if (!reader.isInTransaction) place.lastWhole = reader.commandNumber;
        if (picked === undefined || reader.commandNumber <= listedCount) continue;
        printer.command(reader, picked);
        shownCount++;
      }
      if (!reach.isInDoubt) output.flush();
    }
    reach.finish();
  } catch (error) {
    if (reach.isInDoubt) output.pending.reset();
    throw error;
  }
  await acceptEnding(source, reader.finish());
  if (reader.commandNumber === 0) printError(`${source.name} holds no commands. \`ebbdb dump\` shows its keys.`);
  else if (shownCount === 0) {
    const hint =
      options.command === undefined ? "" : " A log holds some under other names: `ebbdb inspect` lists them.";
    printError(`none of the ${counted(reader.commandNumber, "command")} in ${source.name} matches.${hint}`);
  }
}

/** Refuses a `--since` or an `--until` that the log cannot know. Its first timestamp settles that. */
class Reach {
  isInDoubt: boolean;
  private startsUnstamped = false;

  constructor(
    private readonly source: Source,
    private readonly options: LogOptions,
  ) {
    this.isInDoubt = (options.since ?? options.until) !== undefined;
  }

  see(timeMs: number | undefined): void {
    if (timeMs === undefined) this.startsUnstamped = true;
    else if (this.isInDoubt) this.settle(timeMs);
  }

  finish(): void {
    if (this.isInDoubt) this.settle(undefined);
  }

  private settle(firstStampMs: number | undefined): void {
    const { name, createdAtMs } = this.source;
    const { since, until } = this.options;
    const earliestMs = since ?? (until as number);
    if (this.startsUnstamped && (firstStampMs === undefined || earliestMs < firstStampMs)) {
      throw unknownTimes(name, firstStampMs);
    }
    const startMs = createdAtMs && Math.min(createdAtMs, firstStampMs ?? createdAtMs);
    if (until !== undefined) refuseEarlierThan(startMs, name, until);
    if (startMs !== undefined && earliestMs < startMs) {
      printError(`${name} starts at ${formatTime(startMs)}, and has no commands from before.`);
    }
    this.isInDoubt = false;
  }
}

/** A key's history starts with what the base holds. */
function baseReader(
  source: Source,
  printer: LogPrinter | undefined,
  filter: CommandFilter,
  options: LogOptions,
): ReadPreamble {
  const { db, command, since } = options;
  const showsKeys = filter.namesKeys && command === undefined && since === undefined;
  const keep = (key: VisitedKey): boolean =>
    db?.includes(key.db) !== false && filter.choosesKey(key.name.toByteString());
  const { tracker = {} } = filter;
  return async (chunks, file) => {
    if (!showsKeys || printer === undefined) return parseRdb(chunks, tracker, source.parseOptions);
    let itemCount = 0;
    for await (const batch of readRdbRecords(visiting(chunks, [tracker], file), { ...source.parseOptions, keep })) {
      for (const record of batch) {
        if (record.kind === "end") return record;
        if (record.kind !== "key") continue;
        itemCount = (record.isFirst ? 0 : itemCount) + itemCountOf(record);
        if (record.isLast) printer.baseKey(file, source.createdAtMs, record, itemCount);
      }
    }
    throw new Error("an RDB ended without its end record");
  };
}
