/**
 * The one reading of a data directory: its files, the one that is the truth, and those that are passed over and why.
 *
 * `open()`, `backup()`, the command line, `readAof` and `replayAof` all follow this plan, and differ only in what they
 * do about it. It changes nothing, and file times play no part in it.
 */
import { basename, join } from "node:path";
import type { FileSystem } from "../../disk/file-system.js";
import { tempPathOf } from "../../disk/files.js";
import { handoverText, identityIn, NO_DUMP } from "./aux-fields.js";
import { type DumpFiles, describeDump, type FoundDump, findDump } from "./find-dump.js";
import { type FoundLog, findLog, type LogFolderContents } from "./find-log.js";
import { isSetAsideName, isSideFileName, type Layout } from "./layout.js";
import { lookAt, namesIn, readAux, readPart } from "./look.js";
import { findStrays } from "./strays.js";
import { type Verdict, weigh } from "./weigh.js";

export interface PassedOver {
  readonly file: string;
  /** "dump" and "log" are the directory's own. A "part" lies in the log's folder. */
  readonly role: "dump" | "log" | "part" | "other";
  readonly reason: string;
  /**
   * "held": the truth's history takes in all of it, so it deserves no warning and may be replaced.
   * "at risk": it may hold data of its own, and lies where a cache writes. A writer sets it aside.
   * "apart": it deserves a warning, and no writer would harm it.
   */
  readonly standing: "held" | "at risk" | "apart";
  /** What to do if it was the one that was wanted. */
  readonly nextStep: string;
}

export interface Plan {
  readonly layout: Layout;
  readonly truth: "aof" | "rdb" | "empty";
  readonly log: FoundLog | undefined;
  readonly dumps: DumpFiles;
  readonly passedOver: readonly PassedOver[];
  /** The paths of what an interrupted save or rewrite left, which holds nothing of value. */
  readonly leftovers: readonly string[];
  /** The paths of what was set aside in the past. */
  readonly setAside: readonly string[];
  /** The paths of the torn tails that were cut in the past. */
  readonly sideFiles: readonly string[];
  /** The plan to follow instead, for a caller that can compare the contents and finds them equal. */
  readonly ifLogEqualsDump?: Plan;
}

const CHECK_SETTINGS = "Check `dir`, `dbfilename`, `appenddirname` and `appendfilename`.";
const COMPARE =
  "Compare the two with `ebbdb diff`. To use this one instead, move the other away and give this one its usual name.";
const MAX_HANDOVER_BYTES = 256;
const NO_DUMPS: DumpFiles = { dump: undefined, namedFingerprint: "", orphans: [], isFolder: false };

/** `appendonly` is the setting of a cache that would open it. */
export async function readDirectory(fileSystem: FileSystem, layout: Layout, appendonly = true): Promise<Plan> {
  const names = await namesIn(fileSystem, layout.dir);
  const folder = await findLog(fileSystem, layout);
  const dumps = await findDump(fileSystem, layout, names);
  const { log } = folder;
  const { dump } = dumps;
  let verdict = log && dump && (await weigh(fileSystem, dump, log, appendonly));
  const isDumpDoubted = verdict?.truth === "aof" && !verdict.isSure && dump?.fault === undefined;
  if (log && isDumpDoubted && (await hasHandedOver(fileSystem, layout, names, log))) {
    verdict = {
      truth: "rdb",
      reason: "it had stopped, and the dump that took over from it was replaced",
      isSure: false,
    };
  }
  const plan = await planBy(verdict, fileSystem, layout, names, folder, dumps);
  if (!verdict?.mayBeEqual) return plan;
  const forLog = { truth: "aof", reason: "it holds just what the log does", isSure: false } as const;
  return { ...plan, ifLogEqualsDump: await planBy(forLog, fileSystem, layout, names, folder, dumps) };
}

export const emptyPlan = (layout: Layout): Plan => ({
  layout,
  truth: "empty",
  log: undefined,
  dumps: NO_DUMPS,
  passedOver: [],
  leftovers: [],
  setAside: [],
  sideFiles: [],
});

async function planBy(
  verdict: Verdict | undefined,
  fileSystem: FileSystem,
  layout: Layout,
  names: readonly string[],
  folder: LogFolderContents,
  dumps: DumpFiles,
): Promise<Plan> {
  const { log } = folder;
  const { dump } = dumps;
  const truth = verdict?.truth ?? (log ? "aof" : dump ? "rdb" : "empty");
  const isHandedOver = log !== undefined && (await hasHandedOver(fileSystem, layout, names, log));
  const strays = await straysOfNote(fileSystem, layout, names, truth === "aof" ? { log } : { dump });
  // Where the dump is in doubt, or has turned up under another name, that warning says more.
  const isLaterDumpGone = isHandedOver && verdict?.isSure !== false && strays.length === 0;
  const abandoned = await judgeAbandonedBase(fileSystem, folder, dump);
  const spent = [tempPathOf(layout.dumpPath), layout.exitTempPath, tempPathOf(layout.wipedDumpPath)];
  if (!isHandedOver || truth !== "rdb") spent.push(layout.handoverPath);
  return {
    layout,
    truth,
    log,
    dumps,
    passedOver: [
      ...(log && dump && verdict ? [loserOf(verdict, dump, log)] : []),
      ...unlistedParts(folder),
      ...abandoned.kept,
      ...(log && truth === "aof" ? signsOfLoss(layout, log, isLaterDumpGone) : []),
      ...(await oddities(fileSystem, layout, log, dumps)),
      ...strays,
    ],
    leftovers: [...folder.leftovers, ...abandoned.spent, ...spent.filter((path) => names.includes(basename(path)))],
    setAside: names.filter(isSetAsideName).map((name) => join(layout.dir, name)),
    sideFiles: names.filter(isSideFileName).map((name) => join(layout.dir, name)),
  };
}

/** The plan for a log's folder or manifest that is asked for by itself, whatever lies beside the folder. */
export async function readLogFolder(fileSystem: FileSystem, layout: Layout): Promise<Plan> {
  const folder = await findLog(fileSystem, layout);
  const log = folder.log?.manifest && folder.log;
  const truth = log ? "aof" : "empty";
  const passedOver = [...unlistedParts(folder), ...(log ? signsOfLoss(layout, log, false) : [])];
  return { ...emptyPlan(layout), truth, log, passedOver };
}

/** What messages call the truth. Undefined for an empty directory. */
export const pathOfTruth = ({ truth, log, dumps }: Plan): string | undefined =>
  truth === "aof" ? log?.path : dumps.dump?.path;

/** One sentence that names both files, for the next step to follow. */
export function describePassedOver(plan: Plan, { file, reason }: PassedOver): string {
  const truth = pathOfTruth(plan);
  return `${truth === undefined ? "Found nothing to load" : `Read ${truth}`}, and passed over ${file}: ${reason}.`;
}

function loserOf({ truth, reason, isSure }: Verdict, dump: FoundDump, log: FoundLog): PassedOver {
  const standing = isSure ? "held" : "at risk";
  if (truth === "rdb") return { file: log.path, role: "log", reason, standing, nextStep: COMPARE };
  if (dump.sizeBytes > 0) return { file: dump.path, role: "dump", reason, standing, nextStep: COMPARE };
  return { file: dump.path, role: "dump", reason, standing: "apart", nextStep: "Remove it, or let a save replace it." };
}

function unlistedParts({ unlisted }: LogFolderContents): PassedOver[] {
  const reason = "it holds data, and the manifest does not list it";
  const nextStep =
    "See what it holds with `ebbdb log`. If it belongs to the log, put it in the folder and the manifest.";
  return unlisted.map((file) => ({ file, role: "part", reason, standing: "at risk", nextStep }));
}

/** It is a mere copy only while the dump that it was made from is there. With the AOF off, no log holds those writes. */
async function judgeAbandonedBase(
  fileSystem: FileSystem,
  { abandonedBase: file }: LogFolderContents,
  dump: FoundDump | undefined,
): Promise<{ spent: string[]; kept: PassedOver[] }> {
  if (file === undefined) return { spent: [], kept: [] };
  const { heldDump } = identityIn(await readAux(fileSystem, file).catch(() => new Map()), undefined);
  if (heldDump === NO_DUMP || (dump !== undefined && heldDump === dump.fingerprint)) return { spent: [file], kept: [] };
  const reason = "an interrupted rewrite made it from a dump that has since been removed or replaced";
  const nextStep = "See what it holds with `ebbdb dump`. It can serve as the dump of a new directory.";
  return { spent: [], kept: [{ file, role: "part", reason, standing: "at risk", nextStep }] };
}

/** Whether a dump was saved with the AOF off while the log ended where it does now. The file holds no data, and may be unreadable. */
async function hasHandedOver(
  fileSystem: FileSystem,
  { handoverPath }: Layout,
  names: readonly string[],
  { identity, end }: FoundLog,
): Promise<boolean> {
  if (!names.includes(basename(handoverPath))) return false;
  const text = await readPart(fileSystem, handoverPath, 0, MAX_HANDOVER_BYTES).catch(() => "");
  return text.toString() === handoverText(identity.id, end);
}

/** What shows that a log which loads without a fault may still lack the latest writes. */
function signsOfLoss(layout: Layout, { identity, files }: FoundLog, isLaterDumpGone: boolean): PassedOver[] {
  const nextStep = "If that was not done on purpose, restore a backup.";
  const sign = (file: string, reason: string): PassedOver[] => [
    { file, role: "other", reason, standing: "apart", nextStep },
  ];
  if (isLaterDumpGone) {
    return sign(layout.dumpPath, "the dump that was saved after this log's last write has been removed or replaced");
  }
  // The incr file that begins with a base of ours is listed only once its first line is synced.
  const firstIncr = identity.isOurs ? files.at(1) : undefined;
  return firstIncr?.sizeBytes === 0 ? sign(firstIncr.path, "it has been emptied, and any writes in it are lost") : [];
}

/** What lies under one of our own names, or should, and is neither the log nor the dump. */
async function oddities(
  fileSystem: FileSystem,
  layout: Layout,
  log: FoundLog | undefined,
  { dump, orphans, isFolder }: DumpFiles,
): Promise<PassedOver[]> {
  const found: PassedOver[] = [];
  const add = (file: string, standing: PassedOver["standing"], reason: string, nextStep: string): void =>
    void found.push({ file, role: "other", reason, standing, nextStep });
  const single = await lookAt(fileSystem, layout.singleFilePath);
  if (isFolder) add(layout.dumpPath, "apart", "it is a folder", "Move it away, or no save can succeed.");
  if (single.kind === "folder") add(layout.singleFilePath, "apart", "it is a folder", "Move it away.");
  if (single.kind === "file" && single.sizeBytes > 0 && log?.files[0].path !== layout.singleFilePath) {
    add(
      layout.singleFilePath,
      "at risk",
      "it is the log of a Redis before 7, and the manifest does not list it",
      COMPARE,
    );
  }
  for (const file of orphans)
    add(file, "at risk", "it was to replace another dump than the one that is there", COMPARE);
  // A backup's bookmark stands at 0, with or without a log.
  if (log === undefined && dump?.bookmark?.isLogOn && dump.bookmark.seq > 0) {
    const reason = "it is missing, although the dump was saved beside a log, which may have held later writes";
    add(layout.manifestPath, "apart", reason, `If the log was not removed on purpose, put it back. ${CHECK_SETTINGS}`);
  }
  return found;
}

/** Data under other names matters where there is nothing to load, or where it carries on from what is loaded. */
async function straysOfNote(
  fileSystem: FileSystem,
  layout: Layout,
  names: readonly string[],
  { log, dump }: { readonly log?: FoundLog | undefined; readonly dump?: FoundDump | undefined },
): Promise<PassedOver[]> {
  const strays = await findStrays(fileSystem, layout, names);
  const note = (file: string, reason: string): PassedOver[] => [
    { file, role: "other", reason, standing: "apart", nextStep: CHECK_SETTINGS },
  ];
  if (!log && !dump) return strays.paths.slice(0, 1).flatMap((file) => note(file, "the settings give another name"));

  const isLater = "the settings give another name, and yet it carries on from what was read";
  const laterDump = async (name: string, ours: FoundLog): Promise<PassedOver[]> => {
    const other = await describeDump(fileSystem, join(layout.dir, name));
    return other && (await weigh(fileSystem, other, ours, true)).truth === "rdb" ? note(other.path, isLater) : [];
  };
  const laterLog = async (otherLayout: Layout, ours: FoundDump): Promise<PassedOver[]> => {
    const other = (await findLog(fileSystem, otherLayout)).log;
    const verdict = other && (await weigh(fileSystem, ours, other, true));
    return other && verdict?.truth === "aof" && verdict.isSure ? note(other.path, isLater) : [];
  };
  const found: PassedOver[] = [];
  if (log) for (const name of strays.dumps) found.push(...(await laterDump(name, log).catch(() => [])));
  if (dump) for (const other of strays.logs) found.push(...(await laterLog(other.layout, dump).catch(() => [])));
  return found;
}
