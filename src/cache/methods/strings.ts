import { CommandError, UsageError } from "../../base/errors.js";
import { allOf, andThen, runSteps, type Steps, wait } from "../../base/maybe-promise.js";
import {
  type Argument,
  checkKey,
  checkOptions,
  entriesOf,
  isObject,
  type Key,
  type Pairs,
  toArgument,
  wholeMs,
} from "../../store/calls/arguments.js";
import { ask, type Backend, type Mode, type Result, toRawReply, withoutErrors } from "../../store/calls/backend.js";
import * as decode from "../../store/calls/decoders.js";
import { type SetOptions, setCommand, type TtlOptions } from "../../store/calls/set-options.js";
import { fromJson, toJson } from "../json.js";
import {
  areOptions,
  fixed,
  flatKeys,
  flatten,
  hasWord,
  type Items,
  MANY,
  type Method,
  type MethodTable,
  method,
  variadic,
  wordsOf,
} from "./method.js";

type SetWord = "EX" | "PX" | "EXAT" | "PXAT" | "KEEPTTL" | "NX" | "XX";

/** SET's own options, such as `"EX", 60, "NX"`. */
type SetWords = [SetWord | Lowercase<SetWord>, ...(SetWord | Lowercase<SetWord> | number | `${number}`)[]];
type SetWordsWithGet = ["GET" | "get", ...Argument[]] | [...Argument[], "GET" | "get"];

/** A program that counts in bigints expects sums beyond the safe range, and gets the type for them. */
export type Sum<Step> = Step extends bigint ? number | bigint : number;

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
  set(key: Key, value: Argument, ...words: SetWordsWithGet): Result<M, string | undefined>;
  /** Stores a string, with SET's own options. Gives false only where NX or XX held it back. */
  set(key: Key, value: Argument, ...words: SetWords): Result<M, boolean>;
  /** Stores a string, replacing any value and deadline. Gives false only where `nx` or `xx` held it back. */
  set(key: Key, value: Argument, options?: SetOptions): Result<M, boolean>;
  /** The value parsed as JSON, or undefined for a missing key. `Value` is taken on trust. */
  getJson<Value = unknown>(key: Key): Result<M, Value | undefined>;
  /** Like `set` with its own options, with the value written as JSON. */
  setJson(key: Key, value: unknown, ...words: SetWords): Result<M, boolean>;
  /** Like `set`, with the value written as JSON. Refuses a Map, a Set or a promise at any depth, which JSON would turn into `{}`. */
  setJson(key: Key, value: unknown, options?: SetOptions): Result<M, boolean>;
  /** Deletes a string and gives it. */
  getdel(key: Key): Result<M, string | undefined>;
  /** One value for each key, undefined where it is missing or not a string. */
  mget(...keys: Items<Key>): Result<M, (string | undefined)[]>;
  /** Stores several strings at once, from keys and values in turn. */
  mset(...keysAndValues: [Key, Argument, ...Argument[]] | [readonly Argument[]]): Result<M, void>;
  /** Stores several strings at once. They have no deadline unless `ttlMs` gives one: `defaultTtlMs` does not apply. */
  mset(values: Pairs<Argument>, options?: TtlOptions): Result<M, void>;
  /** Adds to the end of a string. Gives its new length in bytes. */
  append(key: Key, value: Argument): Result<M, number>;
  /** A string's length in bytes, 0 for a missing key. */
  strlen(key: Key): Result<M, number>;
  /** Adds one to a 64-bit counter, which starts at 0. Gives the sum. Beyond 2 ** 53 that is a bigint, so as to stay exact. */
  incr(key: Key, options?: CounterOptions): Result<M, number>;
  /** The same as `incrby`. */
  incr<Step extends number | bigint>(key: Key, step: Step, options?: CounterOptions): Result<M, Sum<Step>>;
  /** Like `incr`, taking one away. */
  decr(key: Key, options?: CounterOptions): Result<M, number>;
  /** The same as `decrby`. */
  decr<Step extends number | bigint>(key: Key, step: Step, options?: CounterOptions): Result<M, Sum<Step>>;
  /** Like `incr`, adding a whole number. */
  incrby<Step extends number | bigint>(key: Key, step: Step, options?: CounterOptions): Result<M, Sum<Step>>;
  /** Like `incr`, taking a whole number away. */
  decrby<Step extends number | bigint>(key: Key, step: Step, options?: CounterOptions): Result<M, Sum<Step>>;
  /** Adds a fraction to a number, which starts at 0. Gives the sum. */
  incrbyfloat(key: Key, step: number, options?: CounterOptions): Result<M, number>;
}

function set<Old>(backend: Backend, [key, value, ...rest]: Argument[], decodeOld: decode.Decoder<Old>): unknown {
  if (areOptions(rest)) {
    const [options = {}] = rest as SetOptions[];
    return ask(backend, setCommand(key as Key, value, options, backend.defaultTtlMs), decode.isYes);
  }
  const words = wordsOf(rest);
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
  const isInTurn = args.length !== 1 || (Array.isArray(first) && !first.some(Array.isArray));
  const flat = isInTurn ? flatten(args) : inTurn(entriesOf(first as Pairs<Argument>));
  if (flat.length % 2 === 1) throw new UsageError("Expected names and values in turn, and the last name has no value.");
  for (let i = 0; i < flat.length; i += 2) checkKey(flat[i]);
  return flat;
}

/** Several times as fast as `flat()`. */
function inTurn(pairs: readonly (readonly [Key, Argument])[]): Argument[] {
  const flat: Argument[] = [];
  for (const pair of pairs) flat.push(pair[0], pair[1]);
  return flat;
}

function mset(backend: Backend, args: Argument[]): unknown {
  const [first, second] = args as unknown[];
  const hasOptions = args.length === 2 && (isObject(first) || Array.isArray(first)) && !Array.isArray(second);
  const ttlMs = hasOptions ? lifetimeOf(second) : undefined;
  const flat = flatPairs(hasOptions ? [args[0]] : args);
  if (flat.length === 0) return undefined;
  if (ttlMs === undefined) return ask(backend, ["MSET", ...flat], decode.nothing);
  const commands = Array.from({ length: flat.length / 2 }, (_, i) =>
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

function count<Total>(backend: Backend, args: Argument[], options: unknown, decodeSum: decode.Decoder<Total>): unknown {
  const ttlMs = lifetimeOf(options);
  if (ttlMs === undefined) return ask(backend, args, decodeSum);
  return andThen(runSteps(countWithLifetime(backend, args, ttlMs)), decodeSum);
}

const countBy = <Total>(command: string, decodeSum: decode.Decoder<Total>): Method =>
  method(2, 3, (backend, [key, step, options]) => count(backend, [command, key, step], options, decodeSum));

const countByOne = (command: string): Method =>
  method(1, 3, (backend, [key, step, options]) =>
    step === undefined || (isObject(step) && options === undefined)
      ? count(backend, [command, key], step ?? options, decode.counter)
      : count(backend, [`${command}BY`, key, step], options, decode.counter),
  );

const json =
  (key: Argument): decode.Decoder<unknown> =>
  (reply) =>
    fromJson(key as Key, decode.optionalText(reply));

export const stringMethods: MethodTable<StringMethods<Mode>> = {
  get: fixed("GET", 1, decode.optionalText),
  getBuffer: fixed("GET", 1, decode.optionalBuffer),
  set: method(2, MANY, (backend, args) => set(backend, args, decode.optionalText)),
  getJson: method(1, 1, (backend, [key]) => ask(backend, ["GET", key], json(key))),
  setJson: method(2, MANY, (backend, [key, value, ...rest]) => set(backend, [key, toJson(value), ...rest], json(key))),
  getdel: fixed("GETDEL", 1, decode.optionalText),
  mget: variadic("MGET", 0, flatKeys, decode.optionalTexts, () => []),
  mset: method(1, MANY, mset),
  append: fixed("APPEND", 2, decode.count),
  strlen: fixed("STRLEN", 1, decode.count),
  incr: countByOne("INCR"),
  decr: countByOne("DECR"),
  incrby: countBy("INCRBY", decode.counter),
  decrby: countBy("DECRBY", decode.counter),
  incrbyfloat: countBy("INCRBYFLOAT", decode.double),
};
