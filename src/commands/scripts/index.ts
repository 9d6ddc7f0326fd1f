/** The rows of the scripting commands. Lua itself is loaded when one of them first needs it. */
import { CommandError } from "../../base/errors.js";
import { type Args, type Command, type Handler, keyword } from "../../engine/command-table.js";
import { OK, type Reply } from "../../resp/reply.js";
import { notUnderstood, refusal, subcommandSyntaxError } from "../arguments.js";
import { countedKeys } from "../declare.js";
import { helpCommand } from "../help.js";
import * as lazyEval from "./eval.js";
import * as lazyFunctions from "./functions.js";

const withReadOnlyForm = (name: string, summary: string, handler: (isReadOnly: boolean) => Handler): Command[] =>
  [false, true].map((isReadOnly) => ({
    name: isReadOnly ? `${name}_RO` : name,
    arity: -3,
    flags: ["runs_script", isReadOnly ? "readonly" : "may_replicate"],
    keys: countedKeys(2),
    summary: isReadOnly ? `${name}, for a script that only reads.` : summary,
    handler: handler(isReadOnly),
  }));

const hasFlushMode = (args: Args): boolean => args.length === 2 || ["SYNC", "ASYNC"].includes(keyword(args[2]));

const killCommand = (parent: string): Command => ({
  name: `${parent} KILL`,
  arity: 2,
  flags: [],
  summary: "Finds nothing to stop, since a script ends before the next command starts.",
  handler(): Reply {
    throw new CommandError("NOTBUSY No scripts in execution right now.");
  },
});

export const commands: readonly Command[] = [
  ...withReadOnlyForm(
    "EVAL",
    "Runs a Lua script as one unit.",
    (isReadOnly) => (session, args) => lazyEval.evaluate(session, args, false, isReadOnly),
  ),
  ...withReadOnlyForm(
    "EVALSHA",
    "Runs a cached script by its SHA-1.",
    (isReadOnly) => (session, args) => lazyEval.evaluate(session, args, true, isReadOnly),
  ),
  ...withReadOnlyForm(
    "FCALL",
    "Runs a function of a library.",
    (isReadOnly) => (session, args) => lazyFunctions.callFunction(session, args, isReadOnly),
  ),
  {
    name: "SCRIPT LOAD",
    arity: 3,
    flags: [],
    summary: "Caches a script, and gives its SHA-1.",
    handler: (session, args) => lazyEval.loadScript(session, args),
  },
  {
    name: "SCRIPT EXISTS",
    arity: -3,
    flags: [],
    summary: "Whether each script is cached.",
    handler: (session, args) => lazyEval.findScripts(session, args),
  },
  {
    name: "SCRIPT FLUSH",
    arity: -2,
    flags: [],
    summary: "Empties the cache of scripts.",
    handler({ engine }, args) {
      if (args.length > 3 || !hasFlushMode(args)) throw notUnderstood("SCRIPT FLUSH only support SYNC|ASYNC option");
      lazyEval.forgetScripts(engine);
      return OK;
    },
  },
  killCommand("SCRIPT"),
  helpCommand("SCRIPT"),
  {
    name: "FUNCTION LOAD",
    arity: -3,
    flags: ["write", "denyoom"],
    summary: "Adds a library of functions.",
    handler: (session, args) => lazyFunctions.loadLibrary(session, args),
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
      if (!hasFlushMode(args)) throw notUnderstood("FUNCTION FLUSH only supports SYNC|ASYNC option");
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
    handler: (session, args) => lazyFunctions.listLibraries(session, args),
  },
  {
    name: "FUNCTION STATS",
    arity: 2,
    flags: ["readonly"],
    summary: "How many libraries and functions there are.",
    handler: (session) => lazyFunctions.countFunctions(session),
  },
  killCommand("FUNCTION"),
  helpCommand("FUNCTION"),
];
