import { name, names, randomPickGenerator, scanGenerator } from "../collection-draws.js";
import { REDIS_8, VALKEY } from "../draw.js";
import { sorted, sortedPairs } from "../generator.js";
import { CLOCK_SKEW_MS } from "../harness.js";

const key = (draw) => draw.key("hash");
const keyAndField = (draw) => [key(draw), name(draw)];
const keyAndFields = (draw) => [key(draw), draw.repeat(1, 4, () => name(draw))];
const keyAndPairs = (draw) => [key(draw), names(draw, 600).map((field) => [field, draw.word()])];
const fewNames = (draw) => draw.repeat(1, 3, () => draw.pick("a", "a", "b", "c", "1", name(draw)));

function counted(draw, items) {
  return ["FIELDS", draw.chance(0.95) ? items.length : draw.integer(), items];
}

const fields = (draw) => counted(draw, fewNames(draw));
const fieldsOfKey = (draw) => [key(draw), fields(draw)];
const time = (draw, form) =>
  draw.chance(0.03) && !draw.isOn(VALKEY) ? draw.pick(2 ** 46 - 1, 2 ** 46) : draw.time(form);

/** Only Redis 8.8 takes options after the fields. */
const inOrder = (draw, ...parts) => (draw.isOn(REDIS_8) ? draw.shuffled(...parts) : parts);

const expire = (form) => (draw) => {
  const condition = draw.maybe(draw.pick("NX", "xx", "GT", "LT", draw.isOn(VALKEY) ? ["XX", "GT"] : ["NX", "XX"]));
  return [key(draw), time(draw, form), inOrder(draw, condition, fields(draw))];
};

function lifetime(draw, untimed) {
  const form = draw.pick("EX", "PX", "EXAT", "PXAT");
  return draw.pick([], untimed, [form, time(draw, form)], [form, time(draw, form)]);
}

const timeReader = (unitMs) => ({
  args: fieldsOfKey,
  agree: (ours, theirs) =>
    ours.length === theirs.length &&
    theirs.every((time, i) =>
      time < 0 ? time === ours[i] : Math.abs(Number(time) - Number(ours[i])) * unitMs <= CLOCK_SKEW_MS,
    ),
});

export const generators = {
  HSET: { weight: 2, args: keyAndPairs },
  HMSET: keyAndPairs,
  HSETNX: (draw) => [keyAndField(draw), draw.word()],
  HINCRBY: (draw) => [keyAndField(draw), draw.integer()],
  HINCRBYFLOAT: (draw) => [keyAndField(draw), draw.float()],
  HDEL: { weight: 3, args: (draw) => [key(draw), names(draw, 600)] },
  HGET: keyAndField,
  HMGET: keyAndFields,
  HEXISTS: keyAndField,
  HSTRLEN: keyAndField,
  HLEN: (draw) => [key(draw)],
  HKEYS: { weight: 0.3, args: (draw) => [key(draw)], normalize: sorted },
  HVALS: { weight: 0.3, args: (draw) => [key(draw)], normalize: sorted },
  HGETALL: { weight: 0.3, args: (draw) => [key(draw)], normalize: sortedPairs },
  HRANDFIELD: {
    weight: 0.5,
    ...randomPickGenerator("hash", "WITHVALUES", (name, withValues) => [withValues ? "HGETALL" : "HKEYS", name]),
  },
  HSCAN: { weight: 0.3, ...scanGenerator("hash") },
  HEXPIRE: expire("EX"),
  HPEXPIRE: expire("PX"),
  HEXPIREAT: expire("EXAT"),
  HPEXPIREAT: expire("PXAT"),
  HTTL: timeReader(1000),
  HPTTL: timeReader(1),
  HEXPIRETIME: timeReader(1000),
  HPEXPIRETIME: timeReader(1),
  HPERSIST: fieldsOfKey,
  HSETEX: {
    weight: 3,
    args: (draw) => [
      key(draw),
      inOrder(
        draw,
        draw.isOn(VALKEY) ? draw.rarely(draw.pick("NX", "XX")) : [],
        draw.maybe(draw.pick("FNX", "fxx")),
        lifetime(draw, "KEEPTTL"),
        counted(
          draw,
          fewNames(draw).map((field) => [field, draw.word()]),
        ),
      ),
    ],
  },
  HGETEX: (draw) => [key(draw), inOrder(draw, lifetime(draw, "PERSIST"), fields(draw))],
  HGETDEL: fieldsOfKey,
};
