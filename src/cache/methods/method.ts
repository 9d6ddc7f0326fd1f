/**
 * A typed method is declared once, for every kind of cache: its signatures in an interface, and what it sends in a table.
 * `invoke` is the one way in, so the rules for arguments are the same for all of them. An argument is honoured or
 * refused, never dropped, unless it is what the method was handed as a callback.
 */
import { UsageError } from "../../base/errors.js";
import { type Argument, kindOf, toArgument } from "../../store/calls/arguments.js";
import { ask, type Backend } from "../../store/calls/backend.js";
import type { Decoder } from "../../store/calls/decoders.js";
import { type Further, isMeant, withoutIteration } from "./further-arguments.js";

export interface Method {
  readonly minArgs: number;
  readonly maxArgs: number;
  /** How many arguments its plain form has. Those after them count only where the caller may have meant them. */
  readonly ownCount: number;
  readonly takes: Further;
  /** The arguments are as the caller gave them. `toArgument` checks each that reaches a command. */
  run(backend: Backend, args: Argument[]): unknown;
}

export type MethodTable<Methods> = Record<keyof Methods, Method>;

/** Items one by one or in arrays, as ioredis takes them. */
export type Items<Item> = (Item | readonly Item[])[];

/**
 * The result of an overload beyond a method's plain form. Such an overload is generic in its further arguments, since
 * TypeScript then accepts a function with the plain form alone in the method's place: a user's stub, spy or wrapper.
 * An untyped argument may be meant for the plain form, so it makes the result untyped too.
 */
export type Given<Args extends readonly unknown[], Value> = unknown extends Args[number] ? Args[number] : Value;

export const MANY = Number.POSITIVE_INFINITY;

export const method = (minArgs: number, maxArgs: number, run: Method["run"]): Method => ({
  minArgs,
  maxArgs,
  ownCount: maxArgs,
  takes: "nothing",
  run,
});

/** For a method that takes more than its plain form of `ownCount` arguments. */
export const plainUpTo = (ownCount: number, declared: Method, takes: Further = "nothing"): Method => ({
  ...declared,
  ownCount,
  takes,
});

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
  plainUpTo(
    1,
    method(1, 2, (backend, [key, count]) =>
      count === undefined ? ask(backend, [command, key], one) : ask(backend, [command, key, count], several),
    ),
    "a number",
  );

/** Opens the arrays from position `start` on. */
export function flatten(args: Argument[], start = 0): Argument[] {
  return args.some(Array.isArray) ? args.slice(0, start).concat(args.slice(start).flat()) : args;
}

/** The words that follow a command's fixed arguments, such as `"LIMIT", 0, 10`. */
export const wordsOf = (args: Argument[]): Argument[] => flatten(args).filter((word) => word !== undefined);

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
  const { minArgs, maxArgs, ownCount, takes } = declared;
  if (args.length > minArgs) {
    if (typeof args[args.length - 1] === "function") {
      return withCallback(args.pop() as Callback, () => invoke(backend, name, declared, args));
    }
    args = withoutIteration(args, minArgs);
    if (args.length > ownCount && !isMeant(args, ownCount, takes)) args.length = ownCount;
    const surplus = args.length > maxArgs ? args.splice(maxArgs).find((arg) => arg !== undefined) : undefined;
    if (surplus !== undefined) {
      const count = maxArgs === 1 ? "1 argument" : `${maxArgs} arguments`;
      throw new UsageError(`${name}() takes at most ${count}, and got a further ${kindOf(surplus)}.`);
    }
  }
  while (args.length < minArgs) args.push(undefined); // So that `toArgument` names what is missing.
  backend.checkOpen();
  return declared.run(backend, args as Argument[]);
}
