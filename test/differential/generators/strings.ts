import { xxh3 } from "@node-rs/xxhash";
import { toBuffer } from "../../../src/base/bytes.js";
import { REDIS_8, VALKEY } from "../draw.js";

const key = (draw) => draw.key("string");
const onlyKey = (draw) => [key(draw)];
const keyAndValue = (draw) => [key(draw), draw.word()];
const keyAndStep = (draw) => [key(draw), draw.integer()];
const pairs = (draw) => draw.repeat(1, 3, () => keyAndValue(draw));
const range = (draw) => [key(draw), draw.integer(), draw.integer()];

function lifetime(draw, ...others) {
  const form = draw.pick("EX", "PX", "EXAT", "PXAT", ...others);
  return others.includes(form) ? form : [draw.pick(form, form.toLowerCase()), draw.time(form)];
}

function longDouble(draw) {
  if (draw.chance(0.6)) return draw.float();
  const digits = (max) => draw.repeat(1, max, () => draw.between(0, 9)).join("");
  const exponent = draw.pick("", "", `e${draw.between(-25, 25)}`, `e${draw.pick(4930, 4932, -4940, -4951, -4970)}`);
  return `${draw.pick("", "-")}${digits(22)}.${digits(22)}${exponent}`;
}

const digest = (draw) =>
  draw.chance(0.9) ? xxh3.xxh64(toBuffer(draw.word())).toString(16).padStart(16, "0") : "short";

function valueTest(draw) {
  if (draw.isOn(VALKEY)) return ["IFEQ", draw.word()];
  if (!draw.isOn(REDIS_8)) return [];
  return draw.pick([draw.pick("IFEQ", "ifne"), draw.word()], [draw.pick("IFDEQ", "IFDNE"), digest(draw)]);
}

function boundedStep(draw) {
  const isFloat = draw.chance(0.4);
  const number = () => (isFloat ? draw.float() : draw.integer(-20, 20));
  return draw.shuffled(
    isFloat ? ["BYFLOAT", number()] : draw.maybe("BYINT", number()),
    draw.maybe("LBOUND", number()),
    draw.maybe("ubound", number()),
    draw.maybe("SATURATE"),
    draw.maybe(lifetime(draw, "PERSIST")),
    draw.rarely("ENX"),
  );
}

export const generators = {
  SET: {
    weight: 3,
    args: (draw) => [
      keyAndValue(draw),
      draw.shuffled(
        draw.rarely("NX"),
        draw.rarely("xx"),
        draw.rarely("GET"),
        draw.maybe(valueTest(draw)),
        draw.maybe(lifetime(draw, "KEEPTTL")),
        draw.rarely(lifetime(draw, "KEEPTTL", "PERSIST")),
      ),
    ],
  },
  SETNX: keyAndValue,
  GETSET: keyAndValue,
  SETEX: (draw) => [key(draw), draw.time("EX"), draw.word()],
  PSETEX: (draw) => [key(draw), draw.time("PX"), draw.word()],
  MSET: pairs,
  MSETNX: pairs,
  MSETEX(draw) {
    const given = pairs(draw);
    const options = draw.shuffled(draw.rarely("NX"), draw.rarely("xx"), draw.maybe(lifetime(draw, "KEEPTTL")));
    return [draw.chance(0.95) ? given.length : draw.integer(), given, options];
  },
  DELEX: (draw) => [key(draw), draw.chance(0.8) ? valueTest(draw) : []],
  DELIFEQ: keyAndValue,
  INCREX: { weight: 3, args: (draw) => [key(draw), boundedStep(draw)] },
  DIGEST: {
    args: () => ["digested"],
    // XXH3 has six ways to hash, by the length.
    around(draw, command) {
      const bytes = draw.repeat(0, draw.pick(4, 17, 130, 260, 2200), () => draw.between(0, 255));
      return [["SET", "digested", String.fromCharCode(...bytes)], command];
    },
  },
  GET: onlyKey,
  MGET: (draw) => draw.repeat(1, 4, () => draw.key()),
  GETEX: (draw) => [
    key(draw),
    draw.maybe(lifetime(draw, "PERSIST")),
    draw.rarely(lifetime(draw, "PERSIST", "KEEPTTL")),
  ],
  GETDEL: onlyKey,
  STRLEN: onlyKey,
  GETRANGE: range,
  SUBSTR: range,
  APPEND: keyAndValue,
  SETRANGE: (draw) => [
    key(draw),
    draw.chance(0.05) ? draw.pick(40_000, 2 ** 29 + 1, "9223372036854775807") : draw.smallInteger(-1, 12),
    draw.word(),
  ],
  INCR: onlyKey,
  DECR: onlyKey,
  INCRBY: keyAndStep,
  DECRBY: keyAndStep,
  INCRBYFLOAT: { weight: 3, args: (draw) => [key(draw), longDouble(draw)] },
  LCS: {
    args: (draw) => [
      draw.pick("lcs:0", "lcs:0", "lcs:0", draw.key("list"), "missing"),
      "lcs:1",
      draw.shuffled(
        draw.rarely("LEN"),
        draw.maybe("IDX"),
        draw.maybe("WITHMATCHLEN"),
        draw.maybe("MINMATCHLEN", draw.integer(-1, 3)),
      ),
    ],
    around(draw, command) {
      const text = () => draw.repeat(0, 14, () => draw.pick("a", "b", "c", "\xff")).join("");
      return [["MSET", "lcs:0", text(), "lcs:1", text()], command];
    },
  },
};
