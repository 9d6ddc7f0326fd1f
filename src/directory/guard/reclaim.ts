/** What a running cache does on finding that its lock or files have been removed or replaced. */
import type { FileSystem } from "../../disk/file-system.js";
import type { DirectoryChangedEvent } from "../disk-events.js";
import type { DumpFile } from "../dump/dump-file.js";
import { LogFolder } from "../log/folder.js";
import type { LiveLog } from "../log/live-log.js";
import { leadOf } from "../plan/aux-fields.js";
import { findLog } from "../plan/find-log.js";
import { watchLog } from "../recovery/recover.js";
import type { Claim } from "./claim.js";
import { setAsideLog } from "./set-aside.js";
import { DisturbedError } from "./watched-files.js";

/**
 * Makes the path ours again, with nothing in the way of files written anew from memory: that is the caller's next step.
 * Throws DIRECTORY_LOST, having touched nothing, if another owner holds the lock or has left data while we did not.
 */
export async function reclaim(
  fileSystem: FileSystem,
  claim: Claim,
  log: LiveLog,
  dump: DumpFile,
): Promise<DirectoryChangedEvent> {
  const { layout } = log.folder;
  await claim.retake();
  const [ofLog, ofDump] = [claim.log.changedPaths(), claim.dump.changedPaths()];
  if (ofLog.length > 0) log.noteDisturbance(new DisturbedError(ofLog[0]));
  await log.retired;
  if (claim.hasLapsed) {
    const strangeLog = ofLog.find((path) => claim.log.isPresent(path));
    const strange =
      ofDump.find((path) => claim.dump.isPresent(path)) ??
      (strangeLog !== undefined && !(await isCopyOf(fileSystem, log)) ? strangeLog : undefined);
    if (strange !== undefined) throw claim.lose(new Error(`${strange} was written while the lock was gone`));
  }
  const setAside: string[] = [];
  if (ofLog.length > 0) {
    // Even what is left of our own log: until the new one is written, it is the only copy on disk.
    setAside.push(...(await setAsideLog(fileSystem, layout)));
    watchLog(claim, layout, undefined);
    log.startOver(new LogFolder(claim.log.fileSystem, layout, undefined, log.folder.end.seq));
  }
  if (ofDump.length > 0) dump.forget();
  claim.hasLapsed = false;
  return { paths: [...ofLog, ...ofDump], setAside };
}

/** Whether the log that is there now is ours as it stood at some time, as when the directory is swapped for its copy. */
async function isCopyOf(fileSystem: FileSystem, { folder, id }: LiveLog): Promise<boolean> {
  const found = await findLog(fileSystem, folder.layout).catch(() => undefined);
  return found?.log?.identity.id === id && leadOf(found.log.end, folder.end) <= 0;
}
