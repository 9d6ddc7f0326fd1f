/** Lua's `string`, in the C locale. */
import { type ByteString, isAscii, toBuffer } from "../../../base/bytes.js";
import { fail } from "../lua/code.js";
import { call, index } from "../lua/machine.js";
import { meter, TextBuilder } from "../lua/meter.js";
import { formatMagnitude, isNegative, toInt64, toText } from "../lua/numbers.js";
import {
  firstOf,
  isTrue,
  Native,
  type NativeCode,
  NO_VALUES,
  type Results,
  Table,
  typeOf,
  type Value,
} from "../lua/values.js";
import {
  badArgument,
  int32Arg,
  integerArg,
  MAX_RESULTS,
  numberArg,
  textArg,
  untilZero,
  type Values,
} from "./arguments.js";
import { Matcher, NO_MATCH } from "./patterns.js";

/** A position from 1, where a negative one counts from the end. */
const positionIn = (text: ByteString, given: number): number =>
  given < 0 ? Math.max(given + text.length + 1, 0) : given;

const part = (text: ByteString, first: number, last: number): ByteString =>
  text.slice(Math.max(positionIn(text, first), 1) - 1, positionIn(text, last));

function copiedText(args: Values): ByteString {
  const text = textArg(args, 0);
  meter.reserve(text.length);
  return text;
}

const withCase =
  (change: (text: string) => string, firstLetter: string): NativeCode =>
  (args) => {
    const text = copiedText(args);
    if (isAscii(text)) return change(text);
    const first = firstLetter.charCodeAt(0);
    const bytes = toBuffer(text);
    for (let at = 0; at < bytes.length; at++) if (bytes[at] >= first && bytes[at] < first + 26) bytes[at] ^= 0x20;
    return bytes.toString("latin1");
  };

/** V8's own search can take the product of the two lengths, with no way to stop it. */
const MAX_NEEDLE_BYTES = 32;

function findPlain(text: ByteString, needle: ByteString, from: number): Results {
  const head = needle.slice(0, MAX_NEEDLE_BYTES);
  for (let start = from; ; ) {
    const at = text.indexOf(head, start);
    meter.read((at < 0 ? text.length : at) - start + needle.length);
    if (at < 0) return undefined;
    if (text.startsWith(needle, at)) return [at + 1, at + needle.length];
    start = at + 1;
  }
}

function search(args: Values, givesPlace: boolean): Results {
  const text = textArg(args, 0);
  const pattern = textArg(args, 1);
  const from = Math.min(Math.max(positionIn(text, integerArg(args, 2, 1)) - 1, 0), text.length);
  if (givesPlace && (isTrue(args[3]) || !/^[^\0]*?[$^*+?.([%-]/.test(pattern))) return findPlain(text, pattern, from);
  const matcher = new Matcher(text, pattern);
  const found = matcher.search(from);
  if (found === undefined) return undefined;
  return givesPlace ? [found[0] + 1, found[1], ...matcher.captured()] : matcher.capturedOrWhole(...found);
}

function gmatch(args: Values): Value {
  const matcher = new Matcher(textArg(args, 0), textArg(args, 1), false);
  let from = 0;
  return new Native(() => {
    const found = matcher.search(from);
    if (found === undefined) return NO_VALUES;
    from = Math.max(found[1], found[0] + 1);
    return matcher.capturedOrWhole(...found);
  });
}

function addTemplate(out: TextBuilder, template: ByteString, whole: ByteString, matcher: Matcher): void {
  let at = 0;
  for (let sign = template.indexOf("%"); sign >= 0; sign = template.indexOf("%", at)) {
    const char = template[sign + 1] ?? "\0";
    out.add(template.slice(at, sign));
    if (char < "0" || char > "9") out.add(char);
    else out.add(char === "0" ? whole : String(matcher.capture(Number(char) - 1, whole)));
    at = sign + 2;
  }
  out.add(template.slice(at));
}

function gsub(args: Values): Results {
  const text = textArg(args, 0);
  const matcher = new Matcher(text, textArg(args, 1));
  const [, , replacement] = args;
  const template = toText(replacement);
  const maxCount = int32Arg(args, 3, text.length + 1);
  if (template === undefined && !(replacement instanceof Table) && typeOf(replacement) !== "function") {
    badArgument(2, "string/function/table expected");
  }
  const out = new TextBuilder();
  let count = 0;
  let copiedEnd = 0;
  for (let at = 0; count < maxCount && at <= text.length; ) {
    const end = matcher.matchAt(at);
    if (end !== NO_MATCH) {
      const whole = text.slice(at, end);
      out.add(text.slice(copiedEnd, at));
      if (template !== undefined) addTemplate(out, template, whole, matcher);
      else {
        const value =
          replacement instanceof Table
            ? index(replacement, matcher.capture(0, whole))
            : firstOf(call(replacement, matcher.capturedOrWhole(at, end)));
        out.add(isTrue(value) ? (toText(value) ?? fail(`invalid replacement value (a ${typeOf(value)})`)) : whole);
      }
      copiedEnd = end;
      count++;
    }
    if (matcher.isAnchored) break;
    at = Math.max(end, at + 1);
  }
  out.add(text.slice(copiedEnd));
  return [out.text, count];
}

const QUOTED = new Map(Object.entries({ "\r": "\\r", "\0": "\\000" }));
const BASES = new Map(Object.entries({ d: 10, i: 10, u: 10, o: 8, x: 16, X: 16 }));

/** The sign or the base's mark, and the digits. Zeros that pad go between them. */
function formatNumeric(value: number, letter: string, flags: string, precision: number | undefined): [string, string] {
  const signOf = (isBelowZero: boolean): string =>
    isBelowZero ? "-" : (/\+/.exec(flags) ?? / /.exec(flags) ?? [""])[0];
  const isMarked = flags.includes("#");
  const base = BASES.get(letter);
  if (base === undefined) {
    return [
      signOf(isNegative(value)),
      formatMagnitude(Math.abs(value), letter.toLowerCase(), precision ?? 6, isMarked),
    ];
  }
  const isSigned = letter === "d" || letter === "i";
  const whole = isSigned ? toInt64(value) : BigInt.asUintN(64, toInt64(value >= 2 ** 63 ? value - 2 ** 64 : value));
  const digits = (whole === 0n ? "" : (whole < 0n ? -whole : whole).toString(base)).padStart(precision ?? 1, "0");
  if (isSigned) return [signOf(whole < 0n), digits];
  if (isMarked && base === 8 && digits[0] !== "0") return ["0", digits];
  return [isMarked && base === 16 && whole !== 0n ? "0x" : "", digits];
}

function formatOne(args: Values, at: number, [, flags, widthText, precisionText, letter]: RegExpExecArray): ByteString {
  if (at >= args.length) badArgument(at, "no value");
  if (flags.length > 5) fail("invalid format (repeated flags)");
  if (/\d/.test(letter)) fail("invalid format (width or precision too long)");
  const width = Number(widthText);
  const precision = precisionText === undefined ? undefined : Number(precisionText);
  const padded = (text: string): string => (flags.includes("-") ? text.padEnd(width) : text.padStart(width));
  if (letter === "c") return untilZero(padded(String.fromCharCode(int32Arg(args, at) & 0xff)));
  if (letter === "s" || letter === "q") {
    const text = textArg(args, at);
    if (letter === "s")
      return precision === undefined && text.length >= 100 ? text : padded(untilZero(text).slice(0, precision));
    meter.reserve(text.length * 16);
    return `"${text.replace(/["\\\n\r\0]/g, (char) => QUOTED.get(char) ?? `\\${char}`)}"`;
  }
  if (!/[diouxXeEfgG]/.test(letter)) fail(`invalid option '%${untilZero(letter)}' to 'format'`);
  const value = numberArg(args, at);
  const [sign, digits] = formatNumeric(value, letter, flags, precision);
  const hasZeros =
    /^[^-]*0[^-]*$/.test(flags) && (BASES.has(letter) ? precision === undefined : Number.isFinite(value));
  const text = padded(sign + (hasZeros ? digits.padStart(width - sign.length, "0") : digits));
  return letter < "a" ? text.toUpperCase() : text;
}

function format(args: Values): Value {
  const template = textArg(args, 0);
  const directive = /%([-+ #0]*)(\d{0,2})(?:\.(\d{0,2}))?(.?)/gs;
  const out = new TextBuilder();
  let copiedEnd = 0;
  for (let at = 1, found = directive.exec(template); found !== null; found = directive.exec(template)) {
    out.add(template.slice(copiedEnd, found.index));
    out.add(found[0] === "%%" ? "%" : formatOne(args, at++, found));
    copiedEnd = directive.lastIndex;
  }
  out.add(template.slice(copiedEnd));
  return out.text;
}

export const stringFunctions: Record<string, NativeCode> = {
  byte(args) {
    const text = textArg(args, 0);
    const first = positionIn(text, integerArg(args, 1, 1));
    const bytes = part(text, first, integerArg(args, 2, first));
    if (bytes.length + args.length > MAX_RESULTS) fail("stack overflow (string slice too long)");
    meter.spend(bytes.length);
    return bytes.length === 1 ? bytes.charCodeAt(0) : [...toBuffer(bytes)];
  },
  char(args) {
    const codes = args.map((_, at) => {
      const code = int32Arg(args, at);
      return code === (code & 0xff) ? code : badArgument(at, "invalid value");
    });
    return codes.length === 1 ? String.fromCharCode(codes[0]) : Buffer.from(codes).toString("latin1");
  },
  dump: () => fail("unable to dump given function"),
  find: (args) => search(args, true),
  format,
  gfind: gmatch,
  gmatch,
  gsub,
  len: (args) => textArg(args, 0).length,
  lower: withCase((text) => text.toLowerCase(), "A"),
  match: (args) => search(args, false),
  rep(args) {
    const text = textArg(args, 0);
    const count = Math.max(integerArg(args, 1), 0);
    meter.reserve(text.length * count);
    return text === "" ? "" : text.repeat(count);
  },
  reverse: (args) => toBuffer(copiedText(args)).reverse().toString("latin1"),
  sub: (args) => part(textArg(args, 0), integerArg(args, 1), integerArg(args, 2, -1)),
  upper: withCase((text) => text.toUpperCase(), "a"),
};
