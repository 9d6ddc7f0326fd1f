import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { dirSync } from "tmp-promise";
import { onTestFinished } from "vitest";

export const projectRoot = fileURLToPath(new URL("../..", import.meta.url));

const announceSkip = (reason) => process.stderr.write(`SKIPPED: some tests need ${reason}\n`);

/** The path of a program. Where it is missing, CI fails and other runs say so and get undefined, for `skipIf`. */
export function findProgram(...names) {
  const dirs = (process.env.PATH ?? "").split(delimiter);
  return findOrSkip(
    names[0],
    names.flatMap((name) => dirs.map((dir) => join(dir, name))),
  );
}

/** The first of `paths` that exists. Otherwise as `findProgram`. */
export function findOrSkip(what, paths) {
  const found = paths.find((path) => existsSync(path));
  if (found) return found;
  if (process.env.CI) throw new Error(`${what} is not installed, and CI must not skip the tests that need it`);
  announceSkip(`${what}, which is not installed`);
  return undefined;
}

/** A folder of third-party data kept beside the checkout, or undefined with a message where it is absent. */
export function findSharedData(name) {
  const path = join(projectRoot, "..", "shared", name);
  if (existsSync(path)) return path;
  announceSkip(`the data in ../shared/${name}`);
  return undefined;
}

/** A new folder that is removed when the current test ends. */
export function tempDir() {
  const dir = dirSync({ prefix: "ebbdb", unsafeCleanup: true });
  onTestFinished(() => dir.removeCallback());
  return dir.name;
}
