import { parseDouble } from "../../../src/base/double.js";
import {
  countedKeys,
  index,
  multiPopArgs,
  name,
  names,
  randomPickGenerator,
  scanGenerator,
  someKeys,
  timeout,
} from "../collection-draws.js";
import { REDIS_8 } from "../draw.js";
import { sortedPairs } from "../generator.js";

const key = (draw) => draw.key("zset");
const keyAndMember = (draw) => [key(draw), name(draw)];
const withScores = (draw) => draw.maybe("WITHSCORES");
const limit = (draw) => draw.maybe("LIMIT", draw.integer(-1, 3), draw.integer(-2, 5));

/**
 * Redis leaves lexical ranges unspecified where scores differ. We follow what it does in a listpack, without LIMIT:
 * "zlex:2" has such scores, and stays small.
 */
const lexKey = (draw, hasLimit) => (draw.chance(0.9) ? `zlex:${draw.between(0, hasLimit ? 1 : 2)}` : "zlex:none");
const shortName = (draw) => draw.pick("", "a", "a\0", "ab", "b", "c", "m5", "\xff");

function scoreBound(draw) {
  if (draw.chance(0.2)) return draw.pick("-inf", "+inf", "(-inf", "(inf");
  return `${draw.pick("", "(")}${draw.float()}`;
}

function lexBound(draw) {
  if (draw.chance(0.3)) return draw.chance(0.85) ? draw.pick("-", "+") : draw.pick("", "a", "-a", "+\0x");
  return `${draw.pick("[", "(")}${draw.chance(0.5) ? shortName(draw) : name(draw)}`;
}

const byIndex = (draw) => [key(draw), index(draw), index(draw)];
const byScore = (draw) => [key(draw), scoreBound(draw), scoreBound(draw)];
const byLex = (draw, hasLimit) => [lexKey(draw, hasLimit), lexBound(draw), lexBound(draw)];

function byLexWithLimit(draw) {
  const option = limit(draw);
  return [byLex(draw, option.length > 0), option];
}

function anyRange(draw) {
  const [range, option] = draw.pick([byIndex, []], [byScore, "BYSCORE"], [byLex, "bylex"]);
  const options = [option, draw.maybe("REV"), range === byIndex ? draw.rarely(limit(draw)) : limit(draw)];
  return [
    range(draw, options[2].length > 0),
    draw.shuffled(...options, draw.chance(0.3) ? "WITHSCORES" : [], draw.chance(0.03) ? "REV" : []),
  ];
}

function zadd(draw) {
  if (draw.chance(0.1)) return ["zlex:2", draw.between(0, 2), shortName(draw)];
  if (draw.chance(0.2)) return [`zlex:${draw.between(0, 1)}`, names(draw).map((member) => [5, member])];
  const flags = ["NX", "xx", "GT", "LT", "CH", "INCR"].map((flag) => draw.rarely(flag));
  const members = names(draw);
  const score = () => (members.length > 4 ? draw.between(-40, 40) / 4 : draw.float());
  return [key(draw), draw.shuffled(...flags), members.map((member) => [score(), member])];
}

function inputs(draw, isWeighted = true) {
  const [count, keys] = countedKeys(draw, "zset", "zset", "zset", "set");
  const options = [
    ["WEIGHTS", keys.map(() => draw.float())],
    ["AGGREGATE", draw.pick("SUM", "min", "MAX", draw.isOn(REDIS_8) ? "COUNT" : "SUM", "avg")],
  ];
  return [count, keys, draw.shuffled(...options.filter(() => draw.chance(isWeighted ? 0.5 : 0.03)))];
}

const rank = (draw) => [keyAndMember(draw), draw.isOn("redis-6.2", "redis-7.0") ? [] : draw.maybe("WITHSCORE")];
const pop = (draw) => [key(draw), draw.maybe(draw.integer(-1, 4))];
const blockingPop = (draw) => [someKeys(draw, "zset"), timeout(draw)];
const listAll = (name, scored) => ["ZRANGE", name, 0, -1, ...(scored ? ["WITHSCORES"] : [])];

/** From a listpack Redis scans 1e17 as an integer, and elsewhere it prints "1e+17". */
const byValueOfScore = (flat) => sortedPairs(flat).map(([member, score]) => [member, parseDouble(score)]);

export const generators = {
  ZADD: { weight: 16, args: zadd },
  ZINCRBY: (draw) => [key(draw), draw.float(), name(draw)],
  ZREM: (draw) => [key(draw), names(draw)],
  ZCARD: (draw) => [key(draw)],
  ZSCORE: keyAndMember,
  ZMSCORE: (draw) => [key(draw), names(draw)],
  ZRANK: rank,
  ZREVRANK: rank,
  ZRANDMEMBER: randomPickGenerator("zset", "WITHSCORES", listAll),
  ZSCAN: { weight: 0.5, ...scanGenerator("zset", byValueOfScore) },
  ZRANGE: { weight: 3, args: anyRange },
  ZRANGESTORE: (draw) => [key(draw), anyRange(draw)],
  ZREVRANGE: (draw) => [byIndex(draw), withScores(draw), draw.rarely(limit(draw))],
  ZRANGEBYSCORE: (draw) => [byScore(draw), draw.shuffled(withScores(draw), limit(draw))],
  ZREVRANGEBYSCORE: (draw) => [byScore(draw), draw.shuffled(withScores(draw), limit(draw))],
  ZRANGEBYLEX: (draw) => [byLexWithLimit(draw), draw.rarely(withScores(draw))],
  ZREVRANGEBYLEX: byLexWithLimit,
  ZCOUNT: byScore,
  ZLEXCOUNT: byLex,
  ZREMRANGEBYRANK: byIndex,
  ZREMRANGEBYSCORE: byScore,
  ZREMRANGEBYLEX: byLex,
  ZPOPMIN: pop,
  ZPOPMAX: pop,
  BZPOPMIN: blockingPop,
  BZPOPMAX: blockingPop,
  ZMPOP: (draw) => multiPopArgs(draw, "zset", "MIN", "max"),
  BZMPOP: (draw) => [timeout(draw), multiPopArgs(draw, "zset", "MIN", "max")],
  ZUNION: (draw) => [inputs(draw), withScores(draw)],
  ZINTER: (draw) => [inputs(draw), withScores(draw)],
  ZDIFF: (draw) => [inputs(draw, false), withScores(draw)],
  ZUNIONSTORE: (draw) => [key(draw), inputs(draw), draw.rarely(withScores(draw))],
  ZINTERSTORE: (draw) => [key(draw), inputs(draw)],
  ZDIFFSTORE: (draw) => [key(draw), inputs(draw, false)],
  ZINTERCARD: (draw) => [inputs(draw, false), draw.maybe("LIMIT", draw.integer(-1, 3))],
};
