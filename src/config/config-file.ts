/** Reads a redis.conf, and the files that it includes. */

import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { readdir } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { type ByteString, toBuffer, toByteString, toText } from "../base/bytes.js";
import { ConfigError, codeOf, messageOf } from "../base/errors.js";
import { encodingProblemOf, textFileLines, trimBlanks } from "../base/text-file.js";
import { expandHome } from "../disk/files.js";
import { matchesGlob } from "../resp/glob.js";
import { splitWords } from "../resp/split-words.js";
import type { SettingsBuilder } from "./parse-setting.js";
import { doesNotApply } from "./redis-directives.js";

const MAX_FILE_BYTES = 16 * 1024 * 1024;
const MAX_FILES = 1000;
const GLOB_CHARACTERS = /[*?[]/;
const PATHS_BELOW_DIR = ["unixsocket", "tlsCertFile", "tlsKeyFile", "tlsCaCertFile"] as const;

/** A path in a message can come from a file, so it may hold control characters. */
const printable = (text: string): string => text.replace(/\p{Cc}/gu, "?");

async function readLines(path: string, place: string): Promise<ByteString[]> {
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of createReadStream(path, { end: MAX_FILE_BYTES })) chunks.push(chunk);
  } catch (cause) {
    throw new ConfigError(printable(`${place}: cannot read ${path} (${codeOf(cause) ?? messageOf(cause)}).`), {
      cause,
    });
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length > MAX_FILE_BYTES) {
    throw new ConfigError(printable(`${place}: ${path} is over 16 MiB, too large to be a redis.conf.`));
  }
  const lines = textFileLines(bytes);
  const problem = encodingProblemOf(lines.slice(0, 2).join("\n"));
  if (problem !== undefined) throw new ConfigError(printable(`${place}: cannot read ${path}: ${problem}`));
  return lines;
}

/** The paths that match, in order. As in a shell, a wildcard does not match a leading dot. */
async function expandGlob(pattern: string): Promise<string[]> {
  if (!GLOB_CHARACTERS.test(pattern)) return [pattern];
  const namePattern = basename(pattern);
  const matches = (name: string): boolean =>
    (name[0] !== "." || namePattern[0] === ".") && matchesGlob(toByteString(namePattern), toByteString(name));
  const paths: string[] = [];
  for (const dir of await expandGlob(dirname(pattern))) {
    const names = await readdir(dir).catch((cause: unknown) => {
      if (codeOf(cause) === "ENOENT" || codeOf(cause) === "ENOTDIR") return [];
      throw new ConfigError(printable(`include: cannot list ${dir} (${codeOf(cause)}).`), { cause });
    });
    for (const name of names.filter(matches).sort()) paths.push(join(dir, name));
  }
  return paths;
}

function wordsOfLine(line: ByteString, place: string): string[] {
  const words = splitWords(line);
  if (words === undefined) throw new ConfigError(`${place}: a quote is not closed, or has no space after it.`);
  if (doesNotApply(words[0].toLowerCase())) return [words[0]];
  if (!words.every((word) => isUtf8(toBuffer(word)))) {
    throw new ConfigError(`${place}: this line is not UTF-8. Save the file as UTF-8.`);
  }
  // Kept as they are, they would become part of a path or a password.
  if (/(?:^|\s)[\u2018\u201c\u201e]/.test(toText(line).split(/["']/, 1)[0])) {
    throw new ConfigError(`${place}: this line has typographic quotes. Use plain ones.`);
  }
  return words.map(toText);
}

class ConfigFileReader {
  /** Redis changes directory at each `dir`, so that is what later relative paths start from. */
  baseDir = resolve();
  private fileCount = 0;

  constructor(private readonly builder: SettingsBuilder) {}

  async read(path: string, namedAt: string, includedFrom: readonly string[]): Promise<void> {
    if (includedFrom.includes(path)) throw new ConfigError(printable(`${namedAt}: ${path} includes itself.`));
    if (++this.fileCount > MAX_FILES) throw new ConfigError(`${namedAt}: more than ${MAX_FILES} files are included.`);
    for (const [index, untrimmed] of (await readLines(path, namedAt)).entries()) {
      const line = trimBlanks(untrimmed);
      if (line === "" || line[0] === "#") continue;
      const place = `${printable(path)}, line ${index + 1}`;
      const [name, ...words] = wordsOfLine(line, place);
      if (name.toLowerCase() === "include") await this.include(words, place, [...includedFrom, path]);
      else this.builder.applyDirective(name, words, place);
      if (name.toLowerCase() === "dir")
        this.builder.values.dir = this.baseDir = resolve(this.baseDir, expandHome(words[0]));
    }
  }

  private async include(words: readonly string[], place: string, includedFrom: readonly string[]): Promise<void> {
    if (words.length !== 1) throw new ConfigError(`${place}: include takes one path or pattern.`);
    const pattern = resolve(this.baseDir, expandHome(words[0]));
    const paths = GLOB_CHARACTERS.test(words[0]) ? await expandGlob(pattern) : [pattern];
    for (const path of paths) await this.read(path, place, includedFrom);
  }
}

export async function readConfigFile(path: string, builder: SettingsBuilder): Promise<void> {
  const reader = new ConfigFileReader(builder);
  await reader.read(resolve(path), "configFile", []);
  for (const name of PATHS_BELOW_DIR) {
    const value = builder.values[name];
    if (value !== undefined) builder.values[name] = resolve(reader.baseDir, value);
  }
}
