/**
 * What a script can reach, and one run of it.
 *
 * A run lies inside its caller's unit, so its writes reach the log together, and the clock stands still for it. It has a
 * session of its own: its SELECT ends with it, nothing can make it wait, and no command finds a connection behind it.
 */
import { createHash } from "node:crypto";
import type { ByteString } from "../../base/bytes.js";
import { formatShortest } from "../../base/double.js";
import { CommandError } from "../../base/errors.js";
import { REDIS_VERSION } from "../../base/version.js";
import {
  type Args,
  type DeclaredCommand,
  keyword,
  UnfinishedScriptError,
  UnknownCommandError,
} from "../../engine/command-table.js";
import type { Engine } from "../../engine/engine.js";
import { ReplyBudget } from "../../engine/memory/reply-budget.js";
import { Session } from "../../engine/session.js";
import { type ProtocolVersion, type Reply, ScriptError, ShapedReply } from "../../resp/reply.js";
import { inErrorText, refusal } from "../arguments.js";
import { textArg, type Values } from "./builtins/arguments.js";
import { basicFunctions, coroutineFunctions } from "./builtins/basics.js";
import { cjson, resetCjson } from "./builtins/cjson.js";
import { bitFunctions, mathFields, seedRandom } from "./builtins/math.js";
import { cmsgpackFields, structFunctions } from "./builtins/packing.js";
import { stringFunctions } from "./builtins/strings.js";
import { tableFunctions } from "./builtins/tables.js";
import { stack, withPosition } from "./lua/code.js";
import { call, environment } from "./lua/machine.js";
import { meter, ScriptStopped } from "./lua/meter.js";
import { formatNumber, toNumber, toText } from "./lua/numbers.js";
import {
  firstOf,
  LuaError,
  type NativeCode,
  NO_VALUES,
  readOnlyTable,
  Table,
  typeOf,
  type Value,
} from "./lua/values.js";
import { toLua, toReply } from "./replies.js";

/** A script of EVAL, or a function of a library. */
export interface Script {
  /** Its SHA-1, or its name. */
  readonly name: ByteString;
  readonly body: Value;
  /** Undefined for a script that declares none, and is judged command by command. */
  readonly flags: readonly string[] | undefined;
}

export const sha1Of = (text: ByteString): string => createHash("sha1").update(text, "latin1").digest("hex");

export const STOPPED = "ERR Script stopped";

export const cannotRun = ({ isReplaying }: Engine, message: string): CommandError =>
  new (isReplaying ? UnfinishedScriptError : CommandError)(message);

const errorTable = (message: string): Table => Table.withField("err", message);

/** An error as a table, to which Redis adds no position. */
export function raise(problem: string): never {
  throw new LuaError(errorTable(`ERR ${problem}`));
}

class Run {
  readonly session: Session;
  version: ProtocolVersion = 2;
  private readonly budget = new ReplyBudget();

  constructor(
    private readonly caller: Session,
    private readonly isReadOnly: boolean,
    /** Once a script has written, it must not be stopped half way for want of memory. */
    private mayExceedMemory: boolean,
  ) {
    this.session = new Session(caller.engine, caller.origin);
    this.session.db = caller.db;
    this.session.replyBudget = this.budget;
  }

  /** Gives a refusal as a value. */
  command(values: Values): Reply {
    const { engine } = this.session;
    try {
      const [declared, args] = this.resolve(this.argsOf(values)) ?? [];
      if (declared === undefined || args === undefined) return 0;
      this.admit(declared, args);
      this.budget.restart();
      const reply = engine.run(this.session, declared, args);
      return engine.isReplaying ? inOldOrder(declared, reply) : reply;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      // The server that logged the script had this command, or this memory.
      if (engine.isReplaying && error instanceof UnknownCommandError) throw cannotRun(engine, error.message);
      if (engine.isReplaying && error.code === "OOM") throw error;
      return error;
    }
  }

  private argsOf(values: Values): Args {
    if (values.length === 0) throw refusal("Please specify at least one argument for this redis lib call");
    let sizeBytes = 0;
    const args = values.map((value) => {
      const arg = typeof value === "number" ? this.argOfNumber(value) : value;
      if (typeof arg !== "string") throw refusal("Lua redis lib command arguments must be strings or integers");
      sizeBytes += arg.length + 16;
      return arg;
    });
    meter.reserve(sizeBytes);
    return args;
  }

  /** The servers that logged a script's text gave a number 17 digits. */
  private argOfNumber(value: number): string {
    return this.session.engine.isReplaying || Number.isNaN(value) ? formatNumber(value, 17) : formatShortest(value + 0);
  }

  /** Undefined for a message that was published long ago, where there is no server to publish it. */
  private resolve(given: Args): [DeclaredCommand, Args] | undefined {
    const { commands, isReplaying } = this.session.engine;
    try {
      const args = this.caller.withRealName?.(given) ?? given;
      return [commands.resolve(args), args];
    } catch (error) {
      if (!(error instanceof UnknownCommandError))
        throw refusal("Wrong number of args calling Redis command from script");
      if (!isReplaying) throw refusal("Unknown Redis command called from script");
      if (keyword(given[0]) !== "PUBLISH") throw error;
      return undefined;
    }
  }

  private admit(declared: DeclaredCommand, args: Args): void {
    const { flags } = declared.command;
    if (!isAllowedInScript(declared)) throw refusal("This Redis command is not allowed from script");
    if (this.isReadOnly && (declared.isWrite || flags.includes("may_replicate"))) {
      throw refusal("Write commands are not allowed from read-only scripts.");
    }
    if (!declared.isWrite) return;
    try {
      this.session.engine.admit(declared, args, this.session.db);
    } catch (error) {
      if (!(this.mayExceedMemory && error instanceof CommandError && error.code === "OOM")) throw error;
    }
    this.mayExceedMemory = true;
  }
}

export const isAllowedInScript = ({ group, command: { flags } }: DeclaredCommand): boolean =>
  group !== "scripting" && group !== "transactions" && !flags.includes("admin") && !flags.includes("noscript");

/** The servers that logged a script's text sorted the replies that have no order, so that it would replay. */
function inOldOrder({ command }: DeclaredCommand, reply: Reply): Reply {
  if (reply instanceof ShapedReply && reply.shape === "set") return reply.items.toSorted();
  return command.flags.includes("unordered") && Array.isArray(reply) ? reply.toSorted() : reply;
}

let current: Run | undefined;

function running(): Run {
  return current ?? raise("this can only be called inside a script invocation");
}

const calling =
  (raisesErrors: boolean): NativeCode =>
  (args) => {
    const run = running();
    const reply = run.command(args);
    // A command may take any time, and counts no steps.
    meter.checkTime();
    meter.spend(50);
    const value = toLua(reply, run.version);
    if (reply instanceof Error && raisesErrors) throw new LuaError(value);
    return value;
  };

const replyMaker =
  (make: (text: ByteString) => Value): NativeCode =>
  (args) =>
    args.length === 1 && typeof args[0] === "string"
      ? make(textArg(args, 0))
      : errorTable("ERR wrong number or type of arguments");

function onlyNumber(args: Values, name: string): number {
  return args.length === 1 ? Math.trunc(toNumber(args[0]) ?? 0) : raise(`redis.${name}() requires one argument.`);
}

/** What a library can use of `redis` while it loads, too. */
export const REDIS_WHILE_LOADING: Record<string, Value | NativeCode> = {
  LOG_DEBUG: 0,
  LOG_VERBOSE: 1,
  LOG_NOTICE: 2,
  LOG_WARNING: 3,
  REDIS_VERSION,
  REDIS_VERSION_NUM: REDIS_VERSION.split(".").reduce((sum, part) => sum * 256 + Number(part), 0),
  /** There is no server's log to write to. */
  log(args) {
    if (args.length < 2) raise("redis.log() requires two arguments or more.");
    const level = toNumber(args[0]) ?? raise("First argument must be a number (log level).");
    return level > -1 && level < 4 ? NO_VALUES : raise("Invalid log level.");
  },
};

const redis = readOnlyTable({
  ...REDIS_WHILE_LOADING,
  REPL_NONE: 0,
  REPL_AOF: 1,
  REPL_SLAVE: 2,
  REPL_REPLICA: 2,
  REPL_ALL: 3,
  call: calling(true),
  pcall: calling(false),
  error_reply: replyMaker((text) => {
    const message = text.replace(/^-/, "");
    meter.reserve(message.length);
    return errorTable(message.includes(" ") ? message : `ERR ${message}`);
  }),
  status_reply: replyMaker((text) => Table.withField("ok", text)),
  sha1hex(args) {
    const text = args.length === 1 ? (toText(args[0]) ?? "") : raise("wrong number of arguments");
    meter.reserve(1000 + text.length);
    return sha1Of(text);
  },
  setresp(args) {
    const version = onlyNumber(args, "setresp");
    running().version = version === 2 || version === 3 ? version : raise("RESP version must be 2 or 3.");
    return NO_VALUES;
  },
  /** Every write is logged all the same, since the files and other processes' copies must match memory. */
  set_repl: (args) =>
    onlyNumber(args, "set_repl") & ~3
      ? raise("Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
      : NO_VALUES,
  replicate_commands: () => true,
  acl_check_cmd(args) {
    try {
      running().session.engine.commands.resolve(args.map((arg) => toText(arg) ?? ""));
    } catch (error) {
      raise(
        error instanceof UnknownCommandError
          ? "Invalid command passed to redis.acl_check_cmd()"
          : "Wrong number of args for redis.acl_check_cmd()",
      );
    }
    return true;
  },
  breakpoint: () => false,
  debug: () => NO_VALUES,
});

/** The metatable of a table in which a missing name is a mistake. */
export const STRICT = readOnlyTable({
  __index(args) {
    const problem = `Script attempted to access nonexistent global variable '${textArg(args, 1).slice(0, 1000)}'`;
    throw new LuaError(withPosition(problem, stack.top?.caller));
  },
});

const string = readOnlyTable(stringFunctions);
environment.stringMetatable = readOnlyTable({ __index: string });

const globals = readOnlyTable(
  {
    ...basicFunctions,
    _VERSION: "Lua 5.1",
    bit: readOnlyTable(bitFunctions),
    cjson,
    cmsgpack: readOnlyTable(cmsgpackFields),
    coroutine: readOnlyTable(coroutineFunctions),
    math: readOnlyTable(mathFields),
    redis,
    server: redis, // Valkey's name for it.
    string,
    struct: readOnlyTable(structFunctions),
    table: readOnlyTable(tableFunctions),
  },
  STRICT,
);
globals.set("_G", globals);

export function messageOfLuaError({ value }: LuaError): string {
  const text = value instanceof Table ? (toText(value.get("err")) ?? "ERR unknown error") : undefined;
  const shown = toText(value) ?? (typeof value === "boolean" ? String(value) : typeOf(value));
  return inErrorText((text ?? `ERR ${shown}`).slice(0, 2 ** 20));
}

/** Runs Lua's own work under the limits. `describe` words the error that Lua raised. */
export function metered<Result>(
  engine: Engine,
  describe: (error: LuaError) => CommandError,
  work: () => Result,
  limitMs = engine.scriptTimeLimitMs,
): Result {
  meter.start(limitMs);
  try {
    return work();
  } catch (error) {
    meter.start(0); // Wording the error must not be stopped in turn.
    if (error instanceof LuaError) throw describe(error);
    // A RangeError is V8's refusal of a string, an array or a call, near limits that the caller has all but used up.
    if (!(error instanceof ScriptStopped || error instanceof RangeError)) throw error;
    const problem = error instanceof ScriptStopped ? error.reason : `it grew too large (${error.message})`;
    const setting = limitMs === engine.scriptTimeLimitMs && problem.endsWith(" ms") ? " (busy-reply-threshold)" : "";
    throw cannotRun(engine, `${STOPPED}: ${problem}${setting}. Its earlier writes stay.`);
  } finally {
    stack.top = undefined;
    stack.nesting = 0;
  }
}

function checkFlags({ engine, db }: Session, flags: readonly string[], mustOnlyRead: boolean, firstKey = ""): void {
  if (flags.includes("no-writes")) return;
  if (mustOnlyRead) throw refusal("Can not execute a script with write flag using *_ro command.");
  if (engine.isReplaying) return;
  // A script that declares its flags is refused before it starts, or not at all.
  const smallestWrite = ["APPEND", firstKey, ""];
  if (flags.includes("allow-oom")) engine.checkWritable();
  else engine.admit(engine.commands.resolve(smallestWrite), smallestWrite, db);
}

/** `args` is a whole EVAL or FCALL. A function takes its keys and arguments as parameters, and a script as globals. */
export function runScript(
  caller: Session,
  script: Script,
  args: Args,
  keyCount: number,
  kind: { readonly isFunction: boolean; readonly isReadOnly: boolean },
): Reply {
  const { engine } = caller;
  const { flags } = script;
  if (flags !== undefined) checkFlags(caller, flags, kind.isReadOnly, args[3]);
  const run = new Run(caller, kind.isReadOnly || flags?.includes("no-writes") === true, flags !== undefined);
  const inputs = [new Table(args.slice(3, 3 + keyCount)), new Table(args.slice(3 + keyCount))];
  const describe = (error: LuaError): CommandError => {
    const position = stack.top?.position ?? stack.top?.caller?.position;
    return new ScriptError(
      messageOfLuaError(error) + (position === undefined ? "" : ` script: ${script.name}, on @${position}.`),
    );
  };
  caller.hasLogged = true; // Each command logs itself.
  // The servers that logged a script's text began each one with the same numbers.
  seedRandom(engine.isReplaying ? 0 : engine.random() * 2 ** 32);
  resetCjson();
  const reply = metered(engine, describe, () => {
    try {
      current = run;
      environment.globals = globals;
      if (!kind.isFunction) setInputs(inputs);
      return toReply(firstOf(call(script.body, kind.isFunction ? inputs : NO_VALUES)), run.version, caller.protocol);
    } finally {
      current = undefined;
      meter.start(0); // The globals must be cleared, whatever time it is.
      setInputs(NO_VALUES);
    }
  });
  if (reply instanceof Error) throw reply;
  return reply;
}

function setInputs([keys, argv]: Values): void {
  globals.set("KEYS", keys);
  globals.set("ARGV", argv);
}

/** The count of keys in an EVAL or FCALL. */
export function checkedKeyCount(args: Args, count: number): number {
  if (count > args.length - 3) throw refusal("Number of keys can't be greater than number of args");
  if (count < 0) throw refusal("Number of keys can't be negative");
  return count;
}
