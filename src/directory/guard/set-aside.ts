/** Moves data that was not loaded out of a cache's way, under a name that no reading of the directory takes for its own. */
import { basename, dirname, join } from "node:path";
import { liveEntriesOf, type Manifest } from "../../aof/manifest.js";
import { codeOf } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { listIfPresent, readChunks, renameWithRetries, replaceFile, writeSyncedFile } from "../../disk/files.js";
import { isSetAsideName, type Layout, setAsideNameOf } from "../plan/layout.js";

export const setAsidePathOf = (fileSystem: FileSystem, path: string): string =>
  join(dirname(path), setAsideNameOf(basename(path), fileSystem.list(dirname(path))));

/** Returns its new path. */
export async function setAsideFile(fileSystem: FileSystem, path: string): Promise<string> {
  const target = setAsidePathOf(fileSystem, path);
  await renameWithRetries(fileSystem, path, target);
  await fileSystem.syncDirectory(dirname(path));
  return target;
}

/** The log's folder may be a mount, or a link to another disk, and no rename leads out of that. */
async function moveFile(fileSystem: FileSystem, from: string, to: string): Promise<void> {
  try {
    await renameWithRetries(fileSystem, from, to);
  } catch (error) {
    if (codeOf(error) !== "EXDEV") throw error;
    await replaceFile(fileSystem, to, async (copy) => {
      for await (const chunk of readChunks(fileSystem, from)) await copy.appendInBackground(chunk);
    });
    await fileSystem.syncDirectory(dirname(to));
    await fileSystem.remove(from);
  }
}

/** One that a failed attempt has left is used again, so that they do not pile up. */
function emptyFolder(fileSystem: FileSystem, { dir, folder }: Layout): string {
  const isEmptyFolder = (name: string): boolean => {
    try {
      return isSetAsideName(name) && fileSystem.list(join(dir, name)).length === 0;
    } catch {
      return false;
    }
  };
  const names = fileSystem.list(dir);
  const taken = names.filter((name) => !isEmptyFolder(name));
  const name = setAsideNameOf(basename(folder), taken);
  if (!names.includes(name)) fileSystem.makeDirectory(join(dir, name));
  return join(dir, name);
}

/** Moves files of the log's folder to a new folder beside it, and returns the path of that. */
export async function setAsideParts(fileSystem: FileSystem, layout: Layout, names: readonly string[]): Promise<string> {
  const target = emptyFolder(fileSystem, layout);
  await fileSystem.syncDirectory(layout.dir);
  for (const name of names) {
    await moveFile(fileSystem, layout.pathOf(name), join(target, name));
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
