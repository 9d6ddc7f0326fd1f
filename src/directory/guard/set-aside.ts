/** Moves data that was not loaded out of a cache's way, under a name that no reading of the directory takes for its own. */
import { basename, dirname, join } from "node:path";
import { liveEntriesOf, type Manifest } from "../../aof/manifest.js";
import { codeOf } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { copyOf, listIfPresent, renameWithRetries, replaceFile, writeSyncedFile } from "../../disk/files.js";
import { remove, type Steps, syncDirectory } from "../../disk/steps.js";
import { isSetAsideName, type Layout, setAsideNameOf } from "../plan/layout.js";

const setAsidePathOf = (fileSystem: FileSystem, path: string): string =>
  join(dirname(path), setAsideNameOf(basename(path), fileSystem.list(dirname(path))));

/** Returns its new path. */
export function* setAsideFile(fileSystem: FileSystem, path: string): Steps<string> {
  const target = setAsidePathOf(fileSystem, path);
  yield* renameWithRetries(fileSystem, path, target);
  yield syncDirectory(fileSystem, dirname(path));
  return target;
}

/** The log's folder may be a mount, or a link to another disk, and no rename leads out of that. */
function* moveFile(fileSystem: FileSystem, from: string, to: string): Steps {
  try {
    yield* renameWithRetries(fileSystem, from, to);
  } catch (error) {
    if (codeOf(error) !== "EXDEV") throw error;
    yield* replaceFile(fileSystem, to, copyOf(fileSystem, from));
    yield syncDirectory(fileSystem, dirname(to));
    yield remove(fileSystem, from);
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
export function* setAsideParts(fileSystem: FileSystem, layout: Layout, names: readonly string[]): Steps<string> {
  const target = emptyFolder(fileSystem, layout);
  yield syncDirectory(fileSystem, layout.dir);
  for (const name of names) {
    yield* moveFile(fileSystem, layout.pathOf(name), join(target, name));
    // Each is synced, so that no file can leave before the manifest that lists it.
    yield syncDirectory(fileSystem, target);
    yield syncDirectory(fileSystem, layout.folder);
  }
  return target;
}

/**
 * Moves a whole log, or what is left of one, and returns where to. Its folder stays, since it may be a mount or a link,
 * or hold another log. After a crash half way, the note makes the next reading take the rest for unlisted files.
 */
export function* setAsideLog(fileSystem: FileSystem, layout: Layout, manifest?: Manifest): Steps<string[]> {
  const listed = manifest === undefined ? [] : liveEntriesOf(manifest).map(({ name }) => name);
  const present = listIfPresent(fileSystem, layout.folder);
  const names = [
    ...present.filter((name) => name === layout.manifestName),
    ...present.filter((name) => listed.includes(name) || layout.parseName(name) !== undefined),
  ];
  const targets: string[] = [];
  if (names.length > 0) {
    const notePath = layout.pathOf(layout.unfinishedName);
    yield* writeSyncedFile(fileSystem, notePath, new Uint8Array(0));
    yield syncDirectory(fileSystem, layout.folder);
    targets.push(yield* setAsideParts(fileSystem, layout, names));
    yield remove(fileSystem, notePath);
  }
  if (fileSystem.list(layout.dir).includes(layout.names.appendfilename)) {
    targets.push(yield* setAsideFile(fileSystem, layout.singleFilePath));
  }
  return targets;
}
