/** Finds the dump and the log in a folder by the directory's plan, and says what that passes over. */

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { isatty } from "node:tty";
import { CorruptFileError, UsageError } from "../../base/errors.js";
import { isLitter, isSetAsideName, type Layout, logNameOf } from "../../directory/plan/layout.js";
import { locate as locateFiles, planFor } from "../../directory/plan/locate.js";
import { lookAt } from "../../directory/plan/look.js";
import { withLogAsTruth } from "../../directory/plan/parts-at.js";
import { describePassedOver, type PassedOver, type Plan } from "../../directory/plan/plan.js";
import { logNamesAmong } from "../../directory/plan/strays.js";
import { nodeFileSystem } from "../../disk/node-file-system.js";
import { printError } from "../io/terminal.js";
import { serverNamed } from "../options.js";
import { InputFile } from "./input-file.js";
import { kindOfContent } from "./recognize.js";

/** A folder with more entries is not a data directory, and is not searched to its end. */
const MAX_SEARCHED = 100;

/** At least one path is set. */
export interface DataFolder {
  readonly dumpPath: string | undefined;
  /** An AOF folder, a manifest, or a single AOF. */
  readonly logPath: string | undefined;
  /** Or the damage that kept it from being made, which does not stop `check` and `repair`. */
  readonly plan: Plan | CorruptFileError;
}

/** The manifest and the parts in an AOF folder, and nothing for any other path. */
export function logFilesIn(path: string): string[] {
  try {
    return readdirSync(path).flatMap((name) => (logNameOf(name) === undefined ? [] : join(path, name)));
  } catch {
    return [];
  }
}

/** Undefined where `path` is neither a folder nor named like a manifest. */
export async function locate(path: string): Promise<DataFolder | undefined> {
  const entry = path === "-" || serverNamed(path) ? undefined : await lookAt(nodeFileSystem, path);
  // Opening a missing file gives the better message.
  const location = entry && entry.kind !== "absent" ? await locateFiles(nodeFileSystem, path) : undefined;
  if (location === undefined) return undefined;
  const { layout, isLogOnly } = location;
  const plan = await planFor(nodeFileSystem, location).catch((error: unknown) => {
    if (error instanceof CorruptFileError) return error;
    throw error;
  });
  if (isLogOnly) return { dumpPath: undefined, logPath: path, plan };
  const isBroken = plan instanceof CorruptFileError;
  const dumpPath = isBroken ? await fileAt(layout.dumpPath) : plan.dumps.dump?.path;
  const logPath = isBroken || plan.log !== undefined ? await logPathIn(layout) : undefined;
  if (dumpPath !== undefined || logPath !== undefined) return { dumpPath, logPath, plan };
  return { dumpPath: await solePackedFile(path), logPath: undefined, plan };
}

/** What a plan passes over and may hold other data, with a sentence that names both files and the next step. */
export interface Doubt extends PassedOver {
  readonly message: string;
}

export function doubtsOf({ dumpPath, plan }: DataFolder): Doubt[] {
  if (plan instanceof CorruptFileError) return [];
  const isPackedFile = (file: string): boolean => plan.truth === "empty" && file === dumpPath;
  return plan.passedOver
    .filter(({ standing, file }) => standing !== "held" && !isPackedFile(file))
    .map((each) => ({ ...each, message: `${describePassedOver(plan, each)} ${each.nextStep}` }));
}

/** The path to read. `needsLog` is for a reader of commands. */
export function chooseIn(folder: DataFolder, needsLog: boolean): { path: string; doubts: Doubt[] } {
  const { dumpPath, logPath, plan: whole } = folder;
  if (whole instanceof CorruptFileError) throw whole;
  const plan = needsLog ? withLogAsTruth(whole) : whole;
  for (const { role } of plan.passedOver.filter(({ standing }) => standing === "held")) {
    if (role === "log") printError(`reading ${dumpPath}, which is newer than the log beside it.`);
    else if (role === "dump" && isatty(2) && !needsLog) {
      printError(`reading ${logPath}. For the dump beside it, give ${dumpPath}.`);
    }
  }
  const path = (plan.truth === "aof" ? logPath : (dumpPath ?? logPath)) as string;
  return { path, doubts: doubtsOf({ ...folder, plan }) };
}

const fileAt = async (path: string): Promise<string | undefined> =>
  (await lookAt(nodeFileSystem, path)).kind === "file" ? path : undefined;

async function logPathIn(layout: Layout): Promise<string | undefined> {
  const folder = await lookAt(nodeFileSystem, layout.folder);
  const names = folder.kind === "folder" ? folder.names : [];
  const logNames = logNamesAmong(names);
  if (names.includes(layout.manifestName)) return logNames.length === 1 ? layout.folder : layout.manifestPath;
  return (await fileAt(layout.singleFilePath)) ?? (logNames.length > 0 ? layout.folder : undefined);
}

/** Only the command line unpacks files, so the plan does not know one that is compressed for a dump or a log. */
async function solePackedFile(folder: string): Promise<string> {
  const found: string[] = [];
  const entries = readdirSync(folder, { withFileTypes: true }).slice(0, MAX_SEARCHED);
  for (const { name } of entries.filter(
    (each) => each.isFile() && !isLitter(each.name) && !isSetAsideName(each.name),
  )) {
    const file = await InputFile.open(join(folder, name)).catch(() => undefined);
    const kind = await (file && kindOfContent(file).finally(() => file.close()));
    if (kind === "rdb" || kind === "aof") found.push(name);
  }
  if (found.length === 1) return join(folder, found[0]);
  if (found.length === 0) throw new UsageError(`${folder} holds no RDB and no AOF.`);
  throw new UsageError(`${folder} holds several sets of data (${found.toSorted().join(", ")}). Give the path of one.`);
}
