/**
 * What `next build` left on disk: which application and which build it is, and the pages that it rendered.
 *
 * BUILD_ID does not tell builds apart, since `deploymentId` and `generateBuildId` can fix it, and file times do not, since
 * image builders fix those. So a build is known by its contents. An application is known by its package's name and the
 * folder that it was built in, which every copy of a build remembers.
 */
import { createHash, randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { readdir, readFile, stat } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { codeOf } from "../../base/errors.js";

/** The parts of a cached value that matter here. Its other fields are stored as they are. */
export interface CachedValue {
  kind: string;
  headers?: Record<string, unknown>;
  tags?: string[];
  revalidate?: number | false;
  pageData?: unknown;
}

export interface Entry<Value = CachedValue> {
  lastModified: number;
  value: Value | null;
  cacheControl?: { revalidate: number | false; expire: number | undefined };
}

export interface Identity {
  readonly app: string;
  /** Differs between applications too. */
  readonly build: string;
  /** Undefined where there is no finished build, as under `next dev`. */
  readonly builtAtMs: number | undefined;
}

interface OwnCache {
  get(key: string, context: object): Promise<Entry | null>;
}

export const TAGS_HEADER = "x-next-cache-tags";

/** Source maps and traces change nothing that is served, the .rsc files repeat the HTML, and Next.js's own cache writes the last. */
const NO_PART_OF_IDENTITY = /\.(map|nft\.json|rsc|segments)$|^route-cache$/;
/** Beyond this, rendered pages count by name and size, so that a very large site starts in seconds. Code always counts whole. */
const MAX_PAGE_BYTES_TO_HASH = 64 * 2 ** 20;
const FILES_AT_ONCE = 32;

export const digestOf = (text: string): string => createHash("sha256").update(text, "utf16le").digest("base64url");

export function tagsIn(value: Pick<CachedValue, "headers"> | null | undefined): string[] {
  const header = value?.headers?.[TAGS_HEADER];
  return typeof header === "string" ? header.split(",") : [];
}

/** Any other failure is thrown: a guess could give two builds one identity. */
function ifMissing(error: unknown): undefined {
  if (codeOf(error) !== "ENOENT" && codeOf(error) !== "ENOTDIR") throw error;
}

async function readJson<Value>(path: string): Promise<Value | undefined> {
  const text = await readFile(path, "utf8").catch(ifMissing);
  return text === undefined ? undefined : JSON.parse(text.replace(/^\ufeff/, ""));
}

/** In the same order on every machine. */
async function filesUnder(root: string, folder: string, found: string[] = []): Promise<string[]> {
  const entries = (await readdir(join(root, folder), { withFileTypes: true }).catch(ifMissing)) ?? [];
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    if (NO_PART_OF_IDENTITY.test(entry.name)) continue;
    const path = `${folder}/${entry.name}`;
    const isFolder = (entry.isSymbolicLink() ? await stat(join(root, path)).catch(ifMissing) : entry)?.isDirectory();
    if (isFolder) await filesUnder(root, path, found);
    else found.push(path);
  }
  return found;
}

async function* inBatches<Value>(names: string[], read: (name: string) => Promise<Value>): AsyncGenerator<Value[]> {
  for (let at = 0; at < names.length; at += FILES_AT_ONCE)
    yield Promise.all(names.slice(at, at + FILES_AT_ONCE).map(read));
}

async function packageNameAbove(dir: string): Promise<string | undefined> {
  const parent = dirname(dir);
  if (parent === dir) return undefined;
  const manifest = await readJson<{ name?: string }>(join(parent, "package.json"));
  return manifest === undefined ? packageNameAbove(parent) : manifest.name;
}

/** Next.js tells a "use cache" handler nothing, but its server keeps each project's settings under this symbol. */
export function runningDistDir(): string {
  const projects: Record<string, { nextConfig?: { distDir?: string } }> =
    Reflect.get(globalThis, Symbol.for("@next/router-server-methods")) ?? {};
  const [dir = ".", project] = Object.entries(projects)[0] ?? [];
  return resolve(dir, project?.nextConfig?.distDir ?? ".next");
}

export class Build {
  #identity: Promise<Identity> | undefined;
  #pageTags: Promise<ReadonlySet<string>> | undefined;
  #ownCache: OwnCache | null | undefined;

  constructor(
    private readonly distDir: string,
    private readonly app: string | undefined,
    private readonly maxMemoryCacheSize = 0,
  ) {}

  identity(): Promise<Identity> {
    this.#identity ??= this.#identify().catch((error) => {
      this.#identity = undefined;
      throw error;
    });
    return this.#identity;
  }

  /** The page as the build rendered it. Next.js's own cache reads it, since the files' layout changes between its versions. */
  async page(key: string, context: { kind?: string }): Promise<Entry | null> {
    if (this.#ownCache === undefined) {
      const OwnCache = this.nextModule<{ default: new (context: object) => OwnCache }>("file-system-cache")?.default;
      const { maxMemoryCacheSize } = this;
      const readOnly = { fs: { ...fs, readFile, stat }, flushToDisk: false, revalidatedTags: [], maxMemoryCacheSize };
      this.#ownCache = OwnCache ? new OwnCache({ ...readOnly, serverDistDir: join(this.distDir, "server") }) : null;
    }
    return this.#ownCache?.get(key, context) ?? null;
  }

  /** The tags of all the pages that the build rendered. */
  pageTags(): Promise<ReadonlySet<string>> {
    this.#pageTags ??= this.#readPageTags().catch((error) => {
      this.#pageTags = undefined;
      throw error;
    });
    return this.#pageTags;
  }

  /** Undefined where Next.js is not installed, as in a test of a handler. */
  nextModule<Exports>(name: string): Exports | undefined {
    const path = `next/dist/server/lib/incremental-cache/${name}.js`;
    // The folder of the build may be a link to somewhere outside the project.
    for (const from of [this.distDir, process.cwd()]) {
      try {
        return createRequire(join(from, "package.json"))(path);
      } catch (error) {
        if (codeOf(error) !== "MODULE_NOT_FOUND") throw error;
      }
    }
    return undefined;
  }

  async #identify(): Promise<Identity> {
    const { distDir } = this;
    const settings = await readJson<{ appDir?: string; config?: { distDir?: string } }>(
      join(distDir, "required-server-files.json"),
    );
    const builtIn = settings?.appDir ? resolve(settings.appDir, settings.config?.distDir ?? ".next") : distDir;
    const app = digestOf(this.app ?? `${await packageNameAbove(distDir)}\n${builtIn}`).slice(0, 12);
    // The code changes under these, and nothing on disk says how.
    if (process.env.NODE_ENV === "development" || process.env.NEXT_PHASE === "phase-production-build") {
      return { app, build: randomUUID(), builtAtMs: undefined };
    }
    const builtAtMs = (await stat(join(distDir, "BUILD_ID")).catch(ifMissing))?.mtimeMs;
    const build = digestOf(`${app} ${process.env.NEXT_DEPLOYMENT_ID ?? ""} ${await this.#hashContents()}`).slice(0, 16);
    return { app, build, builtAtMs };
  }

  async #hashContents(): Promise<string> {
    const manifests = ["BUILD_ID", "required-server-files.json", "build-manifest.json", "prerender-manifest.json"];
    const hash = createHash("sha256");
    let pageBytes = 0;
    const read = async (name: string): Promise<[string, Buffer | string]> => {
      const path = join(this.distDir, name);
      const isWhole = name.endsWith(".js") || pageBytes < MAX_PAGE_BYTES_TO_HASH;
      return [
        name,
        (await (isWhole ? readFile(path) : stat(path).then(({ size }) => String(size))).catch(ifMissing)) ?? "",
      ];
    };
    for await (const files of inBatches(await filesUnder(this.distDir, "server", manifests), read)) {
      for (const [name, contents] of files) {
        hash.update(`${name} ${contents.length}\n`).update(contents);
        if (!name.endsWith(".js")) pageBytes += contents.length;
      }
    }
    return hash.digest("base64url");
  }

  async #readPageTags(): Promise<ReadonlySet<string>> {
    const names = (await filesUnder(this.distDir, "server")).filter((name) => name.endsWith(".meta"));
    const tags = new Set<string>();
    for await (const pages of inBatches(names, (name) => readJson<CachedValue>(join(this.distDir, name)))) {
      for (const tag of pages.flatMap(tagsIn)) tags.add(tag);
    }
    return tags;
  }
}
