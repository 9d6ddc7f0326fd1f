/** A new Next.js application whose pages use the package: in development, built, and as a standalone server. */
import assert from "node:assert/strict";
import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Report } from "./report.js";
import { node, runForOutputs } from "./shell.js";
import { documented, HOST, until, withServer } from "./web-server.js";
import { projectRoot, type Workspace } from "./workspace.js";

const NEXT = "node_modules/next/dist/bin/next";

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

  await checkWithNewData(
    "a standalone server with the manual's files, moved away from its sources",
    async (dataDir) => {
      const standaloneSettings = documented("next.config.mjs", "install.md").replace(
        /^.*export default \{|\};\s*$/gs,
        "",
      );
      for (const name of ["cache-handler.mjs", "use-cache-handler.mjs", "next.config.mjs"]) {
        const text = documented(name).replace("/var/cache/shop", dataDir);
        writeFileSync(join(app, name), text.replace("export default {", `export default {${standaloneSettings}`));
      }
      await buildWithoutWarnings(app);
      const builtPage = readFileSync(join(app, ".next/server/app/index.html"), "utf8");
      const deployed = join(workspace.emptyFolder(), "standalone");
      renameSync(join(app, ".next/standalone"), deployed);
      rmSync(app, { recursive: true });
      await expectCounting(deployed, ["server.js"]);
      await withServer(deployed, ["server.js"], async (get) => {
        assert.equal(await get("/"), builtPage);
        const page = await get("/on-demand/1");
        assert.match(page, /made at \d+/);
        await until(async () =>
          (await node(projectRoot, "dist/esm/cli/main.js", "dump", dataDir)).includes("/on-demand/1"),
        );
      });
    },
  );
}
