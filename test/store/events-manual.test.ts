import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readPage } from "../package/markdown.js";
import { projectRoot } from "../support/environment.js";

test("the manual lists every event that the source declares", () => {
  const files = readdirSync(join(projectRoot, "src"), { recursive: true }).filter((name) => name.endsWith(".ts"));
  const declarations = files.flatMap(
    (name) => readPage(`src/${name}`).match(/^( *)(export )?interface (Store|Disk)Events\b.*?^\1}/gms) ?? [],
  );
  const declared = declarations.flatMap((text) => [...text.matchAll(/^ +(\w+): /gm)].map(([, name]) => name));
  const listed = [.../^## Events\n.*?^## /ms.exec(readPage("docs/api.md"))[0].matchAll(/^\| `(\w+)`/gm)].map(
    ([, name]) => name,
  );
  expect(declared).toContain("expired");
  expect(listed.sort()).toEqual(declared.sort());
});
