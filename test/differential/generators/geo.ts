import { expect } from "vitest";
import { inPairs } from "../../../src/resp/reply.js";
import { VALKEY } from "../draw.js";

/** Towns, the date line, the equator and the far north and south: places cluster round these. */
const SPOTS = [
  [13.4, 38.1],
  [179.9, 0],
  [-179.9, 0],
  [0, 0],
  [20, 70],
  [-60, -84],
];
const SPREAD_DEGREES = [0.0001, 0.01, 0.1, 1];

/** Sorted sets from other generators would put many members at one distance, and Redis breaks such ties at will. */
const key = (draw) => (draw.chance(0.94) ? `places:${draw.between(0, 1)}` : draw.pick("places:few", "stream:0"));
const member = (draw) => (draw.chance(0.98) ? `m${draw.between(0, 25)}` : "");
const members = (draw) => draw.repeat(0, 3, () => member(draw));
const unit = (draw) => (draw.chance(0.97) ? draw.pick("km", "KM", "mi", "m", "ft") : "yd");

function point(draw) {
  if (draw.chance(0.02)) return draw.pick([181, 0], [0, -85.06], ["inf", 0], ["1e30", 1], ["x", 0], [0, ""]);
  if (draw.chance(0.03))
    return draw.pick([draw.pick(180, -180), draw.random()], [draw.random(), draw.pick(1, -1) * 85.05112878]);
  if (draw.chance(0.1)) return [draw.random() * 360 - 180, draw.random() * 170 - 85];
  const spread = draw.pick(...SPREAD_DEGREES);
  const [longitude, latitude] = draw.pick(...SPOTS).map((degrees) => degrees + (draw.random() * 2 - 1) * spread);
  return [Math.abs(longitude) > 180 ? longitude - Math.sign(longitude) * 360 : longitude, latitude];
}

const length = (draw) => (draw.chance(0.93) ? 10 ** (draw.random() * 6 - 1) : draw.pick(0, -1, "inf", "1e-300", "x"));
const circle = (draw) => [length(draw), unit(draw)];

const ordering = (draw) => [
  draw.maybe(draw.pick("ASC", "desc")),
  draw.maybe("COUNT", draw.integer(0, 5)),
  draw.rarely("ANY"),
];
const extras = (draw) => draw.shuffled(draw.maybe("WITHDIST"), draw.maybe("WITHHASH"), draw.maybe("WITHCOORD"));

function polygon(draw) {
  const spread = draw.pick(0.01, 1, 5);
  const spot = draw.pick(...SPOTS.filter(([longitude, latitude]) => Math.abs(longitude) < 170 && latitude > -80));
  const corners = draw.repeat(2, 6, () => spot.map((degrees) => degrees + (draw.random() * 2 - 1) * spread));
  return ["BYPOLYGON", corners.length, corners];
}

function area(draw) {
  if (draw.isOn(VALKEY) && draw.chance(0.4)) return draw.shuffled(polygon(draw), ordering(draw));
  const centre = () => draw.pick(["FROMMEMBER", member(draw)], ["FROMLONLAT", point(draw)]);
  const shape = () => draw.pick(["BYRADIUS", circle(draw)], ["BYBOX", length(draw), circle(draw)]);
  const times = () => (draw.chance(0.95) ? 1 : draw.pick(0, 2));
  return draw.shuffled(Array.from({ length: times() }, centre), Array.from({ length: times() }, shape), ordering(draw));
}

const radiusOptions = (draw) => [
  ordering(draw),
  draw.chance(0.3) ? [draw.pick("STORE", "STOREDIST"), "nearby", draw.rarely("WITHDIST")] : extras(draw),
];
const aroundPoint = (draw) => [key(draw), point(draw), circle(draw), radiusOptions(draw)];
const aroundMember = (draw) => [key(draw), member(draw), circle(draw), radiusOptions(draw)];

/** V8's sine and the C library's can differ in the last bit, so stored distances are compared to 12 digits. */
async function storeDistances({ ours, redis, command }) {
  const reply = ours(...command);
  expect(reply).toEqual(await redis(...command));
  const stored = ["ZRANGE", "nearby", 0, -1, "WITHSCORES"];
  const [found, wanted] = [inPairs(ours(...stored)), inPairs(await redis(...stored))];
  expect(found.map(([name]) => name)).toEqual(wanted.map(([name]) => name));
  for (const [i, [, score]] of wanted.entries())
    expect(Math.abs(found[i][1] - score)).toBeLessThanOrEqual(
      score * 1e-12 + (command.includes("BYPOLYGON") ? 1e-8 : 0),
    );
  expect(ours("DEL", "nearby")).toEqual(await redis("DEL", "nearby"));
  return reply;
}

const storing = (args) => ({
  args,
  runsWhen: (command) => command.includes("STOREDIST"),
  run: storeDistances,
  exactArgs: true,
});

export const generators = {
  GEOADD: {
    weight: 2,
    args: (draw) => [
      key(draw),
      draw.shuffled(draw.rarely("NX"), draw.rarely("xx"), draw.maybe("CH")),
      draw.repeat(1, 4, () => [point(draw), member(draw)]),
    ],
  },
  GEOPOS: (draw) => draw.pick([key(draw), members(draw)], [draw.key("zset"), draw.word(), "a"]),
  GEOHASH: (draw) => draw.pick([key(draw), members(draw)], [draw.key("zset"), draw.word(), "a"]),
  GEODIST: (draw) => [key(draw), member(draw), member(draw), draw.maybe(unit(draw))],
  GEOSEARCH: { weight: 2, args: (draw) => [key(draw), area(draw), extras(draw)] },
  GEOSEARCHSTORE: storing((draw) => [
    "nearby",
    key(draw),
    area(draw),
    draw.maybe("STOREDIST"),
    draw.rarely("WITHHASH"),
  ]),
  GEORADIUS: storing(aroundPoint),
  GEORADIUS_RO: aroundPoint,
  GEORADIUSBYMEMBER: storing(aroundMember),
  GEORADIUSBYMEMBER_RO: aroundMember,
};
