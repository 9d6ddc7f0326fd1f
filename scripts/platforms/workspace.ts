/** The packed package, and new applications that have installed it. */
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { npm, npmInstall, run } from "./shell.js";
import { cached } from "./tools.js";

/** Release 0.1.0, whose lock every later one must respect. */
const FIRST_RELEASE_COMMIT = "1e585f7";

export const projectRoot = fileURLToPath(new URL("../..", import.meta.url));
export const nearby = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

const tarballIn = (dir: string): string => join(dir, readdirSync(dir).find((name) => name.endsWith(".tgz")) ?? "");

export async function packFirstRelease(): Promise<string> {
  const dir = await cached(`release ${FIRST_RELEASE_COMMIT}`, async (dir) => {
    const sources = join(dir, "sources");
    mkdirSync(sources);
    await run(projectRoot, "git", "archive", "--output", join(sources, "sources.tar"), FIRST_RELEASE_COMMIT);
    await run(sources, "tar", "-xf", "sources.tar");
    symlinkSync(join(projectRoot, "node_modules"), join(sources, "node_modules"), "junction");
    await npm(sources, "pack", "--pack-destination", dir);
    rmSync(sources, { recursive: true });
  });
  return tarballIn(dir);
}

export class Workspace {
  private constructor(
    private readonly root: string,
    private readonly tarball: string,
  ) {}

  static async create(root: string): Promise<Workspace> {
    await npm(projectRoot, "pack", "--pack-destination", root);
    return new Workspace(root, tarballIn(root));
  }

  /** A folder with no node_modules in or above it. */
  emptyFolder(): string {
    return mkdtempSync(join(this.root, "folder-"));
  }

  /** The files of any `template`, a folder beside this file, after `npm install ebbdb ...args`. */
  async app(template: string | undefined, ...args: string[]): Promise<string> {
    const dir = this.emptyFolder();
    if (template !== undefined) cpSync(nearby(template), dir, { recursive: true });
    writeFileSync(join(dir, "package.json"), '{ "private": true }');
    await npmInstall(dir, "--ignore-scripts", this.tarball, ...args);
    return dir;
  }
}
