/**
 * A typed method is declared once, for every kind of cache: its signatures in an interface, and what it sends in a table.
 * `invoke` is the one way in, so the rules for arguments are the same for all of them. The count and the types of the
 * arguments alone decide what a call means. An argument is honoured or refused, never dropped.
 */
import { UsageError } from "../../base/errors.js";
import { type Argument, checkKey, kindOf, refuseSurplus, toArgument } from "../../store/calls/arguments.js";
import { ask, askWith, type Backend } from "../../store/calls/backend.js";
import type { Decoder } from "../../store/calls/decoders.js";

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

/** A method whose arguments are the command's. The first `nameCount` of them are keys, fields or members. */
export const fixed = <Value>(command: string, argCount: number, decode: Decoder<Value>, nameCount = 1): Method =>
  method(argCount, argCount, (backend, args) => {
    for (let i = 1; i < nameCount; i++) checkKey(args[i]);
    return askWith(backend, command, args, decode);
  });

/** Redis refuses a command with no items. A caller who spreads an empty list expects `ifEmpty`, and nothing to happen. */
export const variadic = <Value>(
  command: string,
  argsBeforeItems: number,
  itemsOf: (args: Argument[], start: number) => Argument[],
  decode: Decoder<Value>,
  ifEmpty: Method["run"],
): Method =>
  method(argsBeforeItems, MANY, (backend, args) => {
    const flat = itemsOf(args, argsBeforeItems);
    return flat.length === argsBeforeItems ? ifEmpty(backend, flat) : askWith(backend, command, flat, decode);
  });

/** A method that takes one item, or with a count an array of them. */
export const pop = <Item>(command: string, one: Decoder<Item | undefined>, several: Decoder<Item[]>): Method =>
  method(1, 2, (backend, [key, count]) =>
    count === undefined ? ask(backend, [command, key], one) : ask(backend, [command, key, count], several),
  );

/** Opens the arrays from position `start` on. */
export function flatten(args: Argument[], start = 0): Argument[] {
  if (!args.some(Array.isArray)) return args;
  const flat = args.slice(0, start);
  for (let i = start; i < args.length; i++) {
    const arg: unknown = args[i];
    if (Array.isArray(arg)) for (let j = 0; j < arg.length; j++) flat.push(arg[j]);
    else flat.push(args[i]);
  }
  return flat;
}

/** Like `flatten`, for keys or fields. A number between them and an array is far more likely an index than a name. */
export function flatKeys(args: Argument[], start = 0): Argument[] {
  const flat = flatten(args, start);
  if (flat !== args && args.slice(start).some((arg) => typeof arg === "number")) {
    throw new UsageError(
      "Expected keys, and got a number beside an array. Pass the array alone, or use an arrow function.",
    );
  }
  for (const key of flat) checkKey(key);
  return flat;
}

/** The words that follow a command's fixed arguments, such as `"LIMIT", 0, 10`. */
export function wordsOf(args: Argument[]): Argument[] {
  const words = args.filter((word) => word !== undefined);
  if (words.length === 0 || isWord(words[0])) return words;
  throw new UsageError(`Expected one of Redis's words, such as "NX", and got ${kindOf(words[0])}.`);
}

const isWord = (arg: unknown): boolean => typeof arg === "string" || ArrayBuffer.isView(arg);

/** Whether the arguments after a method's fixed ones are one object of options, or none, as opposed to Redis's words. */
export const areOptions = ([first, ...rest]: Argument[]): boolean =>
  !isWord(first) && rest.every((arg) => arg === undefined);

/** Whether the argument is one value, as opposed to an array or an object of them. */
export const isSingle = (arg: unknown): boolean => typeof arg === "string" || typeof arg === "number";

export const hasWord = (words: readonly Argument[], pattern: RegExp): boolean =>
  words.some((word) => pattern.test(toArgument(word)));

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
  if (args.length > minArgs && typeof args[args.length - 1] === "function") {
    return withCallback(args.pop() as Callback, () => invoke(backend, name, declared, args));
  }
  if (args.length > maxArgs) refuseSurplus(name, maxArgs, args.splice(maxArgs));
  while (args.length < minArgs) args.push(undefined); // So that `toArgument` names what is missing.
  checkKey(args[0]);
  backend.checkOpen();
  return declared.run(backend, args as Argument[]);
}
