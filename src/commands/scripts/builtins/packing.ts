/** The two libraries for binary data: `cmsgpack` and `struct`. */
import { type ByteString, toBuffer } from "../../../base/bytes.js";
import { fail } from "../lua/code.js";
import { meter, TextBuilder } from "../lua/meter.js";
import { toInt64, toNumber } from "../lua/numbers.js";
import { type NativeCode, type Results, Table, type Value } from "../lua/values.js";
import { badArgument, integerArg, MAX_RESULTS, numberArg, textArg, untilZero, type Values } from "./arguments.js";
import { rawSet } from "./basics.js";

const scratch = Buffer.alloc(8);

// These four are big-endian.
function integerBytes(value: number, size: number): ByteString {
  if (size === 1 && Number.isSafeInteger(value)) return String.fromCharCode(value & 0xff);
  scratch.writeBigInt64BE(toInt64(value >= 2 ** 63 ? value - 2 ** 64 : value));
  return scratch.toString("latin1", Math.max(8 - size, 0)).padStart(size, "\0");
}

function floatBytes(value: number, size: number): ByteString {
  return scratch.toString("latin1", 0, size === 4 ? scratch.writeFloatBE(value) : scratch.writeDoubleBE(value));
}

function integerOf(bytes: ByteString, isSigned: boolean): number {
  if (bytes.length > 6) {
    const last = toBuffer(bytes.slice(-8).padStart(8, "\0")).readBigUInt64BE();
    return Number(isSigned ? BigInt.asIntN(8 * bytes.length, BigInt.asIntN(64, last)) : last);
  }
  let value = isSigned && bytes.charCodeAt(0) >= 0x80 ? -1 : 0;
  for (let at = 0; at < bytes.length; at++) value = value * 256 + bytes.charCodeAt(at);
  return value;
}

function floatOf(bytes: ByteString): number {
  for (let at = 0; at < bytes.length; at++) scratch[at] = bytes.charCodeAt(at);
  return bytes.length === 4 ? scratch.readFloatBE() : scratch.readDoubleBE();
}

/** Deeper tables are packed as nil, which also ends a cycle. */
const MAX_PACKED_DEPTH = 16;
const MAX_UNPACKED_DEPTH = 1000;

/** A tag and a number in the smallest size that holds it. `firstTag` is that of `firstSize`, and each next size has the next. */
function tagged(firstTag: number, firstSize: number, value: number): ByteString {
  let [tag, size] = [firstTag, firstSize];
  for (; size < 8 && (value < 0 ? -2 * value > 256 ** size : value >= 256 ** size); size *= 2) tag++;
  return String.fromCharCode(tag) + integerBytes(value, size);
}

function packedNumber(value: number): ByteString {
  if (Number.isInteger(value) && value >= -(2 ** 63) && value < 2 ** 63) {
    return value >= -32 && value < 128 ? integerBytes(value, 1) : tagged(value < 0 ? 0xd0 : 0xcc, 1, value);
  }
  return Math.fround(value) === value ? `\xca${floatBytes(value, 4)}` : `\xcb${floatBytes(value, 8)}`;
}

function pack(out: TextBuilder, value: Value, depth: number): void {
  if (typeof value === "string") {
    out.add(value.length < 32 ? String.fromCharCode(0xa0 + value.length) : tagged(0xd9, 1, value.length));
    out.add(value);
  } else if (typeof value === "number") out.add(packedNumber(value));
  else if (typeof value === "boolean") out.add(value ? "\xc3" : "\xc2");
  else if (!(value instanceof Table) || depth === MAX_PACKED_DEPTH) out.add("\xc0");
  else {
    const entries = [...value.entries()];
    const count = entries.length;
    const isArray = entries.every(
      ([key]) => typeof key === "number" && Number.isInteger(key) && key >= 1 && key <= count,
    );
    out.add(
      count < 16 ? String.fromCharCode((isArray ? 0x90 : 0x80) + count) : tagged(isArray ? 0xdc : 0xde, 2, count),
    );
    const parts = isArray ? entries.map((_, at) => value.get(at + 1)) : entries.flat();
    for (const part of parts) pack(out, part, depth + 1);
  }
}

class Unpacker {
  constructor(
    private readonly bytes: ByteString,
    public at: number,
  ) {}

  value(depth: number): Value {
    meter.spend(4);
    const tag = this.at < this.bytes.length ? this.bytes.charCodeAt(this.at++) : fail("Missing bytes in input.");
    if (tag < 0x80 || tag >= 0xe0) return (tag << 24) >> 24;
    if (tag < 0xa0) return this.table(tag & 0x0f, tag < 0x90, depth);
    if (tag < 0xc0) return this.take(tag & 0x1f);
    if (tag === 0xc0) return undefined;
    if (tag === 0xc2 || tag === 0xc3) return tag === 0xc3;
    if (tag === 0xca || tag === 0xcb) return floatOf(this.take(tag === 0xca ? 4 : 8));
    // The library reads an unsigned integer of 64 bits as a signed one.
    if (tag >= 0xcc && tag <= 0xd3) return integerOf(this.take(1 << (tag & 3)), tag >= 0xcf);
    if (tag >= 0xdc) return this.table(integerOf(this.take(2 << (tag & 1)), false), tag >= 0xde, depth);
    return tag >= 0xd9 ? this.take(integerOf(this.take(1 << (tag - 0xd9)), false)) : fail("Bad data format in input.");
  }

  private take(count: number): ByteString {
    this.at += count;
    return this.at > this.bytes.length ? fail("Missing bytes in input.") : this.bytes.slice(this.at - count, this.at);
  }

  private table(count: number, isMap: boolean, depth: number): Table {
    if (depth === MAX_UNPACKED_DEPTH) fail("stack overflow (too many nested values in input)");
    const table = new Table();
    const items: Value[] = [];
    for (let i = 0; i < count; i++) {
      if (isMap) rawSet(table, this.value(depth + 1), this.value(depth + 1));
      else items.push(this.value(depth + 1));
    }
    // Where there are holes, `#` depends on how the table grew.
    if (!isMap && !items.includes(undefined)) return new Table(items);
    for (let i = 0; i < items.length; i++) table.set(i + 1, items[i]);
    return table;
  }
}

/** With a limit or an offset, the first result is the next offset, or -1 at the end. */
function unpack(args: Values, limit: number, offset: number): Results {
  const bytes = textArg(args, 0);
  if (offset < 0 || limit < 0) fail(`Invalid request to unpack with offset of ${offset} and limit of ${bytes.length}.`);
  if (offset > bytes.length) fail(`Start offset ${offset} greater than input length ${bytes.length}.`);
  const takesAll = limit === 0 && offset === 0;
  const input = new Unpacker(bytes, offset);
  const values: Value[] = [];
  while (input.at < bytes.length && (takesAll || values.length < limit)) {
    if (values.push(input.value(0)) > MAX_RESULTS) {
      fail("stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)");
    }
  }
  return takesAll ? values : [input.at === bytes.length ? -1 : input.at, ...values];
}

export const cmsgpackFields: Record<string, NativeCode | string> = {
  _NAME: "cmsgpack",
  _VERSION: "lua-cmsgpack 0.4.0",
  pack(args) {
    if (args.length === 0) badArgument(-1, "MessagePack pack needs input.");
    const out = new TextBuilder();
    for (const value of args) pack(out, value, 0);
    return out.text;
  },
  unpack: (args) => unpack(args, 0, 0),
  unpack_limit: (args) => unpack(args, integerArg(args, 1), integerArg(args, 2, 0)),
  unpack_one: (args) => unpack(args, 1, integerArg(args, 1, 0)),
};

const SIZES = new Map(
  Object.entries({ b: 1, B: 1, h: 2, H: 2, i: 4, I: 4, l: 8, L: 8, T: 8, f: 4, d: 8, x: 1, c: 1, s: 0 }),
);
const MAX_INTEGER_BYTES = 32;

interface Field {
  readonly letter: string;
  readonly size: number;
  readonly paddingAt: (offset: number) => number;
  /** Turns big-endian bytes into the field's order, or back. */
  readonly inOrder: (bytes: ByteString) => ByteString;
}

function* fieldsOf(format: ByteString): Generator<Field> {
  let isBigEndian = false;
  let maxAlignment = 1;
  const inOrder = (bytes: ByteString): ByteString => (isBigEndian ? bytes : [...bytes].reverse().join(""));
  for (const [option] of untilZero(format).matchAll(/[ciI!]\d*|./gs)) {
    meter.spend(20);
    const [letter] = option;
    const size = option.length > 1 ? Number(option.slice(1)) : SIZES.get(letter);
    if (size !== undefined && size >= 2 ** 31) fail("integral size overflow");
    if (letter === "!") {
      maxAlignment = size ?? 8;
      if (!Number.isInteger(Math.log2(maxAlignment))) fail(`alignment ${maxAlignment} is not a power of 2`);
    } else if (letter === "<" || letter === ">") isBigEndian = letter === ">";
    else if (size !== undefined) {
      if (letter !== "c" && size > MAX_INTEGER_BYTES)
        fail(`integral size ${size} is larger than limit of ${MAX_INTEGER_BYTES}`);
      const alignment = letter === "c" || size === 0 ? 1 : Math.min(size, maxAlignment);
      yield {
        letter,
        size,
        inOrder,
        paddingAt: (offset) => (alignment - (offset & (alignment - 1))) & (alignment - 1),
      };
    } else if (letter !== " ") badArgument(0, `invalid format option '${letter}'`);
  }
}

const isFloat = (letter: string): boolean => letter === "f" || letter === "d";

function packStruct(given: Values): Value {
  const args = [...given, undefined];
  const out = new TextBuilder();
  let at = 1;
  for (const { letter, size, paddingAt, inOrder } of fieldsOf(textArg(given, 0))) {
    out.add("\0".repeat(paddingAt(out.text.length)));
    if (letter === "x") out.add("\0");
    else if (letter === "c" || letter === "s") {
      const text = textArg(args, at++);
      if (text.length < size) badArgument(at, "string too short");
      out.add(size === 0 ? text : text.slice(0, size));
      if (letter === "s") out.add("\0");
    } else out.add(inOrder((isFloat(letter) ? floatBytes : integerBytes)(numberArg(args, at++), size)));
  }
  return out.text;
}

function unpackStruct(args: Values): Results {
  const format = textArg(args, 0);
  const data = textArg(args, 1);
  const values: Value[] = [];
  let offset = integerArg(args, 2, 1) - 1;
  if (offset === -1) badArgument(2, "offset must be 1 or greater");
  const take = (count: number): ByteString => {
    if (offset < 0 || !(count >= 0 && offset + count <= data.length)) badArgument(1, "data string too short");
    offset += count;
    return data.slice(offset - count, offset);
  };
  for (const { letter, size, paddingAt, inOrder } of fieldsOf(format)) {
    take(paddingAt(offset));
    const bytes = take(size);
    if (values.length > MAX_RESULTS) fail("stack overflow (too many results)");
    if (letter === "s") {
      const end = data.indexOf("\0", offset);
      if (end < 0) fail("unfinished string in data");
      meter.read(end - offset);
      values.push(take(end + 1 - offset).slice(0, -1));
    } else if (letter === "c") {
      values.push(
        size > 0 ? bytes : take(Math.trunc(toNumber(values.pop()) ?? fail("format 'c0' needs a previous size"))),
      );
    } else if (letter !== "x")
      values.push(isFloat(letter) ? floatOf(inOrder(bytes)) : integerOf(inOrder(bytes), letter >= "a"));
  }
  return [...values, offset + 1];
}

export const structFunctions: Record<string, NativeCode> = {
  pack: packStruct,
  size(args) {
    let offset = 0;
    for (const { letter, size, paddingAt } of fieldsOf(textArg(args, 0))) {
      if (letter === "s") badArgument(0, "option 's' has no fixed size");
      if (letter === "c" && size === 0) badArgument(0, "option 'c0' has no fixed size");
      offset += paddingAt(offset) + size;
    }
    return offset;
  },
  unpack: unpackStruct,
};
