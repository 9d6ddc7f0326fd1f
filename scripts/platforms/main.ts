/** `npm run test:platforms [-- quick | TARGET...]` runs the packed package where users run it. See docs/install.md. */
import { withDir } from "tmp-promise";
import { messageOf } from "../../src/base/errors.js";
import { checkEsbuild, checkJest, checkWebpack } from "./bundlers.js";
import { checkNext } from "./next.js";
import { compareNextCaches } from "./next-cache.js";
import { checkNitro } from "./nitro.js";
import { Report } from "./report.js";
import { bun, checkRuntime, condaNode, deno, hostNode, muslNode, type Runtime, windowsNode } from "./runtimes.js";
import { Workspace } from "./workspace.js";

type Target = (workspace: Workspace, report: Report) => Promise<void>;

function on(install: () => Promise<Runtime>): Target {
  return async (workspace, report) => checkRuntime(await install(), workspace, report);
}

const TARGETS: Readonly<Record<string, Target>> = {
  host: on(hostNode),
  node20: on(() => condaNode(20)),
  node22: on(() => condaNode(22)),
  node24: on(() => condaNode(24)),
  musl: on(muslNode),
  bun: on(bun),
  deno: on(deno),
  wine: on(windowsNode),
  esbuild: checkEsbuild,
  webpack: checkWebpack,
  jest: checkJest,
  next: checkNext,
  "next-cache": compareNextCaches,
  nitro: checkNitro,
};
const QUICK = ["node24", "bun", "deno", "esbuild", "webpack", "jest"];

const asked = process.argv.slice(2).flatMap((name) => (name === "quick" ? QUICK : name));
const unknown = asked.filter((name) => !Object.hasOwn(TARGETS, name));
if (unknown.length > 0) {
  console.error(`There is no target ${unknown[0]}. Use quick, ${Object.keys(TARGETS).join(", ")}.`);
  process.exit(2);
}

const report = new Report();
await withDir(
  async ({ path }) => {
    const workspace = await Workspace.create(path);
    for (const name of asked.length > 0 ? asked : Object.keys(TARGETS)) {
      console.log(name);
      await TARGETS[name](workspace, report).catch((error: unknown) => report.add("setting up", messageOf(error)));
    }
  },
  { prefix: "ebbdb-platforms", unsafeCleanup: true },
);
console.log(`${report.passed} passed, ${report.failed} failed`);
process.exitCode = report.failed === 0 ? 0 : 1;
