/**
 * Builds dist/. The code is bundled, because Node takes longer to load 200 small modules than ebbdb takes to open a
 * directory. It is CommonJS, because only `require` can load a file in the middle of a synchronous call and still be
 * followed by an application's bundler. dist/esm holds small ES modules that export the same objects.
 *
 * A namespace import whose name starts with `lazy` is loaded when it is first touched:
 *
 *   import * as lazyStreams from "./streams/index.js";
 *
 * That holds for our files, Node's modules and packages. Run from source, as in the tests, it is an ordinary import.
 * A package in `devDependencies` is bundled, with its licence. Any other is left to `require`.
 * Exports are copied once, so no module may export a variable that changes.
 */
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { dirname, join, posix, resolve } from "node:path";
import { type OutputChunk, type Plugin, rolldown } from "rolldown";

interface Manifest {
  readonly bin: { readonly ebbdb: string };
  readonly exports: Record<string, string | { readonly import: string }>;
  readonly dependencies: object;
  readonly peerDependencies: object;
}

const manifest = JSON.parse(readFileSync("package.json", "utf8")) as Manifest;
const entryNames = [
  ...Object.values(manifest.exports).flatMap((paths) => (typeof paths === "string" ? [] : paths.import)),
  manifest.bin.ebbdb,
].map((file) => file.replace(/^.*dist\/esm\/|\.js$/g, ""));

const MAIN_ENTRY = resolve("src/entries/index.ts");
const LAZY = "lazy:";
const installed = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies });
const isInstalled = (id: string): boolean => isBuiltin(id) || installed.some((name) => `${id}/`.startsWith(`${name}/`));

/** What `import "ebbdb"` loads. It is one file, so that the engine's calls among its parts cost nothing. */
const coreModules = new Set<string>();
/** The chunk of each lazy import, by the import's id. */
const lazyFiles = new Map<string, string>();

function lazyImports(): Plugin {
  const references = new Map<string, string>();
  return {
    name: "lazy-imports",
    transform: (code) => code.replace(/^(import \* as lazy[A-Z]\w* from ")/gm, `$1${LAZY}`),
    async resolveId(source, importer) {
      if (!source.startsWith(LAZY)) return isInstalled(source) ? { id: source, external: true } : null;
      const wanted = source.slice(LAZY.length);
      if (isInstalled(wanted)) return { id: source, external: true };
      const { id } = (await this.resolve(wanted, importer)) ?? this.error(`${importer} cannot import ${wanted}`);
      if (!references.has(LAZY + id))
        references.set(LAZY + id, this.emitFile({ type: "chunk", id, preserveSignature: "strict" }));
      return { id: LAZY + id, external: true };
    },
    buildEnd() {
      coreModules.add(MAIN_ENTRY);
      for (const id of coreModules) for (const each of this.getModuleInfo(id)?.importedIds ?? []) coreModules.add(each);
      coreModules.delete(MAIN_ENTRY);
    },
    generateBundle() {
      for (const [id, reference] of references) lazyFiles.set(id, this.getFileName(reference));
    },
  };
}

const pathBetween = (from: string, to: string): string => `./${posix.relative(posix.dirname(from), to)}`;

/** Rolldown's own CommonJS reads each import through a getter at every use. V8 compiles a constant into its users. */
function toCommonJs({ code, fileName }: OutputChunk): string {
  const requireOf = (id: string): string => {
    const lazyFile = lazyFiles.get(id);
    const path = lazyFile === undefined ? id.replace(LAZY, "") : pathBetween(fileName, lazyFile);
    const plain = `require("${path}")`;
    if (isBuiltin(path)) return `(esm.load ? esm.load("${path}") : ${plain})`;
    if (!isInstalled(path)) return plain;
    return `(() => { try { return ${plain}; } catch (error) { if (!esm.load) throw error; return esm.load("${path}"); } })()`;
  };
  const pairsOf = (list: string): string[][] => list.split(", ").map((pair) => pair.split(" as "));
  const lazyUses = new Map<string, string>();
  const importAs = (clause: string, id: string): string => {
    const [, whole, named] = /^(?:(?:\* as )?([\w$]+))?(?:, )?(?:\{ (.*) \})?$/.exec(clause) ?? [];
    if (id.startsWith(LAZY)) {
      lazyUses.set(whole, `(${whole} ??= ${requireOf(id)})`);
      return "";
    }
    const patterns = [whole, named && `{ ${named.replaceAll(" as ", ": ")} }`].filter(Boolean);
    return `const ${patterns.map((pattern) => `${pattern} = ${requireOf(id)}`).join(", ")};`;
  };
  const exportAs = ([local, name = local]: string[]): string =>
    name === "default"
      ? `exports.default = exports.${DEFAULT_EXPORT} = ${local}; Object.defineProperties(exports, { __esModule: { value: true }, ${DEFAULT_EXPORT}: { enumerable: false } });`
      : `exports.${name} = ${local};`;
  const body = code
    .replace(/^#!.*/, "")
    .replace(/^import "(.*)";$/gm, (_, id: string) => (id.startsWith(".") ? `${requireOf(id)};` : ""))
    .replace(/^import (.*) from "(.*)";$/gm, (_, clause: string, id: string) => importAs(clause, id))
    .replace(/^export \{ (.*) \} from "(.*)";$/gm, (_, list: string, id: string) =>
      pairsOf(list)
        .map(([from, name = from]) => exportAs([`${requireOf(id)}.${from}`, name]))
        .join("\n"),
    )
    .replace(/^export \{ ?(.*?) ?\};$/gm, (_, list: string) => (list ? pairsOf(list).map(exportAs).join("\n") : ""))
    .replace(/\bimport\("([^"]*)"\)/g, (_, id: string) => `Promise.resolve(${requireOf(id)})`)
    .replace(/[\u0080-\uffff]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`) // ASCII loads faster.
    .replaceAll("import.meta.url", "esm.url")
    .replace(/(?<![\w$])lazy[A-Z][\w$]*/g, (name) => lazyUses.get(name) ?? name);
  const unknown = /^(import|export) .*/m.exec(body)?.[0] ?? [...lazyUses.keys()].find((name) => !/^lazy/.test(name));
  if (unknown !== undefined) throw new Error(`${fileName}: cannot turn this into CommonJS: ${unknown}`);
  const variables = [`esm = require("${pathBetween(fileName, "esm.js")}")`, ...lazyUses.keys()];
  return `"use strict";\nlet ${variables.join(", ")};\n${body}`;
}

/** Tools disagree on what the default export of a CommonJS module is, so it has a second name. */
const DEFAULT_EXPORT = "defaultExport";

function toEsModule({ exports, fileName }: OutputChunk): string {
  const path = `../../cjs/${fileName}`;
  if (exports.length === 0) return `#!/usr/bin/env node\nimport "${path}";\n`;
  const names = exports.map((name) => (name === "default" ? `${DEFAULT_EXPORT} as default` : name));
  return `import "../esm.js";\nexport { ${names.join(", ")} } from "${path}";\n`;
}

/** An application that is bundled as an ES module has no `require` and no `__filename`, so these stand in. */
const ESM_SHIM = `import nodeModule from "node:module";
import esm from "../cjs/esm.js";
esm.url = import.meta.url;
esm.load = Reflect.get(nodeModule, "createRequire")(esm.url || process.execPath);
`;

/** Constants that are imported in a circle would be read before they are set. */
function refuseCircles(chunks: readonly OutputChunk[]): void {
  const left = new Map(chunks.map(({ fileName, imports }) => [fileName, imports]));
  for (let size = -1; size !== left.size; ) {
    size = left.size;
    for (const [name, imports] of left) if (!imports.some((each) => left.has(each))) left.delete(name);
  }
  if (left.size > 0) throw new Error(`Some of these chunks import each other: ${[...left.keys()].join(", ")}`);
}

function write(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

function copyLicences(moduleIds: readonly string[]): void {
  for (const dir of new Set(moduleIds.flatMap((id) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(id) ?? []))) {
    const licence = readdirSync(dir).find((name) => /^licen[cs]e/i.test(name)) ?? "package.json";
    cpSync(join(dir, licence), `dist/LICENSE-${posix.basename(dir)}`);
  }
}

function writeDeclarations(): void {
  const typescriptDir = dirname(createRequire(import.meta.url).resolve("typescript/package.json"));
  execFileSync(process.execPath, [join(typescriptDir, "bin/tsc"), "-p", "tsconfig.build.json"], { stdio: "inherit" });
  cpSync("dist/esm", "dist/cjs", { recursive: true });
}

rmSync("dist", { recursive: true, force: true });
if (!process.argv.includes("--no-types")) writeDeclarations();
const bundle = await rolldown({
  input: Object.fromEntries(entryNames.map((name) => [name, `src/${name}.ts`])),
  platform: "node",
  preserveEntrySignatures: "strict",
  plugins: [lazyImports()],
  resolve: { mainFields: ["module", "main"] },
  transform: {
    target: "node20",
    // Jest's jsdom lacks these globals, which MessagePack's library reads on import.
    inject: { TextEncoder: ["node:util", "TextEncoder"], TextDecoder: ["node:util", "TextDecoder"] },
  },
});
const { output } = await bundle.generate({
  chunkFileNames: "chunks/[name].js",
  codeSplitting: { groups: [{ name: "core", test: (id) => coreModules.has(id) }] },
  comments: false,
  minifyInternalExports: false,
  topLevelVar: false, // V8 compiles a constant's value into the code that uses it, which it cannot do for a `var`.
});
const chunks = output.filter((each) => each.type === "chunk");
refuseCircles(chunks);
for (const chunk of chunks) {
  write(`dist/cjs/${chunk.fileName}`, toCommonJs(chunk));
  if (entryNames.includes(chunk.name)) write(`dist/esm/${chunk.fileName}`, toEsModule(chunk));
}
write("dist/cjs/package.json", '{ "type": "commonjs" }\n');
write("dist/cjs/esm.js", "module.exports = { url: undefined, load: undefined };\n");
write("dist/esm/esm.js", ESM_SHIM);
copyLicences(chunks.flatMap(({ moduleIds }) => moduleIds));
chmodSync(manifest.bin.ebbdb, 0o755);
