/** Moves data that was not loaded out of a cache's way, under a name that no reading of the directory takes for its own. */
import { basename, dirname, join } from "node:path";
import { liveEntriesOf, type Manifest } from "../aof/manifest.js";
import type { FileSystem } from "../base/file-system.js";
import { listIfPresent, renameWithRetries, writeSyncedFile } from "../base/files.js";
import { type Layout, setAsideNameOf } from "../datadir/layout.js";

const freePath = (fileSystem: FileSystem, path: string): string =>
  join(dirname(path), setAsideNameOf(basename(path), fileSystem.list(dirname(path))));

/** Returns its new path. */
export async function setAsideFile(fileSystem: FileSystem, path: string): Promise<string> {
  const target = freePath(fileSystem, path);
  await renameWithRetries(fileSystem, path, target);
  await fileSystem.syncDirectory(dirname(path));
  return target;
}

/** Moves files of the log's folder to a new folder beside it, and returns the path of that. */
export async function setAsideParts(fileSystem: FileSystem, layout: Layout, names: readonly string[]): Promise<string> {
  const target = freePath(fileSystem, layout.folder);
  fileSystem.makeDirectory(target);
  await fileSystem.syncDirectory(layout.dir);
  for (const name of names) {
    await renameWithRetries(fileSystem, layout.pathOf(name), join(target, name));
    // Each is synced, so that no file can leave before the manifest that lists it.
    await fileSystem.syncDirectory(target);
    await fileSystem.syncDirectory(layout.folder);
  }
  return target;
}

/**
 * Moves a whole log, or what is left of one, and returns where to. Its folder stays, since it may be a mount or a link,
 * or hold another log. After a crash half way, the note makes the next reading take the rest for unlisted files.
 */
export async function setAsideLog(fileSystem: FileSystem, layout: Layout, manifest?: Manifest): Promise<string[]> {
  const listed = manifest === undefined ? [] : liveEntriesOf(manifest).map(({ name }) => name);
  const present = listIfPresent(fileSystem, layout.folder);
  const names = [
    ...present.filter((name) => name === layout.manifestName),
    ...present.filter((name) => listed.includes(name) || layout.parseName(name) !== undefined),
  ];
  const targets: string[] = [];
  if (names.length > 0) {
    const notePath = layout.pathOf(layout.unfinishedName);
    await writeSyncedFile(fileSystem, notePath, () => {});
    await fileSystem.syncDirectory(layout.folder);
    targets.push(await setAsideParts(fileSystem, layout, names));
    await fileSystem.remove(notePath);
  }
  if (fileSystem.list(layout.dir).includes(layout.names.appendfilename)) {
    targets.push(await setAsideFile(fileSystem, layout.singleFilePath));
  }
  return targets;
}
