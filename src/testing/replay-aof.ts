import { type Replayed, replayLog } from "../aof/replay.js";
import type { FailedCommand } from "../aof/replayer.js";
import { UsageError } from "../base/errors.js";
import { Cache } from "../cache/cache.js";
import { createdAtMsIn } from "../directory/plan/aux-fields.js";
import { type PassedOverFile, partsAt } from "../directory/plan/parts-at.js";
import type { FileSystem } from "../disk/file-system.js";
import { nodeFileSystem } from "../disk/node-file-system.js";
import { MAX_DATABASE_COUNT } from "../engine/engine.js";
import { expireDue } from "../engine/expiry/due-keys.js";
import { attachNetwork } from "../server/attach.js";
import { Store } from "../store/store.js";
import { ManualClock } from "./manual-clock.js";

/** Options of `replayAof`. */
export interface ReplayAofOptions {
  /** Stops after this time, in Unix milliseconds. A log knows times to the second. Default: the end. */
  readonly untilMs?: number;
  /** Stops after the command with this number, from 1, as `ebbdb log` counts. Default: the end. */
  readonly untilCommand?: number;
  /** The numbers of commands to leave out. Default: none. */
  readonly skipCommands?: readonly number[];
  /** Whether to count and pass over EVAL and unknown commands, instead of rejecting. Default false. */
  readonly skipUnknownCommands?: boolean;
  /** The renames under which the log was written, as `{ FLUSHALL: "wipe" }`. Default: none. */
  readonly renamedCommands?: Readonly<Record<string, string>>;
  /** A master removes the keys that had expired at that moment, and a replica hides them. Default "master". */
  readonly role?: "master" | "replica";
  /** Where to read. Default: the real disk. */
  readonly fileSystem?: FileSystem;
}

/** What `replayAof` gives. */
export interface ReplayedAof {
  /** The contents, in memory only. Close it when you are done. */
  readonly cache: Cache;
  /** The cache's clock. It stands at `untilMs`, else at the time of the last command reached, else at the real time. */
  readonly clock: ManualClock;
  /** The number of the last command that was reached. */
  readonly commandCount: number;
  /** How many commands failed. */
  readonly failedCommandCount: number;
  /** The first hundred of them. */
  readonly failedCommands: readonly FailedCommand[];
  /** How often each unknown command was passed over, by its name in capitals. */
  readonly skippedCommands: Readonly<Record<string, number>>;
  /** Whether the replay ended at a torn tail. */
  readonly hasTornTail: boolean;
  /** The files of the folder that were not read. */
  readonly passedOver: readonly PassedOverFile[];
}

/**
 * The cache as it was at some point of a log. `path` is an AOF file, a manifest, an AOF folder or a data directory, and
 * is only read. A transaction that is open at that point is left out. The end of a data directory is what `open()` would
 * load, even where that is the dump.
 */
export async function replayAof(path: string, options: ReplayAofOptions = {}): Promise<ReplayedAof> {
  const { skipUnknownCommands, renamedCommands } = options;
  const { untilMs, untilCommand, skipCommands = [], role = "master", fileSystem = nodeFileSystem } = options;
  for (const number of [untilCommand ?? 0, ...skipCommands]) {
    if (!Number.isInteger(number) || number < 0) throw new UsageError(`${String(number)} is not a command's number.`);
  }
  const clock = new ManualClock(untilMs);
  const needsLog = untilMs !== undefined || untilCommand !== undefined || skipCommands.length > 0;
  const { parts, passedOver } = await partsAt(fileSystem, path, needsLog);
  const store = await Store.open({ now: clock.now, role, databases: MAX_DATABASE_COUNT }, { keepsRedisDefaults: true });
  const { engine, background } = store;
  try {
    background.stop(); // Nothing may expire before the last command.
    const replayed = await replayLog(engine, parts, {
      untilMs,
      untilCommand,
      skipCommands,
      skipUnknownCommands,
      renamedCommands,
    });
    clock.setMs(momentOf(replayed, path, untilMs) ?? clock.now());
    engine.inUnit("client", () => expireDue(engine, engine.nowMs, () => true));
    background.start();
    const { replayer, commandCount, ending } = replayed;
    return {
      cache: new Cache(store, attachNetwork(store)),
      clock,
      commandCount,
      failedCommandCount: replayer.failedCount,
      failedCommands: replayer.failures,
      skippedCommands: Object.fromEntries(replayer.skippedByName),
      passedOver,
      hasTornTail: ending?.problem !== undefined,
    };
  } catch (error) {
    await store.close();
    throw error;
  }
}

function momentOf({ timeMs, baseAux, commandCount }: Replayed, path: string, untilMs?: number): number | undefined {
  const baseMs = baseAux && createdAtMsIn(baseAux);
  if (untilMs === undefined) return timeMs ?? (commandCount === 0 ? baseMs : undefined);
  if (baseMs !== undefined && untilMs < baseMs) {
    throw new UsageError(`${path} was rewritten at ${baseMs} ms, and holds no history from before. Use an older copy.`);
  }
  if (commandCount > 0 && timeMs === undefined) {
    throw new UsageError(
      `${path} has no #TS lines up to that time, so it cannot be cut by time. Use \`untilCommand\`.`,
    );
  }
  return untilMs;
}
