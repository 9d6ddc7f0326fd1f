/**
 * Finds out whether a command's options are understood, without the data that it was written for.
 *
 * Only a command's handler knows its options, so the command is run on a scratch engine. Some handlers give up at a
 * missing key before they read their options, so the keys are made first, and removed afterwards. Commands of one shape
 * get one answer, so a log of millions needs few trials.
 */
import { CommandError, NotUnderstoodError } from "../../base/errors.js";
import { createCommandTable } from "../../commands/table.js";
import { type Args, type CommandGroup, type DeclaredCommand, keyPositionsOf } from "../../engine/command-table.js";
import { Engine } from "../../engine/engine.js";
import { type Origin, Session } from "../../engine/session.js";
import { addRdbCommands } from "../../rdb/commands.js";

const MAX_SHAPES = 4096;
const MAX_SHAPE_ARGS = 64;
const MAY_BE_A_KEYWORD = /^(?:[A-Za-z][A-Za-z_-]{0,22}\d?|\D{0,2})$/;
const MAX_CLASSED_BYTES = 48;

/** A command, less its key, that makes a key for the commands of each group. */
const KEY_MAKERS: Partial<Record<CommandGroup, Args>> = {
  string: ["SET", "1"],
  generic: ["SET", "1"],
  list: ["RPUSH", "1"],
  hash: ["HSET", "", "1"],
  set: ["SADD", "1"],
  "sorted-set": ["ZADD", "1", "1"],
  geo: ["ZADD", "1", "1"],
  stream: ["XADD", "0-1", "", ""],
  array: ["ARSET", "0", "1"],
};

function classOf(arg: string): string {
  if (arg.length > MAX_CLASSED_BYTES) return "?";
  if (MAY_BE_A_KEYWORD.test(arg)) return arg;
  if (/^-?\d+$/.test(arg)) return "0";
  return /^[-+(.\de]+$/.test(arg) ? arg.replace(/\d+/g, "0") : "?";
}

export class TrialRun {
  private readonly understoodShapes = new Set<string>();
  private session: Session | undefined = undefined;

  /** Whether the command runs without any error, with arguments that are no keywords. Then it has no options to misread. */
  takesAnyText(declared: DeclaredCommand, args: Args): boolean {
    return !declared.command.name.includes(" ") && this.runOnScratch(declared, args) === undefined;
  }

  /** Why a server would refuse a function library, after those that were tried before it. */
  errorOfLibrary(code: string): CommandError | undefined {
    this.session ??= scratchSession("client"); // History's libraries are stored without being run.
    return this.run(["FUNCTION", "LOAD", code]);
  }

  /** Undefined where the command is understood, also if it then fails. */
  errorOf(declared: DeclaredCommand, args: Args): NotUnderstoodError | undefined {
    const keyPositions = keyPositionsOf(declared.command, args).filter((at) => at < args.length);
    // A payload says for itself what version it is.
    const hasShape = args.length <= MAX_SHAPE_ARGS && !declared.command.name.includes("RESTORE");
    const shape = hasShape
      ? args.map((arg, at) => (at === 0 ? arg : keyPositions.includes(at) ? "" : classOf(arg))).join("\n")
      : undefined;
    if (shape !== undefined && this.understoodShapes.has(shape)) return undefined;
    const error = this.runOnScratch(declared, args);
    if (error instanceof NotUnderstoodError) return error;
    if (shape === undefined || error !== undefined) return undefined; // It may have failed before its last option.
    if (this.understoodShapes.size === MAX_SHAPES) this.understoodShapes.clear();
    this.understoodShapes.add(shape);
    return undefined;
  }

  private runOnScratch({ group, command }: DeclaredCommand, args: Args): CommandError | undefined {
    const keys = keyPositionsOf(command, args).flatMap((at) => args[at] ?? []);
    const maker = command.name.includes("RESTORE") ? undefined : KEY_MAKERS[group];
    if (maker !== undefined) for (const key of keys) this.run([maker[0], key, ...maker.slice(1)]);
    // A stream command names its group just after its key.
    const groupName =
      group === "stream" && command.name !== "XGROUP CREATE" ? args[args.indexOf(keys[0], 1) + 1] : undefined;
    if (groupName !== undefined) this.run(["XGROUP", "CREATE", keys[0], groupName, "0"]);
    const error = this.run(args);
    if (keys.length > 0) this.run(["DEL", ...keys]);
    // What is left went to another database, or is no key.
    const { engine } = this.session as Session;
    if (engine.keyCount > 0) this.run(["FLUSHALL"]);
    if (group === "scripting") this.run(["FUNCTION", "FLUSH"]);
    return error;
  }

  private run(args: Args): CommandError | undefined {
    this.session ??= scratchSession("log");
    const { engine } = this.session;
    try {
      engine.executeDeclared(this.session, engine.commands.resolve(args), args);
      return undefined;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      return error;
    }
  }
}

function scratchSession(origin: Origin): Session {
  const role = origin === "client" ? "master" : "replica";
  const engine = new Engine({ commands: createCommandTable(), now: () => 0, role, growsDatabases: true });
  addRdbCommands(engine.commands);
  return new Session(engine, origin);
}
