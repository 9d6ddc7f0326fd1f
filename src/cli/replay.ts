import type { Command } from "commander";
import type { Replayed } from "../aof/replay.js";
import { UsageError } from "../base/errors.js";
import type { Role } from "../engine/engine.js";
import { Comparison, differenceAsText } from "./compare/comparison.js";
import type { Content } from "./formats/content.js";
import { addDataFileOptions, type DataFileOptions, formatOfOutput, writeDataFile } from "./formats/data-file.js";
import { rdbContents, readContents } from "./input/contents.js";
import { ReplayedSource } from "./input/replayed.js";
import { type InputOptions, type Source, withSource } from "./input/source.js";
import { EXIT_FOUND } from "./io/failure.js";
import { withOutputFile } from "./io/output-file.js";
import { printSummary } from "./io/terminal.js";
import { KeyFilter, roleOption } from "./key-filter.js";
import { addInputOptions, examples, jsonOption, pathArgument, repeatable, wholeNumber } from "./options.js";
import { ReplayWatch, type StopOptions } from "./replay/replay-watch.js";
import { type ReplaySummary, summaryAsText } from "./replay/summary.js";
import { safeJson } from "./text/safe-text.js";
import { parseTime } from "./text/time.js";

const MAX_SHOWN_DIFFERENCES = 20;

interface ReplayOptions extends StopOptions, DataFileOptions, InputOptions {
  readonly output?: string;
  readonly expect?: string;
  readonly role?: Role;
  readonly json?: boolean;
}

/** Writes the result somewhere, and returns where and how. */
type Consumer = (result: AsyncIterable<readonly Content[]>) => Promise<ReplaySummary["output"]>;

export function define(command: Command): void {
  command
    .addArgument(pathArgument())
    .option("-o, --output <FILE>", "write the result, as .rdb, .aof or .jsonl")
    .option("--until <TIME>", "stop after the commands of this second", parseTime)
    .option("--until-command <N>", "stop after command N, as `ebbdb log` numbers them", wholeNumber(0))
    .option("--skip-command <N>", "leave out command N (repeatable)", repeatable(wholeNumber(1)))
    .option("--expect <FILE>", "exit with 1 unless the result has the same contents as FILE")
    .addOption(roleOption("master"));
  addDataFileOptions(addInputOptions(command))
    .addOption(jsonOption())
    .addHelpText(
      "after",
      examples(
        ["the data as it was just before three", "replay /var/lib/redis --until 2026-03-01T02:59:59Z -o before.rdb"],
        ["everything but a mistaken FLUSHALL", "replay /var/lib/redis --skip-command 48211 -o recovered.rdb"],
        ["a recovery drill", "replay backup/appendonlydir --expect backup/dump.rdb"],
      ),
    )
    .action(replay);
}

async function replay(path: string, options: ReplayOptions): Promise<void> {
  const { output: outPath, expect: expectPath } = options;
  if (path === "-" && expectPath === "-") throw new UsageError("only one of PATH and --expect can be standard input.");
  const prefersLog = (options.until ?? options.untilCommand ?? options.skipCommand) !== undefined;

  const run = async (source: Source, expected?: Source): Promise<void> => {
    const state = new ReplayedSource(source);
    const inputPaths = [...source.inputPaths, ...(expected?.inputPaths ?? [])];
    const summary = await withConsumer(options, source, inputPaths, (consume) =>
      replayInto(consume, state, source, options),
    );
    const verdict = expected && (await compareWith(expected, state, summary.judgedAtMs, options));
    if (verdict?.isEqual === false) process.exitCode = EXIT_FOUND;
    const asJson = (): string => safeJson({ ...summary, matchesExpected: verdict?.isEqual });
    printSummary(outPath, options.json ? [asJson()] : [...summaryAsText(summary), ...(verdict?.lines ?? [])]);
  };
  await withSource(
    path,
    (source) =>
      expectPath === undefined ? run(source) : withSource(expectPath, (expected) => run(source, expected), options),
    { ...options, prefersLog },
  );
}

/** The output is opened first, so that a name that is taken is refused before a long replay and not after. */
function withConsumer<Result>(
  options: ReplayOptions,
  source: Source,
  inputPaths: readonly string[],
  work: (consume: Consumer | undefined) => Promise<Result>,
): Promise<Result> {
  const { output: path, force } = options;
  if (path === undefined) return work(undefined);
  const kind = formatOfOutput(path, options);
  return withOutputFile(path, { force, inputPaths }, (output) =>
    work(async (result) => ({ path, format: (await writeDataFile(result, output, kind, options, [source])).format })),
  );
}

async function replayInto(
  consume: Consumer | undefined,
  state: ReplayedSource,
  source: Source,
  options: ReplayOptions,
): Promise<ReplaySummary> {
  const watch = new ReplayWatch(options);
  const replayed = await state.replay({
    untilMs: options.until,
    untilCommand: options.untilCommand,
    skipCommands: options.skipCommand,
    skipUnknownCommands: options.skipUnknownCommands,
    onCommand: watch.onCommand,
  });
  watch.verify(source, replayed);
  await state.remarkOn(replayed);
  const momentMs = momentReached(source, replayed, options);
  state.nowMs = momentMs ?? state.nowMs;
  const judgedAtMs = options.role === "replica" ? undefined : momentMs;

  const expiredKeys = judgedAtMs === undefined ? 0 : state.expireDue();
  const output = await consume?.(resultOf(state));
  return {
    commands: replayed.commandCount,
    failedCommands: replayed.replayer.failedCount,
    lastTimeMs: replayed.timeMs,
    stoppedBefore: watch.stoppedBefore,
    openTransaction: watch.openTransaction,
    skipped: watch.skipped,
    judgedAtMs,
    keys: state.engine.keyCount,
    expiredKeys,
    keysByDb: state.keysByDb(),
    output,
  };
}

/** For a command with no timestamp, the base's time is the latest that is sure to have passed. */
function momentReached(source: Source, { timeMs }: Replayed, { until, untilCommand }: StopOptions): number | undefined {
  if (untilCommand === undefined) return until ?? Date.now();
  return timeMs ?? source.createdAtMs;
}

const resultOf = (state: ReplayedSource): AsyncIterable<Content[]> =>
  rdbContents(state.rdbChunks(), { file: "the result" }, new KeyFilter({}, undefined));

/** The expected file's deadlines are judged at the same moment, so that a drill does not start failing as keys age. */
async function compareWith(
  expected: Source,
  state: ReplayedSource,
  judgedAtMs: number | undefined,
  { skipUnknownCommands }: ReplayOptions,
): Promise<{ isEqual: boolean; lines: string[] }> {
  const shown: string[] = [];
  const comparison = new Comparison((difference) => {
    if (shown.length <= MAX_SHOWN_DIFFERENCES) {
      shown.push(shown.length < MAX_SHOWN_DIFFERENCES ? differenceAsText(difference) : "...");
    }
  });
  const role = judgedAtMs === undefined ? "replica" : "master";
  await comparison.readA(readContents(expected, { role, nowMs: judgedAtMs, skipUnknownCommands }));
  await comparison.readB(resultOf(state));
  const { isEqual } = comparison;
  const verdict = `The result ${isEqual ? "matches" : "DIFFERS from"} ${expected.name}.`;
  return { isEqual, lines: ["", ...shown, `${verdict} ${comparison.summary(expected.name, "the result")}`] };
}
