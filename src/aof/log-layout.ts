/** Where a log's files are, and what they are called: Redis 7's layout. */
import { join } from "node:path";

export interface LogNames {
  readonly appenddirname: string;
  readonly appendfilename: string;
}

export const DEFAULT_LOG_NAMES: LogNames = { appenddirname: "appendonlydir", appendfilename: "appendonly.aof" };

export type PartKind = "base" | "incr";

export class LogLayout {
  readonly folder: string;
  readonly fileName: string;
  readonly manifestName: string;
  readonly manifestPath: string;
  /** Where Redis before 7 keeps its one file. */
  readonly singleFilePath: string;
  /** Present until a folder has its first manifest. It tells an interrupted start from a manifest that was lost. */
  readonly unfinishedName: string;

  constructor(
    readonly dir: string,
    { appenddirname, appendfilename }: LogNames = DEFAULT_LOG_NAMES,
  ) {
    this.folder = join(dir, appenddirname);
    this.fileName = appendfilename;
    this.manifestName = `${appendfilename}.manifest`;
    this.manifestPath = this.pathOf(this.manifestName);
    this.singleFilePath = join(dir, appendfilename);
    this.unfinishedName = `temp-${appendfilename}.unfinished`;
  }

  pathOf(name: string): string {
    return join(this.folder, name);
  }

  nameOf(kind: PartKind, seq: number): string {
    return `${this.fileName}.${seq}.${kind === "base" ? "base.rdb" : "incr.aof"}`;
  }

  /** Undefined unless `name` is that of a base or an incr file of this log. */
  parseName(name: string): { kind: PartKind; seq: number } | undefined {
    if (!name.startsWith(this.fileName)) return undefined;
    const match = /^\.(\d{1,15})\.(base|incr)\.(?:rdb|aof)$/.exec(name.slice(this.fileName.length));
    return match === null ? undefined : { kind: match[2] as PartKind, seq: Number(match[1]) };
  }

  /** Whether it is a file that we write on the way to a base or a manifest. */
  isTempName(name: string): boolean {
    if (name === this.unfinishedName || name === `temp-${this.manifestName}`) return true;
    return name.startsWith("temp-") && this.parseName(name.slice("temp-".length))?.kind === "base";
  }
}
