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

const lazily = (
  name: string,
  arity: number,
  flags: Command["flags"],
  summary: string,
  load: () => Handler,
): Command => ({
  name,
  arity,
  flags,
  summary,
  handler: (session, args) => load()(session, args),
});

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
  lazily("SCRIPT LOAD", 3, [], "Caches a script, and gives its SHA-1.", () => lazyEval.loadScript),
  lazily("SCRIPT EXISTS", -3, [], "Whether each script is cached.", () => lazyEval.findScripts),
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
  lazily("FUNCTION LOAD", -3, ["write", "denyoom"], "Adds a library of functions.", () => lazyFunctions.loadLibrary),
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
  lazily("FUNCTION LIST", -2, ["readonly"], "The libraries, with their functions.", () => lazyFunctions.listLibraries),
  lazily(
    "FUNCTION STATS",
    2,
    ["readonly"],
    "How many libraries and functions there are.",
    () => lazyFunctions.countFunctions,
  ),
  killCommand("FUNCTION"),
  helpCommand("FUNCTION"),
];
