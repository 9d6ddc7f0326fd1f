import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { projectRoot, tempDir } from "./support/environment.js";

const FOLDERS = [
  "base",
  "disk",
  "resp",
  "engine",
  "commands",
  "rdb",
  "aof",
  "config",
  "directory",
  "store",
  "namespaces",
  "cache",
  "server",
  "sharing",
  "remote",
  "adapters",
  "testing",
  "cli",
  "entries",
];

test("the lint rule refuses exactly the imports that point down the list of folders", () => {
  const dir = tempDir();
  const { overrides } = JSON.parse(readFileSync(join(projectRoot, "biome.json"), "utf8"));
  writeFileSync(join(dir, "biome.json"), JSON.stringify({ overrides }));
  const forbidden = [];
  for (const [rank, from] of FOLDERS.entries()) {
    mkdirSync(join(dir, "src", from, "inner"), { recursive: true });
    for (const [targetRank, to] of FOLDERS.entries()) {
      writeFileSync(join(dir, `src/${from}/${to}.ts`), `export { a } from "../${to}/a.js";\n`);
      writeFileSync(join(dir, `src/${from}/inner/${to}.ts`), `export type { A } from "../../${to}/inner/a.js";\n`);
      if (targetRank > rank) forbidden.push(`src/${from}/${to}.ts`, `src/${from}/inner/${to}.ts`);
    }
  }
  const biome = join(projectRoot, "node_modules/@biomejs/biome/bin/biome");
  const flags = ["lint", "--reporter=github", "--max-diagnostics=none"];
  const { stdout } = spawnSync(process.execPath, [biome, ...flags], { cwd: dir, encoding: "utf8" });
  const refused = [...stdout.matchAll(/noRestrictedImports,file=.*?(src\/[^,]+)/g)].map(([, file]) => file);
  expect(refused.sort()).toEqual(forbidden.sort());
});
