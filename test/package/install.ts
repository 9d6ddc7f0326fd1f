/** Installs the package as a user would, in folders outside the checkout. This needs the npm registry, or npm's cache of it. */
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { npm, npmInstall, run } from "../../scripts/platforms/shell.js";
import { projectRoot } from "../support/environment.js";

export const manifest = JSON.parse(readFileSync(join(projectRoot, "package.json"), "utf8"));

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
  await npm(dir, "pack");
  return join(dir, `${manifest.name}-${manifest.version}.tgz`);
}

/** A new application that holds the files of consumer/, after `npm install ...args`. */
export async function createApp(dir, ...args) {
  mkdirSync(dir, { recursive: true });
  cpSync(join(projectRoot, "test/package/consumer"), dir, { recursive: true });
  writeFileSync(join(dir, "package.json"), '{ "private": true, "type": "module" }');
  await npmInstall(dir, ...args);
  return dir;
}
