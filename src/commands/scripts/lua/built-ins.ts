/** What a library can reach while it loads: the table `redis`, and the methods of strings. Not even `pairs` is there. */
import type { ByteString } from "../../../base/bytes.js";
import { BuiltInTable, doubt, type LuaValue, textOf } from "./values.js";

const LOG_LEVELS = { LOG_DEBUG: 0, LOG_VERBOSE: 1, LOG_NOTICE: 2, LOG_WARNING: 3 };
const MAX_MADE_BYTES = 1024 * 1024;

export const redisTable = (register: (args: LuaValue[]) => void): BuiltInTable =>
  new BuiltInTable("redis", {
    ...LOG_LEVELS,
    log: ([level, ...words]) =>
      words.length > 0 && Object.values(LOG_LEVELS).some((each) => each === level) ? [] : doubt("this redis.log"),
    register_function(args) {
      register(args);
      return [];
    },
  });

const integerOf = (value: LuaValue): number =>
  typeof value === "number" && value === (value | 0) ? value : doubt("using this value as an integer");

/** What becomes of other bytes depends on the server's locale. */
const asciiOf = (text: ByteString): ByteString => (/[\x80-\xff]/.test(text) ? doubt("the case of this text") : text);

function sub(text: ByteString, [from, to = -1]: LuaValue[]): ByteString {
  const [first, last] = [from, to].map(integerOf).map((at) => (at < 0 ? text.length + at + 1 : at));
  return text.slice(Math.max(first, 1) - 1, Math.max(last, 0));
}

function rep(text: ByteString, [times]: LuaValue[]): ByteString {
  const count = Math.max(0, integerOf(times));
  return (text.length + 1) * count <= MAX_MADE_BYTES ? text.repeat(count) : doubt("so long a string");
}

function format(pattern: ByteString, args: LuaValue[]): ByteString {
  let [usedCount, madeBytes] = [0, 0];
  return pattern.replace(/%.?/gs, (directive) => {
    if (directive === "%%") return "%";
    if (directive !== "%s" && directive !== "%d") doubt("a format other than %s and %d");
    const value = args[usedCount++];
    const text = textOf(directive === "%d" ? integerOf(value) : value);
    madeBytes += text.length;
    return madeBytes > MAX_MADE_BYTES || text.includes("\0") ? doubt("formatting this string") : text;
  });
}

const method =
  (run: (text: ByteString, args: LuaValue[]) => LuaValue) =>
  ([text, ...args]: LuaValue[]): LuaValue[] => [run(textOf(text), args)];

const STRING_METHODS = new BuiltInTable("string", {
  format: method(format),
  len: method((text) => text.length),
  lower: method((text) => asciiOf(text).toLowerCase()),
  rep: method(rep),
  sub: method(sub),
  upper: method((text) => asciiOf(text).toUpperCase()),
});

export function fieldOf(table: LuaValue, key: LuaValue): LuaValue {
  if (typeof table === "string") return STRING_METHODS.get(key);
  return table instanceof Map || table instanceof BuiltInTable ? table.get(key) : doubt("indexing this value");
}
