/** Output files appear whole or not at all: written beside their place, synced, and only then given their name. */
import { fstatSync, fsyncSync, type Stats } from "node:fs";
import { link, open, realpath, rename, stat } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { codeOf, UsageError } from "../../base/errors.js";
import { compressionOfName, createCompressor } from "./compression.js";
import { fileError } from "./failure.js";
import { Output, withStdout } from "./output.js";
import { allowedMode } from "./permissions.js";
import { withTemporaryFile } from "./temporary-file.js";

export interface OutputFileOptions {
  /** Replace a file that exists. */
  readonly force?: boolean;
  /** They are never replaced, even by force, and only their readers may read the output. "-" is standard input. */
  readonly inputPaths?: readonly string[];
}

const OWNER_ONLY = 0o700;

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
    mode &= OWNER_ONLY; // A rewrite has removed an input, or the folder is missing, which is told below.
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
