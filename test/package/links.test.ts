import { existsSync, readdirSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { expect, test } from "vitest";
import { projectRoot } from "../support/environment.js";
import { manifest } from "./install.js";
import { MANUAL, PAGES, readPage } from "./markdown.js";

/** The pages in the package must not link to what is only in a clone. */
const SHIPPED = [...manifest.files, "README.md", "LICENSE"];

const anchorsOf = (page) =>
  [...readPage(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test("the README lists every page of the manual, and every link leads somewhere", () => {
  expect(MANUAL.filter((page) => !readPage("README.md").includes(`(${page})`))).toEqual([]);

  const broken = [];
  for (const page of [...PAGES, "CHANGELOG.md", "CONTRIBUTING.md", "fixtures/README.md"]) {
    const prose = readPage(page).replace(/```.*?```|`[^`]*`/gs, "");
    for (const [link, path, anchor] of prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path === "" ? page : join(dirname(page), path);
      const isSound = existsSync(join(projectRoot, target)) && (!anchor || anchorsOf(target).includes(anchor));
      const isShipped =
        page === "CONTRIBUTING.md" || page.startsWith("fixtures") || SHIPPED.includes(target.split(sep)[0]);
      if (!isSound || !isShipped) broken.push(`${page}: ${link}`);
    }
  }
  expect(broken).toEqual([]);
});

test("comments and messages name only pages that exist", () => {
  const sources = ["src", "scripts", "test", "examples"].flatMap((top) =>
    readdirSync(join(projectRoot, top), { recursive: true })
      .filter((name) => /\.[jt]s$/.test(name))
      .map((name) => join(top, name)),
  );
  const named = sources.flatMap((path) =>
    [...readPage(path).matchAll(/\bdocs\/[\w-]+\.md/g)].map(([page]) => ({ path, page })),
  );
  expect(named.filter(({ page }) => !MANUAL.includes(page))).toEqual([]);
});
