/**
 * One Next.js application, built and run with its own cache and then with the manual's handlers. The answers must agree.
 * Each page shows where it was rendered and a random id, and ids are compared by the order in which they first appear.
 */
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Report } from "./report.js";
import { node } from "./shell.js";
import { documented, HOST, until, withServer, writeFiles } from "./web-server.js";
import type { Workspace } from "./workspace.js";

const NEXT = "node_modules/next/dist/bin/next";
const SETTLE_MS = 250;

/** A path to ask for, after a revalidation if there is one. That is expected to change the page in the end. */
type Step = readonly [path: string, revalidation?: object];

interface Application {
  readonly settings: string;
  readonly files: Readonly<Record<string, string>>;
  readonly steps: readonly Step[];
}

const MARK = '"[[" + (process.env.NEXT_PHASE ? "build " : "server ") + crypto.randomUUID() + "]]"';
const READS_POST = 'import { readFileSync } from "node:fs"; const post = () => readFileSync(process.env.POST, "utf8");';

const COMMON_FILES = {
  "app/layout.js": "export default ({ children }) => <html><body>{children}</body></html>;",
  "app/revalidate/route.js": `import { revalidatePath, revalidateTag } from "next/cache";
    export async function POST(request) {
      const { tag, profile = { expire: 0 }, path, type } = await request.json();
      if (tag) revalidateTag(tag, profile);
      if (path) revalidatePath(path, type);
      return new Response("ok");
    }`,
  "app/function/route.js": `import { cacheTag } from "next/cache";
    import { connection } from "next/server";
    async function cached() { "use cache"; cacheTag("function"); return ${MARK}; }
    export async function GET() { await connection(); return new Response(await cached()); }`,
};

const FUNCTION_STEPS: Step[] = [
  ["/function"],
  ["/function", { tag: "function" }],
  ["/function", { tag: "function", profile: "max" }],
  ["/function", { path: "/function" }],
];

const taggedPage = (tag: string, more = ""): string => `import { unstable_cache } from "next/cache"; ${more}
  export default async () => <p>{${MARK} + (await unstable_cache(async () => "", ["${tag}"], { tags: ["${tag}"] })())}</p>;`;

const propsPage = (more: string): string => `${more.includes("post()") ? READS_POST : ""} ${more}
  export default function Page({ text }) { return <p>{text}</p>; }`;

const BOTH_ROUTERS: Application = {
  settings: "experimental: { useCache: true, cpus: 1 }",
  files: {
    "app/file/page.js": `${READS_POST} export default () => <p>{${MARK} + post()}</p>;`,
    "app/file.txt/route.js": `${READS_POST} export const dynamic = "force-static"; export const GET = () => new Response(${MARK} + post());`,
    "app/ageless/page.js": taggedPage("ageless"),
    "app/hourly/page.js": taggedPage("hourly", "export const revalidate = 3600;"),
    "app/posts/[id]/page.js": `export const generateStaticParams = () => [{ id: "1" }]; export default () => <p>{${MARK}}</p>;`,
    "app/data/route.js": `import { unstable_cache } from "next/cache";
      export const GET = async () => new Response(await unstable_cache(async () => ${MARK}, [], { tags: ["data"] })());`,
    "pages/old-file.js": propsPage(`export const getStaticProps = () => ({ props: { text: ${MARK} + post() } });`),
    "pages/old-gone.js": propsPage("export const getStaticProps = () => ({ notFound: post() !== '' });"),
    "pages/old/[id].js": propsPage(`export const getStaticPaths = () => ({ paths: ["/old/1"], fallback: "blocking" });
      export const getStaticProps = ({ params: { id } }) =>
        id === "moved" ? { redirect: { destination: "/old/1", permanent: false } } : { props: { text: ${MARK} } };`),
    "pages/api/revalidate.js": `export default async (request, response) => {
      await response.revalidate(JSON.parse(request.body).oldPath);
      response.end();
    };`,
  },
  steps: [
    ...["/file", "/file?_rsc", "/file.txt", "/old-file", "/old-gone", "/none", "/ageless", "/hourly"].map(
      (path): Step => [path],
    ),
    ...["/posts/1", "/posts/2", "/old/1", "/old/2", "/old/moved", "/data"].map((path): Step => [path]),
    ["/ageless", { tag: "ageless", profile: "max" }],
    ["/ageless", { tag: "ageless", profile: "max" }],
    ["/ageless", { path: "/ageless" }],
    ["/hourly", { tag: "hourly" }],
    ["/hourly", { tag: "hourly", profile: "max" }],
    ["/posts/1", { path: "/posts/[id]", type: "page" }],
    ["/posts/2"],
    ["/old/1", { oldPath: "/old/1" }],
    ["/data", { tag: "data" }],
    ["/data", { tag: "data", profile: "max" }],
    ["/data", { path: "/data" }],
    ...FUNCTION_STEPS,
    ["/file"],
    ["/old-file"],
  ],
};

const CACHE_COMPONENTS: Application = {
  settings: "cacheComponents: true, experimental: { cpus: 1 }",
  files: {
    "app/file/page.js": `${READS_POST} export default async function Page() { "use cache"; return <p>{${MARK} + post()}</p>; }`,
    "app/partial/page.js": `import { cacheLife, cacheTag } from "next/cache";
      import { connection } from "next/server";
      import { Suspense } from "react";
      async function Shell() { "use cache"; cacheLife("max"); cacheTag("shell"); return <p>{${MARK}}</p>; }
      async function Hole() { await connection(); return <i>dynamic</i>; }
      export default () => <><Shell /><Suspense><Hole /></Suspense></>;`,
  },
  steps: [
    ["/file"],
    ["/file?_rsc"],
    ["/partial"],
    ["/partial", { tag: "shell", profile: "max" }],
    ["/partial", { tag: "shell" }],
    ["/partial", { path: "/partial" }],
    ...FUNCTION_STEPS,
    ["/file"],
  ],
};

async function answersTo(steps: readonly Step[], url: string): Promise<string[]> {
  const ids: string[] = [];
  const lastMarks = new Map<string, string>();
  async function ask(path: string): Promise<{ mark: string; answer: string }> {
    const response = await fetch(url + path, {
      redirect: "manual",
      headers: path.endsWith("_rsc") ? { rsc: "1" } : {},
    });
    const [, place = "", id = ""] = /\[\[(\w+) ([\w-]+)\]\]/.exec(await response.text()) ?? [];
    if (!ids.includes(id)) ids.push(id);
    const mark = `${place} ${ids.indexOf(id)}`;
    const headers = ["x-nextjs-cache", "cache-control", "x-next-cache-tags"].map((name) => response.headers.get(name));
    return { mark, answer: [path, response.status, mark, ...headers].join(" | ") };
  }

  const answers: string[] = [];
  for (const [path, revalidation] of steps) {
    const body = JSON.stringify(revalidation);
    if (revalidation)
      await fetch(`${url}${"oldPath" in revalidation ? "/api" : ""}/revalidate`, { method: "POST", body });
    // Next.js answers before it has revalidated or stored, and tells nobody when it has.
    await sleep(SETTLE_MS);
    const first = await ask(path);
    await sleep(SETTLE_MS);
    let last = first;
    await until(async () => {
      last = await ask(path);
      return revalidation === undefined || last.mark !== lastMarks.get(path);
    });
    lastMarks.set(path, last.mark);
    answers.push(`${body ?? ""} ${first.answer}`, `then ${last.answer}`);
  }
  return answers;
}

export async function compareNextCaches(workspace: Workspace, report: Report): Promise<void> {
  const app = await workspace.app(undefined, "next@16", "react@19", "react-dom@19");

  async function run({ settings, files, steps }: Application, usesHandlers: boolean): Promise<string[]> {
    for (const folder of ["app", "pages", ".next/cache/fetch-cache"])
      rmSync(join(app, folder), { recursive: true, force: true });
    const dir = workspace.emptyFolder();
    const config = usesHandlers ? documented("next.config.mjs") : "export default {};";
    writeFiles(app, {
      ...COMMON_FILES,
      ...files,
      ".env": `POST=${join(app, "post.md")}`,
      "post.md": "a file that is not deployed",
      "cache-handler.mjs": documented("cache-handler.mjs").replace("/var/cache/shop", dir),
      "use-cache-handler.mjs": documented("use-cache-handler.mjs").replace("/var/cache/shop", dir),
      "next.config.mjs": config.replace("export default {", `export default { ${settings},`),
    });
    await node(app, NEXT, "build");
    rmSync(join(app, "post.md"));
    return withServer(app, [NEXT, "start", "--hostname", HOST], (_, url) => answersTo(steps, url));
  }

  for (const [name, application] of Object.entries({
    "both routers": BOTH_ROUTERS,
    "Cache Components": CACHE_COMPONENTS,
  })) {
    await report.check(`${name} answer with the handlers as with Next.js's own cache`, async () => {
      const expected = await run(application, false);
      assert.match(expected[0], /\/file \| 200 \| build/);
      assert.deepEqual(await run(application, true), expected);
    });
  }
}
