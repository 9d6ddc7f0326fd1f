import { readFileSync } from "node:fs";
import { join } from "node:path";
import { projectRoot } from "../support/environment.js";

export const readPage = (page) => readFileSync(join(projectRoot, page), "utf8").replaceAll("\r\n", "\n");

/** The fenced blocks of a page in the given languages. */
export function codeBlocks(page, ...languages) {
  const blocks = [...readPage(page).matchAll(/^```(\w*)\n(.*?)^```$/gms)];
  return blocks.filter(([, language]) => languages.includes(language)).map(([, , code]) => code);
}

/** What a block says that it prints, in comments after `console.log`. */
export const promisedOutput = (code) =>
  [...code.matchAll(/^console\.log\(.*; \/\/ (.*)$/gm)].map(([, line]) => `${line}\n`).join("");
