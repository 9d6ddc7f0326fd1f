import { REDIS_8 } from "../draw.js";

const key = (draw) => draw.key("string");
const unit = (draw) => draw.maybe(draw.pick("BIT", "bit", "BYTE"));
const index = (draw) => draw.integer(...draw.pick([-5, 5], [-40, 40]));

const offset = (draw) =>
  draw.chance(0.95) ? draw.smallInteger(-1, 70) : draw.pick(300_000, "4294967296", "9223372036854775807", "#1");

function field(draw) {
  const type = draw.chance(0.97)
    ? `${draw.pick("i", "u")}${draw.pick(1, 4, 8, 31, 32, 33, 53, 63, draw.between(1, 64))}`
    : draw.pick("i64", "i64", "u64", "i0", "i65", "I8", "U8", "x8", "i", "");
  return [type, draw.chance(0.3) ? `#${draw.between(0, 3)}` : offset(draw)];
}

const read = (draw) => ["GET", field(draw)];

const write = (draw) => [
  draw.maybe("OVERFLOW", draw.pick("WRAP", "sat", "SAT", "FAIL")),
  [draw.pick("SET", "incrby"), field(draw), draw.integer(-300, 300)],
];

export const generators = {
  SETBIT: {
    weight: 2,
    args: (draw) => [key(draw), offset(draw), draw.chance(0.9) ? draw.pick(0, 1, 1) : draw.integer()],
  },
  GETBIT: (draw) => [key(draw), draw.chance(0.95) ? offset(draw) : "4294967295"],
  BITCOUNT: { weight: 2, args: (draw) => [key(draw), draw.chance(0.8) ? [index(draw), index(draw), unit(draw)] : []] },
  BITPOS: {
    weight: 2,
    args: (draw) => [
      [key(draw), draw.chance(0.95) ? draw.pick(0, 1) : draw.integer()],
      draw.pick([], [index(draw)], [index(draw), index(draw), unit(draw)], [index(draw), index(draw), "BIT"]),
    ],
  },
  BITOP: (draw) => [
    draw.pick("AND", "or", "XOR", "NOT", ...(draw.isOn(REDIS_8) ? ["DIFF", "diff1", "ANDOR", "ONE"] : [])),
    draw.key("string"),
    draw.repeat(1, draw.pick(1, 3), () => key(draw)),
  ],
  BITFIELD: { weight: 4, args: (draw) => [key(draw), draw.repeat(0, 3, () => draw.pick(read, write, write)(draw))] },
  BITFIELD_RO: (draw) => [key(draw), draw.repeat(0, 3, () => read(draw)), draw.rarely(write(draw))],
};
