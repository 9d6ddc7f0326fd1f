/** What a data directory holds, and whether its dump or its log is the one to load. It changes nothing. */
import { basename, join } from "node:path";
import { crcInHex, crcOfBytes } from "../aof/batch-header.js";
import { type FoundLog, findLog, type LogFile } from "../aof/find-log.js";
import { LogLayout, type LogNames } from "../aof/log-layout.js";
import type { ByteString } from "../base/bytes.js";
import { CorruptFileError } from "../base/errors.js";
import type { FileSystem } from "../base/file-system.js";
import { listIfPresent, readChunks, readStart, sizeOfFile } from "../base/files.js";
import { startsLikeRdb } from "../rdb/codec/format.js";
import { readRdbAux } from "../rdb/loader.js";
import {
  DUMP_MARK_FIELD,
  type DumpMark,
  isDumpNewer,
  LOG_ID_FIELD,
  LOG_SEED_FIELD,
  type LogIdentity,
  type LogPosition,
  parseDumpMark,
} from "./dump-mark.js";

export interface DirectorySettings extends LogNames {
  readonly dir: string;
  readonly dbfilename: string;
  readonly appendonly: boolean;
}

export interface FoundDump {
  readonly path: string;
  readonly sizeBytes: number;
  /** Undefined for a dump that ebbdb did not save. */
  readonly mark: DumpMark | undefined;
  readonly fingerprint: string;
}

export interface Survey {
  readonly layout: LogLayout;
  readonly log: (FoundLog & { readonly identity: LogIdentity; readonly end: LogPosition }) | undefined;
  readonly dump: FoundDump | undefined;
  readonly choice: "aof" | "rdb" | "empty";
  /** Where there are both: why the other is passed over. */
  readonly reason: string | undefined;
}

/** An RDB's first bytes hold the time of its writing and the memory then in use, so these tell files apart. */
const FINGERPRINT_BYTES = 64 * 1024;

export async function surveyDirectory(fileSystem: FileSystem, settings: DirectorySettings): Promise<Survey> {
  const layout = new LogLayout(settings.dir, settings);
  const found = await findLog(fileSystem, layout);
  const log = found && { ...found, identity: await identify(fileSystem, found.files[0]), end: endOf(found) };
  const hasDump = listIfPresent(fileSystem, settings.dir).includes(settings.dbfilename);
  const dump = hasDump ? await describeDump(fileSystem, join(settings.dir, settings.dbfilename)) : undefined;
  if (log === undefined || dump === undefined) {
    return { layout, log, dump, choice: log ? "aof" : dump ? "rdb" : "empty", reason: undefined };
  }
  const choose = (choice: "aof" | "rdb", reason: string): Survey => ({ layout, log, dump, choice, reason });
  if (dump.mark !== undefined) {
    if (dump.mark.logId !== log.identity.id) return choose("aof", "the dump was not saved beside this log");
    return isDumpNewer(dump.mark, log.identity.id, log.end)
      ? choose("rdb", "the dump was saved after the log's last write")
      : choose("aof", "the log holds everything since the dump was saved");
  }
  if (dump.fingerprint === log.identity.seed) return choose("aof", "the log was begun from this dump");
  const setting = `appendonly is ${settings.appendonly ? "on" : "off"}`;
  return choose(settings.appendonly ? "aof" : "rdb", `the dump does not say which is newer, and ${setting}`);
}

const MAX_FOLDERS_SEARCHED = 100;

/** For a directory with nothing to load: a file that looks like data under a name that the settings do not give. */
export function findUnreadFile(fileSystem: FileSystem, { dir, folder }: LogLayout): string | undefined {
  const findIn = (path: string, pattern: RegExp): string | undefined => {
    const name = listIfPresent(fileSystem, path).find((each) => pattern.test(each) && !each.startsWith("temp-"));
    return name && join(path, name);
  };
  const findManifestIn = (name: string): string[] => {
    try {
      return [findIn(join(dir, name), /\.manifest$/) ?? []].flat();
    } catch {
      return []; // A file, or a folder that is not ours to read.
    }
  };
  const names = listIfPresent(fileSystem, dir).slice(0, MAX_FOLDERS_SEARCHED);
  return findIn(dir, /\.(?:rdb|aof)(?:\.gz|\.lz4)?$/i) ?? [basename(folder), ...names].flatMap(findManifestIn)[0];
}

function endOf({ files }: FoundLog): LogPosition {
  const { seq, sizeBytes } = files.at(-1) as LogFile;
  return { seq, bytes: sizeBytes };
}

async function readAuxAndFingerprint(
  fileSystem: FileSystem,
  path: string,
  mustBeRdb: boolean,
): Promise<{ aux: ReadonlyMap<ByteString, ByteString>; fingerprint: string }> {
  const start = await readStart(fileSystem, path, FINGERPRINT_BYTES);
  const fingerprint = crcInHex(crcOfBytes(start));
  if (!mustBeRdb && !startsLikeRdb(start)) return { aux: new Map(), fingerprint };
  const chunks = readChunks(fileSystem, path);
  try {
    return { aux: await readRdbAux(chunks, { file: path }), fingerprint };
  } finally {
    await chunks.return();
  }
}

/** A log that Redis began is known by the bytes of its base. */
export async function identify(fileSystem: FileSystem, first: LogFile): Promise<LogIdentity> {
  if (!first.isBase) return { id: "none", seed: undefined };
  const { aux, fingerprint } = await readAuxAndFingerprint(fileSystem, first.path, false);
  const id = aux.get(LOG_ID_FIELD);
  return { id: id !== undefined && /^\w{1,64}$/.test(id) ? id : fingerprint, seed: aux.get(LOG_SEED_FIELD) };
}

async function describeDump(fileSystem: FileSystem, path: string): Promise<FoundDump> {
  const { aux, fingerprint } = await readAuxAndFingerprint(fileSystem, path, true);
  const text = aux.get(DUMP_MARK_FIELD);
  const mark = text === undefined ? undefined : parseDumpMark(text);
  if (text !== undefined && mark === undefined) {
    const offsetBytes = Math.max(0, (await readStart(fileSystem, path, FINGERPRINT_BYTES)).indexOf(DUMP_MARK_FIELD));
    const nextStep = "Nothing was changed. Restore a backup, or move the dump away to start from the log.";
    throw new CorruptFileError(`the ${DUMP_MARK_FIELD} field fails its checksum`, path, offsetBytes, nextStep);
  }
  const sizeBytes = await sizeOfFile(fileSystem, path);
  return { path, sizeBytes, mark, fingerprint: `${fingerprint}_${sizeBytes}` };
}
