/** Installs the package as a user would, in folders outside the checkout. This needs the npm registry, or npm's cache of it. */
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { promisify } from "node:util";
import { projectRoot } from "../support/environment.js";

export const manifest = JSON.parse(readFileSync(join(projectRoot, "package.json"), "utf8"));

/** Gives standard output, and rejects with both outputs unless the program exits with 0. */
export async function run(cwd, program, ...args) {
  const { NODE_PATH, NODE_ENV, FORCE_COLOR, CACHE_URL, ...env } = process.env;
  try {
    return (await promisify(execFile)(program, args, { cwd, env: { ...env, NO_COLOR: "1" } })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

export const node = (cwd, ...args) => run(cwd, process.execPath, ...args);

export const ebbdbIn = (app, ...args) => run(app, "npx", "--no-install", "ebbdb", ...args);

/** Packing builds anew, which in the checkout would take dist/ from under the other tests. */
export function copySources(dir) {
  const isSource = (path) => !/^(node_modules|dist|coverage|\.git|bench\/out)$/.test(relative(projectRoot, path));
  cpSync(projectRoot, dir, { recursive: true, filter: isSource });
  return dir;
}

export async function pack(dir) {
  copySources(dir);
  symlinkSync(join(projectRoot, "node_modules"), join(dir, "node_modules"), "junction");
  await run(dir, "npm", "pack");
  return join(dir, `${manifest.name}-${manifest.version}.tgz`);
}

/** A new application that holds the files of consumer/, after `npm install ...args`. */
export async function createApp(dir, ...args) {
  mkdirSync(dir, { recursive: true });
  cpSync(join(projectRoot, "test/package/consumer"), dir, { recursive: true });
  writeFileSync(join(dir, "package.json"), '{ "private": true, "type": "module" }');
  await run(dir, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...args);
  return dir;
}
