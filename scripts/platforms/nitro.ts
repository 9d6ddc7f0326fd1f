/** A Nitro application with the manual's config, deployed away from its sources, restarted and rebuilt. */
import assert from "node:assert/strict";
import { renameSync } from "node:fs";
import { join } from "node:path";
import type { Report } from "./report.js";
import { node, npmInstall } from "./shell.js";
import { documented, until, withServer, writeFiles } from "./web-server.js";
import { projectRoot, type Workspace } from "./workspace.js";

const ROUTE = `import { version } from "../version";
  export default defineCachedEventHandler(() => version + " " + crypto.randomUUID(), { maxAge: 3600 });`;

export async function checkNitro(workspace: Workspace, report: Report): Promise<void> {
  const app = await workspace.app(undefined, "nitropack@2");
  const dir = workspace.emptyFolder();

  async function deploy(version: string): Promise<string> {
    writeFiles(app, {
      "nitro.config.mjs": documented("nitro.config.mjs").replace("/var/cache/shop", dir),
      "routes/index.js": ROUTE,
      "version.js": `export const version = "${version}";`,
    });
    await node(app, "node_modules/nitropack/dist/cli/index.mjs", "build");
    const deployed = join(workspace.emptyFolder(), "output");
    renameSync(join(app, ".output"), deployed);
    await npmInstall(deployed, "--prefix", ".", "--save-exact", "fs-native-extensions@1.5.1");
    return deployed;
  }

  const pageOf = (deployed: string): Promise<string> =>
    withServer(deployed, ["server/index.mjs"], async (get) => {
      const page = await get("/");
      await until(async () => (await node(projectRoot, "dist/esm/cli/main.js", "dump", dir)).includes(page));
      return page;
    });

  await report.check("a cached route survives a kill, and not a rebuild", async () => {
    const first = await deploy("first");
    const page = await pageOf(first);
    assert.match(page, /^first /);
    assert.equal(await pageOf(first), page);
    assert.match(await pageOf(await deploy("second")), /^second /);
  });
}
