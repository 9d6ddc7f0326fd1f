/** Lua's `table`. */
import { fail } from "../lua/code.js";
import { call, invoke, isLess, nested } from "../lua/machine.js";
import { meter, TextBuilder } from "../lua/meter.js";
import { toText } from "../lua/numbers.js";
import {
  firstOf,
  isTrue,
  type NativeCode,
  NO_VALUES,
  type Results,
  type Table,
  typeOf,
  type Value,
} from "../lua/values.js";
import { functionArg, int32Arg, tableArg, textArg, type Values } from "./arguments.js";
import { rawSet } from "./basics.js";

function concat(args: Values): Value {
  const separator = args[1] === undefined ? "" : textArg(args, 1);
  const table = tableArg(args, 0);
  const out = new TextBuilder();
  for (let at = int32Arg(args, 2, 1), last = int32Arg(args, 3, table.length); at <= last; at++) {
    const item = table.get(at);
    out.add(toText(item) ?? fail(`invalid value (${typeOf(item)}) at index ${at} in table for 'concat'`));
    if (at < last && separator !== "") out.add(separator);
  }
  return out.text;
}

function move(table: Table, from: number, to: number): void {
  meter.spend(1);
  rawSet(table, to, table.get(from));
}

function insert(args: Values): Results {
  const table = tableArg(args, 0);
  const end = table.length + 1;
  if (args.length !== 2 && args.length !== 3) fail("wrong number of arguments to 'insert'");
  const position = args.length === 2 ? end : int32Arg(args, 1);
  for (let at = end; at > position; at--) move(table, at - 1, at);
  rawSet(table, position, args[args.length - 1]);
  return NO_VALUES;
}

function remove(args: Values): Results {
  const table = tableArg(args, 0);
  const last = table.length;
  const position = int32Arg(args, 1, last);
  if (position < 1 || position > last) return NO_VALUES;
  const removed = table.get(position);
  for (let at = position; at < last; at++) move(table, at + 1, at);
  rawSet(table, last, undefined);
  return removed;
}

/** A quicksort that picks its pivots as Lua's does, so that equal items end in the same order. False for a bad `less`. */
function sortRange(table: Table, first: number, last: number, less: (a: Value, b: Value) => boolean): boolean {
  const swap = (i: number, j: number): void => {
    const item = table.get(i);
    move(table, j, i);
    table.set(j, item);
  };
  const order = (i: number, j: number): boolean => {
    const isWrong = less(table.get(j), table.get(i));
    if (isWrong) swap(i, j);
    return isWrong;
  };
  for (let low = first, high = last; low < high; ) {
    order(low, high);
    if (high - low === 1) break;
    const middle = (low + high) >>> 1;
    if (!order(low, middle)) order(middle, high);
    if (high - low === 2) break;
    const pivot = table.get(middle);
    swap(middle, high - 1);
    let i = low;
    for (let j = high - 1; ; swap(i, j)) {
      while (less(table.get(++i), pivot)) if (i > high) return false;
      while (less(pivot, table.get(--j))) if (j < low) return false;
      if (j < i) break;
    }
    swap(high - 1, i);
    // Only the smaller side recurses, which bounds the depth.
    const isLowSmaller = i - low < high - i;
    if (!sortRange(table, isLowSmaller ? low : i + 1, isLowSmaller ? i - 1 : high, less)) return false;
    if (isLowSmaller) low = i + 1;
    else high = i - 1;
  }
  return true;
}

function sort(args: Values): Results {
  const table = tableArg(args, 0);
  const given = args[1] === undefined ? undefined : functionArg(args, 1);
  const less = (a: Value, b: Value): boolean => {
    meter.spend(1);
    return given === undefined ? isLess(a, b) : isTrue(firstOf(invoke(given, [a, b])));
  };
  return nested(() => sortRange(table, 1, table.length, less)) ? NO_VALUES : fail("invalid order function for sorting");
}

const visiting =
  (entriesOf: (table: Table) => Iterable<Value[]>): NativeCode =>
  (args) => {
    const entries = entriesOf(tableArg(args, 0));
    const visit = functionArg(args, 1);
    for (const entry of entries) {
      const result = firstOf(call(visit, entry));
      if (result !== undefined) return result;
    }
    return NO_VALUES;
  };

export const tableFunctions: Record<string, NativeCode> = {
  concat,
  foreach: visiting((table) => table.entries()),
  foreachi: visiting(function* (table) {
    for (let at = 1, last = table.length; at <= last; at++) yield [at, table.get(at)];
  }),
  getn: (args) => tableArg(args, 0).length,
  insert,
  maxn(args) {
    let highest = 0;
    for (const [key] of tableArg(args, 0).entries()) if (typeof key === "number" && key > highest) highest = key;
    return highest;
  },
  remove,
  setn: () => fail("'setn' is obsolete"),
  sort,
};
