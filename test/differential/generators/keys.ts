import { expect } from "vitest";
import { KEY_TYPES } from "../draw.js";
import { scanToEnd, sorted } from "../generator.js";
import { CLOCK_SKEW_MS } from "../harness.js";

const onlyKey = (draw) => [draw.key()];
const someKeys = (draw) => draw.repeat(1, 3, () => draw.key());
const database = (draw) => (draw.chance(0.85) ? draw.pick(0, 0, 0, 1, 15) : draw.integer(-1, 17));
const flushMode = (draw) => draw.maybe(draw.pick("SYNC", "async"));

/** Mostly of one type, so that keys keep the type that their names promise to other generators. */
function twoKeys(draw) {
  const type = draw.pick(...KEY_TYPES);
  return [draw.pick(`${type}:0`, draw.key(type)), draw.key(type)];
}

const expire = (form) => (draw) => [
  draw.key(),
  draw.time(form),
  draw.repeat(0, draw.pick(1, 1, 2), () => draw.pick("NX", "XX", "gt", "LT")),
];

const timeReader = (unitMs) => ({
  args: onlyKey,
  agree: (ours, theirs) =>
    ours < 0 || theirs < 0
      ? ours === theirs
      : Math.abs(Number(BigInt(ours) - BigInt(theirs))) * unitMs <= CLOCK_SKEW_MS,
});

/** A whole scan also frees every expired key, which brings the two sides level after a random draw. */
const allKeys = (call) => scanToEnd(call, (cursor) => ["SCAN", cursor]);

export const generators = {
  DEL: { weight: 0.3, args: someKeys },
  UNLINK: { weight: 0.3, args: someKeys },
  EXISTS: someKeys,
  TOUCH: someKeys,
  TYPE: onlyKey,
  RENAME: twoKeys,
  RENAMENX: twoKeys,
  COPY: {
    weight: 3,
    args: (draw) => [twoKeys(draw), draw.shuffled(draw.maybe("REPLACE"), draw.rarely("DB", database(draw)))],
  },
  MOVE: { weight: 0.5, args: (draw) => [draw.key(), database(draw)] },
  EXPIRE: expire("EX"),
  PEXPIRE: expire("PX"),
  EXPIREAT: expire("EXAT"),
  PEXPIREAT: expire("PXAT"),
  TTL: timeReader(1000),
  PTTL: timeReader(1),
  EXPIRETIME: timeReader(1000),
  PEXPIRETIME: timeReader(1),
  PERSIST: onlyKey,
  SELECT: { weight: 0.3, args: (draw) => [database(draw)] },
  SWAPDB: { weight: 0.2, args: (draw) => [database(draw), database(draw)] },
  FLUSHDB: { weight: 0.05, args: flushMode },
  FLUSHALL: { weight: 0.03, args: flushMode },
  DBSIZE: () => [],
  KEYS: { args: (draw) => [draw.pattern()], normalize: sorted },
  SCAN: {
    weight: 0.5,
    args: (draw) => [
      draw.chance(0.9) ? 0 : draw.pick("x", " 1", "1.0", "18446744073709551616"),
      draw.shuffled(
        draw.maybe("MATCH", draw.pattern()),
        draw.maybe("COUNT", draw.smallInteger(0, 30)),
        draw.maybe("TYPE", draw.pick(...KEY_TYPES, "STRING", "other")),
      ),
    ],
    async run({ ours, redis, command }) {
      const commandAt = (cursor) => (cursor === "0" ? command : command.with(1, cursor));
      const [found, wanted] = [await scanToEnd(ours, commandAt), await scanToEnd(redis, commandAt)];
      expect(sorted(found)).toEqual(wanted.error ? wanted : sorted([...new Set(wanted)]));
      await Promise.all([allKeys(ours), allKeys(redis)]);
      return found;
    },
  },
  RANDOMKEY: {
    weight: 0.3,
    exactArgs: true,
    args: () => [],
    async run({ ours, redis, command }) {
      const key = ours(...command);
      const [, keys] = await Promise.all([allKeys(ours), allKeys(redis)]);
      expect(keys.length === 0 ? [null] : keys).toContain(key);
      return key;
    },
  },
};
