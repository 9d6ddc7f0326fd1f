/** Installs runtimes and tools on first use, and keeps them for the next run. */
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { npmInstall, run } from "./shell.js";

const TOOLS_DIR = process.env.EBBDB_PLATFORMS_DIR ?? join(homedir(), ".cache/ebbdb/platforms");

/** The folder `name`, which `install` fills unless an earlier run got to its end. */
export async function cached(name: string, install: (dir: string) => Promise<unknown>): Promise<string> {
  const dir = join(TOOLS_DIR, name.replace(/[^\w.-]+/g, "-"));
  const doneFile = join(dir, ".installed");
  if (existsSync(doneFile)) return dir;
  console.log(`installing ${name}`);
  rmSync(dir, { recursive: true, force: true });
  mkdirSync(dir, { recursive: true });
  await install(dir);
  writeFileSync(doneFile, "");
  return dir;
}

/** Gives the node_modules that holds the packages. */
export async function fromNpm(...packages: string[]): Promise<string> {
  const dir = await cached(packages.join(" "), (dir) => {
    writeFileSync(join(dir, "package.json"), '{ "private": true }');
    return npmInstall(dir, ...packages);
  });
  return join(dir, "node_modules");
}

/** Gives the prefix that holds the package. */
export async function fromCondaForge(spec: string, ...flags: string[]): Promise<string> {
  const create = ["create", "--quiet", "--yes", "--prefix", "./env", "--channel", "conda-forge", ...flags, spec];
  return join(await cached([spec, ...flags].join(" "), (dir) => run(dir, "micromamba", ...create)), "env");
}

/** Installs Debian's packages, unless `file` shows that the system has them. */
export async function fromDebian(file: string, ...packages: string[]): Promise<void> {
  if (existsSync(file)) return;
  console.log(`installing ${packages.join(" ")}`);
  const [program, ...apt] = [...(process.getuid?.() === 0 ? [] : ["sudo"]), "apt-get", "-qq"];
  await run(".", program, ...apt, "update");
  await run(".", program, ...apt, "install", "--yes", "--no-install-recommends", ...packages);
}
