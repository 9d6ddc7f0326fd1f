/** What can be told about a function library from its text alone. */
import type { ByteString } from "../../base/bytes.js";
import { keyword } from "../../engine/command-table.js";
import { splitWords } from "../../resp/split-words.js";
import { inErrorText, notUnderstood, refusal } from "../arguments.js";
import { runTopLevel } from "./lua/evaluator.js";
import { LuaProblem } from "./lua/tokens.js";
import { Doubt, type LuaTable, type LuaValue } from "./lua/values.js";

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

const NAMED_ARGUMENTS: readonly LuaValue[] = ["function_name", "callback", "description", "flags"];

function namedArgumentsOf(args: LuaValue[]): LuaTable | undefined {
  if (args.length === 2) return new Map(args.map((value, i) => [NAMED_ARGUMENTS[i], value]));
  const [table] = args;
  const isSound =
    args.length === 1 && table instanceof Map && [...table.keys()].every((key) => NAMED_ARGUMENTS.includes(key));
  return isSound ? table : undefined;
}

/** What one call of `redis.register_function` registers, or what is wrong with it. */
function registeredBy(args: LuaValue[]): LibraryFunction | string {
  const named = namedArgumentsOf(args);
  if (named === undefined) return "wrong arguments to redis.register_function";
  const [name, callback, description = null, flagTable = new Map()] = NAMED_ARGUMENTS.map((key) => named.get(key));
  if (typeof name !== "string" || !/^\w+$/.test(name)) return "a function's name may have only letters, digits and _";
  if (typeof callback !== "function") return `the callback of ${name} is not a function`;
  if (description !== null && typeof description !== "string") return `the description of ${name} is not a string`;
  const given = flagTable instanceof Map ? [...flagTable.values()] : [undefined];
  const lowered = given.map((flag) => (typeof flag === "string" ? flag.toLowerCase() : ""));
  if (lowered.some((flag) => !FUNCTION_FLAGS.includes(flag))) return `${name} has an unknown flag`;
  return { name, description, flags: FUNCTION_FLAGS.filter((flag) => lowered.includes(flag)) };
}

/** Everything that a library registers, if it is certain that Redis loads it. */
export function checkedFunctionsOf(source: ByteString): LibraryFunction[] | LuaProblem {
  const functions = new Map<string, LibraryFunction>();
  try {
    runTopLevel(source.slice(source.indexOf("\n")), (args) => {
      const added = registeredBy(args);
      if (typeof added === "string") throw new Doubt(added);
      if (functions.has(added.name.toLowerCase())) throw new Doubt(`${added.name} is registered twice`);
      functions.set(added.name.toLowerCase(), added);
    });
  } catch (error) {
    if (error instanceof LuaProblem) return error;
    throw error;
  }
  return [...functions.values()];
}

/** For a library from a file, which may be beyond checking, these are the functions that have a literal name. */
export function functionsOf(source: ByteString): LibraryFunction[] {
  const checked = checkedFunctionsOf(source);
  return checked instanceof LuaProblem ? registrationsIn(source).filter((each) => each !== undefined) : checked;
}

/** Every name that a library can have registered, or undefined if it is beyond checking and computes one. */
export function possibleNamesOf(source: ByteString): ByteString[] | undefined {
  const checked = checkedFunctionsOf(source);
  const functions = checked instanceof LuaProblem ? registrationsIn(source) : checked;
  return functions.every((each) => each !== undefined) ? functions.map(({ name }) => name) : undefined;
}

/** One for each mention of `register_function`: undefined unless that is a call with a literal name. */
function registrationsIn(source: ByteString): (LibraryFunction | undefined)[] {
  const code = source.replace(/^[ \t]*--.*/gm, "");
  return code
    .split("register_function")
    .slice(1)
    .map((call) => {
      const positional = /^\s*\(\s*["'](\w+)["']\s*,/.exec(call);
      if (positional !== null) return { name: positional[1], description: null, flags: [] };
      const name = /\bfunction_name\s*=\s*["'](\w+)["']\s*[,;}]/.exec(call)?.[1];
      if (name === undefined || !/^[\s(]*\{/.test(call)) return undefined;
      const description = /\bdescription\s*=\s*(?:"([^"\\]*)"|'([^'\\]*)')/.exec(call);
      const flagList = /\bflags\s*=\s*\{([^{}]*)\}/.exec(call)?.[1] ?? "";
      const flags = FUNCTION_FLAGS.filter((flag) => flagList.includes(flag));
      return { name, description: description && (description[1] ?? description[2]), flags };
    });
}
