/** Every example of the README and the manual is type-checked against the build, and run if it says what it prints. */
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { transformSync } from "esbuild";
import { expect, test } from "vitest";
import { node } from "../../scripts/platforms/shell.js";
import { projectRoot, tempDir } from "../support/environment.js";
import { examplesOf, PAGES, promisedOutput } from "./markdown.js";

const EXAMPLES = PAGES.flatMap((page) => examplesOf(page).map((example) => ({ page, ...example })));

/** An application that has ebbdb and all of its development dependencies installed. */
function application() {
  const app = tempDir();
  const link = (target, name) => symlinkSync(target, join(app, "node_modules", name), "junction");
  mkdirSync(join(app, "node_modules"));
  link(projectRoot, "ebbdb");
  for (const name of readdirSync(join(projectRoot, "node_modules")))
    link(join(projectRoot, "node_modules", name), name);
  return app;
}

test.each(["ts", "js"])("the %s examples fit the package's types", async (wanted) => {
  const app = application();
  const examples = EXAMPLES.filter(({ language }) => language === wanted);
  expect(examples).not.toEqual([]);
  for (const { page, lineNumber, declarations, code } of examples) {
    writeFileSync(join(app, `${basename(page)}-${lineNumber}.mts`), `${code}${declarations}\nexport {};\n`);
  }
  writeFileSync(
    join(app, "cache.d.ts"),
    'declare const cache: import("ebbdb", { with: { "resolution-mode": "import" } }).Cache;',
  );
  const compilerOptions = {
    strict: true,
    noImplicitAny: wanted === "ts",
    noEmit: true,
    skipLibCheck: true,
    module: "nodenext",
    target: "esnext",
    lib: ["esnext"],
    types: ["node"],
  };
  writeFileSync(join(app, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  const tsc = join(projectRoot, "node_modules/typescript/bin/tsc");
  expect(await node(app, tsc).catch((error) => error.cause.stdout)).toBe("");
});

test.each(EXAMPLES.filter(({ code, declarations }) => promisedOutput(code) !== "" && declarations === ""))(
  "$page, line $lineNumber, prints what it says",
  async ({ code }) => {
    const app = application();
    writeFileSync(join(app, "example.mjs"), transformSync(code, { loader: "ts", target: "node20" }).code);
    const main = 'globalThis.cache = await (await import("ebbdb")).open(); await import("./example.mjs");';
    expect(await node(app, "--input-type=module", "--eval", main)).toContain(promisedOutput(code));
  },
);
