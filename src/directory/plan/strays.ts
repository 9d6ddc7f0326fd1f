/** Dumps and logs that lie in a directory under other names than its settings give. They are never changed. */
import { join } from "node:path";
import type { FileSystem } from "../../disk/file-system.js";
import { MAGIC_BYTES, startsLikeRdb } from "../../rdb/codec/format.js";
import { isLitter, isSetAsideName, Layout, logNameOf } from "./layout.js";
import { lookAt, readPart } from "./look.js";

export interface Strays {
  /** The names of files. */
  readonly dumps: readonly string[];
  /** Each as the layout that reaches it. */
  readonly logs: readonly { readonly layout: Layout; readonly isSingleFile: boolean }[];
  /** The paths of all of those, and of files that only bear such a name, like a compressed copy. */
  readonly paths: readonly string[];
}

/** A folder with more entries is not a data directory, and is not searched to its end. */
const MAX_SEARCHED = 100;
const DATA_NAME = /\.(?:rdb|aof)(?:\.gz|\.lz4)?$/i;

export const logNamesAmong = (names: readonly string[]): string[] => [
  ...new Set(names.flatMap((name) => logNameOf(name) ?? [])),
];

/** `names` are those in the directory. */
export async function findStrays(fileSystem: FileSystem, layout: Layout, names: readonly string[]): Promise<Strays> {
  const { dir, names: ours } = layout;
  const found = { dumps: [] as string[], logs: [] as Strays["logs"][number][], paths: [] as string[] };
  const addLog = (appenddirname: string, appendfilename: string, isSingleFile: boolean): void => {
    if (appenddirname === ours.appenddirname && appendfilename === ours.appendfilename) return;
    const other = new Layout(dir, { ...ours, appenddirname, appendfilename });
    found.logs.push({ layout: other, isSingleFile });
    found.paths.push(isSingleFile ? other.singleFilePath : other.manifestPath);
  };
  const look = async (name: string): Promise<void> => {
    const path = join(dir, name);
    const entry = await lookAt(fileSystem, path);
    if (entry.kind === "folder") for (const logName of logNamesAmong(entry.names)) addLog(name, logName, false);
    if (entry.kind !== "file" || entry.sizeBytes === 0) return;
    const start = await readPart(fileSystem, path, 0, MAGIC_BYTES);
    const isLog = startsLikeRdb(start)
      ? /\.aof$/i.test(name)
      : /^(?:\*\d+\r|#TS:|#CRC:)/.test(start.toString("latin1"));
    if (isLog) return addLog(ours.appenddirname, name, true);
    if (startsLikeRdb(start)) found.dumps.push(name);
    if (startsLikeRdb(start) || DATA_NAME.test(name)) found.paths.push(path);
  };
  const isOurs = (name: string): boolean =>
    name === ours.dbfilename || name === ours.appendfilename || layout.isWaitingDumpName(name) || isSetAsideName(name);
  const likelyFirst = (name: string): number => (/rdb|aof|append|dump|log/i.test(name) ? 0 : 1);
  const others = names
    .filter((name) => !isLitter(name) && !isOurs(name))
    .sort((a, b) => likelyFirst(a) - likelyFirst(b));
  // What belongs to someone else need not be ours to read.
  for (const name of others.slice(0, MAX_SEARCHED)) await look(name).catch(() => {});
  return found;
}
