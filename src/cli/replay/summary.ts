import type { NotedCommand, Revision } from "../../aof/history/revision.js";
import { formatTime } from "../../base/format-time.js";
import { showCommand } from "../text/safe-text.js";
import { counted, formatCount, formatTable } from "../text/units.js";

const MAX_SHOWN_SKIPS = 10;

interface ShownCommand {
  readonly commandNumber: number;
  readonly timeMs: number | undefined;
  readonly text: string;
}

/** Also what `--json` prints. A log that is copied is not run, so it has no figures of keys. */
export interface ReplaySummary {
  readonly commands: number;
  readonly failedCommands?: number;
  readonly lastTimeMs: number | undefined;
  readonly stoppedBefore: ShownCommand | undefined;
  /** The number of a MULTI whose EXEC was not reached. */
  readonly openTransaction: number | undefined;
  readonly skippedCommands: number;
  /** The first thousand. */
  readonly skipped: readonly ShownCommand[];
  /** Undefined where every key was kept. */
  readonly judgedAtMs?: number;
  readonly keys?: number;
  readonly expiredKeys?: number;
  readonly keysByDb?: Readonly<Record<number, number>>;
  readonly output?: {
    readonly path: string;
    readonly format: string;
    readonly keys?: number;
    readonly howToUse: readonly string[];
  };
}

const shown = ({ args, ...place }: NotedCommand): ShownCommand => ({ ...place, text: showCommand(args, 5, 60) });

export const summaryOf = (revision: Revision): ReplaySummary => ({
  commands: revision.commandCount,
  lastTimeMs: revision.timeMs,
  stoppedBefore: revision.stoppedBefore && shown(revision.stoppedBefore),
  openTransaction: revision.openTransaction,
  skippedCommands: revision.skippedCount,
  skipped: revision.skipped.map(shown),
});

const at = (timeMs: number | undefined): string => (timeMs === undefined ? "" : ` at ${formatTime(timeMs)}`);
const describe = ({ commandNumber, timeMs, text }: ShownCommand): string =>
  `command ${commandNumber}${at(timeMs)}: ${text}`;

export function summaryAsText(summary: ReplaySummary): string[] {
  const { commands, failedCommands, skippedCommands, lastTimeMs, stoppedBefore, openTransaction, keys } = summary;
  const { judgedAtMs, expiredKeys = 0, keysByDb = {}, output } = summary;
  const last = lastTimeMs === undefined ? "" : `, the last${at(lastTimeMs)}`;
  const failed = failedCommands ? `; ${formatCount(failedCommands)} failed` : "";
  const rows = [
    [keys === undefined ? "Copied" : "Replayed", counted(commands - skippedCommands, "command") + last + failed],
  ];
  for (const command of summary.skipped.slice(0, MAX_SHOWN_SKIPS)) rows.push(["Skipped", describe(command)]);
  if (skippedCommands > MAX_SHOWN_SKIPS) rows.push(["Skipped", `${counted(skippedCommands, "command")} in all`]);
  if (stoppedBefore !== undefined) rows.push(["Stopped", `before ${describe(stoppedBefore)}`]);
  if (openTransaction !== undefined) {
    rows.push(["Left out", `the transaction from command ${openTransaction} on, whose EXEC was not reached`]);
  }
  if (keys !== undefined) {
    const judged = `judged${at(judgedAtMs)}; ${counted(expiredKeys, "expired key")} dropped`;
    rows.push(["Deadlines", judgedAtMs === undefined ? "not judged, so every key is kept" : judged]);
    const databases = Object.entries(keysByDb).map(([db, count]) => `${formatCount(count)} in db ${db}`);
    rows.push(["Result", counted(keys, "key") + (databases.length > 1 ? `: ${databases.join(", ")}` : "")]);
  }
  if (output !== undefined) {
    const chosen = output.keys === keys ? "" : `, with ${counted(output.keys ?? 0, "key")}`;
    rows.push(["Wrote", `${output.path}, as ${output.format}${chosen}`]);
  }
  return [...formatTable("ll", rows, ""), ...(output?.howToUse ?? [])];
}
