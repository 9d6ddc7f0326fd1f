import type { FailedCommand } from "../../aof/replayer.js";
import { describePassedOver } from "../plan/plan.js";
import type { Loaded } from "./load.js";
import type { Moves } from "./tidy.js";

/** What `open()` found in the directory, and what it did about it. */
export interface Recovery {
  /** What was loaded: the log, the dump, or nothing because the directory held neither. */
  readonly source: "empty" | "rdb" | "aof";
  /** The paths that were loaded, in order. */
  readonly files: readonly string[];
  /** Keys in all databases when loading ended. After a log, that includes expired keys that are about to go. */
  readonly keyCount: number;
  /** Keys of a dump that a master left out because their deadline had passed. */
  readonly expiredKeyCount: number;
  /** Commands replayed from the log, with SELECT, MULTI and EXEC. */
  readonly commandCount: number;
  /** Those of them that no checksum covers, because Redis wrote them. */
  readonly unverifiedCommandCount: number;
  /** Commands that failed in replay. */
  readonly failedCommandCount: number;
  /** The first hundred of them. */
  readonly failedCommands: readonly FailedCommand[];
  /** How often each unknown command was passed over under `aofSkipUnknownCommands`, by its name in capitals. */
  readonly skippedCommands: Readonly<Record<string, number>>;
  /** Set if a crash had left the log's end half written. */
  readonly tornTail: TornTailRecovery | undefined;
  /** A broken `#CRC` line that loading went past, as after Redis has cut a batch or an fsync has failed. */
  readonly brokenHeader: { readonly file: string; readonly offsetBytes: number } | undefined;
  /** Where there was both a dump and a log: the one that was not loaded, and why. See `setAside` for where it went. */
  readonly passedOver: { readonly file: string; readonly reason: string } | undefined;
  /**
   * The paths of all that has been set aside in the directory, by this start, an earlier one or the running cache: dumps
   * and logs that were not loaded, and may hold data of their own. ebbdb never reads or removes them.
   */
  readonly setAside: readonly string[];
  /** The paths of every torn tail that has been cut in the directory, also by a start that then failed or was killed. */
  readonly sideFiles: readonly string[];
  /** Whether a new log has been written from what was loaded. */
  readonly seededAof: boolean;
  /** How long loading took, in milliseconds. */
  readonly durationMs: number;
  /** One sentence for each thing above that deserves a line in your log. Empty after an ordinary start. */
  readonly warnings: readonly string[];
}

/** Bytes that were taken off the end of one of the log's files. */
export interface Cut {
  /** The path of the file that was cut. */
  readonly file: string;
  /** Where it was cut, which is its new length. */
  readonly offsetBytes: number;
  /** How many bytes were taken off. */
  readonly removedBytes: number;
  /** The path of the file that holds those bytes, which ebbdb never reads or removes. Undefined while they are still in place. */
  readonly sideFile: string | undefined;
}

/** What was cut from the log, and where it went. */
export interface TornTailRecovery extends Cut {
  /** What was wrong with the first bytes that could not be read. */
  readonly problem: string;
  /** Cuts in later files, whose commands came after the lost ones. Only a crash during a rewrite leaves any. */
  readonly laterCuts: readonly Cut[];
}

const NO_MOVES: Moves = new Map();

/** `moves` and `sideFiles` say what has been done about the findings so far. */
export function reportOf(loaded: Loaded, moves = NO_MOVES, sideFiles = NO_MOVES): Recovery {
  const { plan, ending, findings } = loaded;
  const [cut, ...laterCuts] = (ending?.files ?? [])
    .filter(({ keptBytes, sizeBytes }) => keptBytes < sizeBytes)
    .map(({ file, keptBytes, sizeBytes }) => ({
      file,
      offsetBytes: keptBytes,
      removedBytes: sizeBytes - keptBytes,
      sideFile: sideFiles.get(file),
    }));
  const loser = plan.passedOver.find(({ role }) => role === "dump" || role === "log");
  const recovery = {
    ...loaded.recovery,
    tornTail: ending?.problem && cut && { ...cut, problem: ending.problem.problem, laterCuts },
    passedOver: loser && { file: loser.file, reason: loser.reason },
    setAside: [...new Set([...plan.setAside, ...moves.values()])],
    sideFiles: [...plan.sideFiles, ...sideFiles.values()],
  };
  const ofFindings = findings.map((each) => {
    const moved = moves.has(each.file) ? ` It is set aside in ${moves.get(each.file)}.` : "";
    return `${describePassedOver(plan, each)}${moved} ${each.nextStep}`;
  });
  return { ...recovery, warnings: [...(loaded.remarks ?? []), ...warningsOf(recovery), ...ofFindings] };
}

function warningsOf({
  tornTail,
  brokenHeader,
  failedCommands,
  failedCommandCount,
  skippedCommands,
}: Recovery): string[] {
  const warnings: string[] = [];
  for (const { file, offsetBytes, removedBytes, sideFile } of tornTail ? [tornTail, ...tornTail.laterCuts] : []) {
    const tail = `a torn tail of ${removedBytes} bytes from ${file} at byte ${offsetBytes}`;
    warnings.push(sideFile === undefined ? `Left out ${tail}.` : `Cut ${tail}, into ${sideFile}.`);
  }
  if (brokenHeader !== undefined) {
    const { file, offsetBytes } = brokenHeader;
    warnings.push(`Read on past a broken #CRC line in ${file} at byte ${offsetBytes}.`);
  }
  if (failedCommandCount > 0) {
    const [{ file, offsetBytes, message }] = failedCommands;
    const first = `the first in ${file} at byte ${offsetBytes}: ${JSON.stringify(message)}`;
    warnings.push(`Commands that failed in replay: ${failedCommandCount}, ${first}.`);
  }
  const skipped = Object.entries(skippedCommands).map(([name, count]) => `${JSON.stringify(name)} (${count})`);
  if (skipped.length > 0) warnings.push(`Skipped commands that ebbdb cannot run: ${skipped.join(", ")}.`);
  return warnings;
}
