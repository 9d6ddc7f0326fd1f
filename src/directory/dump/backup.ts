/** Writes a copy of a running store as a data directory of its own. */
import { crcInHex, crcOfBytes } from "../../aof/batch-header.js";
import { CorruptFileError } from "../../base/errors.js";
import { endOfUnit } from "../../base/slices.js";
import type { FileSystem } from "../../disk/file-system.js";
import { listIfPresent, replaceFile } from "../../disk/files.js";
import type { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import { type DirectoryLock, lockDirectory } from "../guard/lock.js";
import { setAsideFile, setAsideLog } from "../guard/set-aside.js";
import type { Host } from "../host.js";
import { LogFolder } from "../log/folder.js";
import { type Aux, auxOfBase, auxOfDump, BACKUP_FIELD, NO_DUMP, newLogId } from "../plan/aux-fields.js";
import { type FoundLog, holdsData } from "../plan/find-log.js";
import { Layout } from "../plan/layout.js";
import { lookAt } from "../plan/look.js";
import { readDirectory } from "../plan/plan.js";
import { tidy } from "../recovery/tidy.js";
import { afterExpiry, takeSnapshot, writeSnapshot } from "./snapshots.js";

/**
 * The copy has a dump and, if the store has a log, a log with the same contents: Redis reads only one of the two,
 * and starts empty if that one is missing. An earlier copy of `sourceDir` is replaced, and any other data set aside.
 */
export async function writeBackup(store: Host, fileSystem: FileSystem, sourceDir: string, dir: string): Promise<void> {
  const { settings } = store.config;
  const layout = new Layout(dir, settings);
  const hasOldLog = listIfPresent(fileSystem, dir).includes(settings.appenddirname);
  const id = newLogId();
  const source = crcInHex(crcOfBytes(Buffer.from(sourceDir)));
  const snapshotWith = (aux: Record<string, string>): RdbSnapshot =>
    takeSnapshot(store, { ...aux, [BACKUP_FIELD]: source });
  if (store.engine.isInUnit) await endOfUnit();
  const { dump, base } = await afterExpiry(store, undefined, () => ({
    dump: snapshotWith(auxOfDump({ isLogOn: true, logId: id, seq: 0, bytes: 0 })),
    base: settings.appendonly || hasOldLog ? snapshotWith(auxOfBase(id, NO_DUMP)) : undefined,
  }));
  let lock: DirectoryLock | undefined;
  try {
    lock = await lockDirectory(fileSystem, dir);
    const oldLog = await makeRoom(fileSystem, layout, (aux) => aux.get(BACKUP_FIELD) === source);
    if (base !== undefined) await writeLog(store, new LogFolder(fileSystem, layout, oldLog), base);
    await replaceFile(fileSystem, layout.dumpPath, (file) => writeSnapshot(store, dump, file));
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
    await tidy(fileSystem, plan, atRisk);
  }
  if (!isLogReplaceable) await setAsideLog(fileSystem, layout, log?.manifest);
  const dump = dumps?.dump;
  if (dump !== undefined && dump.path !== layout.dumpPath) await setAsideFile(fileSystem, dump.path);
  const isDumpReplaceable = dump?.path === layout.dumpPath && (dump.sizeBytes === 0 || isEarlierCopy(dump.aux));
  if (!isDumpReplaceable && (await lookAt(fileSystem, layout.dumpPath)).kind === "file") {
    await setAsideFile(fileSystem, layout.dumpPath);
  }
  return isLogReplaceable ? log : undefined;
}

async function writeLog(store: Host, folder: LogFolder, base: RdbSnapshot): Promise<void> {
  const incr = await folder.createIncr();
  try {
    await incr.file.close();
    await folder.commitBase(incr, (baseFile) => writeSnapshot(store, base, baseFile));
  } catch (error) {
    await folder.discard(incr.entry);
    throw error;
  }
}
