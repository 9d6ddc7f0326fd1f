/** What a writer does about a plan before it writes: it sets aside what is at risk, removes leftovers and cuts torn tails. */
import { basename, join } from "node:path";
import type { AofFileEnding } from "../../aof/reader.js";
import { asDiskError } from "../../disk/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { changeFile, copyOf, listIfPresent, writeSyncedFile } from "../../disk/files.js";
import { attempt, remove, type Steps, syncDirectory } from "../../disk/steps.js";
import { setAsideFile, setAsideLog, setAsideParts } from "../guard/set-aside.js";
import type { PassedOver, Plan } from "../plan/plan.js";

/** What has gone where, by the old path. A file that could not be moved is missing from it, and is still not to be harmed. */
export type Moves = Map<string, string>;

/** Adds to `moves`. Throws only if a log has to go and cannot, since a new one could not be written without harming it. */
export function* tidy(fileSystem: FileSystem, plan: Plan, atRisk: readonly PassedOver[], moves: Moves): Steps {
  const { layout, log, dumps } = plan;
  const hasNote = listIfPresent(fileSystem, layout.folder).includes(layout.unfinishedName);
  const unmoved = atRisk.filter(({ file }) => !moves.has(file));
  const parts = unmoved.filter(({ role }) => role === "part").map(({ file }) => file);
  // A killed process may have renamed a manifest or a dump into place, which power loss could still take back.
  if (log?.manifest !== undefined || hasNote) yield syncDirectory(fileSystem, layout.folder);
  if (dumps.dump !== undefined) yield syncDirectory(fileSystem, layout.dir);

  function* note(files: readonly string[], move: Steps<string | string[]>): Steps {
    const [target] = [yield* move].flat();
    if (target !== undefined) for (const file of files) moves.set(file, target);
  }
  let isClean = true;
  for (const path of plan.leftovers) if (!(yield* attempt(remove(fileSystem, path)))) isClean = false;
  for (const { file, role } of unmoved) {
    if (role !== "part" && role !== "log") yield* attempt(note([file], setAsideFile(fileSystem, file)));
  }
  if (log !== undefined && unmoved.some(({ role }) => role === "log")) {
    try {
      yield* note([log.path, ...parts], setAsideLog(fileSystem, layout, log.manifest));
    } catch (error) {
      throw asDiskError(error, `Could not set ${log.path} aside`, "Move that log away yourself.");
    }
  } else if (parts.length > 0) {
    const names = parts.map((file) => basename(file));
    if (!(yield* attempt(note(parts, setAsideParts(fileSystem, layout, names))))) isClean = false;
  }
  if (hasNote && isClean) {
    yield syncDirectory(fileSystem, layout.folder);
    yield* attempt(remove(fileSystem, layout.pathOf(layout.unfinishedName)));
    yield syncDirectory(fileSystem, layout.folder);
  }
}

/**
 * Moves what a crash left half written out of the log, so that new writes follow whole ones. Side files go into `dir`,
 * and are safe on disk before anything is cut. It adds them to `sideFiles`, and can be run again after a failure.
 */
export function* cutTornTails(
  fileSystem: FileSystem,
  dir: string,
  files: readonly AofFileEnding[],
  sideFiles: Moves,
): Steps {
  const torn = files.filter(({ keptBytes, sizeBytes }) => keptBytes < sizeBytes);
  for (const { file, keptBytes } of torn.filter((each) => !sideFiles.has(each.file))) {
    const sideFile = unusedPath(fileSystem, dir, `${basename(file)}.torn-at-${keptBytes}`);
    try {
      yield* writeSyncedFile(fileSystem, sideFile, copyOf(fileSystem, file, keptBytes));
    } catch (error) {
      yield* attempt(remove(fileSystem, sideFile));
      throw error;
    }
    sideFiles.set(file, sideFile);
  }
  if (torn.length > 0) yield syncDirectory(fileSystem, dir);
  // Last file first: if we crash in between, the fault that called for these cuts is still there to be found.
  for (const { file: path, keptBytes } of torn.toReversed()) {
    yield* changeFile(fileSystem, path, (file) => void file.truncate(keptBytes));
  }
}

function unusedPath(fileSystem: FileSystem, dir: string, name: string): string {
  const taken = new Set(fileSystem.list(dir));
  let unused = name;
  for (let copy = 2; taken.has(unused); copy++) unused = `${name}-${copy}`;
  return join(dir, unused);
}
