/** What the files of a data directory are called: Redis 7's layout, and the few names that ebbdb adds to it. */
import { dirname, join } from "node:path";

export interface FileNames {
  readonly dbfilename: string;
  readonly appenddirname: string;
  readonly appendfilename: string;
}

export const DEFAULT_NAMES: FileNames = {
  dbfilename: "dump.rdb",
  appenddirname: "appendonlydir",
  appendfilename: "appendonly.aof",
};

export type PartKind = "base" | "incr";

/** The name of a base or an incr file, taken apart. */
export interface PartName {
  /** The `appendfilename` of its log. */
  readonly logName: string;
  readonly kind: PartKind;
  readonly seq: number;
}

const MANIFEST_SUFFIX = ".manifest";
/** In the note of an unfinished change: the base may hold writes that no other file has, so it is never a leftover. */
export const SOLE_COPY_LINE = "sole-copy";
const SET_ASIDE = /\.set-aside-\d+$/;

/** Whether it holds a torn tail that was cut from a log. */
export const isSideFileName = (name: string): boolean => /\.torn-at-[\d-]+$/.test(name) && !name.startsWith("temp-");

/** Hidden, temporary and backup files of editors, archivers and other systems, and our own that hold no log or dump. */
export const isLitter = (name: string): boolean =>
  /^(?:[.#~]|temp-|ebbdb\.(?!(?:rdb|aof)\b)|__MACOSX$|lost\+found$)|~$/.test(name) || isSideFileName(name);

export const isSetAsideName = (name: string): boolean => SET_ASIDE.test(name) && !name.startsWith("temp-");

/** Whether it is a file that was set aside, by itself or in a folder of such. */
export const isSetAsidePath = (path: string): boolean => SET_ASIDE.test(path) || SET_ASIDE.test(dirname(path));

/** A name for something that is set aside, which is not among `taken`. */
export function setAsideNameOf(name: string, taken: readonly string[]): string {
  for (let number = 1; ; number++) {
    if (!taken.includes(`${name}.set-aside-${number}`)) return `${name}.set-aside-${number}`;
  }
}

export function parsePartName(name: string): PartName | undefined {
  const match = /^(.+)\.(\d{1,15})\.(base|incr)\.(?:rdb|aof)$/s.exec(name);
  return match === null ? undefined : { logName: match[1], kind: match[3] as PartKind, seq: Number(match[2]) };
}

/** The `appendfilename` of the log that a manifest, base or incr file belongs to. Undefined for any other name. */
export function logNameOf(name: string): string | undefined {
  if (isLitter(name)) return undefined;
  return name.endsWith(MANIFEST_SUFFIX) ? name.slice(0, -MANIFEST_SUFFIX.length) : parsePartName(name)?.logName;
}

export const isManifestName = (name: string): boolean => name.endsWith(MANIFEST_SUFFIX) && !isLitter(name);

export class Layout {
  readonly dumpPath: string;
  /** A dump that is written as the process exits has a temp file of its own, since a save may be under way. */
  readonly exitTempPath: string;
  /** Names the end of a log that a dump has taken over from, so that the log cannot pass for the latest if that dump goes or is replaced. */
  readonly handoverPath: string;
  /** What a replica held before a master that came back empty wiped it out. Numbering never gives 0 to another. */
  readonly wipedDumpPath: string;
  /** The log's folder. */
  readonly folder: string;
  readonly manifestName: string;
  readonly manifestPath: string;
  /** Where Redis before 7 keeps its one file. */
  readonly singleFilePath: string;
  /**
   * A note that is present while the folder's files are being changed. It tells an interrupted change from a manifest
   * that was lost. While a base is committed, its lines give the fingerprint and name of that base, and then of
   * the files that it replaces. `SOLE_COPY_LINE` may follow.
   */
  readonly unfinishedName: string;

  constructor(
    readonly dir: string,
    readonly names: FileNames = DEFAULT_NAMES,
  ) {
    this.dumpPath = join(dir, names.dbfilename);
    this.exitTempPath = join(dir, `temp-${names.dbfilename}.exit`);
    this.handoverPath = join(dir, "ebbdb.handover");
    this.wipedDumpPath = `${this.dumpPath}.set-aside-0`;
    this.folder = join(dir, names.appenddirname);
    this.manifestName = names.appendfilename + MANIFEST_SUFFIX;
    this.manifestPath = this.pathOf(this.manifestName);
    this.singleFilePath = join(dir, names.appendfilename);
    this.unfinishedName = `temp-${names.appendfilename}.unfinished`;
  }

  /** Of a file in the log's folder. */
  pathOf(name: string): string {
    return join(this.folder, name);
  }

  nameOf(kind: PartKind, seq: number): string {
    return `${this.names.appendfilename}.${seq}.${kind === "base" ? "base.rdb" : "incr.aof"}`;
  }

  /** Undefined unless `name` is that of a base or an incr file of this log. A single file that moved in is base 1. */
  parseName(name: string): PartName | undefined {
    const logName = this.names.appendfilename;
    const part = name === logName ? { logName, kind: "base" as const, seq: 1 } : parsePartName(name);
    return part?.logName === logName ? part : undefined;
  }

  /** Whether it is a file that we write on the way to a base or a manifest. */
  isTempName(name: string): boolean {
    if (name === `temp-${this.manifestName}`) return true;
    return name.startsWith("temp-") && this.parseName(name.slice("temp-".length))?.kind === "base";
  }

  /** Where a finished dump waits while a reader keeps the one with this fingerprint from being replaced, as on Windows. */
  waitingDumpPath(fingerprint: string, turn = 1): string {
    return `${this.dumpPath}.replaces-${fingerprint}${turn === 1 ? "" : `.${turn}`}`;
  }

  /** A reader may hold a waiting dump too, so each takes the next turn, and the highest counts. 0 for any other path. */
  turnOfWaitingDump(path: string, fingerprint: string): number {
    const turn = Number(/\.(\d+)$/.exec(path)?.[1] ?? 1);
    return path === this.waitingDumpPath(fingerprint, turn) ? turn : 0;
  }

  isWaitingDumpName(name: string): boolean {
    return name.startsWith(`${this.names.dbfilename}.replaces-`) && /\.replaces-\w+(\.\d+)?$/.test(name);
  }
}
