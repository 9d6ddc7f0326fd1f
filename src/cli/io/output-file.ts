/** Output files appear whole or not at all: written beside their place, synced, and only then given their name. */
import { fstatSync, fsyncSync, realpathSync, type Stats, statSync } from "node:fs";
import { link, open, realpath, rename, stat } from "node:fs/promises";
import { dirname, resolve, sep } from "node:path";
import { codeOf, UsageError } from "../../base/errors.js";
import { compressionOfName, createCompressor } from "./compression.js";
import { fileError } from "./failure.js";
import { Output, withStdout } from "./output.js";
import { withTemporaryFile } from "./temporary-file.js";

export interface OutputFileOptions {
  /** Replace a file that exists. */
  readonly force?: boolean;
  /** They are never replaced, even by force, and only their readers may read the output. "-" is standard input. */
  readonly inputPaths?: readonly string[];
}

const statIfPresent = (path: string): Promise<Stats | undefined> => stat(path).catch(() => undefined);
const alreadyExists = (path: string): UsageError =>
  new UsageError(`${path} already exists. Add --force to replace it.`);

/** Runs `work` on an output that becomes `path` if it succeeds, compressed as its name says. "-" is standard output. */
export async function withOutputFile<Result>(
  path: string,
  options: OutputFileOptions,
  work: (output: Output) => Promise<Result>,
): Promise<Result> {
  if (path === "-") return withStdout(work);
  const replaced = await checkReplaceable(path, options);
  const target = replaced === undefined ? resolve(path) : await realpath(path);
  let mode = replaced === undefined ? 0o666 : replaced.mode & 0o777;
  try {
    mode &= allowedMode(options.inputPaths ?? [], dirname(target));
  } catch {
    mode &= OWNER; // A rewrite has removed an input, or the folder is missing, which is told below.
  }
  return withTemporaryFile({ folder: dirname(target), mode, name: path }, async (temporary) => {
    const compressor = await createCompressor(compressionOfName(path), temporary.append);
    const output = new Output((bytes) => compressor.write(bytes));
    const result = await work(output);
    output.flush();
    compressor.end();
    await publish(temporary, target, options.force === true).catch((error) => {
      throw codeOf(error) === "EEXIST" ? alreadyExists(path) : fileError("write", path, error);
    });
    return result;
  });
}

async function checkReplaceable(path: string, options: OutputFileOptions): Promise<Stats | undefined> {
  const existing = await statIfPresent(path);
  if (existing === undefined) return undefined;
  if (!existing.isFile()) throw new UsageError(`${path} is not a regular file. Name a file to write.`);
  for (const inputPath of options.inputPaths ?? []) {
    const input = inputPath === "-" ? fstatSync(0) : await statIfPresent(inputPath);
    if (input?.ino === existing.ino && input.dev === existing.dev) {
      throw new UsageError(`${path} is an input, and inputs are never changed. Write to another name.`);
    }
  }
  if (!options.force) throw alreadyExists(path);
  return existing;
}

async function publish(temporary: { path: string; fd: number }, target: string, force: boolean): Promise<void> {
  fsyncSync(temporary.fd);
  if (force) await rename(temporary.path, target);
  else {
    // Unlike a rename, a link fails on a file that appeared while we worked. Not every file system has links.
    await link(temporary.path, target).catch((error) =>
      codeOf(error) === "EEXIST" ? Promise.reject(error) : rename(temporary.path, target),
    );
  }
  const folder = await open(dirname(target), "r").catch(() => undefined); // Windows cannot open or sync a folder.
  await folder?.sync().catch(() => {});
  await folder?.close();
}

/** A copy must not let more people read the data than the original does. */
const OWNER = 0o700;
const GROUP = 0o070;
const EVERYONE = 0o777;
const READ = { group: 0o040, others: 0o004 };
const ENTER = { group: 0o010, others: 0o001 };
const SET_GROUP_ID = 0o2000;

/** The permission bits that a new file in `folder` may have, given the files that its data comes from. */
function allowedMode(inputPaths: readonly string[], folder: string): number {
  if (process.platform === "win32") return EVERYONE; // There, a file inherits its folder's access list.
  const realFolder = realpathSync(folder);
  const gid = groupOfNewFileIn(statSync(realFolder));
  const allowedBy = (stats: Stats, bits: typeof READ): number => {
    if ((stats.mode & bits.group) === 0) return OWNER;
    if ((stats.mode & bits.others) !== 0) return EVERYONE;
    return stats.gid === gid ? OWNER | GROUP : OWNER;
  };
  let mode = EVERYONE;
  for (const path of inputPaths) {
    const stats = path === "-" ? fstatSync(0) : statSync(path);
    if (!stats.isFile()) continue; // A pipe does not say who may read its source.
    mode &= allowedBy(stats, READ);
    if (path === "-") continue;
    // Redis's files are often open to all, in a folder that is not.
    for (const guard of foldersLeftBehind(path, realFolder)) mode &= allowedBy(statSync(guard), ENTER);
  }
  return mode;
}

function groupOfNewFileIn(folder: Stats): number | undefined {
  return process.platform === "linux" && (folder.mode & SET_GROUP_ID) === 0 ? process.getegid?.() : folder.gid;
}

/** The folders around a file that are not around `destination` too. */
function* foldersLeftBehind(file: string, destination: string): Generator<string> {
  for (let folder = dirname(realpathSync(file)); folder !== dirname(folder); folder = dirname(folder)) {
    if ((destination + sep).startsWith(folder + sep)) return;
    yield folder;
  }
}
