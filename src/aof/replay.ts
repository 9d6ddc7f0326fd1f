/** Replays a whole log into an engine, or what an editor makes of it. */
import type { ByteString } from "../base/bytes.js";
import type { Args } from "../engine/command-table.js";
import type { Engine } from "../engine/engine.js";
import { type LoadOptions, loadRdb } from "../rdb/loader.js";
import { type AofPart, feedLog } from "./feed.js";
import { type AofEnding, AofReader, damageError } from "./reader.js";
import { Replayer, type ReplayerOptions } from "./replayer.js";
import { SetBatch } from "./set-batch.js";

/** Stands between a log and its replay. */
export interface LogEditor {
  /** Sees the bytes of an RDB base or preamble go by. */
  watchBase(chunks: AsyncIterable<Uint8Array>, file: string): AsyncIterable<Uint8Array>;
  /** What to do at the reader's current command: run it, stop before it, or run these in its place. */
  edit(reader: AofReader): "keep" | "stop" | readonly Args[];
}

export interface ReplayOptions extends ReplayerOptions {
  readonly editor?: LogEditor;
  /** False runs each SET by itself, for a test to compare with. Default true. */
  readonly batchesSets?: boolean;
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
  const { editor } = options;
  const reader = new AofReader();
  const batch = options.batchesSets === false ? undefined : new SetBatch();
  const replayer = new Replayer(engine, options, batch);
  let baseAux: Replayed["baseAux"];
  let commandCount = 0;
  let timeMs: number | undefined;

  /** Returns false at the place to stop. */
  const applyCommands = (): boolean => {
    for (let item = reader.next(); item !== undefined; item = reader.next()) {
      if (item !== "command") continue;
      const edit = editor === undefined ? "keep" : editor.edit(reader);
      if (edit === "stop") return false;
      if (edit === "keep") replayer.apply(reader);
      else for (const args of edit) replayer.apply(reader, args);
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
    const chunks = editor?.watchBase(source, file) ?? source;
    const loaded = await loadRdb(engine, chunks, { ...options.baseOptions, file, skipExpired: false });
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
