/** Arguments, options and help text that several subcommands share. */

import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import { parseTarget, type Target } from "../resp/redis-url.js";

/** Servers by what messages call them. */
const servers = new Map<string, Target>();

export const serverNamed = (path: string): Target | undefined => servers.get(path);

/** A URL becomes a name with no password in it, here at the door, so that no later message can print one. */
export function parsePath(text: string): string {
  if (!/^\s*[a-z][\w+]+:\/\//i.test(text)) return text;
  const target = parseTarget(text);
  const name = text.trim().replace(/\/\/[^/]*@|\?sentinel.*/gs, (secret) => (secret[0] === "?" ? "" : "//"));
  servers.set(name, target);
  return name;
}

export const pathArgument = (name = "PATH"): Argument =>
  new Argument(`<${name}>`, "RDB, AOF, manifest, folder, JSON lines or redis:// URL; - for standard input").argParser(
    parsePath,
  );

export const forceOption = (): Option => new Option("--force", "replace the output file if it exists");

export const jsonOption = (): Option => new Option("--json", "print JSON, for programs");

/** For `command.addHelpText("after", ...)`. Each example is what it does, and the command line after `ebbdb`. */
export function examples(...pairs: readonly (readonly [purpose: string, commandLine: string])[]): string {
  const lines = pairs.map(([purpose, commandLine]) => `  # ${purpose}\n  ebbdb ${commandLine}`);
  return `\n${pairs.length === 1 ? "Example" : "Examples"}:\n${lines.join("\n")}`;
}

/** A parser for an option's value. It takes "1,200" as we print it. */
export function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    const value = /^(\d+|\d{1,3}(,\d{3})+)$/.test(text) ? Number(text.replaceAll(",", "")) : Number.NaN;
    if (Number.isSafeInteger(value) && value >= least) return value;
    throw new InvalidArgumentError(`Give a whole number, ${least} or more.`);
  };
}

/** As redis.conf takes a size, where 1k is 1000 bytes and 1kb 1024, or as we print one. */
export function parseSize(text: string): number {
  const [, amount, unit = "", binary] =
    /^(\d+(?:\.\d+)?|\d{1,3}(?:,\d{3})+) ?(?:([kmgt])(i?b|i)?|b)?$/i.exec(text.trim()) ?? [];
  if (amount === undefined) throw new InvalidArgumentError("Give a size such as 500, 10kb or 1.5mb.");
  const power = unit === "" ? 0 : "kmgt".indexOf(unit.toLowerCase()) + 1;
  return Math.ceil(Number(amount.replaceAll(",", "")) * (binary ? 1024 : 1000) ** power);
}

/** Makes an option repeatable: its value is the list of all that were given. */
export function repeatable<Value>(parse: (text: string) => Value): (text: string, earlier?: Value[]) => Value[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

/** For an option that takes items with commas between, and may be repeated. */
export function listOf<Item>(parse: (text: string) => Item): (text: string, earlier?: Item[]) => Item[] {
  return (text, earlier = []) => [...new Set([...earlier, ...text.split(",").map((item) => parse(item.trim()))])];
}

/** A parser for one of a few words, in any letter case. */
export function oneOf<const Word extends string>(words: readonly Word[]): (text: string) => Word {
  return (text) => {
    const word = words.find((known) => known === text.toLowerCase());
    if (word === undefined) throw new InvalidArgumentError(`Give one of: ${words.join(", ")}.`);
    return word;
  };
}

const skipUnknownOption = (): Option =>
  new Option("--skip-unknown-commands", "in an AOF, pass over commands and options that ebbdb does not know");

export const renameOption = (): Option =>
  new Option("--rename-command <REAL=NEW>", "the server had `rename-command REAL NEW` (repeatable)").argParser(
    (text, earlier: Record<string, string> = {}) => {
      const [, real, given] = /^([a-z][\w.-]*)[= ](.*)$/is.exec(text) ?? [];
      if (real === undefined)
        throw new InvalidArgumentError("Give the real name and the new one, as in FLUSHALL=WIPE.");
      return { ...earlier, [real.toUpperCase()]: given };
    },
  );

export const bestEffortOption = (): Option =>
  new Option("--best-effort", "of an RDB newer than ebbdb knows, read what it recognises");

/** The options of `InputOptions`. */
export const addInputOptions = (command: Command): Command =>
  command.addOption(skipUnknownOption()).addOption(renameOption()).addOption(bestEffortOption());
