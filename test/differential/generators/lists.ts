import { index, multiPopArgs, name, names, someKeys, timeout } from "../collection-draws.js";

const key = (draw) => draw.key("list");
const end = (draw) => (draw.chance(0.95) ? draw.pick("LEFT", "right") : "up");
const push = { weight: 3, args: (draw) => [key(draw), names(draw)] };
const pop = (draw) => [key(draw), draw.maybe(draw.integer(-1, 4))];
const blockingPop = (draw) => [someKeys(draw, "list"), timeout(draw)];

/** Redis 7.0 overflows when it negates the lowest integer. We refuse that rank. */
const matchRank = (draw) => String(draw.integer(-3, 4)).replace("-9223372036854775808", "-9223372036854775807");

export const generators = {
  LPUSH: push,
  RPUSH: push,
  LPUSHX: push.args,
  RPUSHX: push.args,
  LPOP: pop,
  RPOP: pop,
  BLPOP: blockingPop,
  BRPOP: blockingPop,
  LMPOP: (draw) => multiPopArgs(draw, "list", end(draw)),
  BLMPOP: (draw) => [timeout(draw), multiPopArgs(draw, "list", end(draw))],
  LMOVE: (draw) => [key(draw), key(draw), end(draw), end(draw)],
  BLMOVE: (draw) => [key(draw), key(draw), end(draw), end(draw), timeout(draw)],
  RPOPLPUSH: (draw) => [key(draw), key(draw)],
  BRPOPLPUSH: (draw) => [key(draw), key(draw), timeout(draw)],
  LLEN: (draw) => [key(draw)],
  LINDEX: (draw) => [key(draw), index(draw)],
  LRANGE: (draw) => [key(draw), index(draw), index(draw)],
  LPOS: (draw) => [
    key(draw),
    name(draw),
    draw.shuffled(
      draw.maybe("RANK", matchRank(draw)),
      ...["count", "MAXLEN"].map((option) => draw.maybe(option, draw.integer(-1, 4))),
    ),
  ],
  LSET: (draw) => [key(draw), index(draw), name(draw)],
  LINSERT: (draw) => [key(draw), draw.pick("BEFORE", "after"), name(draw), name(draw)],
  LTRIM: (draw) => [
    key(draw),
    draw.chance(0.7) ? [draw.between(0, 2), draw.between(-3, -1)] : [index(draw), index(draw)],
  ],
  LREM: (draw) => [key(draw), draw.integer(-2, 2), name(draw)],
};
