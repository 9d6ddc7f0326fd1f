/** From a path alone to the names of the files there, for readers that have no settings to go by. */
import { basename, dirname, join, resolve } from "node:path";
import { codeOf, UsageError } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { pause } from "../../disk/steps.js";
import { DEFAULT_NAMES, isManifestName, Layout, logNameOf } from "./layout.js";
import { lookAt, namesIn } from "./look.js";
import { type Plan, readDirectory, readLogFolder } from "./plan.js";
import { findStrays, logNamesAmong } from "./strays.js";

export interface Location {
  readonly layout: Layout;
  /** Whether the path was a log's folder or manifest, and not a data directory. */
  readonly isLogOnly: boolean;
}

const MAX_ATTEMPTS = 20;
/** A failure that repeats this often is not a rewrite getting in the way. */
const MAX_SAME_FAILURES = 3;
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
export const planFor = (fileSystem: FileSystem, { layout, isLogOnly }: Location): Promise<Plan> =>
  besideOwner(() => (isLogOnly ? readLogFolder : readDirectory)(fileSystem, layout));

/** A running cache may remove a file between our reading its manifest and looking for that file. Undefined means "again". */
async function besideOwner<Result>(read: (isLastTry: boolean) => Promise<Result | undefined>): Promise<Result> {
  const failures: string[] = [];
  for (let attempt = 1; ; attempt++) {
    try {
      const result = await read(attempt === MAX_ATTEMPTS);
      if (result !== undefined) return result;
    } catch (error) {
      const hasVanished = codeOf((error as Error).cause ?? error) === "ENOENT";
      if (!hasVanished) failures.push(String(error));
      const sameCount = failures.filter((text) => text === String(error)).length;
      if (attempt === MAX_ATTEMPTS || sameCount === MAX_SAME_FAILURES) throw error;
    }
    await pause(RETRY_MS).later();
  }
}

/**
 * Opens the files that `list` names. A rewrite deletes files but never changes them, and an open file outlives its name.
 * So once every file is open and the same ones are still listed, we hold a prefix of the history, whatever happens next.
 */
export function openListed<
  Part extends { readonly path: string; readonly fingerprint?: string },
  File extends { close(): Promise<unknown> },
>(
  list: () => Promise<readonly Part[]>,
  open: (path: string) => File | Promise<File>,
): Promise<(Part & { readonly file: File })[]> {
  const namesOf = (parts: readonly Part[]): string =>
    parts.map(({ path, fingerprint }) => `${path} ${fingerprint}`).join("\n");
  return besideOwner(async (isLastTry) => {
    const opened: (Part & { readonly file: File })[] = [];
    let isKept = false;
    try {
      const parts = await list();
      // Last first: a file's size is fixed as it opens, and a file has all its bytes before the next one has any.
      for (const part of parts.toReversed()) opened.unshift({ ...part, file: await open(part.path) });
      isKept = isLastTry || namesOf(await list()) === namesOf(parts);
      return isKept ? opened : undefined;
    } finally {
      if (!isKept) await Promise.all(opened.map(({ file }) => file.close()));
    }
  });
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
