/**
 * Tells the arguments that a caller wrote from those that a method is handed as a callback: by `map`, `then`, `replace`
 * or an emitter. Release 0.1.0 passed over all that followed a method's own, and its programs must keep working.
 */
import { isDate, isMap, isSet } from "node:util/types";
import { isPlainObject, kindOf } from "../../store/calls/arguments.js";

/** What a method makes of strings and numbers after its own arguments. */
export type Further = "nothing" | "a number" | "keys";

const REDIS_WORD = /^([EP]X(AT)?|KEEPTTL|PERSIST|NX|XX|GET|GT|LT|CH|REV|LIMIT|COUNT|BY(SCORE|LEX)|WITH[A-Z]+)$/i;
/** Ours, other clients', and their misspellings. */
const OPTION_NAME = /ttl|expir|max.?age|lifetime|timeout|^(by|step|offset|match|seconds|ms)$/i;

export const isOptions = (value: unknown): value is object => kindOf(value) === "object" && !ArrayBuffer.isView(value);

export const isIndex = (value: unknown): boolean => Number.isInteger(value) && (value as number) >= 0;

const isWord = (value: unknown): boolean => typeof value === "string" && REDIS_WORD.test(value);

const isArgument = (value: unknown): boolean =>
  /^(string|number|bigint)$/.test(typeof value) || ArrayBuffer.isView(value);

const isNumeric = (value: unknown): boolean =>
  typeof value === "string" ? /^-?[\d.]+$/.test(value) : typeof value === "number" || typeof value === "bigint";

/** As opposed to an event, or the result of an earlier step. */
function namesAnOption(value: unknown): boolean {
  if (!isOptions(value)) return false;
  if (!isPlainObject(value)) return isDate(value) || "ttlMs" in value || "rev" in value;
  return Object.keys(value).some((name) => OPTION_NAME.test(name) || isWord(name));
}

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

/** Whether the arguments end in a match, its offset and the text, as `replace` gives them. */
function comesFromReplace(args: readonly unknown[]): boolean {
  const [match, offset, text] = args.slice(-3);
  return (
    typeof text === "string" && typeof match === "string" && isIndex(offset) && text.startsWith(match, Number(offset))
  );
}

/** Whether the caller may have meant what follows the first `ownCount` arguments. Then it is honoured or refused. */
export function isMeant(args: readonly unknown[], ownCount: number, takes: Further): boolean {
  const further = args.slice(ownCount).filter((arg) => arg !== undefined);
  if (further.length === 0 || ownCount === 0) return false;
  const [first] = further;
  if (further.some((arg) => isWord(arg) || namesAnOption(arg))) return true;
  if (ownCount > 2 && isWord(args[ownCount - 1])) return true;
  if (isArgument(first) && further.some((arg) => isOptions(arg) && isPlainObject(arg))) return true;
  if (!further.flat().every(isArgument) || comesFromReplace(args)) return false;
  if (takes === "a number") return isNumeric(first);
  // `Array.from` and iterator helpers pass an index with no collection.
  return takes === "keys" || further.length > 1 || typeof first !== "number";
}
