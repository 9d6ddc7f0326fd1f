/** Bundles the soak's member with the sources, so that it starts quickly, and so that a test can plant a fault in them. */
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Plugin } from "esbuild";

const projectRoot = fileURLToPath(new URL("../..", import.meta.url));

/** A change to one source file, made in the bundle alone. */
export interface Fault {
  readonly file: RegExp;
  readonly find: string;
  readonly replace: string;
}

/** So that guests follow the changes from file to file all the time. */
const SMALL_FILES: Fault = {
  file: /sharing.changes\.ts$/,
  find: "MAX_FILE_BYTES = 4 * 1024 * 1024",
  replace: "MAX_FILE_BYTES = 256",
};

const planting = (faults: readonly Fault[]): Plugin => ({
  name: "faults",
  setup: (bundler) =>
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      let contents = readFileSync(path, "utf8");
      for (const { find, replace } of faults.filter(({ file }) => file.test(path))) {
        if (!contents.includes(find)) throw new Error(`${path} does not hold ${find}`);
        contents = contents.replace(find, replace);
      }
      return { contents, loader: "ts" };
    }),
});

/** Starting processes is most of the soak's work, so the first to end leaves its compiled code for the others. */
const LAUNCHER = `const fs = require("node:fs");
const [codePath, cachePath] = [__dirname + "/member.cjs", __dirname + "/member.cache"];
const cachedData = fs.existsSync(cachePath) ? fs.readFileSync(cachePath) : undefined;
const source = "(function (require, __filename) {" + fs.readFileSync(codePath, "latin1") + "\\n})";
const script = new (require("node:vm").Script)(source, { filename: codePath, cachedData });
process.on("exit", () => {
  if (fs.existsSync(cachePath)) return;
  fs.writeFileSync(cachePath + process.pid, script.createCachedData());
  fs.renameSync(cachePath + process.pid, cachePath);
});
script.runInThisContext()(require, codePath);`;

export async function buildMember(scratchDir: string, ...faults: Fault[]): Promise<string> {
  const outfile = join(scratchDir, "member.cjs");
  symlinkSync(join(projectRoot, "node_modules"), join(scratchDir, "node_modules"), "junction");
  await build({
    entryPoints: [join(projectRoot, "scripts/sharing-soak/member.ts")],
    outfile,
    bundle: true,
    platform: "node",
    format: "iife",
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "undefined" },
    packages: "external",
    logLevel: "error",
    plugins: [planting([SMALL_FILES, ...faults])],
  });
  const launcher = join(scratchDir, "launcher.cjs");
  writeFileSync(launcher, LAUNCHER);
  return launcher;
}
