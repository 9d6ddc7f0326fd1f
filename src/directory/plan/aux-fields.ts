/**
 * The aux fields by which a dump and a log know each other. File times never decide. docs/design.md has the formats.
 *
 *     a dump   ebbdb-aof           Its bookmark: where the log stood when it was saved
 *              ebbdb-aof-excerpt   The checksum of bytes of the log that stand for all before that place
 *              ebbdb-aof-base      The fingerprint of the base beneath them, if that is ours
 *     a base   ebbdb-log-id        Stays the same through our rewrites
 *              ebbdb-log-incr      The id of the incr file that begins where it ends
 *              ebbdb-log-dump      The fingerprint of the dump that lay beside it, all of whose history it holds
 *              ebbdb-log-seed      The same, as format 1 has it, which names only a dump with no bookmark
 *     both     ebbdb-backup-of     Set by `backup()`, so that the next one knows what it may replace
 *              ebbdb-for           "valkey" in a directory that came from Valkey, which must still start on it
 */
import { crcInHex, crcOfBytes, crcOfText, type Excerpt } from "../../aof/batch-header.js";
import type { ByteString } from "../../base/bytes.js";
import { codeOf } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { readPassingChunks } from "../../disk/files.js";

export const BOOKMARK_FIELD = "ebbdb-aof";
export const BACKUP_FIELD = "ebbdb-backup-of";
const EXCERPT_FIELD = "ebbdb-aof-excerpt";
const BASE_FIELD = "ebbdb-aof-base";
const LOG_ID_FIELD = "ebbdb-log-id";
const LOG_INCR_FIELD = "ebbdb-log-incr";
const LOG_DUMP_FIELD = "ebbdb-log-dump";
const LOG_SEED_FIELD = "ebbdb-log-seed";

/** An RDB's first bytes hold the time of its writing and the memory then in use, so these tell files apart. */
export const FINGERPRINT_BYTES = 64 * 1024;
/** The fingerprint of a dump that is not there. */
export const NO_DUMP = "none";

export type Aux = ReadonlyMap<ByteString, ByteString>;

/** A place in a log. `seq` is that of an incr file, and 0 in the base. */
export interface LogPosition {
  readonly seq: number;
  readonly bytes: number;
  /** Of the same file. It tells this history from that of a copy which went its own way. */
  readonly excerpt?: Excerpt | undefined;
  /** It does so where each copy has been rewritten since, which leaves their incr files alike. Only for a base of ours. */
  readonly baseFingerprint?: string | undefined;
}

export interface Bookmark extends LogPosition {
  /** On: the dump equals the log up to this position. Off: the log had stopped here, and the dump is later. */
  readonly isLogOn: boolean;
  readonly logId: string;
}

export interface LogIdentity {
  readonly id: string;
  /** Whether ebbdb wrote the base. */
  readonly isOurs: boolean;
  /** The fingerprint of the dump whose history the base holds. Undefined where the base does not say. */
  readonly heldDump: string | undefined;
  readonly seedDump: string | undefined;
  /** The id of the first incr file, from format 3. */
  readonly incrId: string | undefined;
}

export const fingerprintOf = (start: Uint8Array, sizeBytes: number): string =>
  `${crcInHex(crcOfBytes(start.subarray(0, FINGERPRINT_BYTES)))}_${sizeBytes}`;

/** Empty where there is no file. It throws for one that cannot be read, unless `ifUnreadable` is given. */
export function fingerprintAt(fileSystem: FileSystem, path: string, ifUnreadable?: string): string {
  try {
    const stat = fileSystem.stat(path);
    if (stat === undefined) return "";
    // Reading a pipe would wait for its writer.
    const start = stat.sizeBytes === 0 ? new Uint8Array(0) : fileSystem.readNow(path, 0, FINGERPRINT_BYTES);
    return fingerprintOf(start, stat.sizeBytes);
  } catch (error) {
    if (codeOf(error) === "EISDIR") return "";
    if (ifUnreadable === undefined) throw error;
    return ifUnreadable;
  }
}

export async function excerptAt(
  fileSystem: FileSystem,
  path: string,
  offsetBytes: number,
  lengthBytes: number,
): Promise<Excerpt> {
  let crc = 0;
  let leftBytes = lengthBytes;
  for await (const chunk of readPassingChunks(fileSystem, path, offsetBytes)) {
    crc = crcOfBytes(chunk.subarray(0, leftBytes), crc);
    leftBytes -= chunk.length;
    if (leftBytes <= 0) break;
  }
  return { offsetBytes, lengthBytes, crc };
}

export const AUX_FOR_VALKEY = { "ebbdb-for": "valkey" };

export const isForValkey = (aux: Aux): boolean => aux.has("valkey-ver") || aux.get("ebbdb-for") === "valkey";

export function auxOfDump({ isLogOn, logId, seq, bytes, excerpt, baseFingerprint }: Bookmark): Record<string, string> {
  const fields = `${isLogOn ? "on" : "off"}:${logId}:${seq}:${bytes}`;
  return {
    [BOOKMARK_FIELD]: `${fields}:${crcInHex(crcOfText(fields))}`,
    ...(excerpt && { [EXCERPT_FIELD]: `${excerpt.offsetBytes}:${excerpt.lengthBytes}:${crcInHex(excerpt.crc)}` }),
    ...(baseFingerprint && { [BASE_FIELD]: baseFingerprint }),
  };
}

export const auxOfBase = (id: string, heldDump: string, incrId: string): Record<string, string> => ({
  "aof-base": "1",
  [LOG_ID_FIELD]: id,
  [LOG_INCR_FIELD]: incrId,
  [LOG_DUMP_FIELD]: heldDump,
  ...(heldDump !== NO_DUMP && { [LOG_SEED_FIELD]: heldDump }),
});

/** Undefined if it is missing or damaged. It has a checksum of its own, since a dump that loses is never read to its end. */
export function bookmarkIn(aux: Aux): Bookmark | undefined {
  const match = /^((on|off):(\w+):(\d{1,15}):(\d{1,15})):([\da-f]{8})$/.exec(aux.get(BOOKMARK_FIELD) ?? "");
  if (match === null || match[6] !== crcInHex(crcOfText(match[1]))) return undefined;
  const [, offset, length, crc] = /^(\d{1,15}):(\d{1,15}):([\da-f]{8})$/.exec(aux.get(EXCERPT_FIELD) ?? "") ?? [];
  const excerpt =
    crc === undefined
      ? undefined
      : { offsetBytes: Number(offset), lengthBytes: Number(length), crc: Number.parseInt(crc, 16) };
  const position = { seq: Number(match[4]), bytes: Number(match[5]), excerpt, baseFingerprint: aux.get(BASE_FIELD) };
  return { isLogOn: match[2] === "on", logId: match[3], ...position };
}

/** A log that Redis began has no id, and is known by `start`, the first bytes of its base, if it has one. */
export function identityIn(aux: Aux, start: Uint8Array | undefined): LogIdentity {
  const id = aux.get(LOG_ID_FIELD);
  const isOurs = id !== undefined && /^\w{1,64}$/.test(id);
  return {
    id: isOurs ? id : start === undefined ? "none" : crcInHex(crcOfBytes(start)),
    isOurs,
    heldDump: aux.get(LOG_DUMP_FIELD),
    seedDump: aux.get(LOG_SEED_FIELD),
    incrId: aux.get(LOG_INCR_FIELD),
  };
}

/** When the RDB was written, in Unix milliseconds, to the second. */
export function createdAtMsIn(aux: Aux): number | undefined {
  const seconds = aux.get("ctime");
  return seconds !== undefined && /^\d{1,12}$/.test(seconds) ? Number(seconds) * 1000 : undefined;
}

/** What the file at `Layout.handoverPath` says. */
export const handoverText = (logId: string, { seq, bytes }: LogPosition): string => `${logId}:${seq}:${bytes}\n`;

/** Positive where `a` is further on than `b`. */
export const leadOf = (a: LogPosition, b: LogPosition): number => a.seq - b.seq || a.bytes - b.bytes;
