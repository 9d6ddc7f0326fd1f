/** From what a caller passes to what a command takes. */
import { isPromise } from "node:util/types";
import { type ByteString, type BytesLike, bytesOfKey, isBytes, toByteString } from "../../base/bytes.js";
import { UsageError } from "../../base/errors.js";

/** A key, field or member. A string and its UTF-8 bytes are the same one. */
export type Key = BytesLike;

/** A value, or any argument of a command. A number stands for its decimal text. */
export type Argument = BytesLike | number | bigint;

export const kindOf = (value: unknown): string =>
  value === null ? "null" : Array.isArray(value) ? "array" : typeof value;

/** An object that is neither a list nor bytes. */
export const isObject = (value: unknown): value is object => kindOf(value) === "object" && !ArrayBuffer.isView(value);

/** An object literal of any realm, or one with no prototype. */
export function isPlainObject(object: object): boolean {
  const prototype = Object.getPrototypeOf(object);
  if (prototype === Object.prototype || prototype === null) return true;
  return Object.getPrototypeOf(prototype) === null && (prototype.constructor?.name ?? "Object") === "Object";
}

export function toArgument(argument: Argument): ByteString {
  if (typeof argument === "string" || isBytes(argument)) return toByteString(argument);
  if (typeof argument === "bigint" || Number.isFinite(argument)) return String(argument);
  if (typeof argument === "number") return Number.isNaN(argument) ? "nan" : argument > 0 ? "inf" : "-inf";
  if (ArrayBuffer.isView(argument)) return toByteString(bytesIn(argument));
  const hint = typeof argument === "object" ? " To store an object, use setJson()." : "";
  throw new UsageError(`Expected a string, a Buffer or a number, and got ${kindOf(argument)}.${hint}`);
}

/** Refuses a key or field that would share its bytes with other ones by accident. */
export function checkKey(key: unknown): void {
  if (Number.isNaN(key)) throw new UsageError("NaN cannot be a key.");
  if (typeof key === "string" && !key.isWellFormed()) bytesOfKey(key);
}

/** `surplus` is what followed the last argument that the method takes. */
export function refuseSurplus(method: string, maxArgs: number, surplus: readonly unknown[]): void {
  const further = surplus.find((arg) => arg !== undefined);
  if (further === undefined) return;
  const count = maxArgs === 0 ? "no arguments" : maxArgs === 1 ? "at most 1 argument" : `at most ${maxArgs} arguments`;
  throw new UsageError(
    `${method}() takes ${count}, and got a further ${kindOf(further)}. To pass it as a callback, wrap it in an arrow function.`,
  );
}

const bytesIn = ({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer =>
  Buffer.from(buffer, byteOffset, byteLength);

/** Like `toArgument`, for a caller that encodes text itself. */
export function toBytesLike(argument: Argument): BytesLike {
  if (typeof argument === "string" || isBytes(argument)) return argument;
  return ArrayBuffer.isView(argument) ? bytesIn(argument) : toArgument(argument);
}

/** Names with values: an object, a Map, or any list of pairs. */
export type Pairs<Value> = Readonly<Record<string, Value>> | Iterable<readonly [Key, Value]>;

export function entriesOf<Value>(pairs: Pairs<Value>): (readonly [Key, Value])[] {
  if (typeof pairs !== "object" || pairs === null) {
    throw new UsageError(`Expected an object, a Map or a list of pairs, and got ${kindOf(pairs)}.`);
  }
  if (!(Symbol.iterator in pairs)) {
    if (isPromise(pairs)) throw new UsageError("Expected names with values, and got a promise. Await it first.");
    return Object.entries(pairs);
  }
  return Array.from(pairs as Iterable<readonly [Key, Value]>, (pair) => {
    if (Array.isArray(pair) && pair.length === 2) return pair;
    const found = Array.isArray(pair) ? `an array of ${pair.length}` : kindOf(pair);
    throw new UsageError(`Expected a list of [name, value] pairs, and found ${found} in it.`);
  });
}

/** Passed over in silence, a `ttl` would leave a key that never expires, and a `MATCH` would select every key. */
export function checkOptions<Options>(options: Options, names: readonly (keyof Options & string)[]): void {
  const tag = Object.prototype.toString.call(options);
  if (tag !== "[object Object]" && tag !== "[object Module]") {
    const found = isObject(options) ? `a ${tag.slice(8, -1)}` : kindOf(options);
    throw new UsageError(`Expected an object of options (${names.join(", ")}), and got ${found}.`);
  }
  for (const name in options) {
    if (!names.includes(name))
      throw new UsageError(`There is no option ${JSON.stringify(name)}. Use ${names.join(", ")}.`);
  }
}

export function checkFunction(value: unknown, role: string): void {
  if (typeof value !== "function") throw new UsageError(`Expected a function as ${role}, and got ${kindOf(value)}.`);
}

/** A lifetime worked out by division is seldom whole. Rounding up never turns a short one into an invalid 0. */
export const wholeMs = (ms: number): number => (typeof ms === "number" ? Math.ceil(ms) : ms);
