/**
 * The bytes of an entry: one line of text, and then the value. This is a released format, which docs/design.md describes.
 *
 *   ebb1 ENCODING[ STALE_MS[ TOKENS]]\n
 *
 * No time is in it. An entry is fresh until STALE_MS before its key's deadline, so freshness follows the store's clock,
 * also where that is set back.
 */
import { type ByteString, isAscii, isBytes, type RawBuffer, toByteString } from "../base/bytes.js";
import { EbbdbError, messageOf, UsageError } from "../base/errors.js";
import { formatHeader, parseHeader, type TagToken } from "../engine/tags/records.js";
import { kindOf } from "../store/calls/arguments.js";
import * as lazyMessagePack from "./message-pack.js";
import { plainFormOf } from "./values.js";

/** Replaces the built-in encoding of values. */
export interface Codec<Value> {
  encode(value: Value): string | Uint8Array;
  /** It is given what `encode` gave: that string, or those bytes as a Buffer. The type lets it be written for either. */
  decode(stored: string & Buffer): Value;
}

export const Encoding = {
  asciiJson: "a",
  json: "j",
  messagePack: "m",
  codecText: "t",
  codecBytes: "b",
  /** No value: a client of a Redis server is loading one. */
  marker: "l",
} as const;

export interface Encoded {
  readonly encoding: string;
  readonly bytes: ByteString;
}

export interface StoredEntry extends Encoded {
  readonly staleMs: number;
  readonly tokens: readonly TagToken[];
}

export function encodeValue<Value>(value: Value, codec: Codec<Value> | undefined): Encoded {
  if (codec !== undefined && value !== undefined) {
    const encoded: unknown = codec.encode(value);
    if (isBytes(encoded)) return { encoding: Encoding.codecBytes, bytes: toByteString(encoded) };
    if (typeof encoded !== "string") {
      throw new UsageError(`The codec's encode() must give a string or a Uint8Array, and gave ${kindOf(encoded)}.`);
    }
    if (encoded.isWellFormed()) return { encoding: Encoding.codecText, bytes: toByteString(encoded) };
    throw new UsageError("The codec's encode() gave a string with half a surrogate pair. UTF-8 has no bytes for that.");
  }
  const { plain, isJson } = plainFormOf(value);
  if (plain === undefined)
    throw new UsageError("undefined stands for a miss, and cannot be stored. Store null instead.");
  if (!isJson) return { encoding: Encoding.messagePack, bytes: toByteString(lazyMessagePack.pack(plain)) };
  const json = toJsonText(plain);
  return isAscii(json)
    ? { encoding: Encoding.asciiJson, bytes: json }
    : { encoding: Encoding.json, bytes: toByteString(json) };
}

function toJsonText(plain: unknown): string {
  try {
    return JSON.stringify(plain);
  } catch (error) {
    throw new UsageError(`The value is too large for one entry, which holds up to 512 MiB: ${messageOf(error)}`);
  }
}

export const formatEntry = ({ encoding, bytes }: Encoded, staleMs: number, tokens: readonly TagToken[]): ByteString =>
  formatHeader(encoding, staleMs, tokens) + bytes;

export const badEntry = (cause: unknown): EbbdbError =>
  new EbbdbError("BAD_ENTRY", `The entry cannot be decoded, and counts as a miss: ${messageOf(cause)}`, { cause });

/** Undefined for bytes that are no entry. */
export function parseEntry(all: ByteString): StoredEntry | undefined {
  const line = Buffer.from(all.slice(0, all.indexOf("\n") + 1), "latin1") as RawBuffer;
  const header = parseHeader(line, 0, line.length);
  if (header === undefined) return undefined;
  return { encoding: header.encoding, bytes: all.slice(line.length), staleMs: header.staleMs, tokens: header.tokens };
}

/** Each call gives a value of its own. Throws if the bytes are not what they claim. */
export function decodeValue<Value>({ encoding, bytes }: Encoded, codec: Codec<Value> | undefined): Value {
  if (codec === undefined && encoding === Encoding.asciiJson) return JSON.parse(bytes);
  const buffer = Buffer.from(bytes, "latin1");
  if (codec === undefined) {
    if (encoding === Encoding.json) return JSON.parse(buffer.toString());
    if (encoding === Encoding.messagePack) return lazyMessagePack.unpack(buffer) as Value;
  } else if (encoding === Encoding.codecText) return codec.decode(buffer.toString() as never);
  else if (encoding === Encoding.codecBytes) return codec.decode(buffer as never);
  throw new SyntaxError("It was written with another codec.");
}
