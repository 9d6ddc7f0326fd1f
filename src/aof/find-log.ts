/** Finds the files of a log. It changes nothing, and refuses a folder from which something has gone missing. */
import { basename, dirname, join, resolve } from "node:path";
import { CorruptFileError, codeOf, UsageError } from "../base/errors.js";
import type { FileSystem } from "../base/file-system.js";
import { listIfPresent, readStart, sizeOfFile } from "../base/files.js";
import { LogLayout } from "./log-layout.js";
import { liveEntriesOf, MAX_MANIFEST_BYTES, type Manifest, parseManifest } from "./manifest.js";

export interface LogFile {
  readonly path: string;
  readonly isBase: boolean;
  /** Of an incr file. 0 for the base. */
  readonly seq: number;
  readonly sizeBytes: number;
}

export interface FoundLog {
  /** In the order of loading. */
  readonly files: readonly LogFile[];
  /** Undefined for the single file of Redis before 7. */
  readonly manifest: Manifest | undefined;
}

const RESTORE = "Nothing was changed. Put the file back or restore a backup";
/** Enough to see past the line that opens an incr file of ours. */
const PEEK_BYTES = 256;

export async function findLog(fileSystem: FileSystem, layout: LogLayout): Promise<FoundLog | undefined> {
  const names = listIfPresent(fileSystem, layout.folder);
  const hasSingleFile = listIfPresent(fileSystem, layout.dir).includes(layout.fileName);
  if (!names.includes(layout.manifestName)) {
    await checkNoManifestIsLost(fileSystem, layout, names);
    if (!hasSingleFile) return undefined;
    return { files: [await describe(fileSystem, layout.singleFilePath, 0)], manifest: undefined };
  }
  const text = await readStart(fileSystem, layout.manifestPath, MAX_MANIFEST_BYTES + 1);
  const manifest = parseManifest(text, layout.manifestPath);
  const present = new Set(names);
  const files: LogFile[] = [];
  for (const entry of liveEntriesOf(manifest)) {
    // Moving a single file into the folder is the last step of an upgrade, and a crash may have come before it.
    const isStillOutside = !present.has(entry.name) && entry.name === layout.fileName && hasSingleFile;
    if (!present.has(entry.name) && !isStillOutside) {
      const problem = `the manifest lists ${JSON.stringify(entry.name)}, which is missing`;
      throw new CorruptFileError(problem, layout.manifestPath, Math.max(0, text.indexOf(entry.name)), `${RESTORE}.`);
    }
    const path = isStillOutside ? layout.singleFilePath : layout.pathOf(entry.name);
    files.push(await describe(fileSystem, path, entry === manifest.base ? 0 : entry.seq));
  }
  if (manifest.incrs.length === 0) await checkNoIncrIsLeftOut(fileSystem, layout, names, text.length);
  return { files, manifest };
}

/** The log at a path that is an AOF file, a manifest, an AOF folder or a data directory. */
export async function findLogAt(fileSystem: FileSystem, path: string): Promise<readonly LogFile[]> {
  let manifestPath = path;
  const names = namesOfDirectory(fileSystem, path);
  if (names !== undefined) {
    const manifests = names.filter((name) => name.endsWith(".manifest") && !name.startsWith("temp-"));
    if (manifests.length > 1) throw new UsageError(`${path} holds several manifests. Give the path of one.`);
    if (manifests.length === 1) manifestPath = join(path, manifests[0]);
  } else if (!path.endsWith(".manifest")) return [await describe(fileSystem, path, 0)];
  const folder = dirname(manifestPath);
  const layout = manifestPath.endsWith(".manifest")
    ? new LogLayout(join(folder, ".."), {
        appenddirname: basename(resolve(folder)),
        appendfilename: basename(manifestPath, ".manifest"),
      })
    : new LogLayout(path);
  const log = await findLog(fileSystem, layout);
  if (log === undefined) throw new UsageError(`${path} holds no AOF: no manifest, and no ${layout.fileName}.`);
  return log.files;
}

function namesOfDirectory(fileSystem: FileSystem, path: string): string[] | undefined {
  try {
    return fileSystem.list(path);
  } catch (error) {
    if (codeOf(error) === "ENOTDIR") return undefined;
    if (codeOf(error) === "ENOENT") throw new UsageError(`${path} does not exist.`);
    throw error;
  }
}

async function describe(fileSystem: FileSystem, path: string, seq: number): Promise<LogFile> {
  return { path, isBase: seq === 0, seq, sizeBytes: await sizeOfFile(fileSystem, path) };
}

async function checkNoManifestIsLost(fileSystem: FileSystem, layout: LogLayout, names: string[]): Promise<void> {
  if (names.includes(layout.unfinishedName)) return;
  for (const name of names.toSorted()) {
    if (name !== layout.fileName && layout.parseName(name) === undefined) continue;
    if ((await sizeOfFile(fileSystem, layout.pathOf(name))) === 0) continue;
    const nextStep = `${RESTORE}, or move ${layout.folder} away to start without it.`;
    throw new CorruptFileError(`the manifest is missing, although ${name} is there`, layout.manifestPath, 0, nextStep);
  }
}

/** We never write to an incr file and then list none, so such a manifest has lost its last line. */
async function checkNoIncrIsLeftOut(
  fileSystem: FileSystem,
  layout: LogLayout,
  names: string[],
  manifestBytes: number,
): Promise<void> {
  if (names.includes(layout.unfinishedName)) return;
  for (const name of names.filter((each) => layout.parseName(each)?.kind === "incr")) {
    const start = (await readStart(fileSystem, layout.pathOf(name), PEEK_BYTES)).toString("latin1");
    if (!/^#CRC:.*\n\*/s.test(start)) continue;
    const nextStep = "Nothing was changed. Add the line `file NAME seq N type i` for it, or move the file away.";
    const problem = `the manifest lists no incr file, although ${name} holds commands`;
    throw new CorruptFileError(problem, layout.manifestPath, manifestBytes, nextStep);
  }
}
