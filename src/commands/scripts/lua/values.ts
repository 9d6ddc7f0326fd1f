/** The values that a library's top level can make, and the operations on them that are sure to succeed. */
import type { ByteString } from "../../../base/bytes.js";

export type LuaTable = Map<LuaValue, LuaValue>;
export type LuaFunction = (args: LuaValue[]) => LuaValue[];
/** Undefined is nil. */
export type LuaValue = undefined | boolean | number | ByteString | LuaFunction | LuaTable | BuiltInTable;

/** Thrown by an operation that fails in Lua, or whose result we cannot be sure of. */
export class Doubt extends Error {}

export function doubt(what: string): never {
  throw new Doubt(`${what} fails, or cannot be checked`);
}

/** A table of the server's. It cannot be written, and we know only some of its fields. */
export class BuiltInTable {
  constructor(
    private readonly name: string,
    private readonly fields: Readonly<Record<string, LuaValue>>,
  ) {}

  get(key: LuaValue): LuaValue {
    if (typeof key === "string" && Object.hasOwn(this.fields, key)) return this.fields[key];
    return doubt(typeof key === "string" && /^\w{1,40}$/.test(key) ? `${this.name}.${key}` : `indexing ${this.name}`);
  }
}

const NUMERIC = new Map<string, (a: number, b: number) => number | boolean>([
  ["+", (a, b) => a + b],
  ["-", (a, b) => a - b],
  ["*", (a, b) => a * b],
  ["/", (a, b) => a / b],
  ["%", (a, b) => a - Math.floor(a / b) * b],
  ["^", (a, b) => a ** b],
  ["<", (a, b) => a < b],
  [">", (a, b) => a > b],
  ["<=", (a, b) => a <= b],
  [">=", (a, b) => a >= b],
]);

export const isTrue = (value: LuaValue): boolean => value !== undefined && value !== false;

/** Lua prints a number with 14 digits, and small or large ones with an exponent. */
export function textOf(value: LuaValue): ByteString {
  if (typeof value === "string") return value;
  const isPlain = typeof value === "number" && /^-?(?!0\.0000)(?:\d{1,14}|(?=.{3,15}$)\d+\.\d+)$/.test(String(value));
  return isPlain ? String(value) : doubt("using this value as a string");
}

/** Lua's answer is only sure for a table with no holes. */
function lengthOf(table: LuaTable): number {
  let [count, highest] = [0, 0];
  for (const key of table.keys()) {
    if (typeof key !== "number" || key < 1 || !Number.isInteger(key)) continue;
    count++;
    highest = Math.max(highest, key);
  }
  return count === highest ? count : doubt("the length of a table with holes");
}

export function unary(operator: string, value: LuaValue): LuaValue {
  if (operator === "not") return !isTrue(value);
  if (operator === "-") return binary("*", value, -1);
  if (typeof value === "string") return value.length;
  return value instanceof Map ? lengthOf(value) : doubt("'#' on this value");
}

/** Any but `and` and `or`. */
export function binary(operator: string, a: LuaValue, b: LuaValue): LuaValue {
  if (operator === "==" || operator === "~=") return (a === b) === (operator === "==");
  if (operator === "..") return textOf(a) + textOf(b);
  const result = typeof a === "number" && typeof b === "number" ? NUMERIC.get(operator)?.(a, b) : undefined;
  // Lua's compiler takes the constants 0 and -0 for one.
  return result === undefined || Object.is(result, -0) ? doubt(`'${operator}' on these values`) : result;
}

export function setField(table: LuaValue, key: LuaValue, value: LuaValue): void {
  if (!(table instanceof Map) || key === undefined || Number.isNaN(key)) doubt("setting this field");
  if (value === undefined) table.delete(key);
  else table.set(key, value);
}
