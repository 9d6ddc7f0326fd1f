/**
 * Builds dist/ twice, as ES modules and as CommonJS, so that `import` and `require` both work.
 * The code is bundled, because Node takes longer to load 200 small modules than ebbdb takes to open a directory.
 */
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, isAbsolute, join } from "node:path";
import { build } from "rolldown";

interface Manifest {
  readonly bin: { readonly ebbdb: string };
  readonly exports: Record<string, string | { readonly import: string }>;
}

const manifest = JSON.parse(readFileSync("package.json", "utf8")) as Manifest;
const libraryFiles = Object.values(manifest.exports).flatMap((paths) =>
  typeof paths === "string" ? [] : paths.import,
);

/** It reads the global TextEncoder on import, which Jest's jsdom lacks. Bundled, it can be given Node's. */
const BUNDLED_PACKAGE = "@msgpack/msgpack";

function bundle(format: "esm" | "cjs", files: readonly string[]): Promise<unknown> {
  const names = files.map((file) => file.replace(/^.*dist\/esm\/|\.js$/g, ""));
  return build({
    input: Object.fromEntries(names.map((name) => [name, `src/${name}.ts`])),
    external: (id) => !id.startsWith(".") && !isAbsolute(id) && !id.endsWith(".ts") && id !== BUNDLED_PACKAGE,
    platform: "node",
    resolve: { mainFields: ["module", "main"] },
    transform: {
      target: "node20",
      inject: { TextEncoder: ["node:util", "TextEncoder"], TextDecoder: ["node:util", "TextDecoder"] },
    },
    // V8 compiles a constant's value into the code that uses it, which it cannot do for a `var`.
    output: {
      format,
      dir: `dist/${format}`,
      chunkFileNames: "chunks/[name].js",
      exports: "named", // A default export is `exports.default`, as its declaration says.
      topLevelVar: false,
      dynamicImportInCjs: false,
    },
  });
}

function writeDeclarations(): void {
  const typescriptDir = dirname(createRequire(import.meta.url).resolve("typescript/package.json"));
  execFileSync(process.execPath, [join(typescriptDir, "bin/tsc"), "-p", "tsconfig.build.json"], { stdio: "inherit" });
  cpSync("dist/esm", "dist/cjs", { recursive: true });
}

rmSync("dist", { recursive: true, force: true });
writeDeclarations();
await bundle("esm", [...libraryFiles, manifest.bin.ebbdb]);
await bundle("cjs", libraryFiles);
writeFileSync("dist/cjs/package.json", '{ "type": "commonjs" }\n');
cpSync(`node_modules/${BUNDLED_PACKAGE}/LICENSE`, "dist/LICENSE-msgpack");
chmodSync(manifest.bin.ebbdb, 0o755);
