/** Lists and opens the files of a multi-part log that a running cache may be rewriting. */
import { dirname, join } from "node:path";
import { liveEntriesOf, MAX_MANIFEST_BYTES, parseManifest } from "../../aof/manifest.js";
import { CorruptFileError } from "../../base/errors.js";
import { type Location, locate, openListed, planFor } from "../../directory/plan/locate.js";
import { readStart } from "../../disk/files.js";
import { nodeFileSystem } from "../../disk/node-file-system.js";
import { InputFile } from "./input-file.js";

export interface LogPart {
  readonly path: string;
  readonly isBase: boolean;
  /** Of an incr file. 0 for the base. */
  readonly seq: number;
}

/** The files of a log as its manifest lists them now. */
export type ListLog = () => Promise<readonly LogPart[]>;

/** For the path of a log's folder, or of a manifest with the usual ending. */
export async function listFolder(path: string): Promise<readonly LogPart[]> {
  const location = (await locate(nodeFileSystem, path)) as Location;
  const { log } = await planFor(nodeFileSystem, location);
  if (log !== undefined) return log.files;
  const nextStep = "Put it back, or have `ebbdb repair` go by the names of the files.";
  throw new CorruptFileError("the manifest is missing", location.layout.manifestPath, 0, nextStep);
}

export async function listManifest(path: string): Promise<readonly LogPart[]> {
  if (path.endsWith(".manifest")) return listFolder(path);
  const manifest = parseManifest(await readStart(nodeFileSystem, path, MAX_MANIFEST_BYTES + 1), path);
  return liveEntriesOf(manifest).map((entry) => {
    const isBase = entry === manifest.base;
    return { path: join(dirname(path), entry.name), isBase, seq: isBase ? 0 : entry.seq };
  });
}

export interface OpenLogPart extends LogPart {
  readonly file: InputFile;
}

export const openLogFiles = (list: ListLog): Promise<OpenLogPart[]> => openListed(list, (path) => InputFile.open(path));

export const closeAll = (parts: readonly OpenLogPart[]): Promise<unknown> =>
  Promise.all(parts.map(({ file }) => file.close()));
