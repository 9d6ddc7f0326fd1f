/**
 * A log as it would be up to some point, or without some commands. `ebbdb replay`, `--as-of` and `replayAof` all go
 * through here, so they refuse the same things: a moment that the log cannot know, and a command that it does not have.
 */

import { type ByteString, toByteString, toText } from "../../base/bytes.js";
import { UsageError } from "../../base/errors.js";
import { formatTime, refuseEarlierThan } from "../../base/format-time.js";
import type { Args, CommandTable } from "../../engine/command-table.js";
import { borrowChunks } from "../../rdb/codec/byte-flow.js";
import { RdbParser } from "../../rdb/codec/parser.js";
import type { RdbVisitor } from "../../rdb/codec/visitor.js";
import { matchesGlob } from "../../resp/glob.js";
import type { AofReader } from "../reader.js";
import type { LogEditor } from "../replay.js";
import { undoRenames } from "../replay-policy.js";
import { knownCommands, LoggedCommand } from "./deadline-tracker.js";
import { type TimeSpan, Undo } from "./undo.js";

/** Commands by name and key. */
export interface SkipPattern {
  /** A glob in capitals. */
  readonly name: ByteString;
  /** Globs. With none, the name is enough. */
  readonly keys: readonly ByteString[];
}

export type CommandRange = readonly [first: number, last: number];

export interface RevisionOptions {
  readonly untilMs?: number;
  readonly untilCommand?: number;
  readonly skipRanges?: readonly CommandRange[];
  readonly skipPatterns?: readonly SkipPattern[];
  /** These two bound the patterns. */
  readonly skipSinceMs?: number;
  readonly skipUntilMs?: number;
  readonly renamedCommands?: Readonly<Record<string, string>>;
  /** Sees each command that is reached. */
  readonly onCommand?: (reader: AofReader) => void;
}

export interface NotedCommand {
  readonly commandNumber: number;
  readonly timeMs: number | undefined;
  readonly args: Args;
}

const MAX_NOTED = 1000;
const STAMP_MS = 1000;
const NEVER = Number.POSITIVE_INFINITY;

/** Leaving out one of these would change what the commands around it mean. */
export const isFraming = ({ name, declared }: LoggedCommand): boolean =>
  name === "SELECT" || declared?.group === "transactions";

/** A stamp stands for the whole of its second. Without one, only the base's time and the present bound a command's. */
export const timeSpanOf = (stampMs: number | undefined, baseMs = 0): TimeSpan =>
  stampMs === undefined
    ? { earliestMs: baseMs, latestMs: Date.now() }
    : { earliestMs: stampMs, latestMs: stampMs + STAMP_MS };

export function unknownTimes(name: string, firstStampMs: number | undefined): UsageError {
  const lack = firstStampMs === undefined ? "" : ` before ${formatTime(firstStampMs)}`;
  return new UsageError(
    `${name} has no timestamps${lack} (Redis writes them with aof-timestamp-enabled yes). Go by command numbers instead.`,
  );
}

/** The chunks of an RDB, which `visitors` are shown on the way. Leaving the loop early leaves the source open. */
export async function* visiting(
  chunks: AsyncIterable<Uint8Array>,
  visitors: readonly RdbVisitor[],
  file: string,
): AsyncGenerator<Uint8Array> {
  const parsers = visitors.map((visitor) => new RdbParser(visitor, { file }));
  for await (const chunk of borrowChunks(chunks)) {
    for (const parser of parsers) parser.push(chunk);
    yield chunk;
  }
}

export class Revision implements LogEditor {
  /** The first thousand. */
  readonly skipped: NotedCommand[] = [];
  skippedCount = 0;
  /** The number and the time of the last command that was reached. */
  commandCount = 0;
  timeMs: number | undefined = undefined;
  stoppedBefore: NotedCommand | undefined = undefined;
  /** The number of the MULTI that was open after the last command reached. */
  openTransaction: number | undefined = undefined;

  private firstStampMs: number | undefined = undefined;
  private startsUnstamped = false;
  private hasUnstampedMatch = false;
  private readonly undo: Undo | undefined;
  private readonly table: CommandTable = knownCommands();
  private readonly withRealName: (args: Args) => Args;
  /** Those not yet passed, the earliest last. */
  private readonly ranges: CommandRange[];
  private readonly unusedPatterns: Set<SkipPattern>;

  /** `name` is what messages call the log. */
  constructor(
    private readonly name: string,
    private readonly options: RevisionOptions,
  ) {
    const { skipRanges = [], skipPatterns = [] } = options;
    this.ranges = skipRanges.toSorted(([a], [b]) => b - a);
    this.unusedPatterns = new Set(skipPatterns);
    this.withRealName = undoRenames(options.renamedCommands);
    const describe = (db: number, args: Args): LoggedCommand => new LoggedCommand(this.table, db, args);
    this.undo = skipRanges.length + skipPatterns.length === 0 ? undefined : new Undo(describe);
  }

  /** How often a command could not be placed before or after a deadline that the undo brought back or took away. */
  get guessCount(): number {
    return this.undo?.guessCount ?? 0;
  }

  watchBase(chunks: AsyncIterable<Uint8Array>, file: string): AsyncIterable<Uint8Array> {
    return visiting(chunks, this.undo === undefined ? [] : [this.undo.asLogged, this.undo.asUndone], file);
  }

  edit(reader: AofReader): "keep" | "stop" | readonly Args[] {
    const { untilMs = NEVER, untilCommand = NEVER, onCommand } = this.options;
    const { commandNumber, timeMs } = reader;
    this.firstStampMs ??= timeMs;
    this.startsUnstamped ||= timeMs === undefined;
    if (commandNumber > untilCommand || (timeMs ?? 0) > untilMs) {
      this.stoppedBefore = noted(reader);
      return "stop";
    }
    this.commandCount = commandNumber;
    this.timeMs = timeMs;
    this.openTransaction = reader.isInTransaction ? (this.openTransaction ?? commandNumber) : undefined;
    onCommand?.(reader);
    return this.undo === undefined ? "keep" : this.undoAt(reader, this.undo);
  }

  /** Call it at the end, with the time when the base was written. Throws where the result is not what was asked for. */
  finish(baseMs: number | undefined): void {
    this.undo?.dispose();
    const { name, commandCount, firstStampMs } = this;
    const { untilMs, untilCommand = 0, skipRanges = [], skipSinceMs = 0 } = this.options;
    const beyond = [untilCommand, ...skipRanges.map(([, last]) => last)].find((number) => number > commandCount);
    if (beyond !== undefined) {
      const reach = this.stoppedBefore
        ? `the replay stops after command ${commandCount}`
        : `${name} has ${commandCount} command${commandCount === 1 ? "" : "s"}`;
      throw new UsageError(`there is no command ${beyond}: ${reach}.`);
    }
    if (untilMs !== undefined) {
      const startsMs = [baseMs, this.startsUnstamped ? undefined : firstStampMs].filter((time) => time !== undefined);
      if (startsMs.length > 0) refuseEarlierThan(Math.min(...startsMs), name, untilMs);
      if (this.startsUnstamped && untilMs < (firstStampMs ?? Date.now())) throw unknownTimes(name, firstStampMs);
    }
    if (this.hasUnstampedMatch && (firstStampMs ?? NEVER) + STAMP_MS > skipSinceMs) {
      throw unknownTimes(name, firstStampMs);
    }
    for (const unused of this.unusedPatterns) {
      const pattern = JSON.stringify(toText([unused.name, ...unused.keys].join(" ")));
      throw new UsageError(
        `no command matches ${pattern}, so there is nothing to skip. A log holds some under other names, such as ` +
          "PEXPIREAT for EXPIRE: `ebbdb log` shows them. If the log has been rewritten since, the command is gone from it.",
      );
    }
  }

  private undoAt(reader: AofReader, undo: Undo): "keep" | readonly Args[] {
    const { commandNumber, timeMs, db, resp } = reader;
    const given = resp.args();
    const logged = new LoggedCommand(this.table, db, this.withRealName(given));
    if (isFraming(logged)) {
      if (!this.options.skipRanges?.some(([first, last]) => first === commandNumber && last === first)) return "keep";
      throw new UsageError(
        `command ${commandNumber} is ${logged.name}, which cannot be skipped. \`ebbdb log\` lists the numbers.`,
      );
    }
    const time = timeSpanOf(timeMs);
    let kept = this.isInRange(commandNumber) ? undefined : logged;
    if (this.options.skipPatterns !== undefined && !undo.isSurelyExpiry(logged, time)) {
      const unmatched = this.withoutMatches(logged, timeMs);
      kept &&= unmatched;
    }
    if (kept !== logged && ++this.skippedCount <= MAX_NOTED) this.skipped.push(noted(reader));
    const commands = undo.take(logged, kept, time, timeMs);
    if (commands.length === 1 && commands[0] === logged) return "keep";
    return commands.flatMap((command) => {
      const args = command.args.with(0, command === kept ? given[0] : this.loggedNameOf(command.name));
      return command.db === db ? [args] : [["SELECT", String(command.db)], args, ["SELECT", String(db)]];
    });
  }

  private loggedNameOf(name: string): ByteString {
    return toByteString(this.options.renamedCommands?.[name] || name);
  }

  private isInRange(commandNumber: number): boolean {
    const { ranges } = this;
    while (ranges.length > 0 && ranges[ranges.length - 1][1] < commandNumber) ranges.pop();
    return ranges.length > 0 && ranges[ranges.length - 1][0] <= commandNumber;
  }

  /** A command that treats each of its keys alone, as DEL and MSET do, stays for those that do not match. */
  private withoutMatches(logged: LoggedCommand, timeMs: number | undefined): LoggedCommand | undefined {
    const { skipPatterns = [], skipSinceMs, skipUntilMs } = this.options;
    const { name, args, declared, db } = logged;
    const patterns = skipPatterns.filter((pattern) => matchesGlob(pattern.name, name));
    const names = (pattern: SkipPattern, key: ByteString): boolean =>
      pattern.keys.some((glob) => matchesGlob(glob, key));
    const matching = patterns.filter((each) => each.keys.length === 0 || logged.keys.some((key) => names(each, key)));
    if (matching.length === 0) return logged;
    if ((skipSinceMs ?? skipUntilMs) !== undefined) {
      this.hasUnstampedMatch ||= timeMs === undefined;
      if (timeMs === undefined || timeMs + STAMP_MS <= (skipSinceMs ?? 0) || timeMs > (skipUntilMs ?? NEVER))
        return logged;
    }
    for (const pattern of matching) this.unusedPatterns.delete(pattern);
    const range = declared?.group === "generic" || declared?.group === "string" ? declared.command.keys : undefined;
    if (typeof range !== "object" || range.last !== -1 || matching.some(({ keys }) => keys.length === 0))
      return undefined;
    const rest = [args[0]];
    for (let at = 1; at < args.length; at += range.step) {
      if (!matching.some((pattern) => names(pattern, args[at]))) rest.push(...args.slice(at, at + range.step));
    }
    return rest.length === 1 ? undefined : new LoggedCommand(this.table, db, rest);
  }
}

const noted = ({ commandNumber, timeMs, resp }: AofReader): NotedCommand => ({
  commandNumber,
  timeMs,
  args: resp.args(),
});
