/** An array's value in JSON lines: `{elements: [[index, value]], lastInsertedIndex}`. */
import { narrowInt64 } from "../../base/int64.js";
import { MAX_ARRAY_INDEX } from "../../rdb/codec/array-reader.js";
import type { ArrayElement, ArrayIndex, ValuePiece } from "../../rdb/codec/records.js";
import { bytesOf, LineProblem, objectOf, optional, pairsOf, tupleOf, wrong } from "./json-values.js";

function indexOf(value: unknown, what: string): ArrayIndex {
  const digits = typeof value === "string" || Number.isSafeInteger(value) ? String(value) : "";
  if (/^\d{1,20}$/.test(digits) && BigInt(digits) <= MAX_ARRAY_INDEX) return narrowInt64(BigInt(digits));
  throw wrong(what, `from 0 to ${MAX_ARRAY_INDEX} (in quotes beyond 2^53)`, value);
}

function elementOf(item: unknown): ArrayElement {
  const [index, value] = tupleOf(item, "an array's element", "[index, value]", 2, 2);
  return [indexOf(index, "an index"), bytesOf(value, "an element")];
}

export function arrayValueOf(value: unknown): ValuePiece {
  const given = objectOf(value, "an array's value", ["elements", "lastInsertedIndex"]);
  const items = pairsOf(given.elements, '"elements"').map(elementOf);
  if (items.length === 0) throw new LineProblem("the array is empty, and Redis has no empty arrays. Remove the line");
  items.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
  const repeated = items.find(([index], at) => index === items[at - 1]?.[0]);
  if (repeated !== undefined) throw new LineProblem(`the index ${repeated[0]} is there twice`);
  return { type: "array", items, lastInsertedIndex: optional(given.lastInsertedIndex, '"lastInsertedIndex"', indexOf) };
}
