/** Any PATH, opened: one RDB, the files of one log, or JSON lines. */

import { statSync } from "node:fs";
import type { AofPart } from "../../aof/feed.js";
import type { ByteString } from "../../base/bytes.js";
import { CorruptFileError, EbbdbError, UsageError } from "../../base/errors.js";
import { createdAtMsIn } from "../../directory/plan/aux-fields.js";
import { isNewerThanKnown, type RdbFormat } from "../../rdb/codec/format.js";
import { isDamage } from "../io/failure.js";
import { Progress } from "../io/progress.js";
import { printError } from "../io/terminal.js";
import { serverNamed } from "../options.js";
import { recognisedPartOf } from "./best-effort.js";
import { InputFile } from "./input-file.js";
import { chooseIn, type DataFolder, type Doubt, locate, logFilesIn } from "./locate.js";
import type { ListLog, OpenLogPart } from "./log-files.js";
import { type FileKind, leadingAuxOf, rdbFormatOf, recognize } from "./recognize.js";
import { describeTextMode } from "./text-mode.js";

/** How to read what ebbdb does not know. */
export interface InputOptions {
  readonly skipUnknownCommands?: boolean;
  /** Each real name, in capitals, to the name that the log has for it. */
  readonly renameCommand?: Readonly<Record<string, string>>;
  readonly bestEffort?: boolean;
}

export interface SourceOptions extends InputOptions {
  /** In a data directory, take the log even where the dump is newer. */
  readonly prefersLog?: boolean;
  /** For a caller that puts `doubts` in its own account. Otherwise they go to standard error. */
  readonly tellsDoubtsItself?: boolean;
  /** Replaces the strict reading of a manifest, given the folder or manifest and that strict reading. */
  readonly listLog?: (path: string, listStrictly: ListLog) => Promise<ListLog>;
}

export class Source {
  /** The other half of a data directory, which is not being read. */
  passedOver: string | undefined = undefined;
  /** The files of its directory that are not being read, and may hold other data. */
  doubts: readonly Doubt[] = [];
  /** The leading aux fields of the RDB, base or preamble. */
  readonly aux: ReadonlyMap<ByteString, ByteString>;
  /** The database that a server's URL names. */
  onlyDb: number | undefined = undefined;
  /** Set by `withSource`. */
  options: InputOptions = {};
  private progress: Progress | undefined = undefined;

  constructor(
    readonly path: string,
    readonly kind: FileKind,
    /** One, unless it is a multi-part log. */
    readonly parts: readonly OpenLogPart[],
    /** Only for a multi-part log. */
    readonly listLog?: ListLog,
  ) {
    this.aux = leadingAuxOf(this.file);
  }

  /** The first file. */
  get file(): InputFile {
    return this.parts[0].file;
  }

  get name(): string {
    return this.path === "-" ? this.file.name : this.path;
  }

  /** When the RDB, base or preamble was written, to the second. */
  get createdAtMs(): number | undefined {
    return createdAtMsIn(this.aux);
  }

  /** What an output must not replace. */
  get inputPaths(): string[] {
    const given = [this.path, this.passedOver ?? []].flat();
    return [...given, ...given.flatMap(logFilesIn), ...this.parts.map(({ path }) => path)];
  }

  /** For the RDB parser. */
  get parseOptions(): { file: string; sizeBytes: number | undefined } {
    const isAsStored = this.file.isSeekable && this.formatToGuessAt === undefined;
    return { file: this.file.name, sizeBytes: isAsStored ? this.file.sizeBytes : undefined };
  }

  /** Set where `chunks` gives only what we recognise of the RDB. */
  private get formatToGuessAt(): RdbFormat | undefined {
    const format = this.options.bestEffort ? rdbFormatOf(this.file) : undefined;
    return format !== undefined && isNewerThanKnown(format) ? format : undefined;
  }

  /** A file's content, with a progress bar over the whole source. */
  chunks(file = this.file): AsyncGenerator<Buffer> {
    const format = file === this.file ? this.formatToGuessAt : undefined;
    const chunks = this.chunksWithProgress(file);
    return format === undefined ? chunks : recognisedPartOf(chunks, file.name, format);
  }

  private async *chunksWithProgress(file: InputFile): AsyncGenerator<Buffer> {
    const totalBytes = this.parts.reduce((sum, part) => sum + (part.file.sizeBytes ?? Number.NaN), 0);
    this.progress ??= new Progress(this.name, totalBytes || undefined);
    let countedBytes = 0;
    for await (const chunk of file.chunks()) {
      this.progress.advance(file.storedBytesRead - countedBytes);
      countedBytes = file.storedBytesRead;
      yield chunk;
    }
  }

  aofParts(): AofPart[] {
    return this.parts.map(({ file, isBase }) => ({ name: file.name, isBase, chunks: () => this.chunks(file) }));
  }

  async close(): Promise<void> {
    this.progress?.finish();
    await Promise.all(this.parts.map(({ file }) => file.close()));
  }
}

/** Opens `path`, runs `work`, and closes it again. */
export async function withSource<Result>(
  path: string,
  work: (source: Source) => Promise<Result>,
  options: SourceOptions = {},
): Promise<Result> {
  const source = await openSource(path, options);
  source.options = options;
  try {
    return await work(source);
  } catch (error) {
    const cause = isDamage(error) ? describeTextMode(source.file) : undefined;
    throw cause === undefined ? error : new EbbdbError("CORRUPT_FILE", `${cause}.`, { cause: error });
  } finally {
    await source.close();
  }
}

async function openSource(path: string, options: SourceOptions): Promise<Source> {
  const server = serverNamed(path);
  if (server !== undefined) {
    const file = await (await import("./live-server.js")).openSnapshot(server, path);
    return Object.assign(new Source(path, "rdb", [{ path, isBase: true, seq: 0, file }]), { onlyDb: server.db });
  }
  const folder = await locate(path);
  return folder === undefined ? openFile(path, options) : openFolder(folder, options);
}

async function openFile(path: string, options: SourceOptions): Promise<Source> {
  const file = await InputFile.open(path);
  try {
    const kind = await recognize(file);
    if (kind !== "manifest") return new Source(path, kind, [{ path, isBase: true, seq: 0, file }]);
    if (!file.isSeekable) throw new UsageError(`${file.name} is a manifest. Give the path of its folder, unpacked.`);
  } catch (error) {
    await file.close();
    throw error;
  }
  await file.close();
  return openLog(path, false, options);
}

async function openLog(path: string, isFolder: boolean, options: SourceOptions): Promise<Source> {
  const { listFolder, listManifest, openLogFiles } = await import("./log-files.js");
  const listStrictly = (): ReturnType<ListLog> => (isFolder ? listFolder(path) : listManifest(path));
  const list = (await options.listLog?.(path, listStrictly)) ?? listStrictly;
  return new Source(path, "aof", await openLogFiles(list), list);
}

/** What `open()` would load, unless the commands of a log are wanted. */
async function openFolder(folder: DataFolder, options: SourceOptions): Promise<Source> {
  const { dumpPath, logPath, plan } = folder;
  // A caller that lists logs in its own way is there to mend whatever kept a plan from being made.
  const isToBeMended = plan instanceof CorruptFileError && options.listLog !== undefined;
  const toMend = isToBeMended ? (plan.file === dumpPath ? dumpPath : logPath) : undefined;
  const { path: chosen, doubts } =
    toMend === undefined ? chooseIn(folder, options.prefersLog === true) : { path: toMend, doubts: [] };
  const isFolder = statSync(chosen).isDirectory();
  const source = await (isFolder ? openLog(chosen, true, options) : openFile(chosen, options));
  source.passedOver = chosen === dumpPath ? logPath : dumpPath;
  source.doubts = doubts;
  if (!options.tellsDoubtsItself) for (const { message } of doubts) printError(message);
  return source;
}
