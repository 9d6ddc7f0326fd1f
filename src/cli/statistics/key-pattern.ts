/** Tells the ids in a key's segment from its words, so that keys of one kind fall together. */
import type { ByteString } from "../../base/bytes.js";

export const ANY_ID = "*";

const MAX_SEGMENT_BYTES = 100;
const NUMBER_OR_HEX = /^(?:[\d.-]+|(?=\D*\d)[\da-f-]{8,})$/i;
const TOKEN_OR_ADDRESS = /^(?:(?=\D*\d)[\w+/=-]{20,}|[^@]+@[^@]+)$/;
/** As people write one: page, PAGE, pageCache or v2. The letters of a random token seldom pass. */
const WORD = String.raw`(?:[A-Z]?[a-z]+(?:[A-Z][a-z]{2,})*|[A-Z]+)\d?`;
const JOINT = "[-_./|#=~ ]";
const LEADING_WORDS = new RegExp(`^${JOINT}*(?:${WORD}${JOINT}+)+`);
const NUMBER_THEN_WORDS = new RegExp(String.raw`^(?:\d+|[\da-fA-F-]{8,})((?:${JOINT}${WORD})*)$`);
const NUMBERED_WORD = /^([A-Za-z]{2,})\d+$/;

/** The segment with `*` for its id: `*`, `cache_page_*` or `user_*_cart`. Undefined where it has none. */
export function patternOf(segment: ByteString, isLast: boolean): ByteString | undefined {
  if (NUMBER_OR_HEX.test(segment)) return ANY_ID;
  const isLong = segment.length > MAX_SEGMENT_BYTES;
  if (!isLong && !/[\d@]/.test(segment)) return undefined;
  if (!isLong && /[{}]/.test(segment)) {
    // The braces of a Cluster's hash tag may stand anywhere, and around an id of any shape.
    const pattern = segment.replace(/[^{}]+/g, (part) => patternOf(part, isLast) ?? part);
    return pattern === segment ? undefined : pattern;
  }
  const words = LEADING_WORDS.exec(segment.slice(0, MAX_SEGMENT_BYTES))?.[0] ?? "";
  const rest = segment.slice(words.length);
  if (isLong) return words + ANY_ID;
  if (rest.includes("@")) return TOKEN_OR_ADDRESS.test(rest) ? ANY_ID : undefined;
  const laterWords = NUMBER_OR_HEX.test(rest) ? "" : NUMBER_THEN_WORDS.exec(rest)?.[1];
  if (laterWords !== undefined) return words + ANY_ID + laterWords;
  // In the middle of a key, such a word is more often a name, like oauth2.
  const word = isLast ? NUMBERED_WORD.exec(rest)?.[1] : undefined;
  if (word !== undefined) return words + word + ANY_ID;
  const isRandom = rest.length >= 8 && /\d.*[A-Za-z].*\d/.test(rest);
  return TOKEN_OR_ADDRESS.test(rest) || (words !== "" && isRandom) ? words + ANY_ID : undefined;
}

/** For a segment such as `u17` or `v2`, whose digits are an id only if it has many siblings of this pattern. */
export const numberedPatternOf = (segment: ByteString): ByteString | undefined =>
  /\d/.test(segment) ? segment.replace(/\d+/g, ANY_ID) : undefined;
