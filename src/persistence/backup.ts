/** Writes a copy of a running store as a data directory of its own. */

import { join } from "node:path";
import { LogFolder } from "../aof/log-folder.js";
import { LogLayout } from "../aof/log-layout.js";
import type { FileSystem } from "../base/file-system.js";
import { listIfPresent, replaceFile } from "../base/files.js";
import { endOfUnit } from "../base/slices.js";
import { auxOfBase, DUMP_MARK_FIELD, formatDumpMark, newLogId } from "../datadir/dump-mark.js";
import type { RdbSnapshot } from "../rdb/snapshot-writer.js";
import type { Host } from "./host.js";
import { lockDirectory } from "./lock.js";
import { afterExpiry, takeSnapshot, writeSnapshot } from "./snapshots.js";

/**
 * The copy has a dump and, if the store has a log, a log with the same contents: Redis reads only one of the two,
 * and starts empty if that one is missing. An earlier copy in `dir` is replaced.
 */
export async function writeBackup(store: Host, fileSystem: FileSystem, dir: string): Promise<void> {
  const { settings } = store.config;
  const layout = new LogLayout(dir, settings);
  const hasOldLog = listIfPresent(fileSystem, dir).some(
    (name) => name === settings.appenddirname || name === settings.appendfilename,
  );
  const id = newLogId();
  if (store.engine.isInUnit) await endOfUnit();
  const { dump, base } = await afterExpiry(store, undefined, () => ({
    dump: takeSnapshot(store, { [DUMP_MARK_FIELD]: formatDumpMark({ isLogOn: true, logId: id, seq: 0, bytes: 0 }) }),
    base: settings.appendonly || hasOldLog ? takeSnapshot(store, auxOfBase({ id, seed: undefined })) : undefined,
  }));
  let unlock: (() => void) | undefined;
  try {
    unlock = await lockDirectory(fileSystem, dir);
    if (base !== undefined) await writeLog(store, new LogFolder(fileSystem, layout, undefined), base);
    await replaceFile(fileSystem, join(dir, settings.dbfilename), (file) => writeSnapshot(store, dump, file));
    await fileSystem.syncDirectory(dir);
  } finally {
    dump.close();
    base?.close();
    unlock?.();
  }
}

async function writeLog(store: Host, folder: LogFolder, base: RdbSnapshot): Promise<void> {
  const { entry, file } = await folder.createIncr();
  try {
    await file.close();
    await folder.commitBase(entry, (baseFile) => writeSnapshot(store, base, baseFile));
  } catch (error) {
    await folder.discard(entry);
    throw error;
  }
}
