/** Lua's basic functions, and coroutines. Those that reach files, environments or the collector's insides are left out, as in Redis. */
import { Closure, type Frame, fail, type Instruction, stack, withPosition } from "../lua/code.js";
import { compile } from "../lua/compiler.js";
import {
  call,
  checkKey,
  checkWritable,
  deliver,
  enter,
  execute,
  isRawEqual,
  metamethodOf,
  metatableOf,
  nested,
  YIELD,
} from "../lua/machine.js";
import { meter, TextBuilder } from "../lua/meter.js";
import { toNumber, toText } from "../lua/numbers.js";
import {
  allOf,
  firstOf,
  isTrue,
  LuaError,
  Native,
  type NativeCode,
  NO_VALUES,
  Reference,
  type Results,
  Table,
  typeOf,
  type Value,
} from "../lua/values.js";
import {
  anyArg,
  badArgument,
  functionArg,
  int32Arg,
  MAX_RESULTS,
  tableArg,
  textArg,
  untilZero,
  type Values,
} from "./arguments.js";

/** Gives true and the results, or false and the error's value. */
function attempt(work: () => Results): Value[] {
  const { top, nesting } = stack;
  try {
    return [true, ...allOf(work())];
  } catch (error) {
    if (!(error instanceof LuaError)) throw error;
    meter.spend(100);
    return [false, error.value];
  } finally {
    stack.top = top;
    stack.nesting = nesting;
  }
}

/** Level 1 is the function that called `error`. */
function frameAtLevel(level: number): Frame | undefined {
  let frame = stack.top;
  let left = level - 1;
  for (; left > 0 && frame !== undefined; frame = frame.caller) left -= frame.isTailCall ? 2 : 1;
  meter.spend(level - left);
  return left === 0 ? frame : undefined;
}

function raise(value: Value, level: number): never {
  const text = level > 0 ? toText(value) : undefined;
  if (text !== undefined) meter.checkSize(text.length + 1024);
  throw new LuaError(text === undefined ? value : withPosition(text, frameAtLevel(level)));
}

function next(args: Values): Results {
  const entry = tableArg(args, 0).next(args[1]);
  if (entry === null) throw new LuaError("invalid key to 'next'");
  return entry;
}

const nextEntry = new Native(next);
const nextItem = new Native((args) => {
  const index = int32Arg(args, 1) + 1;
  const value = tableArg(args, 0).get(index);
  return value === undefined ? NO_VALUES : [index, value];
});

function tonumber(args: Values): Value {
  const base = int32Arg(args, 1, 10);
  if (base === 10) return toNumber(anyArg(args, 0));
  const text = textArg(args, 0);
  if (base < 2 || base > 36) badArgument(1, "base out of range");
  meter.reserve(text.length * 16);
  const [, sign, written = ""] = /^[\t-\r ]*([+-]?)([\da-z]+)[\t-\r ]*$/i.exec(text) ?? [];
  const digits = base === 16 ? written.replace(/^0x/i, "") : written;
  if (digits === "" || [...digits].some((digit) => Number.parseInt(digit, 36) >= base)) return undefined;
  const magnitude = Math.min(Number.parseInt(digits, base), 2 ** 64);
  return sign === "-" && magnitude > 0 && magnitude < 2 ** 64 ? 2 ** 64 - magnitude : magnitude;
}

function tostring(args: Values): Value {
  const value = anyArg(args, 0);
  if (!(value instanceof Reference)) return toText(value) ?? String(value ?? "nil");
  const handler = metamethodOf(value, "__tostring");
  if (handler !== undefined) return firstOf(call(handler, [value]));
  return `${value.type}: ${value.type === "userdata" ? "(nil)" : `0x${value.address.toString(16).padStart(12, "0")}`}`;
}

function select(args: Values): Results {
  if (typeof args[0] === "string" && textArg(args, 0)[0] === "#") return args.length - 1;
  const index = int32Arg(args, 0);
  const first = index < 0 ? args.length + index : index;
  return first < 1 ? badArgument(0, "index out of range") : args.slice(first);
}

function unpack(args: Values): Results {
  const table = tableArg(args, 0);
  const first = int32Arg(args, 1, 1);
  const last = int32Arg(args, 2, table.length);
  if (last - first + 1 + args.length > MAX_RESULTS) fail("too many results to unpack");
  const values: Value[] = [];
  for (let i = first; i <= last; i++) values.push(table.get(i));
  meter.spend(values.length);
  return values;
}

function setmetatable(args: Values): Value {
  const table = tableArg(args, 0);
  const [, metatable] = args;
  if (args.length < 2 || !(metatable === undefined || metatable instanceof Table))
    badArgument(1, "nil or table expected");
  if (metamethodOf(table, "__metatable") !== undefined) fail("cannot change a protected metatable");
  nested(() => checkWritable(table));
  table.metatable = metatable;
  return table;
}

export function rawSet(table: Table, key: Value, value: Value): void {
  if (table.isReadOnly || key === undefined || Number.isNaN(key)) {
    nested(() => {
      checkWritable(table);
      checkKey(key);
    });
  }
  table.set(key, value);
}

function chunkNameOf(name: string): string {
  if (/^[=@]/.test(name)) return name.slice(1, 60);
  const shown = untilZero(name.slice(0, 43)).split(/[\r\n]/, 1)[0];
  return `[string "${shown}${shown.length < name.length ? "..." : ""}"]`;
}

function loadFrom(read: () => string, name: string): Results {
  const [isLoaded, result] = attempt(() => compile(read(), chunkNameOf(name)));
  return isLoaded ? result : [undefined, result];
}

function readPieces(reader: Value): string {
  const source = new TextBuilder();
  for (let piece = firstOf(call(reader, [])); piece !== undefined && piece !== ""; piece = firstOf(call(reader, []))) {
    source.add(toText(piece) ?? fail("reader function must return a string"));
  }
  return source.text;
}

export const basicFunctions: Record<string, NativeCode> = {
  assert: (args) =>
    isTrue(anyArg(args, 0)) ? args : raise(args[1] === undefined ? "assertion failed!" : textArg(args, 1), 1),
  collectgarbage: (args) => args[0] === "step" || 0,
  error: (args) => raise(args[0], int32Arg(args, 1, 1)),
  gcinfo: () => 0,
  getmetatable: (args) => metamethodOf(anyArg(args, 0), "__metatable") ?? metatableOf(args[0]),
  ipairs: (args) => [nextItem, tableArg(args, 0), 0],
  load(args) {
    const reader = functionArg(args, 0);
    return loadFrom(() => readPieces(reader), args[1] === undefined ? "=(load)" : textArg(args, 1));
  },
  loadstring(args) {
    const source = textArg(args, 0);
    return loadFrom(() => source, args[1] === undefined ? source : textArg(args, 1));
  },
  next,
  pairs: (args) => [nextEntry, tableArg(args, 0), undefined],
  /** Redis's own, which gives a command's error as its text. */
  pcall(args) {
    const callee = anyArg(args, 0);
    const results = attempt(() => call(callee, args.slice(1)));
    if (results[0] === false && results[1] instanceof Table) results[1] = toText(results[1].get("err")) ?? results[1];
    return results;
  },
  rawequal: (args) => isRawEqual(anyArg(args, 0), anyArg(args, 1)),
  rawget: (args) => tableArg(args, 0).get(anyArg(args, 1)),
  rawset(args) {
    rawSet(tableArg(args, 0), anyArg(args, 1), anyArg(args, 2));
    return args[0];
  },
  select,
  setmetatable,
  tonumber,
  tostring,
  type: (args) => typeOf(anyArg(args, 0)),
  unpack,
  xpcall(args) {
    const handler = anyArg(args, 1);
    const results = attempt(() => call(args[0], NO_VALUES));
    if (results[0]) return results;
    const [isHandled, value] = attempt(() => call(handler, [results[1]]));
    return [false, isHandled ? value : "error in error handling"];
  },
};

class Coroutine extends Reference {
  readonly type = "thread";
  status: "suspended" | "running" | "normal" | "dead" = "suspended";
  /** Once it has yielded: the frame that did, and the values. */
  frame: Frame | undefined = undefined;
  yielded = NO_VALUES;
  /** It may yield only while no library function lies between it and its resumer. */
  nesting = 0;

  constructor(readonly body: Closure) {
    super();
  }
}

let running: Coroutine | undefined;

function resume(coroutine: Coroutine, args: Values): Value[] {
  if (coroutine.status !== "suspended") return [false, `cannot resume ${coroutine.status} coroutine`];
  const resumer = running;
  let results: Results;
  if (resumer !== undefined) resumer.status = "normal";
  running = coroutine;
  coroutine.status = "running";
  const proceed = (): Results => {
    const { frame, body } = coroutine;
    coroutine.nesting = stack.nesting;
    if (frame !== undefined) deliver(frame, frame.instruction as Instruction, args);
    results = execute(frame ?? enter(body, args, 0, args.length));
    return results === YIELD ? coroutine.yielded : results;
  };
  try {
    return attempt(() => nested(proceed));
  } finally {
    coroutine.status = results === YIELD ? "suspended" : "dead";
    running = resumer;
    if (resumer !== undefined) resumer.status = "running";
  }
}

const create = ([body]: Values): Coroutine =>
  body instanceof Closure ? new Coroutine(body) : badArgument(0, "Lua function expected");

const coroutineArg = ([value]: Values): Coroutine =>
  value instanceof Coroutine ? value : badArgument(0, "coroutine expected");

export const coroutineFunctions: Record<string, NativeCode> = {
  create,
  resume: (args) => resume(coroutineArg(args), args.slice(1)),
  running: () => running,
  status: (args) => coroutineArg(args).status,
  wrap(args) {
    const coroutine = create(args);
    return new Native((given) => {
      const [isFine, ...results] = resume(coroutine, given);
      return isFine ? results : raise(results[0], 1);
    });
  },
  yield(args) {
    if (running?.nesting !== stack.nesting) throw new LuaError("attempt to yield across metamethod/C-call boundary");
    running.frame = stack.top;
    running.yielded = args;
    return YIELD;
  },
};
