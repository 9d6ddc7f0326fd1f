import type { ByteString } from "../base/bytes.js";

const STAR = 0x2a;
const DASH = 0x2d;
const QUESTION_MARK = 0x3f;
const OPEN_BRACKET = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_BRACKET = 0x5d;
const CARET = 0x5e;
const NO_MATCH = -1;

/**
 * Redis's patterns: `*`, `?`, `[a-z]`, `[^a]` and `\x`.
 * Only the last star is ever retried, so no pattern costs more than its length times the text's.
 */
export function matchesGlob(pattern: ByteString, text: ByteString): boolean {
  let patternAt = 0;
  let afterStar = NO_MATCH;
  let retryAt = 0;
  for (let textAt = 0; textAt < text.length; ) {
    if (pattern.charCodeAt(patternAt) === STAR) {
      afterStar = ++patternAt;
      if (afterStar === pattern.length) return true;
      retryAt = textAt;
      continue;
    }
    patternAt = matchOneByte(pattern, patternAt, text.charCodeAt(textAt++));
    if (patternAt !== NO_MATCH) continue;
    if (afterStar === NO_MATCH) return false;
    patternAt = afterStar;
    textAt = ++retryAt;
  }
  while (pattern.charCodeAt(patternAt) === STAR) patternAt++;
  return patternAt >= pattern.length;
}

/** Where the pattern goes on, if its element at `at` takes `byte`. */
function matchOneByte(pattern: ByteString, at: number, byte: number): number {
  if (at >= pattern.length) return NO_MATCH;
  const element = pattern.charCodeAt(at);
  if (element === QUESTION_MARK) return at + 1;
  if (element === OPEN_BRACKET) return matchClass(pattern, at + 1, byte);
  const literalAt = element === BACKSLASH && at + 1 < pattern.length ? at + 1 : at;
  return pattern.charCodeAt(literalAt) === byte ? literalAt + 1 : NO_MATCH;
}

function matchClass(pattern: ByteString, start: number, byte: number): number {
  const negated = pattern.charCodeAt(start) === CARET;
  let found = false;
  let at = negated ? start + 1 : start;
  for (; at < pattern.length && pattern.charCodeAt(at) !== CLOSE_BRACKET; at++) {
    let from = pattern.charCodeAt(at);
    let to = from;
    if (from === BACKSLASH && at + 1 < pattern.length) from = to = pattern.charCodeAt(++at);
    else if (pattern.charCodeAt(at + 1) === DASH && at + 2 < pattern.length) {
      at += 2;
      to = pattern.charCodeAt(at);
    }
    if (byte >= Math.min(from, to) && byte <= Math.max(from, to)) found = true;
  }
  return found === negated ? NO_MATCH : Math.min(at + 1, pattern.length);
}
