const key = (draw) => (draw.chance(0.95) ? `array:${draw.between(0, 1)}` : draw.key());
const HUGE = ["9007199254740992", "9007199254740993", "9223372036854775808", "18446744073709551614"];

function index(draw) {
  if (draw.chance(0.9)) return draw.between(0, draw.pick(12, 12, 300));
  return draw.chance(0.6)
    ? draw.pick(...HUGE)
    : draw.pick("18446744073709551615", -1, "", "x", "+1", "007", " 2", "1.0");
}

/** To Redis's regular expressions, a zero byte is an end of the text. */
const value = (draw) =>
  draw.chance(0.5) ? draw.word().replace("\0", "\x01") : draw.pick(draw.float(), draw.integer(), "3.0", "0.3", "-0.0");
const values = (draw) => draw.repeat(1, draw.chance(0.03) ? 200 : 4, () => value(draw));
const range = (draw) => [index(draw), index(draw)];
const limit = (draw) => draw.maybe("LIMIT", draw.integer(0, 4));

const ATOMS = [
  "a",
  "b",
  "0",
  ".",
  "\\.",
  "\\d",
  "\\w",
  "[a-c]",
  "[^0-9]",
  "[[:alpha:]]",
  "[]-]",
  "(a|1)",
  "(ab|)",
  "B",
];

function regex(draw) {
  if (draw.chance(0.05)) return draw.pick("", "(", "[a", "a\\", "[b-a]", "(a)\\1", "[[:x:]]", "a{2,1}");
  const piece = () => draw.pick(...ATOMS) + draw.pick("", "", "", "*", "+", "?", "{2}", "{1,2}", "{2,}");
  // Each branch takes a byte, since Redis misses some empty matches.
  const branch = () =>
    [draw.maybe("^"), draw.repeat(0, 2, piece), draw.pick(...ATOMS.slice(0, -2)), draw.maybe(piece()), draw.maybe("$")]
      .flat()
      .join("");
  return draw.repeat(1, 2, branch).join("|");
}

const predicate = (draw) =>
  draw.pick(["EXACT", draw.word()], ["match", draw.word()], ["GLOB", draw.pattern()], ["RE", regex(draw)]);

export const generators = {
  ARSET: { weight: 3, args: (draw) => [key(draw), index(draw), values(draw)] },
  ARMSET: (draw) => [key(draw), draw.repeat(1, 3, () => [index(draw), value(draw)])],
  ARINSERT: (draw) => [key(draw), values(draw)],
  ARRING: { weight: 2, args: (draw) => [key(draw), draw.pick(5, 5, draw.integer(-1, 20)), values(draw)] },
  ARSEEK: (draw) => [key(draw), index(draw)],
  ARDEL: (draw) => [key(draw), draw.repeat(1, 3, () => index(draw))],
  ARDELRANGE: (draw) => [key(draw), draw.repeat(1, 2, () => range(draw))],
  ARGET: (draw) => [key(draw), index(draw)],
  ARMGET: (draw) => [key(draw), draw.repeat(1, 3, () => index(draw))],
  ARGETRANGE: (draw) => [key(draw), range(draw)],
  ARSCAN: (draw) => [key(draw), range(draw), limit(draw)],
  ARLASTITEMS: (draw) => [key(draw), draw.integer(-1, 9), draw.maybe("REV")],
  ARCOUNT: (draw) => [key(draw)],
  ARLEN: (draw) => [key(draw)],
  ARNEXT: (draw) => [key(draw)],
  // The rest of Redis's reply describes its own slices.
  ARINFO: { args: (draw) => [key(draw), draw.maybe("FULL")], normalize: (reply) => reply.slice(0, 6) },
  ARGREP: {
    weight: 3,
    args: (draw) => [
      [key(draw), draw.pick(range(draw), ["-", "+"], ["+", "-"])],
      draw.shuffled(
        ...draw.repeat(1, 2, () => predicate(draw)),
        ...["AND", "OR", "NOCASE", "WITHVALUES"].map((flag) => draw.maybe(flag)),
        limit(draw),
      ),
    ],
  },
  AROP: {
    normalize: (reply) => (reply === "-0" ? "0" : reply),
    weight: 3,
    args: (draw) => [
      key(draw),
      range(draw),
      draw.pick("SUM", "min", "MAX", "AND", "OR", "XOR", "USED", ["MATCH", value(draw)]),
    ],
  },
};
