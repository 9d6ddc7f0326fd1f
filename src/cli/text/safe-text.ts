/** Keys and values are other people's bytes. These keep them text in a terminal, in JSON, in CSV and in a page. */
import { isUtf8 } from "node:buffer";
import { type ByteString, isAscii, quoteBytes, toBuffer } from "../../base/bytes.js";

/** Control characters, line separators, and the marks that reverse the direction of text. */
const ACTIVE_CHARACTERS = /[\p{Cc}\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu;
/** What could hide, or pass for a space, inside a key. */
const INVISIBLE = /[\p{C}\u2028\u2029]|[^\P{Zs} ]/u;
const BARE_WORD = /^[!#-&(-[\]-~]+$/;

const unicodeEscape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Shows as an escape whatever a terminal would act on, line ends included. */
export const terminalText = (text: string): string => text.replace(ACTIVE_CHARACTERS, unicodeEscape);

/** The text that the bytes spell, or undefined where they are not UTF-8. */
export function utf8TextOf(bytes: ByteString): string | undefined {
  if (isAscii(bytes)) return bytes;
  const buffer = toBuffer(bytes);
  return isUtf8(buffer) ? buffer.toString("utf8") : undefined;
}

/** A key or argument for people: bare where that is unambiguous, else quoted as redis-cli would take it back. */
export function showBytes(bytes: ByteString, maxBytes = Number.POSITIVE_INFINITY): string {
  if (bytes.length > maxBytes) return showStart(bytes, maxBytes);
  if (BARE_WORD.test(bytes)) return bytes;
  const text = isAscii(bytes) ? undefined : utf8TextOf(bytes);
  if (text === undefined || INVISIBLE.test(text)) return quoteBytes(bytes);
  return /[ "'\\]/.test(text) ? JSON.stringify(text) : text;
}

export const showKey = (db: number | undefined, key: ByteString): string =>
  showBytes(key, 100) + (db === 0 ? "" : ` (db ${db})`);

function showStart(bytes: ByteString, maxBytes: number): string {
  let end = maxBytes;
  while (end > maxBytes - 3 && (bytes.charCodeAt(end) & 0xc0) === 0x80) end--; // Not in the middle of a character.
  const start = showBytes(bytes.slice(0, end));
  return start.startsWith('"') ? `${start}...` : `"${start}"...`;
}

/** A command for people, with long arguments and long lists of them cut short. */
export function showCommand(args: readonly ByteString[], maxArgs = 20, maxBytes = 200): string {
  const shown = args.slice(0, maxArgs).map((arg) => showBytes(arg, maxBytes));
  return shown.join(" ") + (args.length > maxArgs ? ` ... (${args.length - maxArgs} more)` : "");
}

/** JSON on one line that is also safe to print. JSON.stringify alone lets DEL and the C1 controls through. */
export const safeJson = (value: unknown, replacer?: (name: string, value: unknown) => unknown): string =>
  terminalText(JSON.stringify(value, replacer));

/** JSON for the inside of a script element, where any `<` could start the tag that ends it. */
export const scriptJson = (value: unknown): string => safeJson(value).replace(/[<>&]/g, unicodeEscape);

export const htmlText = (text: string): string =>
  terminalText(text).replace(/[<>&"']/g, (char) => `&#${char.charCodeAt(0)};`);

/** One CSV cell. A leading apostrophe keeps a spreadsheet from running the text as a formula. */
export function csvCell(text: string): string {
  const inert = terminalText(/^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|^'/.test(text) ? `'${text}` : text);
  return /[",;]|^ | $/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/** For a path in a command line that we suggest. */
export const shellWord = (text: string): string =>
  /^[\w./:@%+=,-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
