import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { projectRoot } from "../support/environment.js";
import { readPage } from "./markdown.js";

const anchorsOf = (page) =>
  [...readPage(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test("the README lists every page of the manual, and every link leads somewhere", () => {
  const manual = readdirSync(join(projectRoot, "docs")).filter((name) => name.endsWith(".md"));
  const pages = manual.map((name) => `docs/${name}`);
  expect(pages.filter((page) => !readPage("README.md").includes(`(${page})`))).toEqual([]);

  const broken = [];
  for (const page of ["README.md", ...pages]) {
    const prose = readPage(page).replace(/```.*?```|`[^`]*`/gs, "");
    for (const [link, path, anchor] of prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path === "" ? page : join(dirname(page), path);
      const isSound = existsSync(join(projectRoot, target)) && (!anchor || anchorsOf(target).includes(anchor));
      if (!isSound) broken.push(`${page}: ${link}`);
    }
  }
  expect(broken).toEqual([]);
});
