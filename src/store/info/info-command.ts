/** INFO: the typed fields, in Redis's text. */
import { toByteString } from "../../base/bytes.js";
import type { Command } from "../../engine/command-table.js";
import { VerbatimReply } from "../../resp/reply.js";
import type { InfoReporter } from "./reporter.js";

const EVERY_SECTION = ["all", "everything"];
const WITH_HUMAN_FORM = ["usedMemory", "usedMemoryRss", "usedMemoryPeak", "maxmemory"];

const snakeCase = (name: string): string =>
  name.includes("_") ? name : name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);

function humanBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes}B`;
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), 5);
  return `${(bytes / 1024 ** power).toFixed(2)}${"BKMGTP"[power]}`;
}

const definedEntries = (fields: object): [string, unknown][] =>
  Object.entries(fields).filter(([, value]) => value !== undefined);

function formatValue(value: unknown): string {
  if (typeof value === "boolean") return value ? "1" : "0";
  // A path or an error's message must not start a line of its own.
  if (typeof value !== "object" || value === null) return String(value).replace(/\p{Cc}/gu, " ");
  return definedEntries(value)
    .map(([name, part]) => `${snakeCase(name)}=${formatValue(part)}`)
    .join(",");
}

/** A list becomes numbered fields: `slaves` gives `slave0`, `slave1`... */
function linesOf(name: string, value: unknown): string[] {
  if (Array.isArray(value)) return value.flatMap((item, index) => linesOf(name.replace(/s$/, "") + index, item));
  const line = `${snakeCase(name)}:${formatValue(value)}`;
  return WITH_HUMAN_FORM.includes(name) ? [line, `${snakeCase(name)}_human:${humanBytes(value as number)}`] : [line];
}

function formatSection(name: string, fields: object): string {
  const title = name === "cpu" ? "CPU" : name[0].toUpperCase() + name.slice(1);
  const lines = definedEntries(fields).flatMap(([field, value]) => linesOf(field, value));
  return [`# ${title}`, ...lines, ""].join("\r\n");
}

export const infoCommand = (reporter: InfoReporter): Command => ({
  name: "INFO",
  arity: -1,
  flags: [],
  summary: "The cache's state, in all sections or the named ones.",
  handler(_, args) {
    const wanted = args.slice(1).map((arg) => arg.toLowerCase());
    const wantsAll = wanted.some((name) => EVERY_SECTION.includes(name));
    const wantsUsual = wanted.length === 0 || wanted.includes("default");
    const sections = reporter.sectionNames
      .filter((name) => wantsAll || wanted.includes(name) || (wantsUsual && name !== "commandstats"))
      .map((name) => formatSection(name, reporter.readSection(name)));
    return new VerbatimReply(toByteString(sections.join("\r\n")));
  },
});
