/** A new Next.js application whose pages use the package: in development, built, and as a standalone server. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Report } from "./report.js";
import { node, plainEnvironment, runForOutputs } from "./shell.js";
import { projectRoot, type Workspace } from "./workspace.js";

const NEXT = "node_modules/next/dist/bin/next";
const HOST = "127.0.0.1";
const PATIENCE_MS = 300_000;

type Get = (path: string) => Promise<string>;

async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

async function until(condition: () => Promise<boolean>): Promise<void> {
  for (const deadlineMs = Date.now() + PATIENCE_MS; !(await condition()); await sleep(200)) {
    assert.ok(Date.now() < deadlineMs, "the server kept us waiting");
  }
}

/** Runs `work` against a server, and then kills that with its workers. */
async function withServer(cwd: string, args: string[], work: (get: Get) => Promise<void>): Promise<void> {
  const port = await freePort();
  const env = { ...plainEnvironment(), PORT: String(port), HOSTNAME: HOST };
  const server = spawn(process.execPath, args, { cwd, env, detached: true });
  const closed = once(server, "close");
  let output = "";
  for (const stream of [server.stdout, server.stderr]) stream.on("data", (text) => (output += text));
  try {
    await until(async () => /Ready/.test(output) || server.exitCode !== null);
    await work(async (path) => (await fetch(`http://${HOST}:${port}${path}`)).text());
  } catch (error) {
    throw new Error(`${String(error).slice(0, 1000)}\n${output}`);
  } finally {
    if (server.pid !== undefined && server.exitCode === null) process.kill(-server.pid, "SIGKILL");
    await closed;
  }
}

async function buildWithoutWarnings(app: string, ...flags: string[]): Promise<void> {
  const { stdout, stderr } = await runForOutputs(app, process.execPath, NEXT, "build", ...flags);
  assert.doesNotMatch(stdout + stderr, /warning/i);
}

/** Twice, to show that the count survives a kill. */
async function expectCounting(cwd: string, args: string[]): Promise<void> {
  for (const visits of [1, 2]) {
    await withServer(cwd, args, async (get) => {
      assert.equal(await get("/visits"), `visit ${visits}`);
      assert.match(await get("/"), /rendered \d/);
    });
  }
}

function documentedConfig(): string {
  const manual = readFileSync(join(projectRoot, "docs/platforms.md"), "utf8");
  const [, config] = /```js\n(\/\/ next\.config\.mjs\n.*?)```/s.exec(manual) ?? assert.fail("the manual has no config");
  return config;
}

export async function checkNext(workspace: Workspace, report: Report): Promise<void> {
  const app = await workspace.app("next-app", "next@16", "react@19", "react-dom@19");
  const checkWithNewData = (name: string, work: (dataDir: string) => Promise<void>): Promise<void> => {
    const dataDir = workspace.emptyFolder();
    writeFileSync(join(app, ".env"), `DATA_DIR=${dataDir}\n`);
    return report.check(name, () => work(dataDir));
  };

  await checkWithNewData("next dev, and a module edited under it", () =>
    withServer(app, [NEXT, "dev", "--hostname", HOST], async (get) => {
      assert.equal(await get("/visits"), "visit 1");
      const route = join(app, "app/visits/route.js");
      const source = readFileSync(route, "utf8");
      let visits = 1;
      try {
        writeFileSync(route, source.replace("`visit ", "`edited "));
        await until(async () => {
          const answer = await get("/visits");
          assert.match(answer, new RegExp(`^(visit|edited) ${++visits}$`));
          return answer.startsWith("edited");
        });
      } finally {
        writeFileSync(route, source);
      }
    }),
  );

  for (const flags of [[], ["--webpack"]]) {
    await checkWithNewData(`${["next build", ...flags].join(" ")}, and next start`, async () => {
      await buildWithoutWarnings(app, ...flags);
      await expectCounting(app, [NEXT, "start", "--hostname", HOST]);
    });
  }

  await checkWithNewData("a standalone server with the manual's line, moved away from its sources", async (dataDir) => {
    writeFileSync(join(app, "documented.mjs"), documentedConfig());
    renameSync(join(app, "standalone.config.mjs"), join(app, "next.config.mjs"));
    await buildWithoutWarnings(app);
    const deployed = join(workspace.emptyFolder(), "standalone");
    renameSync(join(app, ".next/standalone"), deployed);
    rmSync(app, { recursive: true });
    await expectCounting(deployed, ["server.js"]);
    await withServer(deployed, ["server.js"], async (get) => {
      const page = await get("/on-demand/1");
      assert.match(page, /made at \d+/);
      await until(async () =>
        (await node(projectRoot, "dist/esm/cli/main.js", "dump", dataDir)).includes("/on-demand/1"),
      );
    });
  });
}
