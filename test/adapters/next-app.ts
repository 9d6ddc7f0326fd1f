/** A real Next.js 16 application on the built package. Each page shows random text, which changes only when it is made anew. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { node, plainEnvironment } from "../../scripts/platforms/shell.js";
import { fromNpm } from "../../scripts/platforms/tools.js";
import { eventually } from "../cache/support.js";
import { projectRoot } from "../support/environment.js";
import { freePort } from "../support/redis.js";

const handlerFile = (create) => `import { ${create} } from "ebbdb/next";
  export default ${create}({ dir: process.env.CACHE_DIR, onError: (error) => console.error("cache failed:", error.code) });`;

const config = (more) => `import { fileURLToPath } from "node:url";
  const nearby = (name) => fileURLToPath(new URL(name, import.meta.url));
  export default {
    cacheHandler: nearby("./cache-handler.mjs"),
    cacheHandlers: { default: nearby("./use-cache-handler.mjs") },
    turbopack: { root: nearby("..") },
    ${more}
  };`;

const COMMON_FILES = {
  "package.json": '{ "private": true }',
  "cache-handler.mjs": handlerFile("createCacheHandler"),
  "use-cache-handler.mjs": handlerFile("createUseCacheHandler"),
  "app/layout.js": "export default ({ children }) => <html><body>{children}</body></html>;",
  "app/revalidate/route.js": `import { revalidatePath, revalidateTag } from "next/cache";
    export async function POST(request) {
      const { tag, profile = { expire: 0 }, path } = await request.json();
      if (tag) revalidateTag(tag, profile);
      if (path) revalidatePath(path);
      return new Response("ok");
    }`,
  "app/function/[id]/route.js": `import { cacheTag } from "next/cache";
    import { connection } from "next/server";
    async function cached() { "use cache"; cacheTag("function"); return crypto.randomUUID(); }
    export async function GET() { await connection(); return new Response("[[" + (await cached()) + "]]"); }`,
  "app/data/[id]/route.js": `import { connection } from "next/server";
    export async function GET() {
      await connection();
      const response = await fetch(process.env.ORIGIN_URL, { cache: "force-cache", next: { tags: ["data"] } });
      return new Response("[[" + (await response.text()) + "]]");
    }`,
};

export const WITH_ROUTE_SEGMENTS = {
  "next.config.mjs": config("experimental: { useCache: true, cpus: 1 },"),
  "app/page.js": `import { unstable_cache } from "next/cache";
    export const revalidate = 3600;
    const tagged = unstable_cache(async () => "", [], { tags: ["page"] });
    export default async () => <p>{"[[first " + crypto.randomUUID() + (await tagged()) + "]]"}</p>;`,
  "app/posts/[id]/page.js": `export const revalidate = 1;
    export const generateStaticParams = () => [];
    export default () => <p>{"[[" + crypto.randomUUID() + "]]"}</p>;`,
  "app/feed/route.js": `export const dynamic = "force-static";
    export const GET = () => new Response("[[" + crypto.randomUUID() + "]]");`,
  "pages/older.js": `export const getStaticProps = () => ({ props: { text: crypto.randomUUID() }, revalidate: 3600 });
    export default function Page({ text }) { return <p>{"[[" + text + "]]"}</p>; }`,
};

export const WITH_CACHE_COMPONENTS = {
  "next.config.mjs": config("cacheComponents: true, experimental: { cpus: 1 },"),
  "app/page.js": `import { cacheLife, cacheTag } from "next/cache";
    export default async function Page() {
      "use cache";
      cacheLife("max");
      cacheTag("page");
      return <p>{"[[second " + crypto.randomUUID() + "]]"}</p>;
    }`,
};

/** Copied, since Turbopack follows no link out of its root. */
function installPackage(dir) {
  const copyDependencies = (manifestDir) => {
    const { dependencies, optionalDependencies } = JSON.parse(readFileSync(join(manifestDir, "package.json"), "utf8"));
    for (const name of Object.keys({ ...dependencies, ...optionalDependencies })) {
      const [from, to] = [projectRoot, dir].map((root) => join(root, "node_modules", name));
      if (!existsSync(from) || existsSync(to)) continue;
      cpSync(from, to, { recursive: true });
      copyDependencies(from);
    }
  };
  for (const name of ["package.json", "dist"])
    cpSync(join(projectRoot, name), join(dir, "node_modules/ebbdb", name), { recursive: true });
  copyDependencies(projectRoot);
}

export async function createApp() {
  const modules = await fromNpm("next@16", "react@19", "react-dom@19");
  const next = join(modules, "next/dist/bin/next");
  const dir = mkdtempSync(join(dirname(modules), "app-"));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  installPackage(dir);

  async function build(files) {
    for (const folder of ["app", "pages"]) rmSync(join(dir, folder), { recursive: true, force: true });
    for (const [name, text] of Object.entries({ ...COMMON_FILES, ...files })) {
      mkdirSync(dirname(join(dir, name)), { recursive: true });
      writeFileSync(join(dir, name), text);
    }
    await node(dir, next, "build");
  }

  async function start(env = {}) {
    const port = await freePort();
    const args = [next, "start", "--hostname", "127.0.0.1", "--port", port];
    const child = spawn(process.execPath, args, { cwd: dir, env: { ...plainEnvironment(), ...env } });
    const closed = once(child, "close");
    const url = `http://127.0.0.1:${port}`;
    const server = {
      output: "",
      kill: () => child.kill("SIGKILL") && closed,
      revalidate: async (what) =>
        (await fetch(`${url}/revalidate`, { method: "POST", body: JSON.stringify(what) })).text(),
      async get(path) {
        const response = await fetch(url + path);
        const text = /\[\[([\w -]+)\]\]/.exec(await response.text())?.[1];
        if (!response.ok || text === undefined) throw new Error(`${path} gave ${response.status}\n${server.output}`);
        return text;
      },
    };
    onTestFinished(server.kill);
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (server.output += text));
    await eventually(() => expect(server.output).toContain("Ready"));
    return server;
  }

  return { build, start };
}
