/** Loads the truth of a plan into the engine, by the rules of its role. It changes no file. */
import { partOnDisk } from "../../aof/feed.js";
import type { AofEnding } from "../../aof/reader.js";
import { type Replayed, replayLog } from "../../aof/replay.js";
import { CorruptFileError } from "../../base/errors.js";
import { asDiskError } from "../../disk/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { readPassingChunks } from "../../disk/files.js";
import { LoadShedder } from "../../engine/eviction/load-shedder.js";
import { loadRdb } from "../../rdb/loader.js";
import type { Host } from "../host.js";
import { type Aux, createdAtMsIn } from "../plan/aux-fields.js";
import type { FoundDump } from "../plan/find-dump.js";
import type { FoundLog, LogFile } from "../plan/find-log.js";
import type { Plan } from "../plan/plan.js";
import type { Recovery } from "./result.js";

export interface Loaded {
  readonly counts: Omit<Recovery, "tornTail" | "passedOver" | "setAside" | "seededAof" | "durationMs" | "warnings">;
  /** Set where the log was loaded. Its problem, if any, is a torn tail that is still to be cut. */
  readonly ending: AofEnding | undefined;
  /** Whether keys were evicted on the way. No log says so, so nothing may be added to the one that was loaded. */
  readonly isPartial?: boolean;
  /** Of the dump or the base. */
  readonly aux?: Aux | undefined;
  /** That of the last `#TS` line, or else of the snapshot. */
  readonly timeMs?: number | undefined;
}

const NOTHING: Loaded["counts"] = {
  source: "empty",
  files: [],
  keyCount: 0,
  expiredKeyCount: 0,
  commandCount: 0,
  unverifiedCommandCount: 0,
  failedCommandCount: 0,
  failedCommands: [],
  skippedCommands: {},
  brokenHeader: undefined,
};

/** Under a limit it evicts as it goes, and starts again without doing so if the log turns out not to allow that. */
export async function loadTruth(store: Host, fileSystem: FileSystem, plan: Plan): Promise<Loaded> {
  const shedder = new LoadShedder(store.engine);
  const loaded = await loadFiles(store, fileSystem, plan);
  const outcome = shedder.finish();
  return outcome === "spoiled" ? loadFiles(store, fileSystem, plan) : { ...loaded, isPartial: outcome === "partial" };
}

async function loadFiles(store: Host, fileSystem: FileSystem, { truth, log, dumps }: Plan): Promise<Loaded> {
  try {
    if (truth === "aof") return await loadLog(store, fileSystem, log as FoundLog);
    if (truth === "rdb") return await loadDump(store, fileSystem, dumps.dump as FoundDump);
    return { counts: NOTHING, ending: undefined };
  } catch (error) {
    const path = truth === "aof" ? log?.path : dumps.dump?.path;
    throw asDiskError(
      error,
      `Could not load ${path}`,
      "Nothing was changed. Check the files' permissions, and the disk.",
    );
  }
}

export function replayFiles(store: Host, fileSystem: FileSystem, files: readonly LogFile[]): Promise<Replayed> {
  const { settings } = store.config;
  return replayLog(
    store.engine,
    files.map((file) => partOnDisk(fileSystem, file)),
    {
      skipUnknownCommands: settings.aofSkipUnknownCommands,
      renamedCommands: settings.aofRenamedCommands,
      adviceOnUnknown:
        "Have the server rewrite the log (BGREWRITEAOF), give any renames with `aofRenamedCommands`, " +
        "or skip such commands, and lose what they wrote, with `aofSkipUnknownCommands: true`.",
    },
  );
}

async function loadDump(
  { engine }: Host,
  fileSystem: FileSystem,
  { path, sizeBytes, aux }: FoundDump,
): Promise<Loaded> {
  const chunks = readPassingChunks(fileSystem, path);
  const options = { file: path, sizeBytes, skipExpired: engine.role === "master" };
  const { keyCount, expiredKeyCount } = await loadRdb(engine, chunks, options).finally(() => chunks.return());
  const counts = { ...NOTHING, source: "rdb", files: [path], keyCount, expiredKeyCount } as const;
  return { counts, ending: undefined, aux, timeMs: createdAtMsIn(aux) };
}

async function loadLog(store: Host, fileSystem: FileSystem, log: FoundLog): Promise<Loaded> {
  const { replayer, commandCount, ending, timeMs } = await replayFiles(store, fileSystem, log.files);
  const { problem, unverifiedCommands, brokenHeader } = ending as AofEnding;
  if (problem !== undefined && !store.config.settings.aofLoadTruncated) {
    const nextStep = "Nothing was changed. This is a torn tail: open with `aofLoadTruncated: true` to cut it off.";
    throw new CorruptFileError(problem.problem, problem.file, problem.offsetBytes, nextStep);
  }
  const counts = {
    ...NOTHING,
    source: "aof",
    files: log.files.map(({ path }) => path),
    keyCount: store.engine.keyCount,
    commandCount,
    unverifiedCommandCount: unverifiedCommands,
    failedCommandCount: replayer.failedCount,
    failedCommands: replayer.failures,
    skippedCommands: Object.fromEntries(replayer.skippedByName),
    brokenHeader,
  } as const;
  return { counts, ending, aux: log.baseAux, timeMs: timeMs ?? createdAtMsIn(log.baseAux) };
}
