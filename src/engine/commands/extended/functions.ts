/** Function libraries are kept as text, so that they survive a trip through ebbdb. No Lua ever runs. */
import type { ByteString } from "../../../base/bytes.js";
import { matchesGlob } from "../../../base/glob.js";
import { mapReply, OK, type Reply, StatusReply, setReply } from "../../../base/reply.js";
import { type Args, type Command, keyword } from "../../command-table.js";
import type { Engine } from "../../engine.js";
import { libraryBytesFor } from "../../function-libraries.js";
import type { Session } from "../../session.js";
import { inErrorText, notUnderstood, refusal, subcommandSyntaxError } from "../arguments.js";
import { functionsNamedIn, libraryNameOf } from "./function-library.js";
import { helpCommand } from "./help.js";

type Libraries = ReadonlyMap<ByteString, ByteString>;

/** Redis refuses a whole file for one library that it cannot load, so catch what the text gives away. */
function checkFunctions(keptSources: readonly ByteString[], addedSources: Iterable<ByteString>): void {
  const taken = new Set(keptSources.flatMap(functionsNamedIn).map(({ name }) => name.toLowerCase()));
  for (const source of addedSources) {
    if (!source.includes("register_function")) throw refusal("No functions registered");
    const functions = functionsNamedIn(source);
    const clash = functions.find(({ name }) => taken.has(name.toLowerCase()));
    if (clash !== undefined) throw refusal(`Function ${clash.name} already exists`);
    for (const { name } of functions) taken.add(name.toLowerCase());
  }
}

/** Stores libraries, in place of those of the same names or else of all. A refusal changes nothing. */
export function storeLibraries(engine: Engine, added: Libraries, replacesAll: boolean): void {
  const { functions } = engine;
  if (!engine.isReplaying) {
    const kept = replacesAll ? [] : [...functions].filter(([name]) => !added.has(name));
    const keptSources = kept.map(([, source]) => source);
    checkFunctions(keptSources, added.values());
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
  const functions = functionsNamedIn(source).map((each) => {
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
    summary: "Keeps a library's text, which is neither compiled nor run.",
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
    summary: "The libraries, with the functions that their text registers under a literal name.",
    handler: list,
  },
  helpCommand("FUNCTION"),
];
