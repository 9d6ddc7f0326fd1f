/**
 * What the engine knows of the stored form of tags. It is a released format, which docs/design.md describes.
 *
 *   ebb:NAME:KEY        an entry, whose first line ends with its tokens: ebb1 a 0 [["team:7","u3Vx0Qm_1sLp"]]
 *   ebb-tag:TAG         the record of a tag: a sorted set of tokens
 *   ebb-invalidations   the log of recent invalidations
 */
import { type ByteString, type RawBuffer, toByteString } from "../../base/bytes.js";

export const RECORD_PREFIX = "ebb-tag:";
export const INVALIDATIONS_KEY = "ebb-invalidations";

/** A time to use for "never" where Redis needs a number: about 100 years. */
export const FOR_EVER_MS = 3_200_000_000_000;

/** A tag, and the token that its record must still hold. */
export type TagToken = readonly [tag: string, token: string];

export const NO_TOKENS: readonly TagToken[] = [];

export const recordKeyOf = (tag: string): ByteString => RECORD_PREFIX + toByteString(tag);

export interface EntryHeader {
  readonly encoding: string;
  readonly staleMs: number;
  readonly tokens: readonly TagToken[];
  readonly lengthBytes: number;
}

const MAGIC = "ebb1 ";
const [NEWLINE, SPACE, ZERO] = Buffer.from("\n 0");

export function formatHeader(encoding: string, staleMs: number, tokens: readonly TagToken[]): ByteString {
  const tags = tokens.length > 0 ? ` ${toByteString(JSON.stringify(tokens))}` : "";
  return `${MAGIC}${encoding}${staleMs > 0 || tags !== "" ? ` ${staleMs}` : ""}${tags}\n`;
}

const isToken = (each: unknown): boolean =>
  Array.isArray(each) && typeof each[0] === "string" && typeof each[1] === "string";

function parseTokens(json: string): readonly TagToken[] | undefined {
  try {
    const tokens: unknown = JSON.parse(json);
    return Array.isArray(tokens) && tokens.every(isToken) ? tokens : undefined;
  } catch {
    return undefined;
  }
}

/** `ebb1 ENCODING[ STALE_MS[ TOKENS]]\n`. Undefined for bytes that are no entry. */
export function parseHeader(bytes: RawBuffer, start: number, end: number): EntryHeader | undefined {
  let at = start + MAGIC.length + 1;
  if (at >= end) return undefined;
  for (let i = 0; i < MAGIC.length; i++) if (bytes[start + i] !== MAGIC.charCodeAt(i)) return undefined;
  let staleMs = 0;
  let tokens: readonly TagToken[] | undefined = NO_TOKENS;
  if (bytes[at] === SPACE) {
    for (at++; at < end && bytes[at] >= ZERO && bytes[at] <= ZERO + 9; at++) staleMs = staleMs * 10 + bytes[at] - ZERO;
  }
  if (at < end && bytes[at] === SPACE) {
    const tokensAt = at + 1;
    while (at < end && bytes[at] !== NEWLINE) at++;
    tokens = parseTokens(bytes.utf8Slice(tokensAt, at));
  }
  if (tokens === undefined || at >= end || bytes[at] !== NEWLINE) return undefined;
  return { encoding: String.fromCharCode(bytes[start + MAGIC.length]), staleMs, tokens, lengthBytes: at + 1 - start };
}
