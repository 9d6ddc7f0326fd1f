/** Finds the files of a log, and sorts out those that its manifest does not list. It refuses a log that has lost a file. */
import { checkBatches } from "../../aof/file-reader.js";
import { liveEntriesOf, MAX_MANIFEST_BYTES, type Manifest, parseManifest } from "../../aof/manifest.js";
import { CorruptFileError, UnsupportedFileError } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { startsLikeRdb } from "../../rdb/codec/format.js";
import {
  type Aux,
  FINGERPRINT_BYTES,
  fingerprintAt,
  fingerprintOf,
  identityIn,
  type LogIdentity,
  type LogPosition,
} from "./aux-fields.js";
import { type Layout, SOLE_COPY_LINE } from "./layout.js";
import { lookAt, namesIn, readAux, readPart, wrongKind } from "./look.js";

export interface LogFile {
  readonly path: string;
  readonly isBase: boolean;
  /** Of an incr file. 0 for the base. */
  readonly seq: number;
  readonly sizeBytes: number;
}

export interface FoundLog {
  /** What messages call it: its manifest, or its single file. */
  readonly path: string;
  /** In the order of loading. */
  readonly files: readonly LogFile[];
  /** Undefined for the single file of Redis before 7. */
  readonly manifest: Manifest | undefined;
  readonly identity: LogIdentity;
  readonly baseAux: Aux;
  readonly end: LogPosition;
}

export interface LogFolderContents {
  readonly log: FoundLog | undefined;
  /** The paths of files that are named like the log's, hold data, and are not listed. */
  readonly unlisted: readonly string[];
  /** The paths of what an interrupted change left, which holds nothing of value. */
  readonly leftovers: readonly string[];
  /** The path of a finished base whose commit was interrupted. Its worth depends on the dump, so it is in neither list. */
  readonly abandonedBase: string | undefined;
}

/** The side of an interrupted commit that lost: the old files if it went through, and the new base if it did not. */
interface CommitLosers {
  readonly replaced?: readonly string[];
  readonly base?: string;
}

const RESTORE = "Nothing was changed. Put the file back or restore a backup";
/** Enough to see past the lines that open an incr file of ours. */
const PEEK_BYTES = 256;
export const UNREADABLE = "unreadable";

export async function findLog(fileSystem: FileSystem, layout: Layout): Promise<LogFolderContents> {
  const names = await namesIn(fileSystem, layout.folder);
  const manifestEntry = await lookAt(fileSystem, layout.manifestPath);
  if (manifestEntry.kind === "folder") throw wrongKind(layout.manifestPath, "folder");
  const text =
    manifestEntry.kind === "file"
      ? await readPart(fileSystem, layout.manifestPath, 0, MAX_MANIFEST_BYTES + 1)
      : undefined;
  const manifest = text && parseManifest(text, layout.manifestPath);
  const files = manifest ? await listedFiles(fileSystem, layout, manifest, text) : await singleFile(fileSystem, layout);
  const { unlisted, leftovers, base } = await sortUnlisted(fileSystem, layout, names, manifest);
  if (!names.includes(layout.unfinishedName)) checkNoLineIsLost(layout, unlisted, manifest, text?.length ?? 0);
  const path = manifest ? layout.manifestPath : layout.singleFilePath;
  return {
    log: files.length === 0 ? undefined : await describeLog(fileSystem, path, files, manifest),
    unlisted: unlisted.map((name) => layout.pathOf(name)),
    leftovers: leftovers.map((name) => layout.pathOf(name)),
    abandonedBase: base && layout.pathOf(base),
  };
}

async function singleFile(fileSystem: FileSystem, { singleFilePath: path }: Layout): Promise<LogFile[]> {
  const entry = await lookAt(fileSystem, path);
  return entry.kind === "file" ? [{ path, isBase: true, seq: 0, sizeBytes: entry.sizeBytes }] : [];
}

async function listedFiles(
  fileSystem: FileSystem,
  layout: Layout,
  manifest: Manifest,
  text: Buffer,
): Promise<LogFile[]> {
  const files: LogFile[] = [];
  for (const { name, seq } of liveEntriesOf(manifest)) {
    const path = layout.pathOf(name);
    const isBase = files.length === 0 && manifest.base !== undefined;
    const entry = await lookAt(fileSystem, path);
    if (entry.kind === "folder") throw wrongKind(path, "folder");
    // Moving a single file into the folder is the last step of an upgrade, and a crash may have come before it.
    const mayBeOutside = isBase && name === layout.names.appendfilename;
    const [file] =
      entry.kind === "file"
        ? [{ path, isBase, seq: isBase ? 0 : seq, sizeBytes: entry.sizeBytes }]
        : mayBeOutside
          ? await singleFile(fileSystem, layout)
          : [];
    if (file === undefined) {
      const problem = `the manifest lists ${JSON.stringify(name)}, which is missing`;
      throw new CorruptFileError(problem, layout.manifestPath, Math.max(0, text.indexOf(name)), `${RESTORE}.`);
    }
    // It would pass for a base of no commands, and the incr files would be replayed on nothing.
    if (file.sizeBytes === 0 && name.endsWith(".base.rdb")) {
      throw new CorruptFileError("the file is empty, which an RDB never is", path, 0, `${RESTORE}.`);
    }
    files.push(file);
  }
  return files;
}

/** With no note of an unfinished change, data of a kind that no line lists means that the list was harmed. */
function checkNoLineIsLost(
  layout: Layout,
  unlisted: readonly string[],
  manifest: Manifest | undefined,
  manifestBytes: number,
): void {
  for (const name of unlisted) {
    if (manifest === undefined) {
      const nextStep = `${RESTORE}, or move ${layout.folder} away to start without it.`;
      throw new CorruptFileError(
        `the manifest is missing, although ${name} is there`,
        layout.manifestPath,
        0,
        nextStep,
      );
    }
    const isBase = layout.parseName(name)?.kind === "base";
    if (isBase ? manifest.base !== undefined : manifest.incrs.length > 0) continue;
    const [kind, contents, type] = isBase ? ["base", "data", "b"] : ["incr file", "commands", "i"];
    const problem = `the manifest lists no ${kind}, although ${name} holds ${contents}`;
    const nextStep = `Nothing was changed. Add the line \`file NAME seq N type ${type}\` for it, or move the file away.`;
    throw new CorruptFileError(problem, layout.manifestPath, manifestBytes, nextStep);
  }
}

async function sortUnlisted(
  fileSystem: FileSystem,
  layout: Layout,
  names: readonly string[],
  manifest: Manifest | undefined,
): Promise<{ unlisted: string[]; leftovers: string[]; base: string | undefined }> {
  const listed = new Set(manifest && liveEntriesOf(manifest).map(({ name }) => name));
  const hasNote = names.includes(layout.unfinishedName);
  const { replaced = [], base } = hasNote ? await losersByNote(fileSystem, layout, listed) : {};
  const spent = new Set([...historyOf(layout, manifest), ...replaced]);
  const unlisted: string[] = [];
  const leftovers: string[] = [];
  for (const name of names.filter((each) => !listed.has(each) && each !== base)) {
    if (spent.has(name) || layout.isTempName(name)) leftovers.push(name);
    else if (layout.parseName(name) !== undefined) {
      ((await holdsData(fileSystem, layout.pathOf(name))) ? unlisted : leftovers).push(name);
    }
  }
  return { unlisted, leftovers, base };
}

/** What Redis's rewrite has replaced. A line that calls a newer file history is a slip of the hand. */
function historyOf(layout: Layout, manifest: Manifest | undefined): string[] {
  const isOlder = (name: string): boolean => {
    const part = layout.parseName(name);
    const live = part?.kind === "base" ? manifest?.base : manifest?.incrs[0];
    return part !== undefined && live !== undefined && part.seq < live.seq;
  };
  return (manifest?.history ?? []).map(({ name }) => name).filter(isOlder);
}

/**
 * Names recur, and a backup or the note itself may have been copied in since. So a file counts only if it is still the
 * one that the note means.
 */
async function losersByNote(
  fileSystem: FileSystem,
  layout: Layout,
  listed: ReadonlySet<string>,
): Promise<CommitLosers> {
  const note = String(await readPart(fileSystem, layout.pathOf(layout.unfinishedName), 0, MAX_MANIFEST_BYTES));
  const files: { name: string; isSame: boolean }[] = [];
  for (const [, fingerprint, name] of note.matchAll(/^(\S*) (.+)\n/gm)) {
    const found = fingerprintAt(fileSystem, layout.pathOf(name), UNREADABLE);
    files.push({ name, isSame: found === fingerprint && found !== UNREADABLE });
  }
  const [base, ...replaced] = files;
  if (!base?.isSame) return {};
  if (listed.has(base.name)) return { replaced: replaced.filter(({ isSame }) => isSame).map(({ name }) => name) };
  if (note.split("\n").includes(SOLE_COPY_LINE)) return {};
  const isStillListed = replaced.length === 0 ? listed.size === 0 : listed.has(replaced[0].name);
  return isStillListed && replaced.every(({ isSame }) => isSame) ? { base: base.name } : {};
}

/** What cannot be looked at may hold data. */
export async function holdsData(fileSystem: FileSystem, path: string): Promise<boolean> {
  try {
    const entry = await lookAt(fileSystem, path);
    if (entry.kind !== "file" || entry.sizeBytes === 0) return false;
    if (entry.sizeBytes > PEEK_BYTES || !path.endsWith(".incr.aof")) return true;
    // Any argument will do, since damage may have taken the start of its command.
    return /\$\d+\s/.test((await readPart(fileSystem, path, 0, PEEK_BYTES)).toString("latin1"));
  } catch {
    return true;
  }
}

async function describeLog(
  fileSystem: FileSystem,
  path: string,
  files: readonly LogFile[],
  manifest: Manifest | undefined,
): Promise<FoundLog> {
  const [first] = files;
  const start = first.isBase ? await readPart(fileSystem, first.path, 0, FINGERPRINT_BYTES) : undefined;
  const baseAux =
    start && startsLikeRdb(start) ? await readAux(fileSystem, first.path).catch(noAuxIfUnsound) : new Map();
  const identity = identityIn(baseAux, start);
  if (identity.incrId !== undefined && files.length > 1)
    await checkIncrFollows(fileSystem, first, files[1], identity.incrId);
  const { seq, sizeBytes } = files.at(-1) as LogFile;
  const baseFingerprint = start && identity.isOurs ? fingerprintOf(start, first.sizeBytes) : undefined;
  return { path, files, manifest, identity, baseAux, end: { seq, bytes: sizeBytes, baseFingerprint } };
}

/** Two copies of a directory give their files the same names. A start that is broken is for the real reading to report. */
async function checkIncrFollows(fileSystem: FileSystem, base: LogFile, incr: LogFile, incrId: string): Promise<void> {
  const { fileId } = checkBatches([await readPart(fileSystem, incr.path, 0, PEEK_BYTES)]);
  if (fileId === undefined || fileId === incrId) return;
  const problem = `the file does not follow ${base.path}, but comes from another log, or from a copy that went another way`;
  throw new CorruptFileError(
    problem,
    incr.path,
    0,
    "Nothing was changed. Restore all of the log's files from one copy.",
  );
}

/** What is wrong with a base is for its real reading to report. */
function noAuxIfUnsound(error: unknown): Aux {
  if (error instanceof CorruptFileError || error instanceof UnsupportedFileError) return new Map();
  throw error;
}
