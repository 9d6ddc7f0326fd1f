const key = (draw) => (draw.chance(0.95) ? `sketch:${draw.between(0, 3)}` : draw.key());
const keys = (draw) => draw.repeat(1, draw.pick(1, 3), () => key(draw));
const element = (draw) => draw.word().slice(0, 20) + draw.between(0, 1e6);

export const generators = {
  PFADD: {
    weight: 2,
    args: (draw) => [
      key(draw),
      draw.repeat(0, draw.chance(0.04) ? 900 : 4, () => element(draw)),
      draw.maybe(draw.word()),
    ],
    // Starting afresh now and then keeps sparse sketches in play. The last GET compares the very bytes.
    around: (draw, command) => [...draw.rarely(["DEL", command[1] ?? ""]), command, ["GET", command[1] ?? ""]],
  },
  PFCOUNT: keys,
  PFMERGE: { weight: 0.5, args: keys },
  PFDEBUG: {
    weight: 0.5,
    args: (draw) => [draw.chance(0.1) ? draw.pick("GETREG", "TODENSE") : draw.pick("decode", "ENCODING"), key(draw)],
  },
};
