/** The sorted-set commands that go by member. */

import type { ByteString } from "../../base/bytes.js";
import { formatShortest } from "../../base/double.js";
import { type Args, type Command, type Handler, keyword, wrongArity } from "../../engine/command-table.js";
import { MAX_KEY_BYTES } from "../../engine/keyspace/key-probe.js";
import type { Session } from "../../engine/session.js";
import { editSortedSet, readSortedSet, type SortedSet } from "../../engine/values/collections/sorted-set.js";
import { DoubleReply, NULL_ARRAY, pairsReply, type Reply } from "../../resp/reply.js";
import { doubleArg, notUnderstood, refusal, syntaxError } from "../arguments.js";
import { parseSampleRequest, pickRanks, readPicks, scanHandler } from "../collections/sampling.js";
import { removeNames } from "../collections/taking.js";
import { growing, reading, writing } from "../declare.js";

const Flag = { NX: 1, XX: 2, GT: 4, LT: 8, CH: 16, INCR: 32 } as const;
const FLAG_BY_NAME = new Map<string, number>(Object.entries(Flag));
const NEEDS_OLD_SCORE = Flag.NX | Flag.XX | Flag.GT | Flag.LT | Flag.INCR;

/** Most calls have no flags, and a score that starts with a digit is told from one without folding its case. */
const flagOf = (arg: string): number | undefined => (arg[0] <= "9" ? undefined : FLAG_BY_NAME.get(keyword(arg)));

function checkFlags(flags: number, argumentCount: number): void {
  if (argumentCount === 0 || argumentCount % 2 === 1) throw syntaxError();
  if (flags & Flag.NX && flags & Flag.XX) throw notUnderstood("XX and NX options at the same time are not compatible");
  const exclusive = flags & (Flag.NX | Flag.GT | Flag.LT);
  if (exclusive & (exclusive - 1)) throw notUnderstood("GT, LT, and/or NX options at the same time are not compatible");
  if (flags & Flag.INCR && argumentCount > 2)
    throw notUnderstood("INCR option supports a single increment-element pair");
}

/** The score to store, or undefined where the flags forbid it. */
function scoreToStore(flags: number, given: number, old: number | undefined): number | undefined {
  if (old === undefined) return flags & Flag.XX ? undefined : given;
  if (flags & Flag.NX) return undefined;
  const score = flags & Flag.INCR ? old + given : given;
  if (Number.isNaN(score)) throw refusal("resulting score is not a number (NaN)");
  return (flags & Flag.GT && score <= old) || (flags & Flag.LT && score >= old) ? undefined : score;
}

function addMembers({ db }: Session, args: Args, impliedFlags: number): Reply {
  let flags = impliedFlags;
  let first = 2;
  for (; first < args.length; first++) {
    const flag = flagOf(args[first]);
    if (flag === undefined) break;
    flags |= flag;
  }
  checkFlags(flags, args.length - first);
  const scores: number[] = [];
  for (let at = first; at < args.length; at += 2) scores.push(doubleArg(args[at]));
  const set = editSortedSet(db, args[1]);
  let added = 0;
  let updated = 0;
  let score: number | undefined;
  for (let i = 0; i < scores.length; i++) {
    const member = args[first + 2 * i + 1];
    score = flags & NEEDS_OLD_SCORE ? scoreToStore(flags, scores[i], set.score(member)) : scores[i];
    if (score === undefined) continue;
    const old = set.set(member, score);
    if (old === undefined) added++;
    else if (old !== score) updated++;
  }
  if (added + updated > 0) set.commit(db, args[1], flags & Flag.INCR ? "zincr" : "zadd");
  if (flags & Flag.INCR) return scoreReply(score);
  return flags & Flag.CH ? added + updated : added;
}

export const zadd: Handler = (session, args) => addMembers(session, args, 0);

/** Puts a result in the place of `key`, and logs it as DEL and ZADD. Returns its size. */
export function storeAndLogMembers(session: Session, key: ByteString, result: SortedSet, event: string): number {
  const { db, engine } = session;
  const zaddArgs = ["ZADD", key];
  for (let rank = 0; engine.effects.isRecording && rank < result.size; rank++) {
    zaddArgs.push(formatShortest(result.scoreAt(rank)), result.nameAt(rank));
  }
  const existed = key.length <= MAX_KEY_BYTES && db.peek(key) !== 0;
  const size = result.replaceKey(db, key, event);
  if (existed) session.logAs(["DEL", key]);
  if (size > 0) session.logAs(zaddArgs);
  return size;
}

const scoreReply = (score: number | undefined): Reply => (score === undefined ? null : new DoubleReply(score));

function zmscore({ db }: Session, args: Args): Reply {
  const set = readSortedSet(db, args[1]);
  return args.slice(2).map((member) => scoreReply(set.score(member)));
}

const zrank =
  (isReverse: boolean): Handler =>
  ({ db }, args) => {
    const withScore = args.length === 4 && keyword(args[3]) === "WITHSCORE";
    if (args.length > 4) throw wrongArity(args[0]);
    if (args.length > 3 && !withScore) throw syntaxError();
    const set = readSortedSet(db, args[1]);
    const rank = set.rankOf(args[2]);
    if (rank === undefined) return withScore ? NULL_ARRAY : null;
    const shownRank = isReverse ? set.size - 1 - rank : rank;
    return withScore ? [shownRank, new DoubleReply(set.scoreAt(rank))] : shownRank;
  };

function zrandmember({ db, engine }: Session, args: Args): Reply {
  const request = args.length === 2 ? undefined : parseSampleRequest(args, "WITHSCORES");
  const set = readSortedSet(db, args[1]);
  const ranks = pickRanks(engine.random, set.size, request?.count ?? -1);
  if (request?.withValues) return pairsReply(readPicks(set, ranks, (rank) => new DoubleReply(set.scoreAt(rank))));
  return request === undefined ? (readPicks(set, ranks)[0] ?? null) : readPicks(set, ranks);
}

const zscan = scanHandler<SortedSet>(
  readSortedSet,
  (set, cursor, { count, matches, withoutValues }, items) =>
    set.scan(cursor, count, (member, score) => {
      if (!matches(member)) return;
      items.push(member);
      if (!withoutValues) items.push(formatShortest(score));
    }),
  "NOSCORES",
);

export const sortedSetCommands: readonly Command[] = [
  growing("ZADD", -4, "Adds members, or changes their scores.", zadd),
  growing("ZINCRBY", 4, "Adds to a member's score.", (session, args) => addMembers(session, args, Flag.INCR)),
  writing("ZREM", -3, "Removes members.", removeNames(editSortedSet, "zrem")),
  reading("ZCARD", 2, "The number of members.", ({ db }, args) => readSortedSet(db, args[1]).size),
  reading("ZSCORE", 3, "A member's score.", ({ db }, args) => scoreReply(readSortedSet(db, args[1]).score(args[2]))),
  reading("ZMSCORE", -3, "The scores of several members.", zmscore),
  reading("ZRANK", -3, "A member's rank, from the lowest score.", zrank(false)),
  reading("ZREVRANK", -3, "A member's rank, from the highest score.", zrank(true)),
  reading("ZRANDMEMBER", -2, "Random members. A negative count, down to -1,000,000, allows repeats.", zrandmember),
  reading("ZSCAN", -3, "Iterates over members. One that is there throughout comes exactly once.", zscan),
];
