/** The library `cjson`. JavaScript's JSON would not do: strings are bytes here, and numbers, escapes and errors differ. */
import { type ByteString, toByteString } from "../../../base/bytes.js";
import { fail } from "../lua/code.js";
import { meter, TextBuilder } from "../lua/meter.js";
import { formatNumber, leadingNumber } from "../lua/numbers.js";
import { type NativeCode, Reference, readOnlyTable, Table, typeOf, type Value } from "../lua/values.js";
import { badArgument, integerArg, textArg, type Values } from "./arguments.js";

const NULL = new (class extends Reference {
  readonly type = "userdata";
})();

/** A script may lower the two depths. It may not raise them, since both recurse on JavaScript's stack. */
const MAX_DEPTH = 1000;

/** Under the name of the function that reads and changes them. */
const DEFAULTS = {
  encode_sparse_array: [false, 2, 10] as [converts: boolean, ratio: number, safeLength: number],
  encode_max_depth: [MAX_DEPTH],
  decode_max_depth: [MAX_DEPTH],
  encode_number_precision: [14],
  encode_keep_buffer: [true],
  encode_invalid_numbers: [false] as [boolean | "null"],
  decode_invalid_numbers: [true],
  decode_array_with_array_mt: [false],
};
type Settings = typeof DEFAULTS;

const SHORT_ESCAPES = Object.entries({ '"': '"', "\\": "\\", "/": "/", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" });
const UNESCAPED = new Map(SHORT_ESCAPES);
const ESCAPED = new Map(SHORT_ESCAPES.map(([letter, char]) => [char, `\\${letter}`]));
const ARRAY_MARK = "__is_cjson_array";

class Encoder extends TextBuilder {
  constructor(private readonly settings: Settings) {
    super();
  }

  value(value: Value, depth: number): void {
    if (typeof value === "string") this.string(value);
    else if (typeof value === "number") this.add(this.number(value));
    else if (value instanceof Table) this.table(value, depth + 1);
    else if (value === undefined || value === NULL) this.add("null");
    else
      this.add(typeof value === "boolean" ? String(value) : fail(`Cannot serialise ${value.type}: type not supported`));
  }

  private string(text: ByteString): void {
    const special = /[^ -~\x80-\xff]|["\\/]/g;
    let at = 0;
    this.add('"');
    for (; special.test(text); at = special.lastIndex) {
      const char = text[special.lastIndex - 1];
      this.add(text.slice(at, special.lastIndex - 1));
      this.add(ESCAPED.get(char) ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
    }
    this.add(text.slice(at));
    this.add('"');
  }

  private number(value: number): string {
    const [invalid] = this.settings.encode_invalid_numbers;
    if (Number.isFinite(value)) return formatNumber(value, this.settings.encode_number_precision[0]);
    if (invalid === false) fail("Cannot serialise number: must not be NaN or Inf");
    return invalid === "null" ? invalid : Number.isNaN(value) ? "nan" : formatNumber(value);
  }

  /** Undefined for a table that is an object. */
  private arrayLengthOf(table: Table): number | undefined {
    if (table.metatable?.get(ARRAY_MARK)) return table.length;
    let length = 0;
    let count = 0;
    for (const [key] of table.entries()) {
      if (typeof key !== "number" || key < 1 || !Number.isInteger(key)) return undefined;
      length = Math.max(length, key);
      count++;
    }
    const [converts, ratio, safeLength] = this.settings.encode_sparse_array;
    if (ratio === 0 || length <= count * ratio || length <= safeLength) return length || undefined;
    return converts ? undefined : fail("Cannot serialise table: excessively sparse array");
  }

  private table(table: Table, depth: number): void {
    if (depth > Math.min(this.settings.encode_max_depth[0], MAX_DEPTH))
      fail(`Cannot serialise, excessive nesting (${depth})`);
    const length = this.arrayLengthOf(table);
    this.add(length === undefined ? "{" : "[");
    if (length === undefined) {
      let separator = "";
      for (const [key, value] of table.entries()) {
        this.add(separator);
        if (typeof key === "string" || typeof key === "number")
          this.string(typeof key === "number" ? this.number(key) : key);
        else fail(`Cannot serialise ${typeOf(key)}: table key must be a number or string`);
        this.add(":");
        this.value(value, depth);
        separator = ",";
      }
    } else {
      for (let at = 1; at <= length; at++) {
        if (at > 1) this.add(",");
        this.value(table.get(at), depth);
      }
    }
    this.add(length === undefined ? "}" : "]");
  }
}

const PUNCTUATION = new Map(
  Object.entries({
    "{": "T_OBJ_BEGIN",
    "}": "T_OBJ_END",
    "[": "T_ARR_BEGIN",
    "]": "T_ARR_END",
    ":": "T_COLON",
    ",": "T_COMMA",
    "": "T_END",
    "\0": "T_END",
  }),
);
const WORDS = new Map<string, Value>(Object.entries({ true: true, false: false, null: NULL }));

class Decoder {
  /** cjson's name for the current token, or what is wrong with it. */
  private token = "";
  private tokenStart = 0;
  /** Undefined unless the token is a whole value. */
  private scalar: Value = undefined;
  private at = 0;

  constructor(
    private readonly text: ByteString,
    private readonly settings: Settings,
  ) {}

  document(): Value {
    if (this.text.length >= 2 && this.text.slice(0, 2).includes("\0"))
      fail("JSON parser does not support UTF-16 or UTF-32");
    this.advance();
    const value = this.value(0);
    if (this.advance() !== "T_END") this.unexpected("the end");
    return value;
  }

  private unexpected(wanted: string): never {
    return fail(`Expected ${wanted} but found ${this.token} at character ${this.tokenStart + 1}`);
  }

  private value(depth: number): Value {
    const isObject = this.token === "T_OBJ_BEGIN";
    if (!isObject && this.token !== "T_ARR_BEGIN") return this.scalar ?? this.unexpected("value");
    if (depth >= Math.min(this.settings.decode_max_depth[0], MAX_DEPTH)) {
      fail(`Found too many nested data structures (${depth + 1}) at character ${this.at}`);
    }
    const table = new Table();
    if (!isObject && this.settings.decode_array_with_array_mt[0])
      table.metatable = readOnlyTable({ [ARRAY_MARK]: true });
    const end = isObject ? "T_OBJ_END" : "T_ARR_END";
    if (this.advance() === end) return table;
    for (let count = 1; ; count++, this.advance()) {
      table.set(isObject ? this.key() : count, this.value(depth + 1));
      const next = this.advance();
      if (next === end) return table;
      if (next !== "T_COMMA") this.unexpected(`comma or ${isObject ? "object" : "array"} end`);
    }
  }

  private key(): Value {
    const key = this.token === "T_STRING" ? this.scalar : this.unexpected("object key string");
    if (this.advance() !== "T_COLON") this.unexpected("colon");
    this.advance();
    return key;
  }

  private take(pattern: RegExp): string | undefined {
    const start = this.at;
    pattern.lastIndex = start;
    if (!pattern.test(this.text)) return undefined;
    this.at = pattern.lastIndex;
    meter.read(this.at - start);
    return this.text.slice(start, this.at);
  }

  private advance(): string {
    meter.spend(4);
    if (this.text.charCodeAt(this.at) <= 0x20) this.take(/[ \t\r\n]*/y);
    this.tokenStart = this.at;
    this.scalar = undefined;
    const char = this.text.charAt(this.at);
    const punctuation = PUNCTUATION.get(char);
    if (punctuation !== undefined) this.at++;
    this.token = punctuation ?? (char === '"' ? this.string() : this.wordOrNumber());
    return this.token;
  }

  private wordOrNumber(): string {
    const word = this.take(/true|false|null/y);
    if (word !== undefined) {
      this.scalar = WORDS.get(word);
      return word === "null" ? "T_NULL" : "T_BOOLEAN";
    }
    const [takesInvalid] = this.settings.decode_invalid_numbers;
    const written = this.take(takesInvalid ? /(?:[-+\d]|inf|nan)[-+.\w]*/iy : /[-\d][-+.\w]*/y);
    if (written === undefined) return "invalid token";
    const number = !takesInvalid && /^-?(?:0[x\d]|inf|nan)/i.test(written) ? undefined : leadingNumber(written);
    if (number === undefined) return "invalid number";
    this.scalar = number[0];
    this.at = this.tokenStart + number[1];
    return "T_NUMBER";
  }

  private string(): string {
    let text = "";
    for (this.at++; ; ) {
      text += this.take(/[^"\\\0]*/y);
      const char = this.text[this.at];
      if (char === '"') break;
      const start = this.at;
      const piece = char === "\\" ? this.escape() : undefined;
      if (piece === undefined) {
        this.tokenStart = start;
        return char === "\\"
          ? `invalid ${this.text[start + 1] === "u" ? "unicode " : ""}escape code`
          : "unexpected end of string";
      }
      text += piece;
    }
    this.at++;
    this.scalar = text;
    return "T_STRING";
  }

  private escape(): ByteString | undefined {
    const units = this.take(/\\u(?:[dD][89abAB][\da-fA-F]{2}\\u)?[\da-fA-F]{4}/y);
    if (units === undefined) return UNESCAPED.get(this.take(/\\./y)?.[1] ?? "");
    const char = JSON.parse(`"${units}"`) as string;
    return char.isWellFormed() ? toByteString(char) : undefined;
  }
}

function settingArg(args: Values, at: number, name: string, old: Value): Value {
  if (args[at] === undefined) return old;
  if (typeof old === "number") {
    const [min, max] = name === "encode_number_precision" ? [1, 14] : [at > 0 ? 0 : 1, 2 ** 31 - 1];
    const value = integerArg(args, at);
    return value >= min && value <= max ? value : badArgument(0, `expected integer between ${min} and ${max}`);
  }
  if (typeof args[at] === "boolean") return args[at];
  const word = textArg(args, at);
  if (word === "null" && name === "encode_invalid_numbers") return word;
  return word === "on" || word === "off" ? word === "on" : badArgument(at, `invalid option '${word.slice(0, 100)}'`);
}

function onlyArg(args: Values): Value {
  return args.length === 1 ? args[0] : badArgument(0, "expected 1 argument");
}

function makeLibrary(state: { settings: Settings }): Table {
  const settingFunctions = Object.keys(DEFAULTS).map((name): [string, NativeCode] => [
    name,
    (args) => {
      const old: Values = state.settings[name as keyof Settings];
      if (args.length > old.length) badArgument(old.length, "found too many arguments");
      const values = old.map((value, at) => settingArg(args, at, name, value));
      state.settings = { ...state.settings, [name]: values };
      return values;
    },
  ]);
  return readOnlyTable({
    ...Object.fromEntries(settingFunctions),
    _NAME: "cjson",
    _VERSION: "2.1.0",
    decode: (args) => new Decoder(textArg([onlyArg(args)], 0), state.settings).document(),
    encode(args) {
      const encoder = new Encoder(state.settings);
      encoder.value(onlyArg(args), 0);
      return encoder.text;
    },
    new: () => makeLibrary({ settings: DEFAULTS }),
    null: NULL,
  });
}

const shared = { settings: DEFAULTS };

export const cjson = makeLibrary(shared);

/** Every cache of the process shares the library, so a script's settings end with it. */
export function resetCjson(): void {
  shared.settings = DEFAULTS;
}
