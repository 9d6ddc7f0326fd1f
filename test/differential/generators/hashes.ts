import { name, names, randomPickGenerator, scanGenerator } from "../collection-draws.js";
import { sorted, sortedPairs } from "../generator.js";

const key = (draw) => draw.key("hash");
const keyAndField = (draw) => [key(draw), name(draw)];
const keyAndFields = (draw) => [key(draw), draw.repeat(1, 4, () => name(draw))];
const keyAndPairs = (draw) => [key(draw), names(draw, 600).map((field) => [field, draw.word()])];
const newer = { excused: "Redis 7.0 lacks it; test/engine/commands/collections/field-deadlines.test.ts has a model" };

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
  HEXPIRE: newer,
  HPEXPIRE: newer,
  HEXPIREAT: newer,
  HPEXPIREAT: newer,
  HTTL: newer,
  HPTTL: newer,
  HEXPIRETIME: newer,
  HPEXPIRETIME: newer,
  HPERSIST: newer,
  HSETEX: newer,
  HGETEX: newer,
  HGETDEL: newer,
};
