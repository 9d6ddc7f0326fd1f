import { Revision } from "../aof/history/revision.js";
import { replayLog } from "../aof/replay.js";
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
import { checkOptions, kindOf } from "../store/calls/arguments.js";
import { Store } from "../store/store.js";
import { ManualClock } from "./manual-clock.js";

/** Options of `replayAof`. */
export interface ReplayAofOptions {
  /** Stops after this time, in Unix milliseconds. A log knows times to the second. Default: the end. */
  readonly untilMs?: number;
  /** Stops after the command with this number, from 1, as `ebbdb log` counts. Default: the end. */
  readonly untilCommand?: number;
  /** The numbers of commands to leave out. A key that comes back expires when it would have. Default: none. */
  readonly skipCommands?: readonly number[];
  /** Whether to count and pass over unknown commands, instead of rejecting. Default false. */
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
  checkReplayOptions(options);
  const { untilMs, untilCommand, skipCommands = [], skipUnknownCommands, renamedCommands } = options;
  const { role = "master", fileSystem = nodeFileSystem } = options;
  const clock = new ManualClock(untilMs);
  const needsLog = untilMs !== undefined || untilCommand !== undefined || skipCommands.length > 0;
  const { parts, passedOver } = await partsAt(fileSystem, path, needsLog);
  const store = await Store.open({ now: clock.now, role, databases: MAX_DATABASE_COUNT }, { keepsRedisDefaults: true });
  const { engine, background } = store;
  try {
    background.stop(); // Nothing may expire before the last command.
    const skipRanges = skipCommands.map((number) => [number, number] as const);
    const editor = new Revision(path, { untilMs, untilCommand, skipRanges, renamedCommands });
    const replayed = await replayLog(engine, parts, { editor, skipUnknownCommands, renamedCommands });
    const { replayer, commandCount, ending, timeMs, baseAux } = replayed;
    const baseMs = baseAux && createdAtMsIn(baseAux);
    editor.finish(baseMs);
    clock.setMs(untilMs ?? timeMs ?? (commandCount === 0 ? baseMs : undefined) ?? clock.now());
    engine.inUnit("client", () => expireDue(engine, engine.nowMs, () => true));
    background.start();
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

const isCount = (value: unknown, least: number): boolean => Number.isSafeInteger(value) && (value as number) >= least;
const isRecord = (value: unknown): value is object => typeof value === "object" && value !== null;

const EXPECTED: Record<keyof ReplayAofOptions, readonly [what: string, fits: (value: unknown) => boolean]> = {
  untilMs: ["a time in Unix milliseconds", (value) => Number.isFinite(value) && (value as number) >= 0],
  untilCommand: ["a command's number", (value) => isCount(value, 0)],
  skipCommands: [
    "an array of commands' numbers, from 1",
    (value) => Array.isArray(value) && value.every((each) => isCount(each, 1)),
  ],
  skipUnknownCommands: ["true or false", (value) => typeof value === "boolean"],
  renamedCommands: [
    'an object such as { FLUSHALL: "wipe" }',
    (value) => isRecord(value) && Object.values(value).every((name) => typeof name === "string"),
  ],
  role: ['"master" or "replica"', (value) => value === "master" || value === "replica"],
  fileSystem: ["a FileSystem", isRecord],
};

function checkReplayOptions(options: ReplayAofOptions): void {
  const names = Object.keys(EXPECTED) as (keyof ReplayAofOptions)[];
  checkOptions(options, names);
  for (const name of names) {
    const [value, [what, fits]] = [options[name], EXPECTED[name]];
    if (value === undefined || fits(value)) continue;
    throw new UsageError(
      `The option ${name} must be ${what}, and is ${typeof value === "number" ? value : kindOf(value)}.`,
    );
  }
}
