/**
 * The bytes of an entry: one line of text, and then the value. This is a released format, which docs/namespaces.md describes.
 *
 *   ebb1 ENCODING[ STALE_MS[ TAGS]]\n
 *
 * No time is in it. An entry is fresh until STALE_MS before its key's deadline, so freshness follows the store's clock.
 */
import { type ByteString, isAscii, isBytes, type RawBuffer, toBuffer, toByteString } from "../base/bytes.js";
import { EbbdbError, messageOf, UsageError } from "../base/errors.js";
import { kindOf } from "../store/calls/arguments.js";
import { pack, unpack } from "./message-pack.js";
import { shapeOf } from "./value-shape.js";

/** Replaces the built-in encoding of values. */
export interface Codec<Value> {
  encode(value: Value): string | Uint8Array;
  /** It is given what `encode` gave: that string, or those bytes as a Buffer. The type lets it be written for either. */
  decode(stored: string & Buffer): Value;
}

/** A tag, and the token that its record must still hold. */
export type TagToken = readonly [tag: string, token: string];

const Encoding = { asciiJson: "a", json: "j", messagePack: "m", codecText: "t", codecBytes: "b" } as const;

export interface Encoded {
  readonly encoding: string;
  readonly bytes: ByteString;
}

export interface StoredEntry {
  readonly encoding: string;
  readonly staleMs: number;
  readonly tokens: readonly TagToken[];
  /** Its own copy: text or bytes, as the encoding has it. */
  readonly payload: string | Buffer;
}

const MAGIC = "ebb1 ";
const ENCODING_AT = MAGIC.length;
const [NEWLINE, SPACE, ZERO] = Buffer.from("\n 0");
const NO_TOKENS: readonly TagToken[] = [];
/** Looked up once, since V8 searches Buffer's large prototype anew at each call. */
const { latin1Slice, utf8Slice } = Buffer.prototype as RawBuffer;

export function encodeValue<Value>(value: Value, codec: Codec<Value> | undefined): Encoded {
  if (value === undefined)
    throw new UsageError("undefined stands for a miss, and cannot be stored. Store null instead.");
  if (codec !== undefined) {
    const encoded: unknown = codec.encode(value);
    if (typeof encoded === "string") return { encoding: Encoding.codecText, bytes: toByteString(encoded) };
    if (isBytes(encoded)) return { encoding: Encoding.codecBytes, bytes: toByteString(encoded) };
    throw new UsageError(`The codec's encode() must give a string or a Uint8Array, and gave ${kindOf(encoded)}.`);
  }
  if (shapeOf(value) === "richer") return { encoding: Encoding.messagePack, bytes: toByteString(pack(value)) };
  const json = JSON.stringify(value);
  return isAscii(json)
    ? { encoding: Encoding.asciiJson, bytes: json }
    : { encoding: Encoding.json, bytes: toByteString(json) };
}

export function formatEntry({ encoding, bytes }: Encoded, staleMs: number, tokens: readonly TagToken[]): ByteString {
  const tags = tokens.length > 0 ? ` ${toByteString(JSON.stringify(tokens))}` : "";
  return `${MAGIC}${encoding}${staleMs > 0 || tags !== "" ? ` ${staleMs}` : ""}${tags}\n${bytes}`;
}

export const badEntry = (cause: unknown): EbbdbError =>
  new EbbdbError("BAD_ENTRY", `The entry cannot be decoded, and counts as a miss: ${messageOf(cause)}`, { cause });

const isToken = (each: unknown): boolean =>
  Array.isArray(each) && typeof each[0] === "string" && typeof each[1] === "string";

function parseTokens(json: string): readonly TagToken[] {
  const tokens: unknown = JSON.parse(json);
  if (Array.isArray(tokens) && tokens.every(isToken)) return tokens;
  throw new SyntaxError("Its tags are not a list of pairs.");
}

/** Reads straight from a range of the engine's memory, so that a plain entry costs one string. Throws for foreign bytes. */
export function parseEntry(bytes: RawBuffer, start: number, end: number): StoredEntry {
  let at = start + ENCODING_AT + 1;
  for (let i = 0; i < ENCODING_AT; i++) {
    if (at >= end || bytes[start + i] !== MAGIC.charCodeAt(i))
      throw new SyntaxError(`It does not begin with "${MAGIC}".`);
  }
  let staleMs = 0;
  let tokens = NO_TOKENS;
  if (bytes[at] === SPACE) {
    for (at++; at < end && bytes[at] >= ZERO && bytes[at] <= ZERO + 9; at++) staleMs = staleMs * 10 + bytes[at] - ZERO;
  }
  if (at < end && bytes[at] === SPACE) {
    const tagsAt = at + 1;
    while (at < end && bytes[at] !== NEWLINE) at++;
    tokens = parseTokens(bytes.utf8Slice(tagsAt, at));
  }
  if (at >= end || bytes[at] !== NEWLINE) throw new SyntaxError("Its first line is malformed.");
  const encoding = String.fromCharCode(bytes[start + ENCODING_AT]);
  return { encoding, staleMs, tokens, payload: payloadOf(encoding, bytes, at + 1, end) };
}

function payloadOf(encoding: string, bytes: RawBuffer, start: number, end: number): string | Buffer {
  if (encoding === Encoding.asciiJson) return latin1Slice.call(bytes, start, end);
  if (encoding === Encoding.json || encoding === Encoding.codecText) return utf8Slice.call(bytes, start, end);
  return Buffer.from(bytes.subarray(start, end));
}

export const parseBytes = (bytes: ByteString): StoredEntry => parseEntry(toBuffer(bytes) as RawBuffer, 0, bytes.length);

/** The tokens that an overwritten or deleted value held. None if it was no entry. */
export function tokensOf(reply: unknown): readonly TagToken[] {
  if (typeof reply !== "string") return NO_TOKENS;
  const lineEnd = reply.indexOf("\n");
  try {
    return lineEnd > ENCODING_AT + 1 ? parseBytes(reply.slice(0, lineEnd + 1)).tokens : NO_TOKENS;
  } catch {
    return NO_TOKENS;
  }
}

/** The value may keep the entry's payload, so decode each entry once. Throws if the bytes are not what they claim. */
export function decodeValue<Value>({ encoding, payload }: StoredEntry, codec: Codec<Value> | undefined): Value {
  if (codec === undefined) {
    if (encoding === Encoding.asciiJson || encoding === Encoding.json) return JSON.parse(payload as string);
    if (encoding === Encoding.messagePack) return unpack(payload as Buffer) as Value;
  } else if (encoding === Encoding.codecText || encoding === Encoding.codecBytes) return codec.decode(payload as never);
  throw new SyntaxError("It was written with another codec.");
}
