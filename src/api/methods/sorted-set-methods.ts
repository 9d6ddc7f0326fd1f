import { type Argument, checkOptions, entriesOf, type Key, type Pairs } from "../arguments.js";
import * as decode from "../decoders.js";
import type { Mode, Result } from "./key-methods.js";
import { SetMethods } from "./set-methods.js";

/** An end of a range of scores: a number, which is included and may be infinite, or "(5" to leave 5 out. */
export type ScoreBound = number | `(${number}` | "-inf" | "+inf";

export interface RankOptions {
  /** Counts ranks from the highest score. Default false. */
  rev?: boolean;
}

function isReversed(options: RankOptions = {}): boolean {
  checkOptions(options, ["rev"]);
  return Boolean(options.rev);
}

const rangeByRank = (options?: RankOptions): string => (isReversed(options) ? "ZREVRANGE" : "ZRANGE");

/** Ranks count from 0 at the lowest score, and from the other end when negative. */
export abstract class SortedSetMethods<M extends Mode> extends SetMethods<M> {
  /** Sets the score of one member, or of several. Gives how many are new. */
  zadd(key: Key, ...scores: [score: number, member: Argument] | [scores: Pairs<number>]): Result<M, number> {
    const flat = scores.length === 1 ? entriesOf(scores[0]).flatMap(([member, score]) => [score, member]) : scores;
    return this.runUnlessEmpty(["ZADD", key], flat, decode.count, 0);
  }

  /** Adds to a member's score, which starts at 0. Gives the sum. */
  zincrby(key: Key, step: number, member: Argument): Result<M, number> {
    return this.run(["ZINCRBY", key, step, member], decode.double);
  }

  /** Removes members. Gives how many there were. */
  zrem(key: Key, ...members: Argument[]): Result<M, number> {
    return this.runUnlessEmpty(["ZREM", key], members, decode.count, 0);
  }

  /** A member's score, or undefined. */
  zscore(key: Key, member: Argument): Result<M, number | undefined> {
    return this.run(["ZSCORE", key, member], decode.optionalDouble);
  }

  /** A member's rank, or undefined. */
  zrank(key: Key, member: Argument, options?: RankOptions): Result<M, number | undefined> {
    return this.run([isReversed(options) ? "ZREVRANK" : "ZRANK", key, member], decode.optionalCount);
  }

  /** How many members the sorted set has. */
  zcard(key: Key): Result<M, number> {
    return this.run(["ZCARD", key], decode.count);
  }

  /** How many members have a score from `min` to `max`. */
  zcount(key: Key, min: ScoreBound, max: ScoreBound): Result<M, number> {
    return this.run(["ZCOUNT", key, min, max], decode.count);
  }

  /** The members ranked from `start` to `stop`, both included. By default all of them. */
  zrange(key: Key, start = 0, stop = -1, options?: RankOptions): Result<M, string[]> {
    return this.run([rangeByRank(options), key, start, stop], decode.texts);
  }

  /** Like `zrange`, with the scores. */
  zrangeWithScores(key: Key, start = 0, stop = -1, options?: RankOptions): Result<M, decode.ScoredMember[]> {
    return this.run([rangeByRank(options), key, start, stop, "WITHSCORES"], decode.scoredMembers);
  }

  /** The members with a score from `min` to `max`, lowest first. */
  zrangebyscore(key: Key, min: ScoreBound, max: ScoreBound): Result<M, string[]> {
    return this.run(["ZRANGEBYSCORE", key, min, max], decode.texts);
  }

  /** Removes the members with a score from `min` to `max`. Gives how many. */
  zremrangebyscore(key: Key, min: ScoreBound, max: ScoreBound): Result<M, number> {
    return this.run(["ZREMRANGEBYSCORE", key, min, max], decode.count);
  }

  /** Takes the member with the lowest score, or gives undefined. */
  zpopmin(key: Key): Result<M, decode.ScoredMember | undefined> {
    return this.run(["ZPOPMIN", key], (reply) => decode.scoredMembers(reply).at(0));
  }

  /** Takes the member with the highest score, or gives undefined. */
  zpopmax(key: Key): Result<M, decode.ScoredMember | undefined> {
    return this.run(["ZPOPMAX", key], (reply) => decode.scoredMembers(reply).at(0));
  }
}
