import { type Command, InvalidArgumentError } from "commander";
import type { CommandRange, Revision, SkipPattern } from "../aof/history/revision.js";
import { toByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { keyword } from "../engine/command-table.js";
import type { Role } from "../engine/engine.js";
import { splitWords } from "../resp/split-words.js";
import { Comparison, differenceAsText } from "./compare/comparison.js";
import type { Content } from "./formats/content.js";
import {
  addDataFileOptions,
  type DataFileOptions,
  formatOfOutput,
  howToUse,
  writeDataFile,
} from "./formats/data-file.js";
import { rdbContents, readContents } from "./input/contents.js";
import { ReplayedSource, revisionOf } from "./input/replayed.js";
import { type InputOptions, type Source, withSource } from "./input/source.js";
import { EXIT_FOUND } from "./io/failure.js";
import type { Output } from "./io/output.js";
import { withOutputFile } from "./io/output-file.js";
import { printError, printSummary } from "./io/terminal.js";
import {
  addKeyOptions,
  choosesKeys,
  type KeyChoice,
  KeyFilter,
  keepFunctionsOption,
  roleOption,
} from "./key-filter.js";
import { addInputOptions, examples, jsonOption, parsePath, pathArgument, repeatable, wholeNumber } from "./options.js";
import { copyLog } from "./replay/copy-log.js";
import { type ReplaySummary, summaryAsText, summaryOf } from "./replay/summary.js";
import { safeJson } from "./text/safe-text.js";
import { parseTime } from "./text/time.js";
import { counted } from "./text/units.js";

const MAX_SHOWN_DIFFERENCES = 20;

interface ReplayOptions extends DataFileOptions, InputOptions, KeyChoice {
  readonly output?: string;
  readonly until?: number;
  readonly untilCommand?: number;
  readonly skipCommand?: readonly CommandRange[];
  readonly skip?: readonly SkipPattern[];
  readonly skipSince?: number;
  readonly skipUntil?: number;
  readonly expect?: string;
  readonly role?: Role;
  readonly json?: boolean;
}

function parseRange(text: string): CommandRange {
  const [first, last = first, surplus] = text.split(/\s*[-\u2013]\s*/).map(wholeNumber(1));
  if (last < first || surplus !== undefined)
    throw new InvalidArgumentError("Give a number, or a range such as 10-5000.");
  return [first, last];
}

function parsePattern(text: string): SkipPattern {
  const [name, ...keys] = splitWords(toByteString(text)) ?? [];
  if (name !== undefined) return { name: keyword(name), keys };
  throw new InvalidArgumentError('Give a command and any patterns of keys, as in "DEL user:*".');
}

export function define(command: Command): void {
  command
    .addArgument(pathArgument())
    .option("-o, --output <FILE>", "write the result, as .rdb, .aof or .jsonl")
    .option("--until <TIME>", "stop after the commands of this second", parseTime)
    .option("--until-command <N>", "stop after command N, as `ebbdb log` numbers them", wholeNumber(0))
    .option(
      "--skip-command <N>",
      "leave out command N, or a range such as 10-5000 (repeatable)",
      repeatable(parseRange),
    )
    .option(
      "--skip <PATTERN>",
      'leave out commands by name and key, as "DEL user:*" (repeatable)',
      repeatable(parsePattern),
    )
    .option("--skip-since <TIME>", "--skip applies from this second on", parseTime)
    .option("--skip-until <TIME>", "--skip applies up to this second", parseTime)
    .option("--expect <FILE>", "exit with 1 unless the result has the same contents as FILE", parsePath)
    .addOption(roleOption("master"));
  addDataFileOptions(addInputOptions(addKeyOptions(command).addOption(keepFunctionsOption())))
    .addOption(jsonOption())
    .addHelpText(
      "after",
      examples(
        ["the data as it was just before three", "replay /var/lib/redis --until 2026-03-01T02:59:59Z -o before.rdb"],
        ["everything but a mistaken FLUSHALL", "replay /var/lib/redis --skip-command 48211 -o appendonly.aof"],
        ["undo what a deploy deleted", "replay /var/lib/redis --skip 'DEL user:*' --skip-since 2h -o appendonly.aof"],
        ["a recovery drill", "replay backup/appendonlydir --expect backup/dump.rdb"],
      ),
    )
    .action(replay);
}

const revises = ({ until, untilCommand, skipCommand, skip }: ReplayOptions): boolean =>
  (until ?? untilCommand ?? skipCommand ?? skip) !== undefined;

/** Whether an option asks for something that only running the commands can give. */
const needsData = (options: ReplayOptions): boolean =>
  choosesKeys(options) ||
  (options.expect ?? options.rdbVersion ?? options.stripModules ?? options.skipUnknownCommands) !== undefined;

async function replay(path: string, options: ReplayOptions): Promise<void> {
  const { expect: expectPath, skip, skipSince, skipUntil } = options;
  if (path === "-" && expectPath === "-") throw new UsageError("only one of PATH and --expect can be standard input.");
  if (skip === undefined && (skipSince ?? skipUntil) !== undefined) {
    throw new UsageError("--skip-since and --skip-until bound --skip. For every command in that time, add --skip '*'.");
  }
  if ((skipSince ?? 0) > (skipUntil ?? Number.POSITIVE_INFINITY)) {
    throw new UsageError("--skip-since is later than --skip-until, so no command could match.");
  }
  await withSource(
    path,
    (source) =>
      expectPath === undefined
        ? run(source, undefined, options)
        : withSource(expectPath, (expected) => run(source, expected, options), options),
    { ...options, prefersLog: revises(options) },
  );
}

async function run(source: Source, expected: Source | undefined, options: ReplayOptions): Promise<void> {
  const { output: path, force } = options;
  const revision = revisionOf(source, {
    untilMs: options.until,
    untilCommand: options.untilCommand,
    skipRanges: options.skipCommand,
    skipPatterns: options.skip,
    skipSinceMs: options.skipSince,
    skipUntilMs: options.skipUntil,
  });
  const state = new ReplayedSource(source);
  const resultOf = (): AsyncIterable<Content[]> =>
    rdbContents(state.rdbChunks(), { file: "the result" }, new KeyFilter(options, undefined, source));

  const write = async (name: string): Promise<ReplaySummary> => {
    const kind = formatOfOutput(name, options);
    const isCopy = kind === "aof" && source.kind === "aof" && revises(options) && !needsData(options);
    const described = (format: string) => ({ path: name, format, howToUse: howToUse(name, kind) });
    const writeTo = async (output: Output): Promise<ReplaySummary> => {
      if (isCopy) {
        await copyLog(source, revision, output);
        revision.finish(source.createdAtMs);
        return { ...summaryOf(revision), output: described("an AOF, with its history") };
      }
      const summary = await runCommands(state, revision, source, options);
      const { format, keyCount } = await writeDataFile(resultOf(), output, kind, options, [source]);
      return { ...summary, output: { ...described(format), keys: keyCount } };
    };
    // The output is opened first, so that a name that is taken is refused before a long replay and not after.
    return withOutputFile(
      name,
      { force, inputPaths: [...source.inputPaths, ...(expected?.inputPaths ?? [])] },
      writeTo,
    );
  };
  const summary = await (path === undefined ? runCommands(state, revision, source, options) : write(path));
  if (revision.guessCount > 0) {
    printError(
      `the log's times are too coarse to show whether ${counted(revision.guessCount, "command")} came before or after ` +
        "the deadline of a key that the undo affects. Each counts as after it, so that no later write is lost.",
    );
  }
  const verdict = expected && (await compareWith(expected, resultOf(), summary.judgedAtMs, options));
  if (verdict?.isEqual === false) process.exitCode = EXIT_FOUND;
  const asJson = (): string => safeJson({ ...summary, matchesExpected: verdict?.isEqual });
  printSummary(path, options.json ? [asJson()] : [...summaryAsText(summary), ...(verdict?.lines ?? [])]);
}

async function runCommands(
  state: ReplayedSource,
  revision: Revision,
  source: Source,
  { until, untilCommand, role }: ReplayOptions,
): Promise<ReplaySummary> {
  const replayed = await state.replay(revision);
  // For a command with no timestamp, the base's time is the latest that is sure to have passed.
  const momentMs = untilCommand === undefined ? (until ?? Date.now()) : (replayed.timeMs ?? source.createdAtMs);
  state.nowMs = momentMs ?? state.nowMs;
  const judgedAtMs = role === "replica" ? undefined : momentMs;
  const expiredKeys = judgedAtMs === undefined ? 0 : state.expireDue();
  return {
    ...summaryOf(revision),
    failedCommands: replayed.replayer.failedCount,
    judgedAtMs,
    keys: state.engine.keyCount,
    expiredKeys,
    keysByDb: state.keysByDb(),
  };
}

/** The expected file's deadlines are judged at the same moment, so that a drill does not start failing as keys age. */
async function compareWith(
  expected: Source,
  result: AsyncIterable<Content[]>,
  judgedAtMs: number | undefined,
  options: ReplayOptions,
): Promise<{ isEqual: boolean; lines: string[] }> {
  const shown: string[] = [];
  const comparison = new Comparison((difference) => {
    if (shown.length <= MAX_SHOWN_DIFFERENCES) {
      shown.push(shown.length < MAX_SHOWN_DIFFERENCES ? differenceAsText(difference) : "...");
    }
  });
  const role = judgedAtMs === undefined ? "replica" : "master";
  await comparison.readA(readContents(expected, { ...options, role, nowMs: judgedAtMs }));
  await comparison.readB(result);
  const { isEqual } = comparison;
  const verdict = `The result ${isEqual ? "matches" : "DIFFERS from"} ${expected.name}.`;
  return { isEqual, lines: ["", ...shown, `${verdict} ${comparison.summary(expected.name, "the result")}`] };
}
