import { REDIS_8 } from "../draw.js";
import { helpGenerator } from "../generator.js";

const MAX_PART = "18446744073709551615";
const ODD_IDS = ["0", "0-0", "-", "+", "$", ">", "", "x", "1-", "-1", "1-2-3", "1--1", " 1", "+1-01", "1-*", "(1"];
const HUGE_IDS = [MAX_PART, `${MAX_PART}-${MAX_PART}`, `3-${MAX_PART}`, "18446744073709551616"];
/** For XSETID alone. */
const OWN_KEY = "stream:own";
const DAY_MS = 86_400_000;

const key = (draw) => (draw.chance(0.6) ? "stream:0" : draw.key("stream"));
const group = (draw) => draw.pick("g", "g", "g", "G", "", "\xff\n");
const consumer = (draw) => draw.pick("ann", "ann", "bo", "", "\xff");
const fields = (draw) =>
  draw.chance(0.7) ? ["a", draw.between(0, 9)] : draw.repeat(1, 2, () => [draw.word().slice(0, 9), "v"]);
const count = (draw) => draw.maybe("COUNT", draw.integer(-1, 5));

function id(draw) {
  if (draw.chance(0.9)) return draw.chance(0.2) ? draw.between(0, 3) : `${draw.pick(1, 1, 2)}-${draw.between(0, 12)}`;
  return draw.chance(0.8) ? draw.pick(...ODD_IDS) : draw.pick(...HUGE_IDS);
}

const ids = (draw) => draw.repeat(1, 4, () => id(draw));
const bound = (draw, end) => (draw.chance(0.5) ? end : `${draw.rarely("(")}${id(draw)}`);

/** Idle times are none, or days: the two clocks then agree on what is idle. */
const minIdle = (draw) => draw.pick(0, 0, 0, -1, DAY_MS, DAY_MS, "x", "9223372036854775807");

const policy = (draw) => (draw.isOn(REDIS_8) ? draw.maybe(draw.pick("KEEPREF", "delref", "ACKED", "ACKED")) : []);

function countedIds(draw) {
  const given = ids(draw);
  return ["IDS", draw.chance(0.95) ? given.length : draw.integer(), given];
}

/** Its ids lie centuries ahead, so "*" gives the same on both sides, and no message is forgotten for its age. */
const FUTURE_KEY = "stream:future";
const FUTURE_MS = 9_000_000_000_000;
const producer = (draw) => draw.pick("p", "p", "p", "q", "");
const message = (draw) => draw.pick("m", "n", "o", "\xff", "");
const inFutureStream = (_, command) => [["XADD", FUTURE_KEY, `${FUTURE_MS}-0`, "a", "1"].map(String), command];

/** XXH3 has six ways to hash, by the length. */
const hashedFields = (draw) =>
  draw.repeat(1, 3, () => [draw.pick("", "a", "bc"), "x".repeat(draw.pick(0, 1, 7, 30, 100, 150, 232, 1100))]);

const idempotentAdd = (draw) => [
  FUTURE_KEY,
  draw.shuffled(
    draw.pick(["IDMP", producer(draw), message(draw)], ["IDMPAUTO", producer(draw)]),
    draw.rarely("MAXLEN", 5),
  ),
  draw.chance(0.95) ? "*" : "1-*",
  hashedFields(draw),
];

const trimming = (draw) => [
  policy(draw),
  draw.pick(
    ["MAXLEN", draw.maybe(draw.pick("~", "=")), draw.integer(0, draw.pick(20, 250))],
    ["minid", draw.maybe(draw.pick("~", "=")), draw.chance(0.7) ? id(draw) : `2-${draw.between(0, 250)}`],
  ),
  draw.rarely("LIMIT", draw.pick(0, 50, 100, 150, -1, "x")),
];

const readOptions = (draw) => [count(draw), draw.rarely("BLOCK", draw.integer(-1, 100))];

function streamsAndIds(draw, usualId) {
  const keys = draw.repeat(1, draw.pick(1, 2), () => key(draw));
  const given = keys.map(() => (draw.chance(0.6) ? usualId : draw.pick(0, id(draw))));
  // XREAD has taken "+" since Redis 7.4.
  return ["STREAMS", keys, given.map((each) => (each === "+" && draw.isOn("redis-7.0") ? "-" : each))];
}

/** Redis 8.8 alone lowers a count that exceeds the entries ever added. */
const entriesRead = (draw) => draw.rarely("ENTRIESREAD", draw.smallInteger(-2, draw.isOn(REDIS_8) ? 0 : 20));
const position = (draw) => draw.pick(0, 0, "$", id(draw));

const withIdleInDays = (entry) => (entry.length === 4 ? entry.with(2, Math.round(entry[2] / DAY_MS / 3)) : entry);

/** Times and idle times as whole days ago, and without the figures that describe Redis's own tree. */
function withoutClockOrTree(reply) {
  return reply.map((item, at) => {
    if (Array.isArray(item)) return withoutClockOrTree(item);
    if (String(reply[at - 1]).startsWith("radix-tree-")) return typeof item;
    // Redis shows the highest id here for an empty stream that it read from an old format.
    if (reply[at - 1] === "recorded-first-entry-id" && item === `${MAX_PART}-${MAX_PART}`) return "0-0";
    if (reply[at - 1] === "idle") return Math.round(item / DAY_MS);
    if (reply[at - 1] === "inactive") return item < 0 ? "never" : Math.round(item / DAY_MS);
    const isRecent = typeof item === "number" && Math.abs(Date.now() - item) < 10 * DAY_MS;
    return isRecent ? `${Math.round((Date.now() - item) / DAY_MS) + 0} days ago` : item;
  });
}

export const generators = {
  XADD: {
    weight: 6,
    around: (draw, command) => (command[1] === FUTURE_KEY ? inFutureStream(draw, command) : [command]),
    args: (draw) =>
      draw.isOn(REDIS_8) && draw.chance(0.25)
        ? idempotentAdd(draw)
        : [
            key(draw),
            draw.shuffled(
              draw.rarely("NOMKSTREAM"),
              draw.rarely(trimming(draw)),
              draw.chance(0.02) ? trimming(draw) : [],
            ),
            draw.chance(0.7) ? draw.pick("1-*", "1-*", "1-*", "1-*", "2-*", "0-*") : id(draw),
            fields(draw),
          ],
  },
  XTRIM: {
    args: (draw) => [key(draw), trimming(draw)],
    // Enough entries for several nodes, since `~` cuts only between them.
    around: (draw, command) => [
      ...draw.rarely(...draw.repeat(90, 230, () => ["XADD", command[1], "2-*", "a", "1"])),
      command,
    ],
  },
  XDEL: (draw) => [key(draw), ids(draw)],
  XDELEX: (draw) => [key(draw), draw.shuffled(policy(draw), countedIds(draw))],
  XACKDEL: (draw) => [key(draw), group(draw), draw.shuffled(policy(draw), countedIds(draw))],
  XNACK: {
    weight: 2,
    args: (draw) => [
      [key(draw), group(draw), draw.pick("SILENT", "fail", "FAIL", "FATAL")],
      draw.shuffled(countedIds(draw), draw.maybe("FORCE"), draw.rarely("RETRYCOUNT", draw.smallInteger(-1, 9))),
    ],
  },
  XCFGSET: {
    weight: 0.3,
    around: inFutureStream,
    args: (draw) => [
      draw.pick(FUTURE_KEY, key(draw)),
      draw.shuffled(
        draw.maybe("IDMP-DURATION", draw.pick(100, 500, 0, 86_401)),
        draw.maybe("idmp-maxsize", draw.integer(0, 4)),
      ),
    ],
  },
  XIDMPRECORD: {
    around: inFutureStream,
    args: (draw) => [FUTURE_KEY, producer(draw), message(draw), `${FUTURE_MS}-${draw.between(0, 9)}`],
  },
  XSETID: {
    weight: 0.5,
    args: (draw) => [
      draw.pick(OWN_KEY, OWN_KEY, OWN_KEY, "stream:none", "hash:0"),
      id(draw),
      draw.shuffled(draw.maybe("ENTRIESADDED", draw.smallInteger(-1, 40)), draw.maybe("MAXDELETEDID", id(draw))),
    ],
    around: (draw, command) => [
      ["DEL", OWN_KEY],
      ...["1-2", "1-5", "1-9"].map((each) => ["XADD", OWN_KEY, each, "a", "1"]),
      // Redis 7.0 takes a last id below a deleted one.
      ["XDEL", OWN_KEY, "1", ...(draw.isOn("redis-7.0") ? [] : ["1-2", "1-5", "1-9"].flatMap((id) => draw.maybe(id)))],
      command,
      ["XADD", OWN_KEY, "1-*", "a", "2"],
      ["XGROUP", "CREATE", OWN_KEY, "g", draw.pick("0", "1-2", "1-5", "$")],
      ["XINFO", "GROUPS", OWN_KEY],
    ],
  },
  XLEN: (draw) => [key(draw)],
  XRANGE: (draw) => [key(draw), bound(draw, "-"), bound(draw, "+"), count(draw)],
  XREVRANGE: (draw) => [key(draw), bound(draw, "+"), bound(draw, "-"), count(draw)],
  XREAD: (draw) => [
    readOptions(draw),
    draw.chance(0.04) ? draw.pick("NOACK", ["GROUP", "g", "ann"]) : [],
    streamsAndIds(draw, draw.pick("$", 0, "+")),
  ],
  XREADGROUP: {
    normalize: (reply) => reply?.map(([name, entries]) => [name, entries.map(withIdleInDays)]),
    weight: 4,
    args: (draw) => [
      draw.shuffled(
        draw.chance(0.97) ? ["GROUP", group(draw), consumer(draw)] : [],
        readOptions(draw),
        draw.rarely("NOACK"),
        draw.isOn(REDIS_8) ? draw.rarely("CLAIM", minIdle(draw)) : [],
      ),
      streamsAndIds(draw, ">"),
    ],
  },
  "XGROUP CREATE": {
    weight: 2,
    args: (draw) => [key(draw), group(draw), position(draw), draw.shuffled(draw.maybe("MKSTREAM"), entriesRead(draw))],
  },
  "XGROUP SETID": (draw) => [key(draw), group(draw), position(draw), entriesRead(draw)],
  "XGROUP DESTROY": { weight: 0.2, args: (draw) => [key(draw), group(draw)] },
  "XGROUP CREATECONSUMER": { weight: 0.5, args: (draw) => [key(draw), group(draw), consumer(draw)] },
  "XGROUP DELCONSUMER": { weight: 0.5, args: (draw) => [key(draw), group(draw), consumer(draw)] },
  "XGROUP HELP": helpGenerator,
  XACK: (draw) => [key(draw), group(draw), ids(draw)],
  XPENDING: {
    args: (draw) => [
      [key(draw), group(draw)],
      draw.maybe(
        draw.rarely("IDLE", minIdle(draw)),
        [bound(draw, "-"), bound(draw, "+"), draw.integer(-1, 9)],
        draw.maybe(consumer(draw)),
      ),
    ],
    normalize: (reply, command) =>
      command.length === 3 ? reply : reply.map((row) => row.with(2, Math.round(row[2] / DAY_MS / 3))),
  },
  XCLAIM: {
    weight: 2,
    args: (draw) => [
      [key(draw), group(draw), consumer(draw), minIdle(draw), ids(draw)],
      draw.shuffled(
        draw.maybe("FORCE"),
        draw.maybe("JUSTID"),
        draw.maybe("IDLE", draw.pick(3 * DAY_MS, 3 * DAY_MS, -DAY_MS, "9000000000000000000", "x")),
        draw.rarely("TIME", draw.pick(1000, -1, "9000000000000000000", "")),
        draw.rarely("RETRYCOUNT", draw.pick(-1, 0, 7, "9007199254740993", "x")),
        draw.rarely("LASTID", id(draw)),
      ),
    ],
  },
  XAUTOCLAIM: (draw) => [
    [key(draw), group(draw), consumer(draw), minIdle(draw), bound(draw, "-")],
    draw.shuffled(draw.maybe("COUNT", draw.pick(0, 1, 1, 2, 3, "x", "9223372036854775807")), draw.maybe("JUSTID")),
  ],
  "XINFO STREAM": {
    args: (draw) => [key(draw), draw.maybe("FULL", count(draw))],
    normalize: withoutClockOrTree,
  },
  "XINFO GROUPS": (draw) => [key(draw)],
  "XINFO CONSUMERS": { args: (draw) => [key(draw), group(draw)], normalize: (reply) => reply.map(withoutClockOrTree) },
  "XINFO HELP": helpGenerator,
};
