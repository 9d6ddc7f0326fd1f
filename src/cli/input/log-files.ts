/**
 * Opens the files of a multi-part log that a running cache may be rewriting.
 *
 * A rewrite deletes files but never changes them, and an open file outlives its name. So once every file is open and
 * the manifest still lists the same ones, we hold a prefix of the history, whatever happens next.
 */
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { liveEntriesOf, MAX_MANIFEST_BYTES, parseManifest } from "../../aof/manifest.js";
import { CorruptFileError } from "../../base/errors.js";
import { type Location, locate, planFor } from "../../directory/plan/locate.js";
import { readStart } from "../../disk/files.js";
import { nodeFileSystem } from "../../disk/node-file-system.js";
import { InputFile } from "./input-file.js";

const MAX_ATTEMPTS = 20;
/** A failure that repeats this often is not a rewrite getting in the way. */
const MAX_SAME_FAILURES = 3;
const RETRY_MS = 5;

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

export async function openLogFiles(list: ListLog): Promise<OpenLogPart[]> {
  const failures: string[] = [];
  for (let attempt = 1; ; attempt++) {
    const opened: OpenLogPart[] = [];
    try {
      const parts = await list();
      // Last first: a file's size is fixed as it opens, and a file has all its bytes before the next one has any.
      for (const part of parts.toReversed()) opened.unshift({ ...part, file: await InputFile.open(part.path) });
      const pathsOf = (listed: readonly LogPart[]): string => listed.map(({ path }) => path).join("\n");
      if (attempt === MAX_ATTEMPTS || pathsOf(await list()) === pathsOf(parts)) return opened;
    } catch (error) {
      failures.push(String(error));
      if (attempt === MAX_ATTEMPTS || failures.filter((text) => text === String(error)).length === MAX_SAME_FAILURES) {
        await closeAll(opened);
        throw error;
      }
    }
    await closeAll(opened);
    await sleep(RETRY_MS);
  }
}

export const closeAll = (parts: readonly OpenLogPart[]): Promise<unknown> =>
  Promise.all(parts.map(({ file }) => file.close()));
