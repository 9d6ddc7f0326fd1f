/** The table of settings in docs/configuration.md, from their declaration and the comments on `Options`. Run it to update the page. */
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { SETTING_NAMES, SETTINGS } from "../src/config/settings.js";
import { markdownTable } from "./markdown-table.js";

const PAGE = new URL("../docs/configuration.md", import.meta.url);
const OPTIONS_SOURCE = new URL("../src/config/options.ts", import.meta.url);
const HEADER = ["Option", "Default", "Meaning"];
const TABLE = /^\| Option +\| Default .*\n(?:\|.*\n)*/m;

export interface DocumentedOption {
  readonly meaning: string;
  readonly initial: string;
}

export function documentedOptions(): Map<string, DocumentedOption> {
  const comments = readFileSync(OPTIONS_SOURCE, "utf8").matchAll(/\/\*\* (.*) Default: (.*)\. \*\/\s+(\w+)\?:/g);
  return new Map([...comments].map(([, meaning, initial, name]) => [name, { meaning, initial }]));
}

function table(): string {
  const documented = documentedOptions();
  const rows = SETTING_NAMES.map((name) => {
    const { meaning, initial } = documented.get(name) as DocumentedOption;
    return [`\`${name}\`${SETTINGS[name].fixed ? "†" : ""}`, initial, meaning];
  });
  return `${markdownTable([HEADER, ...rows])}\n`;
}

export const currentPage = (): string => readFileSync(PAGE, "utf8").replaceAll("\r\n", "\n");

export function updatedPage(): string {
  if (!TABLE.test(currentPage())) throw new Error("docs/configuration.md has no table of settings");
  return currentPage().replace(TABLE, table);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, updatedPage());
