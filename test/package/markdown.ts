import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { projectRoot } from "../support/environment.js";

export const readPage = (page) => readFileSync(join(projectRoot, page), "utf8").replaceAll("\r\n", "\n");

export const MANUAL = readdirSync(join(projectRoot, "docs"))
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);
export const PAGES = ["README.md", ...MANUAL];

/** A page's programs. A comment just before one, `<!-- declare const id: number; -->`, gives what it takes for granted. */
export function examplesOf(page) {
  const text = readPage(page);
  return [
    ...text.matchAll(
      /(?:<!--\s*((?:declare|import|type|interface) (?:(?!-->).)*)-->\s*)?^ *```(ts|js)\n(.*?)^ *```$/gms,
    ),
  ].map(({ 1: declarations = "", 2: language, 3: code, index }) => ({
    language,
    code,
    declarations,
    lineNumber: text.slice(0, index).split("\n").length,
  }));
}

/** The fenced blocks of a page in the given languages. */
export function codeBlocks(page, ...languages) {
  const blocks = [...readPage(page).matchAll(/^```(\w*)\n(.*?)^```$/gms)];
  return blocks.filter(([, language]) => languages.includes(language)).map(([, , code]) => code);
}

/** What a block says that it prints, in comments after `console.log`. */
export const promisedOutput = (code) =>
  [...code.matchAll(/^console\.log\(.*; \/\/ (.*)$/gm)].map(([, line]) => `${line}\n`).join("");
