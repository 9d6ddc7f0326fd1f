/**
 * Bytes as strings.
 *
 * Inside ebbdb a key, value or argument is a ByteString: one character, 0 to 255, for each byte.
 * Why: ASCII text already is one, so most calls convert nothing; `===` and `<` compare as memcmp does;
 * and V8 makes a short string several times faster than Node makes a Buffer.
 */
import { isUtf8 } from "node:buffer";
import { types } from "node:util";
import { CommandError, UsageError } from "./errors.js";

export type ByteString = string;

/** What the public API takes wherever Redis takes bytes. A string stands for its UTF-8 bytes. */
export type BytesLike = string | Uint8Array;

/** The methods behind `toString` and `write`. Calling them directly skips argument checks that cost as much as the copy. */
export interface RawBuffer extends Buffer {
  latin1Slice(start: number, end: number): string;
  utf8Slice(start: number, end: number): string;
  latin1Write(text: string, offset: number, maxBytes: number): number;
  utf8Write(text: string, offset: number, maxBytes: number): number;
}

/** V8's longest string, which is 24 bytes short of Redis's limit of 512 MiB. */
export const MAX_STRING_BYTES = 2 ** 29 - 24;

const { byteLength: utf8Length } = Buffer;

/** Three times as fast as a regular expression. */
export const isAscii = (text: string): boolean => utf8Length(text) === text.length;

/** Whether it is a Buffer or a Uint8Array. Those of another realm, such as a `vm` context or Jest's, fail `instanceof`. */
export const isBytes = (value: unknown): value is Uint8Array =>
  value instanceof Uint8Array || types.isUint8Array(value);

/** The same memory as a Buffer, with no copy. */
export function rawBuffer(bytes: Uint8Array): RawBuffer {
  return (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)) as RawBuffer;
}

export function toByteString(input: BytesLike): ByteString {
  if (typeof input === "string")
    return isAscii(input) ? input : (bytesOfName(input) ?? toByteString(Buffer.from(input)));
  if (input.length <= MAX_STRING_BYTES) return rawBuffer(input).latin1Slice(0, input.length);
  throw new CommandError(`ERR string exceeds maximum allowed size (${MAX_STRING_BYTES} bytes)`);
}

export const toBuffer = (bytes: ByteString): Buffer => Buffer.from(bytes, "latin1");

/** Decodes UTF-8. Invalid bytes become U+FFFD. */
export const toText = (bytes: ByteString): string => (isAscii(bytes) ? bytes : toBuffer(bytes).toString("utf8"));

/** In a name that is not UTF-8, each byte above 127 is this plus the byte: half a surrogate pair, which no text holds. */
const RAW_BYTE_BASE = 0xdc00;

/** Like `toText`, for a key, field or member. Whatever its bytes, `toByteString` gives them back. */
export function toName(bytes: ByteString): string {
  if (isAscii(bytes)) return bytes;
  const buffer = toBuffer(bytes);
  if (isUtf8(buffer)) return buffer.toString();
  return bytes.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(RAW_BYTE_BASE + byte.charCodeAt(0)));
}

/** The bytes that are not UTF-8 for which `toName` gives this string, if there are such. */
export function bytesOfName(name: string): ByteString | undefined {
  if (name.isWellFormed()) return undefined;
  const bytes = Buffer.from(name, "latin1").toString("latin1"); // Keeps the low byte of each character.
  return toName(bytes) === name ? bytes : undefined;
}

/** The bytes of a key that is not well-formed text. Refuses one that would share them with other keys by accident. */
export function bytesOfKey(key: string): ByteString {
  const bytes = bytesOfName(key);
  if (bytes !== undefined) return bytes;
  throw new UsageError(
    `The key ${JSON.stringify(key.slice(0, 100))} holds half a surrogate pair, as when slice() cuts an emoji. UTF-8 has no bytes for that.`,
  );
}

/** Looked up once, since V8 searches Buffer's large prototype anew at each call. */
const { latin1Write, set } = Buffer.prototype as RawBuffer;

/** Copies a range between two arrays. A loop beats `set` up to about 8 bytes, and up to 48 where that needs a view. */
export function copyBytes(from: Uint8Array, start: number, end: number, to: Uint8Array, at: number): void {
  if (start === 0 && end > 8 && end === from.length) set.call(to, from, at);
  else if (end - start > 48) set.call(to, new Uint8Array(from.buffer, from.byteOffset + start, end - start), at);
  else for (let source = start, target = at; source < end; ) to[target++] = from[source++];
}

/** Writes a ByteString. Below about 16 bytes a loop beats the call into Node. */
export function writeByteString(bytes: ByteString, to: RawBuffer, at: number): void {
  const length = bytes.length;
  if (length > 16) latin1Write.call(to, bytes, at, length);
  else for (let i = 0; i < length; i++) to[at + i] = bytes.charCodeAt(i);
}

const ESCAPES: Record<string, string> = { "\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/** Double-quoted printable ASCII, in the syntax of redis-cli and redis.conf. Safe in a terminal and in a protocol line. */
export function quoteBytes(bytes: ByteString, maxBytes = Number.POSITIVE_INFINITY): string {
  const escaped = bytes
    .slice(0, maxBytes)
    .replace(/[^ -~]|["\\]/g, (char) => ESCAPES[char] ?? `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`);
  return `"${escaped}"${bytes.length > maxBytes ? "..." : ""}`;
}
