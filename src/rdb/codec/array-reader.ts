/** Reads an array: its count, the place of its last insert, and each element with its index. */
import { narrowInt64 } from "../../base/int64.js";
import { fail } from "./fault.js";
import { ArrayTag } from "./format.js";
import type { RdbInput, Reading } from "./input.js";
import type { ArrayIndex } from "./records.js";
import type { Span } from "./span.js";
import type { RdbVisitor } from "./visitor.js";

export const MAX_ARRAY_INDEX = 2n ** 64n - 2n;
const MAX_SHORT_STRING_BYTES = 7;

function readIndex(input: RdbInput): ArrayIndex {
  const index = input.exactLength();
  return index <= MAX_ARRAY_INDEX ? narrowInt64(index) : fail(`an array has the index ${index}`);
}

/** Redis stores text as a double only if it prints back the same: in its shortest form, and whole numbers with ".0". */
function textOfDouble(value: number): string {
  if (!Number.isFinite(value)) fail("an array's number is not finite");
  if (Object.is(value, -0)) return "-0.0";
  const text = Number.isInteger(value) && Math.abs(value) <= 2 ** 62 ? `${BigInt(value)}` : `${value}`;
  return /[.e]/.test(text) ? text : `${text}.0`;
}

function readElement(input: RdbInput, into: Span, visitor: RdbVisitor): Span {
  const tag = input.length();
  if (tag === ArrayTag.string || tag === ArrayTag.shortString) {
    const { length } = input.string(into);
    if (tag === ArrayTag.shortString && length > MAX_SHORT_STRING_BYTES) visitor.oddity?.("longShortString");
    return into;
  }
  if (tag === ArrayTag.integer) return into.setInteger(input.int64());
  if (tag === ArrayTag.double) return into.setByteString(textOfDouble(input.bytes.readDoubleLE(input.take(8))));
  return fail(`an array has an element of unknown kind ${tag}`);
}

export function* readArray(input: RdbInput, visitor: RdbVisitor, scratch: Span): Reading {
  const count = yield* input.count();
  if (count === 0) visitor.oddity?.("emptyArray");
  const hasInserted = yield* input.count();
  if (hasInserted > 1) fail(`an array's mark of its last insert is ${hasInserted}`);
  if (hasInserted === 1) {
    const lastInsertedIndex = yield* input.once(() => readIndex(input));
    visitor.arrayLastInserted?.(lastInsertedIndex);
  }
  let previousIndex: ArrayIndex = -1;
  yield* input.repeat(count, () => {
    const index = readIndex(input);
    const value = readElement(input, scratch, visitor);
    if (index <= previousIndex) fail(`the array index ${index} is out of order`);
    previousIndex = index;
    visitor.arrayElement?.(index, value);
  });
}
