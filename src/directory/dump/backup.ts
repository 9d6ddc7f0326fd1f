/** Writes a copy of a running store as a data directory of its own. */
import { resolve } from "node:path";
import { crcInHex, crcOfBytes, randomId } from "../../aof/batch-header.js";
import { CorruptFileError, UsageError } from "../../base/errors.js";
import { endOfUnit } from "../../base/slices.js";
import { asDiskError } from "../../disk/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { expandHome, type FileContents, listIfPresent, replaceFile } from "../../disk/files.js";
import { nodeFileSystem } from "../../disk/node-file-system.js";
import { close, run, type Steps } from "../../disk/steps.js";
import type { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import { type DirectoryLock, lockDirectory } from "../guard/lock.js";
import { setAsideFile, setAsideLog } from "../guard/set-aside.js";
import type { LiveStore } from "../live-store.js";
import { LogFolder } from "../log/folder.js";
import { type Aux, auxOfBase, auxOfDump, BACKUP_FIELD, type Bookmark, NO_DUMP } from "../plan/aux-fields.js";
import { type FoundLog, holdsData } from "../plan/find-log.js";
import { Layout } from "../plan/layout.js";
import { lookAt } from "../plan/look.js";
import { readDirectory } from "../plan/plan.js";
import { tidy } from "../recovery/tidy.js";
import type { Snapshots } from "./snapshots.js";

export interface BackupSource {
  readonly store: LiveStore;
  readonly snapshots: Snapshots;
  readonly fileSystem: FileSystem;
  readonly sourceDir: string;
  /** With the AOF off, it shows the copy to be later than a log that has stopped, when it is put back beside that. */
  readonly bookmark?: () => Bookmark;
}

/**
 * The copy has a dump and, if the store has a log, a log with the same contents: Redis reads only one of the two,
 * and starts empty if that one is missing. An earlier copy of `sourceDir` is replaced, and any other data set aside.
 */
export async function writeBackup(source: BackupSource, target: string): Promise<void> {
  if (typeof target !== "string" || target === "") throw new UsageError("backup() takes the path of a directory.");
  try {
    await writeCopy(source, source.fileSystem === nodeFileSystem ? resolve(expandHome(target)) : target);
  } catch (error) {
    const nextStep = "The old files were kept. Check the disk and its space, then try again.";
    throw asDiskError(error, `Could not write a backup to ${target}`, nextStep);
  }
}

async function writeCopy(
  { store, snapshots, fileSystem, sourceDir, bookmark }: BackupSource,
  dir: string,
): Promise<void> {
  const { settings } = store.config;
  const layout = new Layout(dir, settings);
  const hasOldLog = listIfPresent(fileSystem, dir).includes(settings.appenddirname);
  const id = randomId();
  const incrId = randomId();
  const source = crcInHex(crcOfBytes(Buffer.from(sourceDir)));
  const snapshotWith = (aux: Record<string, string>): RdbSnapshot => snapshots.take({ ...aux, [BACKUP_FIELD]: source });
  if (store.engine.isInUnit) await endOfUnit();
  const { dump, base } = await snapshots.afterExpiry(undefined, () => {
    const hasLog = settings.appendonly || hasOldLog;
    const beside = hasLog ? undefined : bookmark?.();
    return {
      dump: snapshotWith(
        auxOfDump(beside?.isLogOn === false ? beside : { isLogOn: true, logId: id, seq: 0, bytes: 0 }),
      ),
      base: hasLog ? snapshotWith(auxOfBase(id, NO_DUMP, incrId)) : undefined,
    };
  });
  let lock: DirectoryLock | undefined;
  try {
    lock = await lockDirectory(fileSystem, dir);
    const oldLog = await makeRoom(fileSystem, layout, (aux) => aux.get(BACKUP_FIELD) === source);
    if (base !== undefined)
      await run(writeLog(new LogFolder(fileSystem, layout, oldLog), incrId, snapshots.contentsOf(base)));
    await run(replaceFile(fileSystem, layout.dumpPath, snapshots.contentsOf(dump)));
    await fileSystem.syncDirectory(dir);
  } finally {
    dump.close();
    base?.close();
    lock?.release();
  }
}

/** Sets aside all but an earlier copy that nobody has written to since. Returns that copy's log. */
async function makeRoom(
  fileSystem: FileSystem,
  layout: Layout,
  isEarlierCopy: (aux: Aux) => boolean,
): Promise<FoundLog | undefined> {
  const plan = await readDirectory(fileSystem, layout).catch((error: unknown) => {
    if (!(error instanceof CorruptFileError)) throw error;
  });
  const { log, dumps } = plan ?? {};
  let isLogReplaceable = log !== undefined && isEarlierCopy(log.baseAux);
  for (const { path } of log?.files.slice(1) ?? []) isLogReplaceable &&= !(await holdsData(fileSystem, path));
  if (plan !== undefined) {
    const atRisk = plan.passedOver.filter(({ role, standing }) => standing === "at risk" && /part|other/.test(role));
    await run(tidy(fileSystem, plan, atRisk, new Map()));
  }
  if (!isLogReplaceable) await run(setAsideLog(fileSystem, layout, log?.manifest));
  const dump = dumps?.dump;
  if (dump !== undefined && dump.path !== layout.dumpPath) await run(setAsideFile(fileSystem, dump.path));
  const isDumpReplaceable = dump?.path === layout.dumpPath && (dump.sizeBytes === 0 || isEarlierCopy(dump.aux));
  if (!isDumpReplaceable && (await lookAt(fileSystem, layout.dumpPath)).kind === "file") {
    await run(setAsideFile(fileSystem, layout.dumpPath));
  }
  return isLogReplaceable ? log : undefined;
}

function* writeLog(folder: LogFolder, incrId: string, base: FileContents): Steps {
  const incr = yield* folder.createIncr(incrId);
  try {
    yield close(incr.file);
    yield* folder.commitBase(incr, base);
  } catch (error) {
    yield* folder.discard(incr.entry);
    throw error;
  }
}
