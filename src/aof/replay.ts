/** Replays a whole log into an engine, or its start up to a time or a command. */
import type { ByteString } from "../base/bytes.js";
import type { Engine } from "../engine/engine.js";
import { type LoadOptions, loadRdb } from "../rdb/loader.js";
import { type AofPart, feedLog } from "./feed.js";
import { type AofEnding, AofReader, damageError } from "./reader.js";
import { Replayer, type ReplayerOptions } from "./replayer.js";
import { SetBatch } from "./set-batch.js";

export interface ReplayOptions extends ReplayerOptions {
  /** Stops before the first command whose `#TS` line is later than this, in Unix milliseconds. */
  readonly untilMs?: number;
  /** Stops after the command with this number. A transaction that is open then is not applied. */
  readonly untilCommand?: number;
  /** The numbers of commands to leave out. */
  readonly skipCommands?: readonly number[];
  /** Sees each command that is read, also one that is then skipped or that we stop before. */
  readonly onCommand?: (reader: AofReader) => void;
  /** For the reading of an RDB base or preamble. */
  readonly baseOptions?: Omit<LoadOptions, "file" | "sizeBytes" | "skipExpired">;
}

export interface Replayed {
  /** Holds the counts of failed and skipped commands. */
  readonly replayer: Replayer;
  /** The number of the last command that was reached. */
  readonly commandCount: number;
  /** The time of that command, where the log has `#TS` lines. */
  readonly timeMs: number | undefined;
  /** The aux fields of an RDB base or preamble. */
  readonly baseAux: ReadonlyMap<ByteString, ByteString> | undefined;
  /** Undefined where the replay stopped before the end. Its problem, if any, is a torn tail. */
  readonly ending: AofEnding | undefined;
}

/** The engine should be empty. Nothing expires, and nothing is logged. Throws at damage, and leaves a part applied. */
export async function replayLog(
  engine: Engine,
  parts: readonly AofPart[],
  options: ReplayOptions = {},
): Promise<Replayed> {
  const { untilMs = Number.POSITIVE_INFINITY, untilCommand = Number.POSITIVE_INFINITY } = options;
  const skipped = options.skipCommands?.length ? new Set(options.skipCommands) : undefined;
  const reader = new AofReader();
  const batch = options.onCommand === undefined ? new SetBatch() : undefined;
  const replayer = new Replayer(engine, options, batch);
  let baseAux: Replayed["baseAux"];
  let commandCount = 0;
  let timeMs: number | undefined;

  /** Returns false at the place to stop. */
  const applyCommands = (): boolean => {
    for (let item = reader.next(); item !== undefined; item = reader.next()) {
      if (item !== "command") continue;
      options.onCommand?.(reader);
      if (reader.commandNumber > untilCommand || (reader.timeMs ?? 0) > untilMs) return false;
      if (skipped === undefined || !skipped.has(reader.commandNumber)) replayer.apply(reader);
      commandCount = reader.commandNumber;
      timeMs = reader.timeMs;
    }
    return true;
  };
  const applyAvailable = (): boolean => {
    try {
      return applyCommands();
    } finally {
      batch?.end();
    }
  };
  const inputs = feedLog(reader, parts, async (source, file) => {
    const loaded = await loadRdb(engine, source, { ...options.baseOptions, file, skipExpired: false });
    baseAux = loaded.aux;
    return loaded;
  });
  for await (const _ of inputs) {
    if (!withoutLogging(engine, applyAvailable)) return { replayer, commandCount, timeMs, baseAux, ending: undefined };
  }
  const ending = reader.finish();
  if (ending.problem?.kind === "damaged") throw damageError(ending.problem);
  return { replayer, commandCount, timeMs, baseAux, ending };
}

/** One unit of history that reaches no log, no replica and no listener. */
function withoutLogging<Result>(engine: Engine, work: () => Result): Result {
  const { effects, keyEvents, writeCommands } = engine;
  const { isRecording } = effects;
  return engine.inUnit("log", () => {
    effects.isRecording = false;
    try {
      return keyEvents.muted(() => writeCommands.muted(work));
    } finally {
      effects.isRecording = isRecording;
    }
  });
}
