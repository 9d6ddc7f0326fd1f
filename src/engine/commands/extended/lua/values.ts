/** The values that a library's top level can make, and the operations on them that are sure to succeed. */
import type { ByteString } from "../../../../base/bytes.js";

/** A function, of which only that is known. */
export const SOME_FUNCTION = Symbol("function");
export const REDIS = Symbol("redis");
export const REGISTER_FUNCTION = Symbol("redis.register_function");

export type LuaTable = Map<LuaValue, LuaValue>;
/** Undefined is nil. */
export type LuaValue = undefined | boolean | number | ByteString | symbol | LuaTable;

/** The result of an operation that fails, or that we do not follow. */
export const DOUBTFUL = Symbol("doubtful");

/** Doubling a string thirty times must not fill the heap. */
const MAX_JOINED_BYTES = 4096;

const ARITHMETIC = new Map<string, (a: number, b: number) => number>([
  ["+", (a, b) => a + b],
  ["-", (a, b) => a - b],
  ["*", (a, b) => a * b],
  ["/", (a, b) => a / b],
  ["%", (a, b) => a - Math.floor(a / b) * b],
  ["^", (a, b) => a ** b],
]);

const isTrue = (value: LuaValue): boolean => value !== undefined && value !== false;
/** Lua prints other numbers with 14 digits. */
const isText = (value: LuaValue): boolean =>
  typeof value === "string" || (Number.isInteger(value) && Math.abs(Number(value)) < 1e14 && !Object.is(value, -0));

export function unary(operator: string, value: LuaValue): LuaValue {
  if (operator === "not") return !isTrue(value);
  if (operator === "-") return typeof value === "number" ? -value : DOUBTFUL;
  return typeof value === "string" ? value.length : DOUBTFUL;
}

export function binary(operator: string, a: LuaValue, b: LuaValue): LuaValue {
  if (operator === "and" || operator === "or") return isTrue(a) === (operator === "or") ? a : b;
  if (operator === "..") {
    const joined = isText(a) && isText(b) ? String(a) + String(b) : undefined;
    return joined !== undefined && joined.length <= MAX_JOINED_BYTES ? joined : DOUBTFUL;
  }
  return typeof a === "number" && typeof b === "number" ? (ARITHMETIC.get(operator)?.(a, b) ?? DOUBTFUL) : DOUBTFUL;
}

export function fieldOf(table: LuaValue, key: LuaValue): LuaValue {
  if (table === REDIS && key === "register_function") return REGISTER_FUNCTION;
  return table instanceof Map ? table.get(key) : DOUBTFUL;
}

export function setField(table: LuaValue, key: LuaValue, value: LuaValue): LuaValue {
  if (!(table instanceof Map) || key === undefined || Number.isNaN(key)) return DOUBTFUL;
  if (value === undefined) table.delete(key);
  else table.set(key, value);
  return value;
}
