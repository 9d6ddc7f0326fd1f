/** Tools that load the package in a way of their own: esbuild, webpack and Jest, each with its default configuration. */
import assert from "node:assert/strict";
import { cpSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import type { Report } from "./report.js";
import { node } from "./shell.js";
import { fromNpm } from "./tools.js";
import type { Workspace } from "./workspace.js";

const WITHOUT_ADDONS = { memory: 1, rdb: "k", aof: "DEL,k" };

/** An application whose entry.mjs keeps every entry point that needs no peer, and runs bundled.mjs. */
async function appToBundle(workspace: Workspace): Promise<string> {
  const app = await workspace.app("app");
  const { exports } = JSON.parse(readFileSync(join(app, "node_modules/ebbdb/package.json"), "utf8")) as {
    exports: object;
  };
  const paths = Object.keys(exports).filter((path) => !/remote|express-session|package\.json/.test(path));
  const lines = paths.map((path, i) => `import * as m${i} from "ebbdb${path.slice(1)}"; globalThis.m${i} = m${i};`);
  writeFileSync(join(app, "entry.mjs"), `${lines.join("\n")}\nimport "./bundled.mjs";\n`);
  return app;
}

/** `bundle` is a file's name in the folder `outDir` of `app`. */
async function checkBundle(workspace: Workspace, app: string, outDir: string, bundle: string): Promise<void> {
  const resultsIn = async (dir: string): Promise<Record<string, unknown>> => JSON.parse(await node(dir, bundle));
  assert.deepEqual(await resultsIn(join(app, outDir)), { ...WITHOUT_ADDONS, disk: 1, compression: 1 });

  // Another machine has nothing of the one that built, whose paths webpack writes into the bundle.
  const deployed = workspace.emptyFolder();
  const modules = join(app, "hidden");
  cpSync(join(app, outDir, bundle), join(deployed, bundle));
  renameSync(join(app, "node_modules"), modules);
  try {
    const { disk, compression, ...others } = await resultsIn(deployed);
    assert.deepEqual(others, WITHOUT_ADDONS);
    assert.match(String(disk), /^MISSING_ADDON: .*npm install --save-exact fs-native-extensions@1\.5\.1/);
    assert.match(String(compression), /^BAD_CONFIG: .*npm install --save-exact lz4-napi/);

    const lockPackage = "fs-native-extensions";
    cpSync(join(modules, lockPackage), join(deployed, "node_modules", lockPackage), { recursive: true });
    assert.equal((await resultsIn(deployed)).disk, 1);
    assert.equal((await resultsIn(deployed)).disk, 2);
  } finally {
    renameSync(modules, join(app, "node_modules"));
  }
}

export async function checkEsbuild(workspace: Workspace, report: Report): Promise<void> {
  const app = await appToBundle(workspace);
  for (const [format, bundle] of [
    ["esm", "app.mjs"],
    ["cjs", "app.cjs"],
  ] as const) {
    await report.check(`${format}: beside node_modules, alone, and with the lock's package`, async () => {
      const [entry, outfile] = [join(app, "entry.mjs"), join(app, format, bundle)];
      const { warnings } = await build({ entryPoints: [entry], bundle: true, platform: "node", format, outfile });
      assert.deepEqual(warnings, []);
      await checkBundle(workspace, app, format, bundle);
    });
  }
}

export async function checkWebpack(workspace: Workspace, report: Report): Promise<void> {
  const webpack = join(await fromNpm("webpack@5", "webpack-cli@7"), "webpack/bin/webpack.js");
  const app = await appToBundle(workspace);
  await report.check("beside node_modules, alone, and with the lock's package", async () => {
    await node(app, webpack, "./entry.mjs", "--target=node", "--mode=production", "--fail-on-warnings");
    await checkBundle(workspace, app, "dist", "main.js");
  });
}

export async function checkJest(workspace: Workspace, report: Report): Promise<void> {
  const jest = join(await fromNpm("jest@30", "jest-environment-jsdom@30"), "jest/bin/jest.js");
  const app = await workspace.app("app");
  for (const environment of ["node", "jsdom"]) {
    await report.check(`the ${environment} environment`, () =>
      node(app, jest, `--env=${environment}`, "--testMatch=**/in-jest.cjs", "--testTimeout=120000"),
    );
  }
}
