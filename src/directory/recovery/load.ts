/** Loads the truth of a plan into the engine, by the rules of its role, and says what that showed. It changes no file. */
import type { Excerpt } from "../../aof/batch-header.js";
import { partOnDisk } from "../../aof/feed.js";
import type { AofEnding } from "../../aof/reader.js";
import { type Replayed, replayLog } from "../../aof/replay.js";
import { CorruptFileError, EbbdbError } from "../../base/errors.js";
import { asDiskError } from "../../disk/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { readPassingChunks } from "../../disk/files.js";
import { LoadShedder } from "../../engine/eviction/load-shedder.js";
import { loadRdb } from "../../rdb/loader.js";
import { loadUsage } from "../dump/snapshots.js";
import type { LiveStore } from "../live-store.js";
import { createdAtMsIn, excerptAt, isForValkey } from "../plan/aux-fields.js";
import type { FoundDump } from "../plan/find-dump.js";
import type { FoundLog, LogFile } from "../plan/find-log.js";
import { type PassedOver, type Plan, pathOfTruth } from "../plan/plan.js";
import type { Recovery } from "./report.js";
import * as lazySameContents from "./same-contents.js";

export interface Loaded {
  readonly plan: Plan;
  /** As far as loading tells. `reportOf` completes it. */
  readonly recovery: Recovery;
  /** Set where the log was loaded. Its problem, if any, is a torn tail that is still to be cut. */
  readonly ending: AofEnding | undefined;
  /** What was passed over and deserves a warning. */
  readonly findings: readonly PassedOver[];
  /** Further warnings. */
  readonly remarks?: readonly string[];
  /** Whether new writes may follow the log's, with no new base. */
  readonly mayAppend: boolean;
  readonly isLastWrittenByRedis: boolean;
  readonly isForValkey: boolean;
  /** That of the last `#TS` line, or else of the snapshot. */
  readonly timeMs: number | undefined;
}

const NOTHING: Recovery = {
  source: "empty",
  files: [],
  keyCount: 0,
  expiredKeyCount: 0,
  commandCount: 0,
  unverifiedCommandCount: 0,
  failedCommandCount: 0,
  failedCommands: [],
  skippedCommands: {},
  tornTail: undefined,
  brokenHeader: undefined,
  passedOver: undefined,
  setAside: [],
  sideFiles: [],
  seededAof: false,
  durationMs: 0,
  warnings: [],
};

export async function load(store: LiveStore, fileSystem: FileSystem, plan: Plan): Promise<Loaded> {
  // Redis with its AOF on also saves a dump as it stops. Only the contents show that it adds nothing to the log.
  if (plan.ifLogEqualsDump !== undefined) {
    const loaded = await load(store, fileSystem, plan.ifLogEqualsDump).catch((error: unknown) => {
      if (!(error instanceof EbbdbError)) throw error;
    });
    if (loaded && !loaded.findings.some(({ role }) => role === "dump")) return loaded;
    store.engine.clear();
  }
  // Under a limit it evicts as it goes, and starts again without doing so if the log turns out not to allow that.
  const shedder = new LoadShedder(store.engine);
  let outcome: ReturnType<LoadShedder["finish"]> | undefined;
  let read = await readTruth(store, fileSystem, plan).finally(() => {
    outcome = shedder.finish();
  });
  if (outcome === "spoiled") read = await readTruth(store, fileSystem, plan);

  const { truth, log, passedOver } = plan;
  const { dump } = plan.dumps;
  const { ending } = read;
  const aux = truth === "aof" ? log?.baseAux : dump?.aux;
  await loadUsage(store, fileSystem, plan.layout.dir, aux);
  const doubted = passedOver.find(({ role, standing }) => role === "dump" && standing === "at risk");
  const isDumpEqual = doubted && dump && log && (await lazySameContents.isMomentOfLog(store, fileSystem, dump, log));
  const isDumpOfRedis = dump !== undefined && dump.bookmark === undefined && dump.fault === undefined;
  const isLogOfRedis =
    ending?.files.findLast(({ keptBytes }) => keptBytes > 0)?.endsUnverified ||
    (ending?.verifiedBatches === 0 && !log?.identity.isOurs);
  // A base names the start of its incr file, and an equal dump. No log says which keys were evicted while loading.
  const hasLostIncrId = log?.identity.incrId !== undefined && !ending?.files[1]?.keptBytes;
  return {
    ...read,
    plan,
    findings: passedOver.filter((each) => each.standing !== "held" && !(each === doubted && isDumpEqual)),
    mayAppend: !(ending?.brokenHeader || outcome === "partial" || hasLostIncrId || isDumpEqual),
    isLastWrittenByRedis: isLogOfRedis || (isDumpOfRedis && (truth === "rdb" || doubted !== undefined)),
    // A base of commands does not say who wrote it.
    isForValkey: isForValkey(aux?.size ? aux : (dump?.aux ?? new Map())),
    timeMs: read.timeMs ?? (aux && createdAtMsIn(aux)),
  };
}

/** The log as it will be once its torn tail is cut, with what a bookmark needs to tell it from any copy. */
export async function keptLogOf(
  { plan, ending, findings }: Loaded,
  fileSystem: FileSystem,
  appendonly: boolean,
): Promise<FoundLog | undefined> {
  const { log, dumps } = plan;
  if (log === undefined) return undefined;
  const files = log.files.map((file, i) => ({ ...file, sizeBytes: ending?.files[i].keptBytes ?? file.sizeBytes }));
  const { path, sizeBytes } = files.at(-1) as LogFile;
  const { chainEnd, endsUnverified } = ending?.files.at(-1) ?? {};
  let excerpt: Excerpt | undefined;
  if (chainEnd?.isLinked && !endsUnverified) {
    excerpt = await excerptAt(fileSystem, path, chainEnd.offsetBytes, chainEnd.headerBytes);
  } else if (ending === undefined && !findings.some(({ role }) => role === "log")) {
    excerpt = dumps.dump?.bookmark?.excerpt;
  } else if (ending !== undefined && !appendonly) excerpt = await excerptAt(fileSystem, path, 0, sizeBytes);
  return { ...log, files, end: { ...log.end, bytes: sizeBytes, excerpt } };
}

export function replayFiles(store: LiveStore, fileSystem: FileSystem, files: readonly LogFile[]): Promise<Replayed> {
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

type Read = Pick<Loaded, "recovery" | "ending" | "timeMs">;

async function readTruth(store: LiveStore, fileSystem: FileSystem, plan: Plan): Promise<Read> {
  try {
    if (plan.truth === "aof") return await readLog(store, fileSystem, plan.log as FoundLog);
    const recovery = plan.truth === "rdb" ? await readDump(store, fileSystem, plan.dumps.dump as FoundDump) : NOTHING;
    return { recovery, ending: undefined, timeMs: undefined };
  } catch (error) {
    const nextStep = "Nothing was changed. Check the files' permissions, and the disk.";
    throw asDiskError(error, `Could not load ${pathOfTruth(plan)}`, nextStep);
  }
}

async function readDump(
  { engine }: LiveStore,
  fileSystem: FileSystem,
  { path, sizeBytes }: FoundDump,
): Promise<Recovery> {
  const chunks = readPassingChunks(fileSystem, path);
  const options = { file: path, sizeBytes, skipExpired: engine.role === "master" };
  const { keyCount, expiredKeyCount } = await loadRdb(engine, chunks, options).finally(() => chunks.return());
  return { ...NOTHING, source: "rdb", files: [path], keyCount, expiredKeyCount };
}

async function readLog(store: LiveStore, fileSystem: FileSystem, log: FoundLog): Promise<Read> {
  const { replayer, commandCount, ending, timeMs } = await replayFiles(store, fileSystem, log.files);
  const { problem, unverifiedCommands, brokenHeader } = ending as AofEnding;
  if (problem !== undefined && !store.config.settings.aofLoadTruncated) {
    const nextStep = "Nothing was changed. This is a torn tail: open with `aofLoadTruncated: true` to cut it off.";
    throw new CorruptFileError(problem.problem, problem.file, problem.offsetBytes, nextStep);
  }
  const recovery: Recovery = {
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
  };
  return { recovery, ending, timeMs };
}
