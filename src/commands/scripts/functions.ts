/**
 * FUNCTION and FCALL. The engine holds each library's text, which files and a master put there too. A library's top level
 * runs when a client loads it, or else when its functions are first wanted.
 */
import type { ByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { type Args, keyword } from "../../engine/command-table.js";
import type { Engine } from "../../engine/engine.js";
import { libraryBytesFor } from "../../engine/function-libraries.js";
import type { Session } from "../../engine/session.js";
import { matchesGlob } from "../../resp/glob.js";
import { mapReply, type Reply, StatusReply, setReply } from "../../resp/reply.js";
import { inErrorText, integerArg, notUnderstood, refusal } from "../arguments.js";
import type { Values } from "./builtins/arguments.js";
import { BAD_NAME, libraryNameOf, SCRIPT_FLAGS, withoutHeader } from "./header.js";
import { compile } from "./lua/compiler.js";
import { call, environment } from "./lua/machine.js";
import { toText } from "./lua/numbers.js";
import { type LuaError, NO_VALUES, readOnlyTable, Table, typeOf, type Value } from "./lua/values.js";
import {
  cannotRun,
  checkedKeyCount,
  messageOfLuaError,
  metered,
  REDIS_WHILE_LOADING,
  raise,
  runScript,
  type Script,
  STOPPED,
  STRICT,
} from "./sandbox.js";

/** Redis's own limit. It would not start on files that hold a slower library. */
const LOAD_LIMIT_MS = 500;
const REGISTER = "redis.register_function";

interface LibraryFunction extends Script {
  readonly description: ByteString | null;
  readonly flags: readonly string[];
}

interface Library {
  readonly source: ByteString;
  /** By name in lower case. */
  readonly functions: ReadonlyMap<string, LibraryFunction>;
  /** Why a library from a file or a master did not load here. It is kept all the same. */
  readonly failure?: CommandError;
}

function flagsIn(table: Value): string[] {
  if (!(table instanceof Table)) raise(`flags argument to ${REGISTER} must be a table representing function flags`);
  const given = new Set<string>();
  for (let at = 1; table.get(at) !== undefined; at++) {
    const flag = toText(table.get(at))?.toLowerCase() ?? "";
    given.add(SCRIPT_FLAGS.includes(flag) ? flag : raise("unknown flag given"));
  }
  return SCRIPT_FLAGS.filter((flag) => given.has(flag));
}

function describedBy(table: Table): LibraryFunction {
  let [name, body, description, flags]: [string?, Value?, string?, string[]?] = [];
  for (const [key, value] of table.entries()) {
    const field = toText(key)?.toLowerCase() ?? raise(`named argument key given to ${REGISTER} is not a string`);
    const wrong = (type: string): never => raise(`${field} argument given to ${REGISTER} must be a ${type}`);
    if (field === "function_name") name = toText(value) ?? wrong("string");
    else if (field === "description") description = toText(value) ?? wrong("string");
    else if (field === "callback") body = typeOf(value) === "function" ? value : wrong("function");
    else flags = field === "flags" ? flagsIn(value) : raise(`unknown argument given to ${REGISTER}`);
  }
  return {
    name: name ?? raise(`${REGISTER} must get a function name argument`),
    body: body ?? raise(`${REGISTER} must get a callback argument`),
    description: description ?? null,
    flags: flags ?? [],
  };
}

function registeredBy(args: Values): LibraryFunction {
  const [first, body] = args;
  if (args.length === 1) {
    if (first instanceof Table) return describedBy(first);
    raise(`calling ${REGISTER} with a single argument is only applicable to Lua table (representing named arguments).`);
  }
  if (args.length !== 2) raise(`wrong number of arguments to ${REGISTER}`);
  const name = toText(first) ?? raise(`first argument to ${REGISTER} must be a string`);
  if (typeOf(body) !== "function") raise(`second argument to ${REGISTER} must be a function`);
  return { name, body, description: null, flags: [] };
}

/** A client's library must be one that Redis loads from our files. One that a server has taken may be Valkey's. */
function runLibrary(engine: Engine, source: ByteString, isFromClient: boolean): Library {
  const functions = new Map<string, LibraryFunction>();
  let isLoading = true;
  const register = (args: Values): Values => {
    if (!isLoading) raise(`${REGISTER} can only be called on FUNCTION LOAD command`);
    const added = registeredBy(args);
    if (!/^\w+$/.test(added.name)) raise(BAD_NAME);
    if (functions.has(added.name.toLowerCase())) raise("Function already exists in the library");
    functions.set(added.name.toLowerCase(), added);
    return NO_VALUES;
  };
  const notCompiled = (error: LuaError): CommandError =>
    refusal(`Error compiling function: ${messageOfLuaError(error).slice("ERR ".length)}`);
  const body = metered(engine, notCompiled, () => compile(withoutHeader(source), "user_function"));
  const runTopLevel = (): void => {
    const redis = readOnlyTable({ ...REDIS_WHILE_LOADING, register_function: register }, STRICT);
    environment.globals = readOnlyTable(isFromClient ? { redis } : { redis, server: redis }, STRICT);
    call(body, NO_VALUES);
  };
  const notRegistered = (error: LuaError): CommandError =>
    refusal(`Error registering functions: ${messageOfLuaError(error)}`);
  metered(engine, notRegistered, runTopLevel, isFromClient ? LOAD_LIMIT_MS : undefined);
  isLoading = false;
  if (functions.size === 0) throw refusal("No functions registered");
  return { source, functions };
}

const librariesByEngine = new WeakMap<Engine, Map<ByteString, Library>>();

/** The libraries that have run, brought up to date with the texts that the engine holds. */
function librariesOf(engine: Engine): Map<ByteString, Library> {
  const libraries = librariesByEngine.get(engine) ?? new Map<ByteString, Library>();
  librariesByEngine.set(engine, libraries);
  for (const [name, { source }] of libraries) if (engine.functions.get(name) !== source) libraries.delete(name);
  for (const [name, source] of libraries.size === engine.functions.size ? [] : engine.functions) {
    try {
      if (!libraries.has(name)) libraries.set(name, runLibrary(engine, source, false));
    } catch (failure) {
      if (!(failure instanceof CommandError)) throw failure;
      libraries.set(name, { source, functions: new Map(), failure });
    }
  }
  return libraries;
}

/** Stores libraries, in place of those of the same names or else of all. A refusal changes nothing. */
export function storeLibraries(engine: Engine, added: ReadonlyMap<ByteString, ByteString>, replacesAll: boolean): void {
  const loaded = new Map<ByteString, Library>();
  if (!engine.isReplaying) {
    const kept = replacesAll ? [] : [...librariesOf(engine)].filter(([name]) => !added.has(name));
    const taken = new Set(kept.flatMap(([, { functions }]) => [...functions.keys()]));
    for (const [name, source] of added) {
      const library = runLibrary(engine, source, true);
      for (const [key, each] of library.functions) {
        if (taken.has(key)) throw refusal(`Function ${each.name} already exists`);
        taken.add(key);
      }
      loaded.set(name, library);
    }
    // Eviction cannot free a library, so together they must fit as one value must.
    engine.limit.checkValueFits(
      [...kept, ...loaded].reduce((sum, [name, { source }]) => sum + libraryBytesFor(name, source), 0),
    );
    librariesByEngine.set(engine, new Map([...kept, ...loaded]));
  }
  if (replacesAll) engine.functions.clear();
  for (const [name, source] of added) engine.functions.set(name, source);
  engine.stats.changes++;
}

export function loadLibrary({ engine }: Session, args: Args): Reply {
  const options = args.slice(2, -1);
  const unknown = options.find((option) => keyword(option) !== "REPLACE");
  if (unknown !== undefined) throw notUnderstood(`Unknown option given: ${inErrorText(unknown)}`);
  const source = args[args.length - 1];
  const name = libraryNameOf(source);
  if (options.length === 0 && engine.functions.has(name)) throw refusal(`Library '${name}' already exists`);
  storeLibraries(engine, new Map([[name, source]]), false);
  return name;
}

export function callFunction(session: Session, args: Args, isReadOnly: boolean): Reply {
  const libraries = librariesOf(session.engine);
  for (const [name, { functions }] of libraries) {
    const found = functions.get(args[1].toLowerCase());
    if (found === undefined) continue;
    const keyCount = checkedKeyCount(args, integerArg(args[2], "Bad number of keys provided"));
    try {
      return runScript(session, found, args, keyCount, { isFunction: true, isReadOnly });
    } catch (error) {
      // What a stopped function left in its library's variables may be half done, and may be all the memory it was allowed.
      if (error instanceof CommandError && error.message.startsWith(STOPPED)) libraries.delete(name);
      throw error;
    }
  }
  const [name, { failure } = { failure: undefined }] =
    [...libraries].find(([, each]) => each.failure !== undefined) ?? [];
  const hint = failure === undefined ? "" : `. Library '${name}' does not load: ${failure.message}`;
  throw cannotRun(session.engine, `ERR Function not found${hint}`);
}

function describeLibrary(name: ByteString, { source, functions }: Library, withCode: boolean): Reply {
  const described = [...functions.values()].map((each) => {
    const flags = setReply(each.flags.map((flag) => new StatusReply(flag)));
    return mapReply(["name", each.name, "description", each.description, "flags", flags]);
  });
  const code = withCode ? ["library_code", source] : [];
  return mapReply(["library_name", name, "engine", "LUA", "functions", described, ...code]);
}

export function listLibraries({ engine }: Session, args: Args): Reply {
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
  return [...librariesOf(engine)]
    .filter(([name]) => matchesGlob(pattern ?? "*", name.toLowerCase()))
    .map(([name, library]) => describeLibrary(name, library, withCode));
}

export function countFunctions({ engine }: Session): Reply {
  const libraries = [...librariesOf(engine).values()];
  const functionCount = libraries.reduce((sum, { functions }) => sum + functions.size, 0);
  const counts = mapReply(["libraries_count", libraries.length, "functions_count", functionCount]);
  return mapReply(["running_script", null, "engines", mapReply(["LUA", counts])]);
}
