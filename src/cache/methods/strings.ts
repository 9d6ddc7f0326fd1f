import { CommandError, UsageError } from "../../base/errors.js";
import { allOf, andThen, runSteps, type Steps, wait } from "../../base/maybe-promise.js";
import {
  type Argument,
  checkOptions,
  entriesOf,
  type Key,
  type Pairs,
  toArgument,
  wholeMs,
} from "../../store/calls/arguments.js";
import { ask, type Backend, type Mode, type Result, toRawReply, withoutErrors } from "../../store/calls/backend.js";
import * as decode from "../../store/calls/decoders.js";
import { type SetOptions, setCommand, type TtlOptions } from "../../store/calls/set-options.js";
import { fromJson, toJson } from "../json.js";
import { isMeant, isOptions } from "./further-arguments.js";
import {
  fixed,
  flatten,
  type Given,
  hasWord,
  type Items,
  MANY,
  type Method,
  type MethodTable,
  method,
  plainUpTo,
  variadic,
  wordsOf,
} from "./method.js";

type SetWord = "EX" | "PX" | "EXAT" | "PXAT" | "KEEPTTL" | "NX" | "XX";

/** SET's own options, such as `"EX", 60, "NX"`. */
type SetWords = [SetWord | Lowercase<SetWord>, ...(SetWord | Lowercase<SetWord> | number | `${number}`)[]];
type SetWordsWithGet = ["GET" | "get", ...Argument[]] | [...Argument[], "GET" | "get"];

type Counter = number | bigint;

export interface CounterOptions {
  /** Lifetime in milliseconds, for a counter that has no deadline yet. `defaultTtlMs` does not apply. Default: none. */
  ttlMs?: number;
}

export interface StringMethods<M extends Mode> {
  /** The value as UTF-8 text, or undefined for a missing key. */
  get(key: Key): Result<M, string | undefined>;
  /** A copy of the value's bytes, or undefined for a missing key. */
  getBuffer(key: Key): Result<M, Buffer | undefined>;
  /** Stores a string, and gives the one it replaced. */
  set<Args extends SetWordsWithGet>(
    key: Key,
    value: Argument,
    ...words: Args
  ): Given<Args, Result<M, string | undefined>>;
  /** Stores a string, with SET's own options. Gives false only where NX or XX held it back. */
  set<Args extends SetWords>(key: Key, value: Argument, ...words: Args): Given<Args, Result<M, boolean>>;
  /** Stores a string, replacing any value and deadline. Gives false only where `nx` or `xx` held it back. */
  set(key: Key, value: Argument, options?: SetOptions): Result<M, boolean>;
  /** The value parsed as JSON, or undefined for a missing key. `Value` is taken on trust. */
  getJson<Value = unknown>(key: Key): Result<M, Value | undefined>;
  /** Like `set`, with the value written as JSON. */
  setJson<Args extends SetWords>(key: Key, value: unknown, ...words: Args): Given<Args, Result<M, boolean>>;
  /** Like `set`, with the value written as JSON. Refuses a Map, a Set or a promise, which JSON would turn into `{}`. */
  setJson(key: Key, value: unknown, options?: SetOptions): Result<M, boolean>;
  /** Deletes a string and gives it. */
  getdel(key: Key): Result<M, string | undefined>;
  /** One value for each key, undefined where it is missing or not a string. */
  mget(...keys: Items<Key>): Result<M, (string | undefined)[]>;
  /** Stores several strings at once, from keys and values in turn. */
  mset<Args extends [Key, Argument, ...Argument[]] | [readonly Argument[]]>(
    ...keysAndValues: Args
  ): Given<Args, Result<M, void>>;
  /** Stores several strings at once, each with this lifetime. */
  mset<Args extends [options: TtlOptions | undefined]>(
    values: Pairs<Argument>,
    ...options: Args
  ): Given<Args, Result<M, void>>;
  /** Stores several strings at once, with no deadline: `defaultTtlMs` does not apply. */
  mset(values: Pairs<Argument>): Result<M, void>;
  /** Adds to the end of a string. Gives its new length in bytes. */
  append(key: Key, value: Argument): Result<M, number>;
  /** A string's length in bytes, 0 for a missing key. */
  strlen(key: Key): Result<M, number>;
  /** Like `incr(key)`, with another step, a lifetime, or both. */
  incr<Args extends [CounterOptions] | [step: Counter, options?: CounterOptions]>(
    key: Key,
    ...more: Args
  ): Given<Args, Result<M, Counter>>;
  /** Adds one to a 64-bit counter, which starts at 0. Gives the sum, as a bigint only beyond the safe range. */
  incr(key: Key): Result<M, Counter>;
  /** Like `decr(key)`, with another step, a lifetime, or both. */
  decr<Args extends [CounterOptions] | [step: Counter, options?: CounterOptions]>(
    key: Key,
    ...more: Args
  ): Given<Args, Result<M, Counter>>;
  /** Like `incr`, taking one away. */
  decr(key: Key): Result<M, Counter>;
  /** Like `incr`, adding a whole number. */
  incrby(key: Key, step: Counter, options?: CounterOptions): Result<M, Counter>;
  /** Like `incr`, taking a whole number away. */
  decrby(key: Key, step: Counter, options?: CounterOptions): Result<M, Counter>;
  /** Adds a fraction to a number, which starts at 0. Gives the sum. */
  incrbyfloat(key: Key, step: number, options?: CounterOptions): Result<M, number>;
}

function set<Old>(backend: Backend, [key, value, ...rest]: Argument[], decodeOld: decode.Decoder<Old>): unknown {
  const words = wordsOf(rest);
  if (words.length === 0 || (words.length === 1 && typeof words[0] !== "string" && !ArrayBuffer.isView(words[0]))) {
    const options = (words.length === 0 ? {} : words[0]) as SetOptions;
    return ask(backend, setCommand(key as Key, value, options, backend.defaultTtlMs), decode.isYes);
  }
  const defaultTtlMs = hasWord(words, /^([EP]X(AT)?|KEEPTTL)$/i) ? undefined : backend.defaultTtlMs;
  const args = [...setCommand(key as Key, value, {}, defaultTtlMs), ...words];
  return hasWord(words, /^GET$/i) ? ask(backend, args, decodeOld) : ask(backend, args, decode.isYes);
}

/** Undefined for none. It is checked here, since a command that failed on it would fail in the middle of a unit. */
function lifetimeOf(options: unknown): number | undefined {
  if (options === undefined) return undefined;
  checkOptions(options as TtlOptions, ["ttlMs"]);
  const { ttlMs } = options as TtlOptions;
  if (ttlMs === undefined || ttlMs === Number.POSITIVE_INFINITY) return undefined;
  if (Number.isSafeInteger(wholeMs(ttlMs)) && ttlMs > 0) return wholeMs(ttlMs);
  throw new UsageError("The option ttlMs must be a number of milliseconds above 0.");
}

/** Names and values in turn, from any of the forms that `mset` and `hset` take. */
export function flatPairs(args: Argument[]): Argument[] {
  const [first] = args as unknown[];
  if (args.length !== 1 || (Array.isArray(first) && !first.some(Array.isArray))) return flatten(args);
  return entriesOf(first as Pairs<Argument>).flat();
}

function mset(backend: Backend, args: Argument[]): unknown {
  const [first, second] = args as unknown[];
  const isList = Array.isArray(first) && !first.some(Array.isArray);
  const startsWithPairs = isOptions(first) || (Array.isArray(first) && !isList);
  if (startsWithPairs && !isMeant(args, 1, "nothing")) args.length = 1;
  const hasOptions =
    args.length === 2 && typeof first === "object" && !ArrayBuffer.isView(first) && !Array.isArray(second);
  const ttlMs = hasOptions ? lifetimeOf(second) : undefined;
  const flat = flatPairs(hasOptions ? [args[0]] : args);
  if (flat.length === 0) return undefined;
  if (ttlMs === undefined) return ask(backend, ["MSET", ...flat], decode.nothing);
  const commands = Array.from({ length: Math.ceil(flat.length / 2) }, (_, i) =>
    ["SET", flat[2 * i], flat[2 * i + 1], "PX", ttlMs].map(toArgument),
  );
  const replies = backend.isCluster ? allOf(commands.map((each) => backend.send(each))) : backend.sendUnit(commands);
  return andThen(replies, (each) => void withoutErrors(each));
}

function* countWithLifetime(backend: Backend, args: Argument[], ttlMs: number): Steps<decode.RawReply> {
  const command = args.map(toArgument);
  const [sum, gotDeadline] = yield* wait(backend.sendUnit([command, ["PEXPIRE", command[1], String(ttlMs), "NX"]]));
  // A key that turned out to be no counter must not expire because of the attempt.
  if (sum instanceof CommandError && gotDeadline === 1) yield* wait(backend.send(["PERSIST", command[1]]));
  return toRawReply(withoutErrors([sum, gotDeadline])[0]);
}

function count<Sum>(backend: Backend, args: Argument[], options: unknown, decodeSum: decode.Decoder<Sum>): unknown {
  const ttlMs = lifetimeOf(options);
  if (ttlMs === undefined) return ask(backend, args, decodeSum);
  return andThen(runSteps(countWithLifetime(backend, args, ttlMs)), decodeSum);
}

const countBy = <Sum>(command: string, decodeSum: decode.Decoder<Sum>): Method =>
  plainUpTo(
    2,
    method(2, 3, (backend, [key, step, options]) => count(backend, [command, key, step], options, decodeSum)),
  );

const countByOne = (command: string): Method =>
  plainUpTo(
    1,
    method(1, 3, (backend, [key, step, options]) =>
      step === undefined || (isOptions(step) && options === undefined)
        ? count(backend, [command, key], step ?? options, decode.counter)
        : count(backend, [`${command}BY`, key, step], options, decode.counter),
    ),
    "a number",
  );

const json =
  (key: Argument): decode.Decoder<unknown> =>
  (reply) =>
    fromJson(key as Key, decode.optionalText(reply));

export const stringMethods: MethodTable<StringMethods<Mode>> = {
  get: fixed("GET", 1, decode.optionalText),
  getBuffer: fixed("GET", 1, decode.optionalBuffer),
  set: plainUpTo(
    3,
    method(2, MANY, (backend, args) => set(backend, args, decode.optionalText)),
  ),
  getJson: method(1, 1, (backend, [key]) => ask(backend, ["GET", key], json(key))),
  setJson: plainUpTo(
    3,
    method(2, MANY, (backend, [key, value, ...rest]) => set(backend, [key, toJson(value), ...rest], json(key))),
  ),
  getdel: fixed("GETDEL", 1, decode.optionalText),
  mget: variadic("MGET", 0, decode.optionalTexts, () => []),
  mset: method(1, MANY, mset),
  append: fixed("APPEND", 2, decode.count),
  strlen: fixed("STRLEN", 1, decode.count),
  incr: countByOne("INCR"),
  decr: countByOne("DECR"),
  incrby: countBy("INCRBY", decode.counter),
  decrby: countBy("DECRBY", decode.counter),
  incrbyfloat: countBy("INCRBYFLOAT", decode.double),
};
