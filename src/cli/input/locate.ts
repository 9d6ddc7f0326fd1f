/** Finds the dump and the log in a folder, whatever they were named. */
import { readdirSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { DEFAULT_LOG_NAMES } from "../../aof/log-layout.js";
import { codeOf, UsageError } from "../../base/errors.js";
import { fileError } from "../io/failure.js";
import { InputFile } from "./input-file.js";
import { type FileKind, kindOfContent } from "./recognize.js";

/** A folder with more entries is not a data directory, and is not searched to its end. */
const MAX_SEARCHED = 100;

/** At least one is set. */
export interface DataFolder {
  readonly dumpPath: string | undefined;
  /** An AOF folder, or a single AOF. */
  readonly logPath: string | undefined;
}

export const PART_NAME = /^(?!temp-).*\.(\d{1,15})\.(base|incr)\.(?:rdb|aof)$/;

export const isManifestName = (name: string): boolean => name.endsWith(".manifest") && !name.startsWith("temp-");
const isLogFileName = (name: string): boolean => isManifestName(name) || PART_NAME.test(name);

/** The manifest and the parts in an AOF folder, and nothing for any other path. */
export function logFilesIn(path: string): string[] {
  try {
    return readdirSync(path).flatMap((name) => (isLogFileName(name) ? join(path, name) : []));
  } catch {
    return [];
  }
}

const namesIn = (folder: string): Promise<string[]> => readdir(folder).catch(() => []);

/** Undefined where `path` is not a folder. */
export async function locate(path: string): Promise<DataFolder | undefined> {
  if (path === "-") return undefined;
  const entries = await readdir(path, { withFileTypes: true }).catch((error) => {
    if (codeOf(error) !== "ENOTDIR") throw fileError("read", path, error);
  });
  if (entries === undefined) return undefined;
  const names = entries.map(({ name }) => name);
  const isLogFolder = (held: string[]): boolean => held.some(isLogFileName);
  if (isLogFolder(names)) return { dumpPath: undefined, logPath: path };

  const folders: string[] = [];
  const files: Record<FileKind, string[]> = { rdb: [], aof: [], jsonl: [] };
  const usualNames = [DEFAULT_LOG_NAMES.appenddirname, DEFAULT_LOG_NAMES.appendfilename, "dump.rdb"];
  for (const [index, entry] of entries.entries()) {
    const { name } = entry;
    if (name.startsWith("temp-") || name.startsWith(".") || (index >= MAX_SEARCHED && !usualNames.includes(name)))
      continue;
    if (isLogFolder(await namesIn(join(path, name)))) folders.push(name);
    else if (name === "dump.rdb") files.rdb.push(name);
    else if (name === DEFAULT_LOG_NAMES.appendfilename) files.aof.push(name);
    else if (entry.isFile()) await sniff(join(path, name)).then((kind) => kind && files[kind].push(name));
  }

  const logs = folders.length > 0 ? folders : files.aof;
  const usualLog = logs.find((name) => usualNames.includes(name));
  const usualDump = files.rdb.find((name) => name === "dump.rdb");
  // Beside files with the usual names, others are copies. A log folder under another name is not.
  const other =
    usualLog === undefined
      ? sole(path, usualDump !== undefined || folders.length > 0 ? folders : [...files.aof, ...files.rdb])
      : undefined;
  const isOtherDump = other !== undefined && files.rdb.includes(other);
  const [log, dump] = isOtherDump ? [undefined, other] : [usualLog ?? other, usualDump];
  if (log === undefined && dump === undefined) throw new UsageError(`${path} holds no RDB and no AOF.`);
  return { dumpPath: dump && join(path, dump), logPath: log && join(path, log) };
}

function sole(folder: string, names: readonly string[]): string | undefined {
  if (names.length < 2) return names[0];
  const listed = names.toSorted().slice(0, 5).join(", ") + (names.length > 5 ? ", ..." : "");
  throw new UsageError(`${folder} holds several sets of data (${listed}). Give the path of one.`);
}

async function sniff(path: string): Promise<FileKind | undefined> {
  const file = await InputFile.open(path).catch(() => undefined);
  if (file === undefined) return undefined;
  const kind = await kindOfContent(file).finally(() => file.close());
  return kind === "manifest" ? undefined : kind;
}
