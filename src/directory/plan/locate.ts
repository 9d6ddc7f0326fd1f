/** From a path alone to the names of the files there, for readers that have no settings to go by. */
import { basename, dirname, join, resolve } from "node:path";
import { EbbdbError, UsageError } from "../../base/errors.js";
import { realTimers } from "../../base/slices.js";
import type { FileSystem } from "../../disk/file-system.js";
import { DEFAULT_NAMES, isManifestName, Layout, logNameOf } from "./layout.js";
import { lookAt, namesIn } from "./look.js";
import { type Plan, readDirectory, readLogFolder } from "./plan.js";
import { findStrays, logNamesAmong } from "./strays.js";

export interface Location {
  readonly layout: Layout;
  /** Whether the path was a log's folder or manifest, and not a data directory. */
  readonly isLogOnly: boolean;
}

/** A running cache may remove a file between our reading its manifest and looking for that file. */
const MAX_ATTEMPTS = 4;
const RETRY_MS = 5;

/** Undefined for a file that is not a manifest. */
export async function locate(fileSystem: FileSystem, path: string): Promise<Location | undefined> {
  const entry = await lookAt(fileSystem, path);
  if (entry.kind === "absent") throw new UsageError(`${path} does not exist.`);
  if (entry.kind === "file") {
    return path.endsWith(".manifest") ? logIn(dirname(path), basename(path, ".manifest")) : undefined;
  }
  const { names } = entry;
  const hasManifest = names.some(isManifestName);
  const isDataDirectory =
    names.includes(DEFAULT_NAMES.appenddirname) || (!hasManifest && names.includes(DEFAULT_NAMES.dbfilename));
  const logNames = logNamesAmong(hasManifest ? names.filter(isManifestName) : names);
  if (isDataDirectory || logNames.length === 0)
    return { layout: await guessLayout(fileSystem, path, names), isLogOnly: false };
  if (logNames.includes(DEFAULT_NAMES.appendfilename)) return logIn(path, DEFAULT_NAMES.appendfilename);
  if (logNames.length > 1) throw new UsageError(`${path} holds several manifests. Give the path of one.`);
  return logIn(path, logNames[0]);
}

/** The plan for what `locate` found. It can be had while a cache runs there. */
export async function planFor(fileSystem: FileSystem, { layout, isLogOnly }: Location): Promise<Plan> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await (isLogOnly ? readLogFolder : readDirectory)(fileSystem, layout);
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !(error instanceof EbbdbError)) throw error;
    }
    await new Promise((wake) => realTimers.setTimeout(wake, RETRY_MS));
  }
}

function logIn(folder: string, appendfilename: string): Location {
  const names = { ...DEFAULT_NAMES, appenddirname: basename(resolve(folder)), appendfilename };
  return { layout: new Layout(join(folder, ".."), names), isLogOnly: true };
}

/** The usual names where they are in use, and beside them others are copies. Otherwise the only log, and the only dump. */
async function guessLayout(fileSystem: FileSystem, dir: string, names: readonly string[]): Promise<Layout> {
  const usual = new Layout(dir);
  const { dbfilename, appendfilename } = DEFAULT_NAMES;
  const inFolder = await namesIn(fileSystem, usual.folder).catch(() => [appendfilename]);
  if (names.includes(appendfilename) || inFolder.some((name) => (logNameOf(name) ?? name) === appendfilename))
    return usual;

  const { logs, dumps } = await findStrays(fileSystem, usual, names);
  const hasUsualDump = names.some((name) => name === dbfilename || usual.isWaitingDumpName(name));
  const folders = logs.filter(({ isSingleFile }) => !isSingleFile);
  const candidates = hasUsualDump || folders.length > 0 ? folders : logs;
  const rivals = candidates.map(
    ({ layout, isSingleFile }) => layout.names[isSingleFile ? "appendfilename" : "appenddirname"],
  );
  if (!hasUsualDump && folders.length === 0) rivals.push(...dumps);
  if (rivals.length > 1) {
    const listed = rivals.toSorted().slice(0, 5).join(", ") + (rivals.length > 5 ? ", ..." : "");
    throw new UsageError(`${dir} holds several sets of data (${listed}). Give the path of one.`);
  }
  const dumpName = !hasUsualDump && dumps.length === 1 ? dumps[0] : dbfilename;
  return new Layout(dir, { ...(candidates[0]?.layout ?? usual).names, dbfilename: dumpName });
}
