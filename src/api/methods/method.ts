/**
 * A typed method is declared once, for every kind of cache: its signatures in an interface, and what it sends in a table.
 * `invoke` is the one way in, so the rules for arguments are the same for all of them. An argument is honoured or
 * refused, never dropped, unless it is what `map`, `forEach` or an emitter add to a callback's.
 */
import { isDate, isMap, isSet } from "node:util/types";
import { UsageError } from "../../base/errors.js";
import { type Argument, isPlainObject, kindOf, toArgument } from "../arguments.js";
import { ask, type Backend } from "../backend.js";
import type { Decoder } from "../decoders.js";

export interface Method {
  readonly minArgs: number;
  readonly maxArgs: number;
  /** The arguments are as the caller gave them. `toArgument` checks each that reaches a command. */
  run(backend: Backend, args: Argument[]): unknown;
}

export type MethodTable<Methods> = Record<keyof Methods, Method>;

/** Items one by one or in arrays, as ioredis takes them. */
export type Items<Item> = (Item | readonly Item[])[];

export const MANY = Number.POSITIVE_INFINITY;

export const method = (minArgs: number, maxArgs: number, run: Method["run"]): Method => ({ minArgs, maxArgs, run });

/** A method whose arguments are the command's. */
export const fixed = <Value>(command: string, argCount: number, decode: Decoder<Value>): Method =>
  method(argCount, argCount, (backend, args) => ask(backend, [command, ...args], decode));

/** Redis refuses a command with no items. A caller who spreads an empty list expects `ifEmpty`, and nothing to happen. */
export const variadic = <Value>(
  command: string,
  argsBeforeItems: number,
  decode: Decoder<Value>,
  ifEmpty: Method["run"],
): Method =>
  method(argsBeforeItems, MANY, (backend, args) => {
    const flat = flatten(args, argsBeforeItems);
    return flat.length === argsBeforeItems ? ifEmpty(backend, flat) : ask(backend, [command, ...flat], decode);
  });

/** A method that takes one item, or with a count an array of them. */
export const pop = <Item>(command: string, one: Decoder<Item | undefined>, several: Decoder<Item[]>): Method =>
  method(1, 2, (backend, [key, count]) =>
    count === undefined ? ask(backend, [command, key], one) : ask(backend, [command, key, count], several),
  );

/** Opens the arrays from position `start` on. */
export function flatten(args: Argument[], start = 0): Argument[] {
  return args.some(Array.isArray) ? args.slice(0, start).concat(args.slice(start).flat()) : args;
}

/** The words that follow a command's fixed arguments, such as `"LIMIT", 0, 10`. */
export const wordsOf = (args: Argument[]): Argument[] => flatten(args).filter((word) => word !== undefined);

export const hasWord = (words: readonly Argument[], pattern: RegExp): boolean =>
  words.some((word) => pattern.test(toArgument(word)));

export const isOptions = (value: unknown): value is object => kindOf(value) === "object" && !ArrayBuffer.isView(value);

export const isIndex = (value: unknown): boolean => Number.isInteger(value) && (value as number) >= 0;

/** Whether the arguments end in an item, its index and its collection. */
function comesFromIteration(args: readonly unknown[]): boolean {
  const collection = args[args.length - 1];
  if (args.length < 3 || typeof collection !== "object" || collection === null) return false;
  const [item, index] = args.slice(-3);
  if (isSet(collection)) return item === index && collection.has(item);
  if (isMap(collection)) return collection.has(index) && collection.get(index) === item;
  if (ArrayBuffer.isView(collection) || (typeof index !== "number" && typeof index !== "string")) return false;
  return Object.hasOwn(collection, index) && Object.is(Reflect.get(collection, index), item);
}

/** Drops what `map` or `forEach` added. The index stays where it fills a parameter that has no default. */
export const withoutIteration = <Arg>(args: Arg[], minArgs = 0): Arg[] =>
  comesFromIteration(args) ? args.slice(0, Math.max(args.length - 2, minArgs)) : args;

/** What an emitter gives its listener, as in `server.on("request", cache.incr.bind(cache, "hits"))`: an instance that is no argument. */
const isEvent = (value: unknown): boolean =>
  isOptions(value) && !isPlainObject(value) && !isDate(value) && !("ttlMs" in value || "rev" in value);

function checkSurplus(name: string, { maxArgs }: Method, args: readonly unknown[]): void {
  const surplus = args.slice(maxArgs).filter((arg) => arg !== undefined);
  // `Array.from` and iterator helpers pass an index with no collection.
  if (surplus.length === 0 || (args.length === maxArgs + 1 && isIndex(surplus[0]))) return;
  const count = maxArgs === 1 ? "1 argument" : `${maxArgs} arguments`;
  throw new UsageError(`${name}() takes at most ${count}, and got a further ${kindOf(surplus[0])}.`);
}

type Callback = (error: unknown, value?: unknown) => void;

/** As in ioredis, an error goes to the callback alone, and the callback never runs before the method has returned. */
function withCallback(callback: Callback, work: () => unknown): unknown {
  const tell = (...outcome: Parameters<Callback>): undefined => void queueMicrotask(() => callback(...outcome));
  const succeed = (value: unknown): unknown => tell(null, value) ?? value;
  try {
    const result = work();
    return result instanceof Promise ? result.then(succeed, tell) : succeed(result);
  } catch (error) {
    return tell(error);
  }
}

export function invoke(backend: Backend, name: string, declared: Method, args: unknown[]): unknown {
  const { minArgs, maxArgs } = declared;
  if (args.length > minArgs) {
    if (typeof args[args.length - 1] === "function") {
      return withCallback(args.pop() as Callback, () => invoke(backend, name, declared, args));
    }
    args = withoutIteration(args, minArgs);
    if (maxArgs !== MANY && isEvent(args[minArgs])) args.length = minArgs;
    if (args.length > maxArgs) {
      checkSurplus(name, declared, args);
      args.length = maxArgs;
    }
  }
  while (args.length < minArgs) args.push(undefined); // So that `toArgument` names what is missing.
  backend.checkOpen();
  return declared.run(backend, args as Argument[]);
}
