/**
 * The aux fields that say whether a dump or the log beside it is newer. File times never decide.
 *
 *     dump.rdb   ebbdb-aof        <on|off>:<log id>:<incr seq>:<bytes>:<CRC-32 of what comes before>
 *     a base     ebbdb-log-id     Stays the same through our rewrites
 *                ebbdb-log-seed   The fingerprint of an unmarked dump that the log began from
 */
import { randomBytes } from "node:crypto";
import { crcInHex, crcOfText } from "../aof/batch-header.js";

export const DUMP_MARK_FIELD = "ebbdb-aof";
export const LOG_ID_FIELD = "ebbdb-log-id";
export const LOG_SEED_FIELD = "ebbdb-log-seed";

/** A place in a log. `seq` is that of an incr file, and 0 in the base. */
export interface LogPosition {
  readonly seq: number;
  readonly bytes: number;
}

export interface LogIdentity {
  readonly id: string;
  readonly seed: string | undefined;
}

export interface DumpMark extends LogPosition {
  /** On: the dump equals the log up to this position. Off: the log had stopped here, and the dump is later. */
  readonly isLogOn: boolean;
  readonly logId: string;
}

export function formatDumpMark({ isLogOn, logId, seq, bytes }: DumpMark): string {
  const fields = `${isLogOn ? "on" : "off"}:${logId}:${seq}:${bytes}`;
  return `${fields}:${crcInHex(crcOfText(fields))}`;
}

/** Undefined if it is damaged. It has a checksum of its own, since a dump that loses is never read to its end. */
export function parseDumpMark(text: string): DumpMark | undefined {
  const match = /^((on|off):(\w+):(\d{1,15}):(\d{1,15})):([\da-f]{8})$/.exec(text);
  if (match === null || match[6] !== crcInHex(crcOfText(match[1]))) return undefined;
  return { isLogOn: match[2] === "on", logId: match[3], seq: Number(match[4]), bytes: Number(match[5]) };
}

/** A log with another id was begun or rewritten by someone else since the dump, so it is the newer. */
export function isDumpNewer(mark: DumpMark, logId: string, logEnd: LogPosition): boolean {
  if (mark.logId !== logId) return false;
  const logLead = logEnd.seq - mark.seq || logEnd.bytes - mark.bytes;
  return mark.isLogOn ? logLead < 0 : logLead <= 0;
}

export const auxOfBase = ({ id, seed }: LogIdentity): Record<string, string> => ({
  "aof-base": "1",
  [LOG_ID_FIELD]: id,
  ...(seed === undefined ? {} : { [LOG_SEED_FIELD]: seed }),
});

export const newLogId = (): string => randomBytes(8).toString("hex");
