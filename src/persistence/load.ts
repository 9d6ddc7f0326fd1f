/** Loads a directory into the engine by the rules of its role. Only once all of it has been read is anything repaired. */
import { partOnDisk } from "../aof/feed.js";
import type { LogFile } from "../aof/find-log.js";
import type { AofEnding } from "../aof/reader.js";
import { type Replayed, replayLog } from "../aof/replay.js";
import { cutTornTails } from "../aof/torn-tail.js";
import { CorruptFileError } from "../base/errors.js";
import type { FileSystem } from "../base/file-system.js";
import { readChunks } from "../base/files.js";
import { isDumpNewer, type LogPosition } from "../datadir/dump-mark.js";
import { type FoundDump, findUnreadFile, identify, type Survey } from "../datadir/survey.js";
import { loadRdb } from "../rdb/loader.js";
import type { Host } from "./host.js";
import { type Recovery, warningsOf } from "./recovery.js";

export interface Loaded {
  readonly recovery: Omit<Recovery, "seededAof" | "durationMs">;
  /** The directory as it is after any repair. */
  readonly survey: Survey;
  /** Set where the log was loaded. */
  readonly ending: AofEnding | undefined;
}

const NOTHING: Loaded["recovery"] = {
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
  warnings: [],
};

export function loadDirectory(store: Host, fileSystem: FileSystem, survey: Survey): Promise<Loaded> {
  if (survey.choice === "empty") {
    const unread = findUnreadFile(fileSystem, survey.layout);
    const settings = "`dir`, `dbfilename`, `appenddirname` and `appendfilename`";
    const warnings =
      unread === undefined ? [] : [`Started empty, although ${JSON.stringify(unread)} is there. Check ${settings}.`];
    return Promise.resolve({ recovery: { ...NOTHING, warnings }, survey, ending: undefined });
  }
  return survey.choice === "aof" ? loadLog(store, fileSystem, survey) : loadDump(store, fileSystem, survey);
}

export function replayFiles(store: Host, fileSystem: FileSystem, files: readonly LogFile[]): Promise<Replayed> {
  return replayLog(
    store.engine,
    files.map((file) => partOnDisk(fileSystem, file)),
    {
      skipUnknownCommands: store.config.settings.aofSkipUnknownCommands,
      renamedCommands: store.config.settings.aofRenamedCommands,
      renameOptionName: "`aofRenamedCommands`",
      skipOptionName: "`aofSkipUnknownCommands: true`",
    },
  );
}

async function loadDump(store: Host, fileSystem: FileSystem, survey: Survey): Promise<Loaded> {
  const { engine } = store;
  const { path, sizeBytes } = survey.dump as FoundDump;
  const chunks = readChunks(fileSystem, path);
  const options = { file: path, sizeBytes, skipExpired: engine.role === "master" };
  const { keyCount, expiredKeyCount } = await loadRdb(engine, chunks, options).finally(() => chunks.return());
  const logPath = survey.log?.manifest ? survey.layout.manifestPath : survey.layout.singleFilePath;
  const found = { ...NOTHING, source: "rdb", files: [path], keyCount, expiredKeyCount } as const;
  return { recovery: withPassedOver(found, survey, logPath), survey, ending: undefined };
}

async function loadLog(store: Host, fileSystem: FileSystem, survey: Survey): Promise<Loaded> {
  const { dump } = survey;
  const log = survey.log as NonNullable<Survey["log"]>;
  const { replayer, commandCount, ...replayed } = await replayFiles(store, fileSystem, log.files);
  const ending = replayed.ending as AofEnding;
  const { problem } = ending;
  const endAt = (index: number): LogPosition => ({ seq: log.files[index].seq, bytes: ending.files[index].keptBytes });
  if (problem !== undefined) {
    // The files' sizes made the log look newer. What can be read of it may still end before the dump.
    const readableEnd = endAt(ending.files.findIndex(({ file }) => file === problem.file));
    if (dump?.mark?.isLogOn && isDumpNewer(dump.mark, log.identity.id, readableEnd)) {
      const reason = "the log is torn before the point at which the dump was saved";
      return loadDump(store, fileSystem, { ...survey, choice: "rdb", reason });
    }
    if (!store.config.settings.aofLoadTruncated) {
      const nextStep = "Nothing was changed. This is a torn tail: open with `aofLoadTruncated: true` to cut it off.";
      throw new CorruptFileError(problem.problem, problem.file, problem.offsetBytes, nextStep);
    }
  }
  const [cut, ...laterCuts] = await cutTornTails(fileSystem, survey.layout.dir, ending.files);
  const found = {
    ...NOTHING,
    source: "aof",
    files: log.files.map(({ path }) => path),
    keyCount: store.engine.keyCount,
    commandCount,
    unverifiedCommandCount: ending.unverifiedCommands,
    failedCommandCount: replayer.failedCount,
    failedCommands: replayer.failures,
    skippedCommands: Object.fromEntries(replayer.skippedByName),
    tornTail: problem && cut && { ...cut, problem: problem.problem, laterCuts },
    brokenHeader: ending.brokenHeader,
  } as const;
  const files = log.files.map((file, index) => ({ ...file, sizeBytes: ending.files[index].keptBytes }));
  const identity = cut?.file === files[0].path ? await identify(fileSystem, files[0]) : log.identity;
  return {
    recovery: withPassedOver({ ...found, warnings: warningsOf(found) }, survey, dump?.path),
    survey: { ...survey, log: { ...log, files, identity, end: endAt(files.length - 1) } },
    ending,
  };
}

function withPassedOver(found: Loaded["recovery"], survey: Survey, file: string | undefined): Loaded["recovery"] {
  const { reason, dump, log } = survey;
  if (reason === undefined || file === undefined) return found;
  // Where the files show which is newer, passing over the other loses nothing.
  const isSure = dump?.mark ? dump.mark.logId === log?.identity.id : dump?.fingerprint === log?.identity.seed;
  const warnings = isSure ? found.warnings : [...found.warnings, `Passed over ${file}: ${reason}.`];
  return { ...found, passedOver: { file, reason }, warnings };
}
