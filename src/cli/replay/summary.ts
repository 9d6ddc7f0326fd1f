import { formatTable } from "../text/table.js";
import { formatTime } from "../text/time.js";
import { counted, formatCount } from "../text/units.js";
import type { NotedCommand } from "./replay-watch.js";

/** Also what `--json` prints. */
export interface ReplaySummary {
  readonly commands: number;
  readonly failedCommands: number;
  readonly lastTimeMs: number | undefined;
  readonly stoppedBefore: NotedCommand | undefined;
  /** The number of a MULTI whose EXEC was not reached. */
  readonly openTransaction: number | undefined;
  readonly skipped: readonly NotedCommand[];
  /** Undefined where every key was kept. */
  readonly judgedAtMs: number | undefined;
  readonly keys: number;
  readonly expiredKeys: number;
  readonly keysByDb: Readonly<Record<number, number>>;
  readonly output: { readonly path: string; readonly format: string } | undefined;
}

const at = (timeMs: number | undefined): string => (timeMs === undefined ? "" : ` at ${formatTime(timeMs)}`);
const describe = ({ commandNumber, timeMs, text }: NotedCommand): string =>
  `command ${commandNumber}${at(timeMs)}: ${text}`;

export function summaryAsText(summary: ReplaySummary): string[] {
  const { commands, failedCommands, lastTimeMs, stoppedBefore, openTransaction, judgedAtMs, output } = summary;
  const last = lastTimeMs === undefined ? "" : `, the last${at(lastTimeMs)}`;
  const failed = failedCommands === 0 ? "" : `; ${formatCount(failedCommands)} failed`;
  const rows = [["Replayed", counted(commands - summary.skipped.length, "command") + last + failed]];
  for (const command of summary.skipped) rows.push(["Skipped", describe(command)]);
  if (stoppedBefore !== undefined) rows.push(["Stopped", `before ${describe(stoppedBefore)}`]);
  if (openTransaction !== undefined) {
    rows.push(["Left out", `the transaction from command ${openTransaction} on, whose EXEC was not reached`]);
  }
  const dropped = `${counted(summary.expiredKeys, "expired key")} dropped`;
  rows.push([
    "Deadlines",
    judgedAtMs === undefined ? "not judged, so every key is kept" : `judged${at(judgedAtMs)}; ${dropped}`,
  ]);
  const databases = Object.entries(summary.keysByDb).map(([db, keys]) => `${formatCount(keys)} in db ${db}`);
  rows.push(["Result", counted(summary.keys, "key") + (databases.length > 1 ? `: ${databases.join(", ")}` : "")]);
  if (output !== undefined) rows.push(["Wrote", `${output.path}, as ${output.format}`]);
  return formatTable("ll", rows, "");
}
