/** Lua's patterns. They backtrack, so a pattern can take for ever, and each step of the search goes to the meter. */
import type { ByteString } from "../../../base/bytes.js";
import { fail } from "../lua/code.js";
import { meter } from "../lua/meter.js";
import type { Value } from "../lua/values.js";
import { untilZero } from "./arguments.js";

export const NO_MATCH = -1;
const MAX_CAPTURES = 32;
const MAX_DEPTH = 1000;
/** In place of a capture's end. */
const OPEN = -1;
const POSITION = -2;

/** For each letter that names a class, in either case, whether each byte belongs to it. */
const CLASSES = new Map(
  Object.entries({
    a: /[a-z]/i,
    c: /[^ -~\x80-\xff]/,
    d: /\d/,
    l: /[a-z]/,
    p: /[!-/:-@[-`{-~]/,
    s: /[\t-\r ]/,
    u: /[A-Z]/,
    w: /[a-z\d]/i,
    x: /[\da-f]/i,
    z: /\0/,
  }).flatMap(([letter, members]) => {
    const isMember = Array.from({ length: 256 }, (_, byte) => members.test(String.fromCharCode(byte)));
    return [
      [letter, isMember],
      [letter.toUpperCase(), isMember.map((is) => !is)],
    ] as const;
  }),
);

const isInClass = (byte: number, letter: string): boolean =>
  CLASSES.get(letter)?.[byte] ?? letter.charCodeAt(0) === byte;

export class Matcher {
  readonly isAnchored: boolean;
  private readonly pattern: ByteString;
  private readonly captures: { readonly start: number; end: number }[] = [];

  constructor(
    private readonly subject: ByteString,
    pattern: ByteString,
    takesAnchor = true,
  ) {
    meter.read(pattern.length);
    this.pattern = pattern.includes("\0") ? untilZero(pattern) : pattern;
    this.isAnchored = takesAnchor && pattern[0] === "^";
  }

  /** Where the match that starts at `start` ends, or NO_MATCH. */
  matchAt(start: number): number {
    if (this.captures.length > 0) this.captures.length = 0;
    return this.match(start, this.isAnchored ? 1 : 0, 0);
  }

  /** The first match from `from` on. */
  search(from: number): [start: number, end: number] | undefined {
    for (let start = from; start <= this.subject.length; start++) {
      const end = this.matchAt(start);
      if (end !== NO_MATCH) return [start, end];
      if (this.isAnchored) break;
    }
    return undefined;
  }

  /** Of the last match. */
  captured(): Value[] {
    return this.captures.map((_, index) => this.capture(index, ""));
  }

  capturedOrWhole(start: number, end: number): Value[] {
    return this.captures.length === 0 ? [this.subject.slice(start, end)] : this.captured();
  }

  /** Where the pattern has no captures, the whole match is the first. */
  capture(index: number, whole: ByteString): ByteString | number {
    if (index >= this.captures.length) return index === 0 ? whole : fail("invalid capture index");
    const { start, end } = this.captures[index];
    if (end === OPEN) fail("unfinished capture");
    return end === POSITION ? start + 1 : this.subject.slice(start, end);
  }

  /** `at` is a place in the subject, and `item` one in the pattern. */
  private match(start: number, firstItem: number, depth: number): number {
    const { subject, pattern } = this;
    if (depth > MAX_DEPTH) fail("pattern too complex");
    for (let at = start, item = firstItem; at !== NO_MATCH; ) {
      meter.spend(1);
      if (item === pattern.length) return at;
      const char = pattern[item];
      const escaped = char === "%" ? pattern.charAt(item + 1) : "";
      if (char === "(") return this.openCapture(at, item + 1, depth + 1);
      if (char === ")") return this.closeCapture(at, item + 1, depth + 1);
      if (char === "$" && item + 1 === pattern.length) return at === subject.length ? at : NO_MATCH;
      if (escaped === "b") {
        at = this.balancedEnd(at, item + 2);
        item += 4;
      } else if (escaped === "f") {
        const set = item + 2;
        if (pattern[set] !== "[") fail("missing '[' after '%f' in pattern");
        item = this.itemEnd(set);
        const isBefore = this.isInSet(subject.charCodeAt(at - 1) || 0, set, item);
        if (isBefore || !this.isInSet(subject.charCodeAt(at) || 0, set, item)) return NO_MATCH;
      } else if (escaped >= "0" && escaped <= "9") {
        at = this.repeatedEnd(at, Number(escaped) - 1);
        item += 2;
      } else {
        const end = this.itemEnd(item);
        const suffix = pattern.charAt(end);
        if (suffix === "*" || suffix === "+" || suffix === "-") return this.matchMany(at, item, end, depth + 1);
        const fits = this.fits(at, item, end);
        if (suffix === "?") {
          const found = fits ? this.match(at + 1, end + 1, depth + 1) : NO_MATCH;
          if (found !== NO_MATCH) return found;
          item = end + 1;
        } else {
          at = fits ? at + 1 : NO_MATCH;
          item = end;
        }
      }
    }
    return NO_MATCH;
  }

  private matchMany(start: number, item: number, end: number, depth: number): number {
    const suffix = this.pattern[end];
    let at = start;
    if (suffix !== "-") while (this.fits(at, item, end)) at++;
    while (at >= (suffix === "+" ? start + 1 : start)) {
      const found = this.match(at, end + 1, depth);
      if (found !== NO_MATCH || (suffix === "-" && !this.fits(at, item, end))) return found;
      at += suffix === "-" ? 1 : -1;
    }
    return NO_MATCH;
  }

  private openCapture(at: number, item: number, depth: number): number {
    const isPosition = this.pattern[item] === ")";
    if (this.captures.push({ start: at, end: isPosition ? POSITION : OPEN }) > MAX_CAPTURES) fail("too many captures");
    const found = this.match(at, isPosition ? item + 1 : item, depth);
    if (found === NO_MATCH) this.captures.pop();
    return found;
  }

  private closeCapture(at: number, item: number, depth: number): number {
    const capture = this.captures.findLast(({ end }) => end === OPEN) ?? fail("invalid pattern capture");
    capture.end = at;
    const found = this.match(at, item, depth);
    if (found === NO_MATCH) capture.end = OPEN;
    return found;
  }

  private repeatedEnd(at: number, index: number): number {
    const { start, end } = this.captures[index] ?? { end: OPEN };
    if (end === OPEN) fail("invalid capture index");
    if (end === POSITION) return NO_MATCH;
    meter.read(end - start);
    return this.subject.startsWith(this.subject.slice(start, end), at) ? at + end - start : NO_MATCH;
  }

  private balancedEnd(start: number, item: number): number {
    const { subject, pattern } = this;
    if (item + 1 >= pattern.length) fail("unbalanced pattern");
    if (subject[start] !== pattern[item]) return NO_MATCH;
    for (let at = start + 1, open = 1; at < subject.length; at++) {
      meter.spend(1);
      if (subject[at] === pattern[item + 1]) open--;
      else if (subject[at] === pattern[item]) open++;
      if (open === 0) return at + 1;
    }
    return NO_MATCH;
  }

  /** The end of the one character, class or set that starts at `item`. */
  private itemEnd(item: number): number {
    const { pattern } = this;
    if (pattern[item] === "%") return item + 1 < pattern.length ? item + 2 : fail("malformed pattern (ends with '%')");
    if (pattern[item] !== "[") return item + 1;
    let at = pattern[item + 1] === "^" ? item + 2 : item + 1;
    do {
      if (at >= pattern.length) fail("malformed pattern (missing ']')");
      at += pattern[at] === "%" ? 2 : 1;
    } while (pattern[at] !== "]");
    meter.spend(at - item);
    return at + 1;
  }

  private fits(at: number, item: number, end: number): boolean {
    if (at >= this.subject.length) return false;
    meter.spend(end - item);
    const byte = this.subject.charCodeAt(at);
    const char = this.pattern[item];
    if (char === "%") return isInClass(byte, this.pattern[item + 1]);
    return char === "[" ? this.isInSet(byte, item, end) : char === "." || char.charCodeAt(0) === byte;
  }

  private isInSet(byte: number, set: number, end: number): boolean {
    const { pattern } = this;
    const isNegated = pattern[set + 1] === "^";
    for (let at = set + (isNegated ? 2 : 1); at < end - 1; at++) {
      let isIn: boolean;
      if (pattern[at] === "%") isIn = isInClass(byte, pattern[++at]);
      else if (pattern[at + 1] === "-" && at + 2 < end - 1) {
        isIn = pattern.charCodeAt(at) <= byte && byte <= pattern.charCodeAt(at + 2);
        at += 2;
      } else isIn = pattern.charCodeAt(at) === byte;
      if (isIn) return !isNegated;
    }
    return isNegated;
  }
}
