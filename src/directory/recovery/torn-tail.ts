/** Moves what a crash left half written out of the log, so that new writes follow whole ones. */
import { basename, join } from "node:path";
import type { AofFileEnding } from "../../aof/reader.js";
import type { FileSystem } from "../../disk/file-system.js";
import { ignoreError, readChunks, writeSyncedFile } from "../../disk/files.js";

/** Bytes that were taken off the end of one of the log's files. */
export interface Cut {
  /** The path of the file that was cut. */
  readonly file: string;
  /** Where it was cut, which is its new length. */
  readonly offsetBytes: number;
  /** How many bytes were taken off. */
  readonly removedBytes: number;
  /** The path of the file that now holds those bytes. ebbdb never reads or removes it. */
  readonly sideFile: string;
}

/** Side files go into `dir`, beside the log's folder, and are safe on disk before anything is cut. */
export async function cutTornTails(
  fileSystem: FileSystem,
  dir: string,
  files: readonly AofFileEnding[],
): Promise<Cut[]> {
  const cuts: Cut[] = [];
  for (const { file, sizeBytes, keptBytes } of files) {
    if (keptBytes === sizeBytes) continue;
    const sideFile = unusedPath(fileSystem, dir, `${basename(file)}.torn-at-${keptBytes}`);
    try {
      await writeSyncedFile(fileSystem, sideFile, async (side) => {
        for await (const chunk of readChunks(fileSystem, file, keptBytes)) await side.appendInBackground(chunk);
      });
    } catch (error) {
      await fileSystem.remove(sideFile).catch(ignoreError);
      throw error;
    }
    cuts.push({ file, offsetBytes: keptBytes, removedBytes: sizeBytes - keptBytes, sideFile });
  }
  if (cuts.length > 0) await fileSystem.syncDirectory(dir);
  // Last file first: if we crash in between, the fault that called for these cuts is still there to be found.
  for (const { file: path, offsetBytes } of cuts.toReversed()) {
    const file = fileSystem.openForAppend(path);
    try {
      file.truncate(offsetBytes);
      await file.sync();
    } finally {
      await file.close();
    }
  }
  return cuts;
}

function unusedPath(fileSystem: FileSystem, dir: string, name: string): string {
  const taken = new Set(fileSystem.list(dir));
  let unused = name;
  for (let copy = 2; taken.has(unused); copy++) unused = `${name}-${copy}`;
  return join(dir, unused);
}
