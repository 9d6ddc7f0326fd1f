/** What a running cache does on finding that its lock or files have been removed or replaced. */
import type { FileSystem } from "../../disk/file-system.js";
import { run } from "../../disk/steps.js";
import type { DumpFile } from "../dump/dump-file.js";
import type { DirectoryChangedEvent } from "../live-store.js";
import { LogFolder } from "../log/folder.js";
import type { LiveLog } from "../log/live-log.js";
import type { Rewriter } from "../log/rewriter.js";
import { leadOf } from "../plan/aux-fields.js";
import { findLog } from "../plan/find-log.js";
import type { Guard } from "./guard.js";
import { setAsideLog } from "./set-aside.js";
import { DisturbedError } from "./watched-files.js";

/**
 * Makes the path ours again, with nothing in the way of files written anew from memory: that is the caller's next step.
 * Throws DIRECTORY_LOST, having touched nothing, if another owner holds the lock or has left data while we did not.
 */
export async function reclaim(
  fileSystem: FileSystem,
  guard: Guard,
  log: LiveLog,
  rewriter: Rewriter,
  dump: DumpFile,
): Promise<DirectoryChangedEvent> {
  const { layout } = rewriter.folder;
  await run(guard.retake());
  const [ofLog, ofDump] = [guard.log.changedPaths(), guard.dump.changedPaths()];
  if (ofLog.length > 0) log.noteDisturbance(new DisturbedError(ofLog[0]));
  await log.retired;
  if (guard.hasLapsed) {
    const strangeLog = ofLog.find((path) => guard.log.isPresent(path));
    const strange =
      ofDump.find((path) => guard.dump.isPresent(path)) ??
      (strangeLog !== undefined && !(await isCopyOf(fileSystem, rewriter)) ? strangeLog : undefined);
    if (strange !== undefined) throw guard.lose(new Error(`${strange} was written while the lock was gone`));
  }
  const setAside: string[] = [];
  if (ofLog.length > 0) {
    // Even what is left of our own log: until the new one is written, it is the only copy on disk.
    setAside.push(...(await run(setAsideLog(fileSystem, layout))));
    guard.watchLog(undefined);
    rewriter.startOver(new LogFolder(guard.log.fileSystem, layout, undefined, rewriter.folder.end.seq));
  }
  if (ofDump.length > 0) dump.forget();
  guard.hasLapsed = false;
  return { paths: [...ofLog, ...ofDump], setAside };
}

/** Whether the log that is there now is ours as it stood at some time, as when the directory is swapped for its copy. */
async function isCopyOf(fileSystem: FileSystem, { folder, logId }: Rewriter): Promise<boolean> {
  const found = await findLog(fileSystem, folder.layout).catch(() => undefined);
  return found?.log?.identity.id === logId && leadOf(found.log.end, folder.end) <= 0;
}
