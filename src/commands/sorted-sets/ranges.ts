/**
 * Reading, counting, storing, removing and popping ranges of a sorted set.
 * Where scores differ, a lexical range is not the same on every server, so a write that uses one is logged by rank.
 */
import type { ByteString } from "../../base/bytes.js";
import { type Args, type Command, type Handler, keyword, TWO_KEYS } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import { editSortedSet, readSortedSet, SortedSet } from "../../engine/values/collections/sorted-set.js";
import { DoubleReply, inPairs, pairsReply, type Reply } from "../../resp/reply.js";
import { integerArg, nonNegativeArg, notUnderstood, syntaxError } from "../arguments.js";
import {
  limitRange,
  parseIndexRange,
  parseLexRange,
  parseScoreRange,
  type RangeFinder,
  type RangeParser,
  type RankRange,
} from "../collections/ranges.js";
import { blockingPop, multiPops, type PopFromKey } from "../collections/taking.js";
import { reading, storing, writing } from "../declare.js";

export function readRanks(set: SortedSet, { start, end }: RankRange, isReverse: boolean, withScores: boolean): Reply[] {
  const members = set.read(start, end);
  if (isReverse) members.reverse();
  if (!withScores) return members;
  const items: Reply[] = [];
  for (let i = 0; i < members.length; i++) {
    items.push(members[i], new DoubleReply(set.scoreAt(isReverse ? end - 1 - i : start + i)));
  }
  return items;
}

/** What the older commands fix by their name, and ZRANGE takes as options. */
interface RangeForm {
  readonly parser?: RangeParser;
  readonly isReverse?: boolean;
}

class RangeQuery {
  readonly isReverse: boolean;
  readonly isLexical: boolean;
  readonly withScores: boolean = false;
  private readonly offset: number = 0;
  private readonly count: number = -1;
  private readonly find: RangeFinder;

  /** Reads `min max [options]` after the key at `keyAt`. Only a query whose key comes first may ask for scores. */
  constructor(args: Args, keyAt: number, { parser, isReverse }: RangeForm) {
    for (let at = keyAt + 3; at < args.length; at++) {
      const option = keyword(args[at]);
      if (option === "WITHSCORES" && keyAt === 1) this.withScores = true;
      else if (option === "LIMIT" && at + 2 < args.length) {
        this.offset = integerArg(args[++at]);
        this.count = integerArg(args[++at]);
      } else if (option === "REV" && isReverse === undefined) isReverse = true;
      else if (option === "BYSCORE" && parser === undefined) parser = parseScoreRange;
      else if (option === "BYLEX" && parser === undefined) parser = parseLexRange;
      else throw syntaxError();
    }
    this.isReverse = isReverse ?? false;
    this.isLexical = parser === parseLexRange;
    if (parser === undefined || parser === parseIndexRange) {
      if (this.count !== -1)
        throw notUnderstood("syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX");
      this.offset = 0;
      this.find = parseIndexRange(args[keyAt + 1], args[keyAt + 2]);
      return;
    }
    if (this.withScores && this.isLexical) {
      throw notUnderstood("syntax error, WITHSCORES not supported in combination with BYLEX");
    }
    this.find = isReverse ? parser(args[keyAt + 2], args[keyAt + 1]) : parser(args[keyAt + 1], args[keyAt + 2]);
  }

  ranksIn(set: SortedSet): RankRange {
    return limitRange(this.find(set, this.isReverse), this.offset, this.count, this.isReverse);
  }
}

const zrange =
  (parser?: RangeParser, isReverse?: boolean): Handler =>
  ({ db }, args) => {
    const query = new RangeQuery(args, 1, { parser, isReverse });
    const set = readSortedSet(db, args[1]);
    const items = readRanks(set, query.ranksIn(set), query.isReverse, query.withScores);
    return query.withScores ? pairsReply(items) : items;
  };

function zrangestore(session: Session, args: Args): Reply {
  const { db, engine } = session;
  const query = new RangeQuery(args, 2, {});
  const source = readSortedSet(db, args[2]);
  const { start, end } = query.ranksIn(source);
  const logsRanks = query.isLexical && !source.hasEqualScores;
  const result = new SortedSet(engine);
  for (let rank = start; rank < end; rank++) result.set(source.nameAt(rank), source.scoreAt(rank));
  result.replaceKey(db, args[1], "zrangestore");
  if (logsRanks) {
    session.logAs(start === end ? ["DEL", args[1]] : ["ZRANGESTORE", args[1], args[2], String(start), String(end - 1)]);
  }
  return end - start;
}

const zcount =
  (parse: RangeParser): Handler =>
  ({ db }, args) => {
    const { start, end } = parse(args[2], args[3])(readSortedSet(db, args[1]), false);
    return end - start;
  };

const zremrange =
  (parse: RangeParser, event: string): Handler =>
  (session, args) => {
    const find = parse(args[2], args[3]);
    const set = editSortedSet(session.db, args[1]);
    const { start, end } = find(set, false);
    if (start === end) return 0;
    if (parse === parseLexRange && !set.hasEqualScores) {
      session.logAs(["ZREMRANGEBYRANK", args[1], String(start), String(end - 1)]);
    }
    set.removeRanks(start, end);
    set.commit(session.db, args[1], event);
    return end - start;
  };

type End = "MIN" | "MAX";

function endArg(arg: ByteString): End {
  const end = keyword(arg);
  if (end !== "MIN" && end !== "MAX") throw syntaxError();
  return end;
}

/** Members and scores by turns. */
function popMembers({ db }: Session, key: ByteString, end: End, count: number): Reply[] {
  const set = editSortedSet(db, key);
  const range = limitRange({ start: 0, end: set.size }, 0, count, end === "MAX");
  const items = readRanks(set, range, end === "MAX", true);
  if (items.length === 0) return items;
  set.removeRanks(range.start, range.end);
  set.commit(db, key, end === "MAX" ? "zpopmax" : "zpopmin");
  return items;
}

const zpop =
  (end: End): Handler =>
  (session, args) => {
    if (args.length > 3) throw syntaxError();
    if (args.length === 2) return popMembers(session, args[1], end, 1);
    return pairsReply(popMembers(session, args[1], end, nonNegativeArg(args[2])));
  };

/** For the pops that choose among keys. With no count, the one member is not in an array. */
const popWithKey =
  (end: End, count?: number): PopFromKey =>
  (session, key) => {
    const items = popMembers(session, key, end, count ?? 1);
    if (items.length === 0) return undefined;
    session.logAs([`ZPOP${end}`, key, ...(count === undefined ? [] : [String(items.length / 2)])]);
    return count === undefined ? [key, ...items] : [key, inPairs(items)];
  };

export const sortedSetRangeCommands: readonly Command[] = [
  reading("ZRANGE", -4, "The members in a range of ranks, scores or names.", zrange()),
  reading("ZREVRANGE", -4, "The members in a range of ranks, highest first.", zrange(parseIndexRange, true)),
  reading("ZRANGEBYSCORE", -4, "The members in a range of scores.", zrange(parseScoreRange, false)),
  reading("ZREVRANGEBYSCORE", -4, "The members in a range of scores, highest first.", zrange(parseScoreRange, true)),
  reading("ZRANGEBYLEX", -4, "The members in a range of names.", zrange(parseLexRange, false)),
  reading("ZREVRANGEBYLEX", -4, "The members in a range of names, last first.", zrange(parseLexRange, true)),
  storing("ZRANGESTORE", -5, "Stores what ZRANGE would give.", zrangestore, TWO_KEYS),
  reading("ZCOUNT", 4, "Counts the members in a range of scores.", zcount(parseScoreRange)),
  reading("ZLEXCOUNT", 4, "Counts the members in a range of names.", zcount(parseLexRange)),
  writing("ZREMRANGEBYRANK", 4, "Removes a range of ranks.", zremrange(parseIndexRange, "zremrangebyrank")),
  writing("ZREMRANGEBYSCORE", 4, "Removes a range of scores.", zremrange(parseScoreRange, "zremrangebyscore")),
  writing("ZREMRANGEBYLEX", 4, "Removes a range of names.", zremrange(parseLexRange, "zremrangebylex")),
  writing("ZPOPMIN", -2, "Takes the members with the lowest scores.", zpop("MIN")),
  writing("ZPOPMAX", -2, "Takes the members with the highest scores.", zpop("MAX")),
  blockingPop("BZPOPMIN", "Takes the lowest member of the first sorted set that has one, or waits.", popWithKey("MIN")),
  blockingPop(
    "BZPOPMAX",
    "Takes the highest member of the first sorted set that has one, or waits.",
    popWithKey("MAX"),
  ),
  ...multiPops("ZMPOP", "Takes members from the first sorted set that has any.", endArg, popWithKey),
];
