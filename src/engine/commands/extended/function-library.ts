/** What can be told about a function library from its text alone. */
import type { ByteString } from "../../../base/bytes.js";
import { splitWords } from "../../../base/split-words.js";
import { keyword } from "../../command-table.js";
import { inErrorText, notUnderstood, refusal } from "../arguments.js";

export interface LibraryFunction {
  readonly name: ByteString;
  readonly description: ByteString | null;
  readonly flags: readonly string[];
}

const FUNCTION_FLAGS = ["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];

/** The name in the first line, `#!lua name=NAME`. Throws Redis's error for a line that Redis would refuse. */
export function libraryNameOf(source: ByteString): ByteString {
  if (!source.startsWith("#!")) throw refusal("Missing library metadata");
  const lineEnd = source.indexOf("\n");
  const words = lineEnd < 0 ? undefined : splitWords(source.slice(0, lineEnd));
  if (words === undefined) throw refusal("Invalid library metadata");
  let name: ByteString | undefined;
  for (const word of words.slice(1)) {
    if (!/^name=/i.test(word)) throw notUnderstood(`Invalid metadata value given: ${inErrorText(word)}`);
    if (name !== undefined) throw refusal("Invalid metadata value, name argument was given multiple times");
    name = word.slice("name=".length);
  }
  if (name === undefined) throw refusal("Library name was not given");
  if (!/^\w+$/.test(name)) {
    throw refusal(
      "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long",
    );
  }
  const language = words[0].slice(2);
  if (keyword(language) !== "LUA") throw notUnderstood(`Engine '${inErrorText(language)}' not found`);
  return name;
}

/** The functions that are registered under a literal name. Only running the library would find the others. */
export function functionsNamedIn(source: ByteString): LibraryFunction[] {
  const code = source.replace(/^[ \t]*--.*/gm, "");
  return code
    .split("register_function")
    .slice(1)
    .flatMap((call): LibraryFunction[] => {
      const positional = /^\s*\(\s*["'](\w+)["']\s*,/.exec(call);
      if (positional !== null) return [{ name: positional[1], description: null, flags: [] }];
      const name = /\bfunction_name\s*=\s*["'](\w+)["']\s*[,;}]/.exec(call)?.[1];
      if (name === undefined) return [];
      const description = /\bdescription\s*=\s*(?:"([^"\\]*)"|'([^'\\]*)')/.exec(call);
      const flagList = /\bflags\s*=\s*\{([^{}]*)\}/.exec(call)?.[1] ?? "";
      const flags = FUNCTION_FLAGS.filter((flag) => flagList.includes(flag));
      return [{ name, description: description && (description[1] ?? description[2]), flags }];
    });
}
