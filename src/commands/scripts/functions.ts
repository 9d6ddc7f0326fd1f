/** Function libraries are kept as text, so that they survive a trip through ebbdb. Their functions are never called. */
import type { ByteString } from "../../base/bytes.js";
import { type Args, type Command, keyword } from "../../engine/command-table.js";
import type { Engine } from "../../engine/engine.js";
import { libraryBytesFor } from "../../engine/function-libraries.js";
import type { Session } from "../../engine/session.js";
import { matchesGlob } from "../../resp/glob.js";
import { mapReply, OK, type Reply, StatusReply, setReply } from "../../resp/reply.js";
import { inErrorText, notUnderstood, refusal, subcommandSyntaxError } from "../arguments.js";
import { helpCommand } from "../help.js";
import { checkedFunctionsOf, functionsOf, libraryNameOf, possibleNamesOf } from "./function-library.js";
import { LuaProblem } from "./lua/tokens.js";

type Libraries = ReadonlyMap<ByteString, ByteString>;

function checkedNames([library, source]: [ByteString, ByteString]): ByteString[] {
  const functions = checkedFunctionsOf(source);
  if (!(functions instanceof LuaProblem)) return functions.map(({ name }) => name);
  throw refusal(
    `Redis might not start on files that hold library '${library}': line ${functions.line}: ${functions.message}. ` +
      "ebbdb takes what it cannot check only from Redis's files or from a master",
  );
}

function takenNames([library, source]: [ByteString, ByteString]): ByteString[] {
  const names = possibleNamesOf(source);
  if (names !== undefined) return names;
  throw refusal(
    `ebbdb cannot tell which functions library '${library}' registers, and Redis would not start on files that hold ` +
      "one name twice. Replace or delete that library first",
  );
}

/** Redis refuses a whole file for one library that it cannot load, or for a function that is in two. */
function checkFunctions(kept: [ByteString, ByteString][], added: Libraries): void {
  if (added.size === 0) return;
  const taken = new Set(kept.flatMap(takenNames).map((name) => name.toLowerCase()));
  for (const library of added) {
    const names = checkedNames(library);
    if (names.length === 0) throw refusal("No functions registered");
    const clash = names.find((name) => taken.has(name.toLowerCase()));
    if (clash !== undefined) throw refusal(`Function ${clash} already exists`);
    for (const name of names) taken.add(name.toLowerCase());
  }
}

/** Stores libraries, in place of those of the same names or else of all. A refusal changes nothing. */
export function storeLibraries(engine: Engine, added: Libraries, replacesAll: boolean): void {
  const { functions } = engine;
  if (!engine.isReplaying) {
    const kept = replacesAll ? [] : [...functions].filter(([name]) => !added.has(name));
    checkFunctions(kept, added);
    // Eviction cannot free a library, so together they must fit as one value must.
    engine.limit.checkValueFits([...kept, ...added].reduce((sum, each) => sum + libraryBytesFor(...each), 0));
  }
  if (replacesAll) functions.clear();
  for (const [name, source] of added) functions.set(name, source);
  engine.stats.changes++;
}

function load({ engine }: Session, args: Args): Reply {
  const options = args.slice(2, -1);
  const unknown = options.find((option) => keyword(option) !== "REPLACE");
  if (unknown !== undefined) throw notUnderstood(`Unknown option given: ${inErrorText(unknown)}`);
  const source = args[args.length - 1];
  const name = libraryNameOf(source);
  if (options.length === 0 && engine.functions.has(name)) throw refusal(`Library '${name}' already exists`);
  storeLibraries(engine, new Map([[name, source]]), false);
  return name;
}

function describeLibrary(name: ByteString, source: ByteString, withCode: boolean): Reply {
  const functions = functionsOf(source).map((each) => {
    const flags = setReply(each.flags.map((flag) => new StatusReply(flag)));
    return mapReply(["name", each.name, "description", each.description, "flags", flags]);
  });
  const code = withCode ? ["library_code", source] : [];
  return mapReply(["library_name", name, "engine", "LUA", "functions", functions, ...code]);
}

function list({ engine }: Session, args: Args): Reply {
  let withCode = false;
  let pattern: ByteString | undefined;
  for (let at = 2; at < args.length; at++) {
    const option = keyword(args[at]);
    if (option === "WITHCODE" && !withCode) withCode = true;
    else if (option !== "LIBRARYNAME" || pattern !== undefined) {
      throw notUnderstood(`Unknown argument ${inErrorText(args[at])}`);
    } else if (++at === args.length) throw notUnderstood("library name argument was not given");
    else pattern = args[at].toLowerCase();
  }
  return [...engine.functions]
    .filter(([name]) => matchesGlob(pattern ?? "*", name.toLowerCase()))
    .map(([name, source]) => describeLibrary(name, source, withCode));
}

export const functionCommands: readonly Command[] = [
  {
    name: "FUNCTION LOAD",
    arity: -3,
    flags: ["write", "denyoom"],
    summary: "Keeps a library's text, if Redis is sure to load it. It never runs.",
    handler: load,
  },
  {
    name: "FUNCTION DELETE",
    arity: 3,
    flags: ["write"],
    summary: "Deletes a library.",
    handler({ engine }, args) {
      if (!engine.functions.delete(args[2])) throw refusal("Library not found");
      engine.stats.changes++;
      return OK;
    },
  },
  {
    name: "FUNCTION FLUSH",
    arity: -2,
    flags: ["write"],
    summary: "Deletes every library.",
    handler({ engine }, args) {
      if (args.length > 3) throw subcommandSyntaxError(args);
      if (args.length === 3 && !["SYNC", "ASYNC"].includes(keyword(args[2]))) {
        throw notUnderstood("FUNCTION FLUSH only supports SYNC|ASYNC option");
      }
      engine.functions.clear();
      engine.stats.changes++;
      return OK;
    },
  },
  {
    name: "FUNCTION LIST",
    arity: -2,
    flags: ["readonly"],
    summary: "The libraries, with their functions.",
    handler: list,
  },
  helpCommand("FUNCTION"),
];
