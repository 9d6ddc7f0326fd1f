import { expect } from "vitest";
import { countedKeys, name, names, randomPickGenerator, scanGenerator, someKeys } from "../collection-draws.js";
import { sorted } from "../generator.js";

const key = (draw) => draw.key("set");
const combine = { args: (draw) => someKeys(draw, "set"), normalize: sorted };
const store = (draw) => [key(draw), someKeys(draw, "set")];

/** Redis pops from a copy, to show how many are due, and then loses the members that we popped. */
async function spop({ ours, redis, command }) {
  const mine = ours(...command);
  await redis("COPY", command[1] ?? "", "spop:copy");
  const theirs = await redis(...command.map((arg, at) => (at === 1 ? "spop:copy" : arg)));
  await redis("DEL", "spop:copy");
  if (theirs === null || theirs.error || (Array.isArray(theirs) && theirs.length === 0)) {
    expect(mine).toEqual(theirs);
    return mine;
  }
  expect(Array.isArray(mine) && mine.length).toBe(Array.isArray(theirs) && theirs.length);
  expect(await redis("SREM", command[1], ...[mine].flat())).toBe([mine].flat().length);
  return mine;
}

export const generators = {
  SADD: { weight: 6, args: (draw) => [key(draw), names(draw)] },
  SREM: (draw) => [key(draw), names(draw)],
  SMOVE: (draw) => [key(draw), key(draw), name(draw)],
  SPOP: { args: (draw) => [key(draw), draw.maybe(draw.integer(-1, 4))], run: spop },
  SCARD: (draw) => [key(draw)],
  SISMEMBER: (draw) => [key(draw), name(draw)],
  SMISMEMBER: (draw) => [key(draw), names(draw)],
  SMEMBERS: { args: (draw) => [key(draw)], normalize: sorted },
  SRANDMEMBER: randomPickGenerator("set", undefined, (name) => ["SMEMBERS", name]),
  SSCAN: { weight: 0.5, ...scanGenerator("set", sorted) },
  SUNION: combine,
  SINTER: combine,
  SDIFF: combine,
  SUNIONSTORE: store,
  SINTERSTORE: store,
  SDIFFSTORE: store,
  SINTERCARD: (draw) => [countedKeys(draw, "set"), draw.maybe("LIMIT", draw.integer(-1, 3))],
};
