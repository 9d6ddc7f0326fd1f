import { UsageError } from "../../base/errors.js";
import {
  type Argument,
  checkOptions,
  entriesOf,
  isObject,
  type Key,
  type Pairs,
  toArgument,
} from "../../store/calls/arguments.js";
import { ask, askWith, type Backend, type Mode, type Result } from "../../store/calls/backend.js";
import * as decode from "../../store/calls/decoders.js";
import {
  areOptions,
  fixed,
  flatten,
  hasWord,
  type Items,
  isSingle,
  MANY,
  type Method,
  type MethodTable,
  method,
  pop,
  variadic,
  wordsOf,
} from "./method.js";

/** An end of a range of scores: a number, which is included and may be infinite, or "(5" to leave 5 out. */
export type ScoreBound = number | `(${number}` | "-inf" | "+inf";

export interface RankOptions {
  /** Counts ranks from the highest score. Default false. */
  rev?: boolean;
}

type AddFlag = "NX" | "XX" | "GT" | "LT" | "CH";
type RangeWord = "BYSCORE" | "BYLEX" | "REV" | "LIMIT" | "WITHSCORES";

/** ZRANGE's own options, such as `"BYSCORE", "LIMIT", 0, 10`. */
type RangeWords = (RangeWord | Lowercase<RangeWord> | number)[];

type Range = [start: Argument, stop: Argument, ...words: RangeWords];
type ScoresInTurn =
  | [first: AddFlag | Lowercase<AddFlag> | number, second: Argument | readonly Argument[], ...more: Items<Argument>]
  | [readonly Argument[]];

/** Ranks count from 0 at the lowest score, and from the other end when negative. */
export interface SortedSetMethods<M extends Mode> {
  /** With ZADD's INCR: gives the new score, or undefined where a flag held it back. */
  zadd(key: Key, ...args: [...AddFlag[], "INCR", number, Argument]): Result<M, number | undefined>;
  /** With any of ZADD's flags, and then scores and members in turn. */
  zadd(key: Key, ...args: ScoresInTurn): Result<M, number>;
  /** Sets the score of one member, or of several. Gives how many are new. */
  zadd(key: Key, ...scores: [score: number, member: Argument] | [scores: Pairs<number>]): Result<M, number>;
  /** Adds to a member's score, which starts at 0. Gives the sum. */
  zincrby(key: Key, step: number, member: Argument): Result<M, number>;
  /** Removes members. Gives how many there were. */
  zrem(key: Key, ...members: Items<Argument>): Result<M, number>;
  /** A member's score, or undefined. */
  zscore(key: Key, member: Argument): Result<M, number | undefined>;
  /** A member's rank with its score as text, or undefined. */
  zrank(key: Key, member: Argument, word: "WITHSCORE"): Result<M, [rank: number, score: string] | undefined>;
  /** A member's rank, or undefined. */
  zrank(key: Key, member: Argument, options?: RankOptions): Result<M, number | undefined>;
  /** How many members the sorted set has. */
  zcard(key: Key): Result<M, number>;
  /** How many members have a score from `min` to `max`. */
  zcount(key: Key, min: ScoreBound, max: ScoreBound): Result<M, number>;
  /** With ZRANGE's own options. After WITHSCORES, each member is followed by its score as text. */
  zrange(key: Key, ...range: Range): Result<M, string[]>;
  /** The members ranked from `start` to `stop`, both included. By default all of them. */
  zrange(key: Key, start?: number, stop?: number, options?: RankOptions): Result<M, string[]>;
  /** With ZRANGE's own options. */
  zrangeWithScores(key: Key, ...range: Range): Result<M, decode.ScoredMember[]>;
  /** Like `zrange`, with the scores. */
  zrangeWithScores(key: Key, start?: number, stop?: number, options?: RankOptions): Result<M, decode.ScoredMember[]>;
  /** The members with a score from `min` to `max`, lowest first. Takes LIMIT and WITHSCORES as `zrange` does. */
  zrangebyscore(key: Key, min: ScoreBound, max: ScoreBound, ...words: RangeWords): Result<M, string[]>;
  /** Removes the members with a score from `min` to `max`. Gives how many. */
  zremrangebyscore(key: Key, min: ScoreBound, max: ScoreBound): Result<M, number>;
  /** Takes up to `count` members, from the lowest score. */
  zpopmin(key: Key, count: number): Result<M, decode.ScoredMember[]>;
  /** Takes the member with the lowest score, or gives undefined. */
  zpopmin(key: Key): Result<M, decode.ScoredMember | undefined>;
  /** Takes up to `count` members, from the highest score. */
  zpopmax(key: Key, count: number): Result<M, decode.ScoredMember[]>;
  /** Takes the member with the highest score, or gives undefined. */
  zpopmax(key: Key): Result<M, decode.ScoredMember | undefined>;
}

function zadd(backend: Backend, given: Argument[]): unknown {
  const isOneMember = given.length === 3 && typeof given[1] === "number" && isSingle(given[2]);
  if (isOneMember) return askWith(backend, "ZADD", given, decode.count);
  const [key, ...args] = given;
  const last: unknown = args.at(-1);
  const endsInPairs = isObject(last) || (Array.isArray(last) && last.some(Array.isArray));
  const scores = endsInPairs ? entriesOf(last as Pairs<number>).flatMap(([member, score]) => [score, member]) : [];
  const flat = endsInPairs ? [...args.slice(0, -1), ...scores] : flatten(args);
  if ((endsInPairs ? scores : flat).length === 0) return 0;
  const flagCount = flat.findIndex(
    (arg) => typeof arg === "number" || !/^(NX|XX|GT|LT|CH|INCR)$/i.test(toArgument(arg)),
  );
  if ((flat.length - flagCount) % 2 === 1)
    throw new UsageError("Expected scores and members in turn, and one is missing.");
  const isIncrement = flagCount > 0 && hasWord(flat.slice(0, flagCount), /^INCR$/i);
  return ask(backend, ["ZADD", key, ...flat], isIncrement ? decode.optionalDouble : decode.count);
}

/** What follows the fixed arguments is RankOptions, or Redis's words. */
function readOrder(rest: Argument[]): { isReversed: boolean; words: Argument[] } {
  if (!areOptions(rest)) return { isReversed: false, words: wordsOf(rest) };
  const [options = {}] = rest as RankOptions[];
  checkOptions(options, ["rev"]);
  return { isReversed: Boolean(options.rev), words: [] };
}

const range = <Value>(decodeRange: decode.Decoder<Value>, ...ownWords: string[]): Method =>
  method(1, MANY, (backend, [key, start = 0, stop = -1, ...rest]) => {
    const { isReversed, words } = readOrder(rest);
    return ask(backend, [isReversed ? "ZREVRANGE" : "ZRANGE", key, start, stop, ...words, ...ownWords], decodeRange);
  });

const firstScoredMember: decode.Decoder<decode.ScoredMember | undefined> = (reply) => decode.scoredMembers(reply).at(0);

export const sortedSetMethods: MethodTable<SortedSetMethods<Mode>> = {
  zadd: method(1, MANY, zadd),
  zincrby: fixed("ZINCRBY", 3, decode.double),
  zrem: variadic("ZREM", 1, flatten, decode.count, () => 0),
  zscore: fixed("ZSCORE", 2, decode.optionalDouble),
  zrank: method(2, 3, (backend, args) => {
    if (args.length === 2) return askWith(backend, "ZRANK", args, decode.optionalCount);
    const [key, member, ...rest] = args;
    const { isReversed, words } = readOrder(rest);
    return ask(backend, [isReversed ? "ZREVRANK" : "ZRANK", key, member, ...words], (reply) =>
      Array.isArray(reply) ? [decode.count(reply[0]), decode.textOrScore(reply[1])] : decode.optionalCount(reply),
    );
  }),
  zcard: fixed("ZCARD", 1, decode.count),
  zcount: fixed("ZCOUNT", 3, decode.count),
  zrange: range(decode.textsOrScores),
  zrangeWithScores: range(decode.scoredMembers, "WITHSCORES"),
  zrangebyscore: method(3, MANY, (backend, [key, min, max, ...words]) =>
    ask(backend, ["ZRANGEBYSCORE", key, min, max, ...wordsOf(words)], decode.textsOrScores),
  ),
  zremrangebyscore: fixed("ZREMRANGEBYSCORE", 3, decode.count),
  zpopmin: pop("ZPOPMIN", firstScoredMember, decode.scoredMembers),
  zpopmax: pop("ZPOPMAX", firstScoredMember, decode.scoredMembers),
};
