/** Watches the commands of a replay go by, to say afterwards what was left out, and to refuse what would mislead. */
import type { AofReader } from "../../aof/reader.js";
import type { Replayed } from "../../aof/replay.js";
import { UsageError } from "../../base/errors.js";
import { noTimestamps } from "../input/log-ending.js";
import type { Source } from "../input/source.js";
import { showCommand } from "../text/safe-text.js";
import { formatTime } from "../text/time.js";
import { counted } from "../text/units.js";

export interface StopOptions {
  readonly until?: number;
  readonly untilCommand?: number;
  readonly skipCommand?: readonly number[];
}

export interface NotedCommand {
  readonly commandNumber: number;
  readonly timeMs: number | undefined;
  readonly text: string;
}

/** Leaving out one of these would change what the commands around it mean. */
const FRAMING = ["SELECT", "MULTI", "EXEC"];

export class ReplayWatch {
  readonly skipped: NotedCommand[] = [];
  /** The first command that was not reached. */
  stoppedBefore: NotedCommand | undefined = undefined;
  /** The number of the MULTI that was open after the last command reached. */
  openTransaction: number | undefined = undefined;
  private firstTimeMs: number | undefined = undefined;

  constructor(private readonly options: StopOptions) {}

  readonly onCommand = (reader: AofReader): void => {
    const { until = Number.POSITIVE_INFINITY, untilCommand = Number.POSITIVE_INFINITY, skipCommand } = this.options;
    const { commandNumber, timeMs, resp } = reader;
    if (commandNumber === 1) this.firstTimeMs = timeMs;
    if (commandNumber > untilCommand || (timeMs ?? 0) > until) {
      this.stoppedBefore = noted(reader);
      return;
    }
    this.openTransaction = reader.isInTransaction ? (this.openTransaction ?? commandNumber) : undefined;
    if (!skipCommand?.includes(commandNumber)) return;
    const framing = FRAMING.find((name) => resp.argIs(0, name));
    if (framing !== undefined) {
      throw new UsageError(
        `command ${commandNumber} is ${framing}, which cannot be skipped. \`ebbdb log\` lists the numbers.`,
      );
    }
    this.skipped.push(noted(reader));
  };

  /** Throws where the result is not what was asked for. */
  verify(source: Source, { commandCount, timeMs }: Replayed): void {
    const { until, untilCommand = 0, skipCommand = [] } = this.options;
    const beyond = [untilCommand, ...skipCommand].find((number) => number > commandCount);
    if (beyond !== undefined) {
      const reach = this.stoppedBefore
        ? `the replay stops after command ${commandCount}`
        : `${source.name} has ${counted(commandCount, "command")}`;
      throw new UsageError(`there is no command ${beyond}: ${reach}.`);
    }
    if (until === undefined) return;
    if (commandCount > 0 && (timeMs ?? this.stoppedBefore?.timeMs) === undefined) throw noTimestamps(source);
    const startMs = Math.min(...[source.createdAtMs, this.firstTimeMs].filter((time) => time !== undefined));
    if (until < startMs && Number.isFinite(startMs)) {
      const start = `${source.name} starts at ${formatTime(startMs)}`;
      throw new UsageError(`${start}, so it cannot show ${formatTime(until)}. That needs an older backup.`);
    }
  }
}

const noted = ({ commandNumber, timeMs, resp }: AofReader): NotedCommand => ({
  commandNumber,
  timeMs,
  text: showCommand(resp.args(), 5, 60),
});
