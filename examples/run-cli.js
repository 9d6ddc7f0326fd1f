import { execFileSync } from "node:child_process";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const require = createRequire(import.meta.url);
const manifestPath = require.resolve("ebbdb/package.json");
const cliPath = join(dirname(manifestPath), require(manifestPath).bin.ebbdb);

/**
 * Shows and runs what you would type as `npx ebbdb ...`. Throws unless it exits with 0.
 * @param {string[]} args
 */
export function ebbdb(...args) {
  console.log(`$ ebbdb ${args.join(" ")}`);
  execFileSync(process.execPath, [cliPath, ...args], { stdio: "inherit" });
}
