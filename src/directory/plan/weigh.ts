/** Which of a dump and a log is the truth, and whether their own contents leave any doubt of it. */
import { partOnDisk, readToEnd } from "../../aof/feed.js";
import { LookAhead } from "../../aof/look-ahead.js";
import { EbbdbError } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { readRdbRecords } from "../../rdb/codec/record-reader.js";
import { type Bookmark, createdAtMsIn, excerptAt, leadOf } from "./aux-fields.js";
import type { FoundDump } from "./find-dump.js";
import type { FoundLog, LogFile } from "./find-log.js";
import { readPart } from "./look.js";

export interface Verdict {
  readonly truth: "aof" | "rdb";
  /** Why the other is passed over. */
  readonly reason: string;
  /** Whether the files prove that the truth's history takes in all of the other. */
  readonly isSure: boolean;
  /** Set where the dump wins only if it differs from the log. */
  readonly mayBeEqual?: boolean;
}

/** The line that calls a bookmark's place synced follows it within one fsync's worth of writes. */
const PROOF_SEARCH_BYTES = 1024 * 1024;

/** An RDB with no keys is smaller. */
const MAX_KEYLESS_BYTES = 1024;

const sure = (truth: Verdict["truth"], reason: string): Verdict => ({ truth, reason, isSure: true });
const inDoubt = (truth: Verdict["truth"], reason: string): Verdict => ({ truth, reason, isSure: false });

/** `appendonly` only breaks a tie, as it would for Redis. */
export async function weigh(
  fileSystem: FileSystem,
  dump: FoundDump,
  log: FoundLog,
  appendonly: boolean,
): Promise<Verdict> {
  const { bookmark, fingerprint, fault } = dump;
  const { id, heldDump, seedDump } = log.identity;
  if (dump.sizeBytes === 0) return inDoubt("aof", "it is empty");
  if (fingerprint === (heldDump ?? seedDump)) return sure("aof", "the log was begun from this dump");
  if (bookmark?.logId === id) return weighByBookmark(fileSystem, bookmark, log);
  if (fault === undefined && log.files.every(({ sizeBytes }) => sizeBytes === 0)) return inDoubt("rdb", "it is empty");
  if (bookmark !== undefined) return inDoubt("aof", "the dump was not saved beside this log");
  if (fault !== undefined && appendonly) return inDoubt("aof", `it cannot be read (${fault.problem})`);
  const byTime = fault === undefined ? await weighByTime(fileSystem, dump, log) : undefined;
  if (byTime !== undefined) return byTime;
  const setting = `appendonly is ${appendonly ? "on" : "off"}`;
  return inDoubt(appendonly ? "aof" : "rdb", `the dump does not say which is newer, and ${setting}`);
}

/** For a dump of Redis, which has no bookmark. The times are those written in the files, to the second. */
async function weighByTime(fileSystem: FileSystem, dump: FoundDump, log: FoundLog): Promise<Verdict | undefined> {
  const savedAtMs = createdAtMsIn(dump.aux);
  const incrs = log.files.filter(({ isBase }) => !isBase);
  const parts = (incrs.length > 0 ? incrs : log.files).map((each) => partOnDisk(fileSystem, each));
  const ending = savedAtMs === undefined ? undefined : await readToEnd(parts).catch(undefinedIfUnsound);
  const writtenAtMs = ending?.timeMs ?? createdAtMsIn(log.baseAux);
  if (ending === undefined || savedAtMs === undefined || writtenAtMs === undefined) return undefined;
  if (writtenAtMs > savedAtMs)
    return inDoubt("aof", "the dump was not saved beside this log, and bears an earlier time");
  // Redis stamps its commands only on request, so only a log that we wrote last is known to be older.
  const last = ending.files.findLast(({ keptBytes }) => keptBytes > 0);
  if (writtenAtMs === savedAtMs || !last || last.endsUnverified || ending.problem?.kind === "damaged") return undefined;
  // A Redis with its AOF off does not see the log. It starts empty, and saves that as it stops.
  if (await isKeyless(fileSystem, dump)) return inDoubt("aof", "it holds no keys");
  return { ...inDoubt("rdb", "Redis saved the dump after the log's last write"), mayBeEqual: true };
}

function undefinedIfUnsound(error: unknown): undefined {
  if (!(error instanceof EbbdbError)) throw error;
}

async function isKeyless(fileSystem: FileSystem, { path, sizeBytes }: FoundDump): Promise<boolean> {
  if (sizeBytes > MAX_KEYLESS_BYTES) return false;
  try {
    for await (const records of readRdbRecords([await readPart(fileSystem, path, 0, sizeBytes)], { file: path })) {
      if (records.some(({ kind }) => kind === "key")) return false;
    }
    return true;
  } catch (error) {
    return undefinedIfUnsound(error) ?? false;
  }
}

async function weighByBookmark(fileSystem: FileSystem, bookmark: Bookmark, log: FoundLog): Promise<Verdict> {
  const holdsAll = sure("aof", "the log holds everything since the dump was saved");
  const lead = leadOf(log.end, bookmark);
  if (lead < 0) {
    return inDoubt(
      "rdb",
      "the log ends before the point at which the dump was saved, or is an edited copy, as an undo makes",
    );
  }
  const file = log.files.find(({ seq }) => seq === bookmark.seq);
  const isBackup = bookmark.isLogOn && bookmark.seq === 0;
  if (file === undefined || (bookmark.seq === 0 && log.identity.isOurs && lead > 0)) {
    // The log has been rewritten since. A base of format 1 does not say which dump lay beside it.
    if (isBackup || log.identity.heldDump === undefined) return holdsAll;
    return inDoubt("aof", "the dump is not the one that lay beside the log at its last rewrite");
  }
  if (bookmark.isLogOn && (await isTornBefore(fileSystem, log, file, bookmark.bytes))) {
    return inDoubt("rdb", "the log is torn before the point at which the dump was saved");
  }
  if (!(await isSameHistory(fileSystem, log, file, bookmark))) {
    const truth = bookmark.isLogOn || lead > 0 ? "aof" : "rdb";
    return inDoubt(truth, "the dump was saved beside a copy of this log that went another way");
  }
  if (bookmark.isLogOn) return holdsAll;
  if (lead === 0) return sure("rdb", "the dump was saved after the log's last write");
  return inDoubt(
    "aof",
    "the log has been written to since the dump took over from it, so each may hold writes of its own",
  );
}

async function isSameHistory(
  fileSystem: FileSystem,
  log: FoundLog,
  { path }: LogFile,
  { excerpt, baseFingerprint }: Bookmark,
): Promise<boolean> {
  if (baseFingerprint !== undefined && baseFingerprint !== log.end.baseFingerprint) return false;
  if (excerpt === undefined) return true;
  return (await excerptAt(fileSystem, path, excerpt.offsetBytes, excerpt.lengthBytes)).crc === excerpt.crc;
}

/** A save syncs the log first, so a line that says so is nearly always there, and saves us from reading the log twice. */
async function isTornBefore(fileSystem: FileSystem, log: FoundLog, file: LogFile, bytes: number): Promise<boolean> {
  const lookAhead = new LookAhead(bytes);
  lookAhead.push(await readPart(fileSystem, file.path, bytes, PROOF_SEARCH_BYTES));
  if (lookAhead.syncedBytes >= bytes) return false;
  const incrs = log.files.filter(({ isBase }) => !isBase);
  const { problem, files } = await readToEnd(incrs.map((each) => partOnDisk(fileSystem, each)));
  return problem?.kind === "torn" && files[incrs.indexOf(file)]?.keptBytes < bytes;
}
