/** The first line of a library or a script, which can be read without loading Lua. */
import type { ByteString } from "../../base/bytes.js";
import { keyword } from "../../engine/command-table.js";
import { splitWords } from "../../resp/split-words.js";
import { inErrorText, notUnderstood, refusal } from "../arguments.js";

export const SCRIPT_FLAGS = ["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];
export const BAD_NAME =
  "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long";

function wordsOfHeader(source: ByteString): ByteString[] | undefined {
  const lineEnd = source.indexOf("\n");
  return lineEnd < 0 ? undefined : splitWords(source.slice(0, lineEnd));
}

/** The header's line end stays, so that lines keep their numbers. */
export const withoutHeader = (source: ByteString): ByteString =>
  source.startsWith("#!") ? source.slice(source.indexOf("\n")) : source;

/** The flags in `#!lua flags=A,B`, or undefined for a script with no such line. */
export function scriptFlagsOf(source: ByteString): string[] | undefined {
  if (!source.startsWith("#!")) return undefined;
  const words = wordsOfHeader(source);
  if (words === undefined) throw refusal("Invalid script shebang");
  if (words[0] !== "#!lua") throw notUnderstood(`Unexpected engine in script shebang: ${inErrorText(words[0])}`);
  return words.slice(1).flatMap((word) => {
    if (!word.startsWith("flags=")) throw notUnderstood(`Unknown lua shebang option: ${inErrorText(word)}`);
    const flags = word === "flags=" ? [] : word.slice("flags=".length).split(",");
    const unknown = flags.find((flag) => !SCRIPT_FLAGS.includes(flag));
    if (unknown !== undefined) throw notUnderstood(`Unexpected flag in script shebang: ${inErrorText(unknown)}`);
    return flags;
  });
}

/** The name in the first line, `#!lua name=NAME`. Throws Redis's error for a line that Redis would refuse. */
export function libraryNameOf(source: ByteString): ByteString {
  if (!source.startsWith("#!")) throw refusal("Missing library metadata");
  const words = wordsOfHeader(source);
  if (words === undefined) throw refusal("Invalid library metadata");
  let name: ByteString | undefined;
  for (const word of words.slice(1)) {
    if (!/^name=/i.test(word)) throw notUnderstood(`Invalid metadata value given: ${inErrorText(word)}`);
    if (name !== undefined) throw refusal("Invalid metadata value, name argument was given multiple times");
    name = word.slice("name=".length);
  }
  if (name === undefined) throw refusal("Library name was not given");
  if (!/^\w+$/.test(name)) throw refusal(BAD_NAME);
  const language = words[0].slice(2);
  if (keyword(language) !== "LUA") throw notUnderstood(`Engine '${inErrorText(language)}' not found`);
  return name;
}
