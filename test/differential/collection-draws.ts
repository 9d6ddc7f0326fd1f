/** What the generators of lists, hashes, sets and sorted sets share. */
import { expect } from "vitest";
import { inPairs } from "../../src/resp/reply.js";
import { VALKEY } from "./draw.js";
import { scanToEnd, sorted, sortedPairs } from "./generator.js";

/** Mostly a few words; now and then enough names to make the value large on both sides. */
export function names(draw, largeCount = 200) {
  if (draw.chance(0.96)) return draw.repeat(1, 4, () => name(draw));
  const prefix = draw.pick("", "m");
  return draw.repeat(largeCount, 2 * largeCount, () => `${prefix}${draw.between(0, 999)}`);
}

export const name = (draw) => (draw.chance(0.8) ? draw.word() : `${draw.pick("", "m")}${draw.between(0, 999)}`);

export const index = (draw) => (draw.chance(0.8) ? draw.integer() : draw.between(-300, 300));

export const timeout = (draw) =>
  draw.chance(0.85) ? draw.pick(0, 1, 0.01) : draw.pick(-1, "x", "", "-0.0001", "1e18", "inf", "-inf", "-0");

export const someKeys = (draw, ...types) => draw.repeat(1, 3, () => draw.key(draw.pick(...types)));

export function countedKeys(draw, ...types) {
  const keys = someKeys(draw, ...types);
  return [draw.chance(0.92) ? keys.length : draw.integer(), keys];
}

export const multiPopArgs = (draw, type, ...ends) => [
  countedKeys(draw, type),
  draw.pick(...ends),
  draw.maybe("COUNT", draw.integer(0, 5)),
  draw.chance(0.03) ? ["COUNT", 1] : [],
];

function namesOnly(draw, type) {
  if (type === "hash" && !draw.isOn("redis-6.2", "redis-7.0")) return "NOVALUES";
  return type === "zset" && draw.isOn(VALKEY) ? "NOSCORES" : [];
}

export const scanGenerator = (type, normalize = sortedPairs) => ({
  args: (draw) => [
    draw.key(type),
    draw.chance(0.95) ? 0 : "x",
    draw.shuffled(draw.maybe("MATCH", draw.pattern()), draw.maybe("COUNT", draw.integer(-2, 100))),
    draw.chance(0.03) ? ["TYPE", type] : [],
    draw.maybe(namesOnly(draw, type)),
  ],
  async run({ ours, redis, command }) {
    const commandAt = (cursor) => (cursor === "0" ? command : command.toSpliced(2, 1, cursor));
    const [mine, theirs] = await Promise.all([scanToEnd(ours, commandAt), scanToEnd(redis, commandAt)]);
    if (theirs.error || mine.error) expect(mine).toEqual(theirs);
    else if (command.some((arg) => /^NO(VALUES|SCORES)$/.test(arg)))
      expect(sorted(mine)).toEqual(sorted([...new Set(theirs)]));
    // Redis may repeat an item while it rehashes. We never do.
    else expect(normalize(mine).map(String)).toEqual([...new Set(normalize(theirs).map(String))]);
    return mine;
  },
});

/** Our picks must be as many as Redis's, come from what it holds, and repeat only for a negative count. */
export const randomPickGenerator = (type, valuesOption, listAll) => ({
  args: (draw) => [
    draw.key(type),
    draw.chance(0.2)
      ? []
      : draw.chance(0.9)
        ? draw.smallInteger()
        : draw.pick(150, -150, "9223372036854775807", "-9223372036854775808"),
    valuesOption && draw.chance(0.4) ? valuesOption : [],
  ],
  async run({ ours, redis, command }) {
    const mine = ours(...command);
    const theirs = await redis(...command);
    if (theirs === null || theirs.error || mine?.error) expect(mine).toEqual(theirs);
    else {
      expect(Array.isArray(mine) && mine.length).toBe(Array.isArray(theirs) && theirs.length);
      const withValues = command.length === 4;
      const asItems = (flat) => (withValues ? inPairs(flat).map((pair) => JSON.stringify(pair)) : flat);
      const picks = asItems([mine].flat());
      const held = new Set(asItems(await redis(...listAll(command[1], withValues))));
      expect(picks.filter((pick) => !held.has(pick))).toEqual([]);
      if (command[2] > 0) expect(sorted([...new Set(picks)])).toEqual(sorted(picks));
    }
    return mine;
  },
});
