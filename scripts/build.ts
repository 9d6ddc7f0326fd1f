/** Compiles src twice, as ES modules and as CommonJS, so that `import` and `require` both work. */
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const typescriptDir = dirname(createRequire(import.meta.url).resolve("typescript/package.json"));

function compile(...flags: string[]): void {
  const args = [join(typescriptDir, "bin/tsc"), "-p", "tsconfig.build.json", ...flags];
  execFileSync(process.execPath, args, { stdio: "inherit" });
}

rmSync("dist", { recursive: true, force: true });
compile();
compile("--module", "commonjs", "--moduleResolution", "bundler", "--outDir", "dist/cjs");
writeFileSync("dist/cjs/package.json", '{ "type": "commonjs" }\n');
if (existsSync("dist/esm/cli/main.js")) chmodSync("dist/esm/cli/main.js", 0o755);
