/** From the ranges that commands name, by index, score or name, to ranks. */
import type { ByteString } from "../../base/bytes.js";
import { parseDouble } from "../../base/double.js";
import type { SortedSet } from "../../engine/values/collections/sorted-set.js";
import { integerArg, notUnderstood } from "../arguments.js";

/** `end` is not included, and is never before `start`. */
export interface RankRange {
  readonly start: number;
  readonly end: number;
}

/** Finds a parsed range in a sorted set. `isReverse` says from which end the caller will read it. */
export type RangeFinder = (set: SortedSet, isReverse: boolean) => RankRange;
export type RangeParser = (min: ByteString, max: ByteString) => RangeFinder;

const between = (start: number, end: number): RankRange => ({ start, end: Math.max(start, end) });

/** Both indexes are included, and count from the end when negative. */
export function clampIndexes(first: number, last: number, size: number): RankRange {
  const start = first < 0 ? Math.max(0, size + first) : Math.min(first, size);
  return between(start, last < 0 ? size + last + 1 : Math.min(last + 1, size));
}

/** Applies LIMIT, counting from the end at which reading starts. A negative count is no limit. */
export function limitRange(range: RankRange, offset: number, count: number, isReverse: boolean): RankRange {
  const size = range.end - range.start;
  const skipped = offset < 0 ? size : Math.min(offset, size);
  const taken = count < 0 ? size - skipped : Math.min(count, size - skipped);
  const start = isReverse ? range.end - skipped - taken : range.start + skipped;
  return { start, end: start + taken };
}

export const parseIndexRange: RangeParser = (min, max) => {
  const first = integerArg(min);
  const last = integerArg(max);
  return ({ size }, isReverse) => {
    const range = clampIndexes(first, last, size);
    return isReverse ? { start: size - range.end, end: size - range.start } : range;
  };
};

/** The number that C's strtod reads: the text ends at a NUL, may start with spaces, and is 0 when empty. */
export const numberTextOf = (text: ByteString): string =>
  text.replace(/\0.*/s, "").replace(/^[ \t-\r]+(?=[^ \t-\r])/, "") || "0";

/** Unlike a score, a bound may overflow to infinity or underflow to 0. */
function scoreBound(arg: ByteString): number {
  const given = arg[0] === "(" ? arg.slice(1) : arg;
  const exact = parseDouble(given);
  if (exact !== undefined) return exact;
  const text = numberTextOf(given);
  const score = parseDouble(text) ?? (/^[-+.\de]+$/i.test(text) ? Number(text) : Number.NaN);
  if (Number.isNaN(score)) throw notUnderstood("min or max is not a float");
  return score;
}

export const parseScoreRange: RangeParser = (min, max) => {
  const low = scoreBound(min);
  const high = scoreBound(max);
  return (set) =>
    between(
      min[0] === "(" ? set.countUpTo(low) : set.countBelow(low),
      max[0] === "(" ? set.countBelow(high) : set.countUpTo(high),
    );
};

/** The first name on the upper side of a bound, or undefined if there is none. The name right after x is x and a NUL. */
function nameAbove(arg: ByteString, markThatPassesName: "(" | "["): ByteString | undefined {
  if (arg[0] === "(" || arg[0] === "[") return arg[0] === markThatPassesName ? `${arg.slice(1)}\0` : arg.slice(1);
  if (!/^[-+](?:\0|$)/.test(arg)) throw notUnderstood("min or max not valid string range item");
  return arg[0] === "-" ? "" : undefined;
}

export const parseLexRange: RangeParser = (min, max) => {
  const from = nameAbove(min, "(");
  const upTo = nameAbove(max, "[");
  return (set, isReverse) => {
    if (set.size === 0 || from === undefined) return between(0, 0);
    if (!set.hasEqualScores) return walkLexRange(set, from, upTo, isReverse);
    const score = set.scoreAt(0);
    return between(set.countBefore(score, from), set.countBefore(score, upTo));
  };
};

/**
 * With unequal scores the names are not in order, and Redis leaves the result unspecified. This is what it does in a
 * small sorted set, so that its logs replay alike: from the first name inside the near bound, on to the far bound.
 */
function walkLexRange(set: SortedSet, from: ByteString, upTo: ByteString | undefined, isReverse: boolean): RankRange {
  const reachesMin = (rank: number): boolean => set.nameAt(rank) >= from;
  const staysInMax = (rank: number): boolean => upTo === undefined || set.nameAt(rank) < upTo;
  if (!reachesMin(set.size - 1) || !staysInMax(0)) return between(0, 0);
  let start = 0;
  let end = set.size;
  if (isReverse) {
    while (!staysInMax(end - 1)) end--;
    for (start = end; start > 0 && reachesMin(start - 1); ) start--;
  } else {
    while (!reachesMin(start)) start++;
    for (end = start; end < set.size && staysInMax(end); ) end++;
  }
  return { start, end };
}
