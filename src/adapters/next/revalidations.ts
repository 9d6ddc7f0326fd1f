/**
 * Which tags have been revalidated, and in what order.
 *
 * Namespace tags will not do here: Next.js names a page's path among the tags of a read, for data that another page may
 * have stored, and it wants some revalidations to leave an entry stale rather than gone. So each revalidation takes the
 * next number of a sequence, and an entry keeps the number at which its render began. No clock orders them.
 *
 * All of it is one sorted set, so eviction cannot take a part. Its epoch is drawn anew whenever the set has been lost,
 * which makes every older entry a miss. Members, with their scores:
 *
 *   epoch, sequence   a random number, and the last number taken
 *   x:TAG, s:TAG      the number of the tag's last revalidation that expired entries, or made them stale
 *   d:TAG             the Unix milliseconds from which those stale entries are expired
 */
import { randomInt } from "node:crypto";
import { codeOf } from "../../base/errors.js";
import type { AnyCache, CallReply } from "../../cache/any-cache.js";
import { confirmWrites } from "../../cache/for-adapters.js";
import type { Argument } from "../../store/calls/arguments.js";

const KEY = "ebb-next-revalidations";
/** Beyond this the set starts anew, so that tags which are never used again cannot fill the cache. */
const MAX_MEMBERS = 200_000;

/** A place in the sequence. */
export type Moment = readonly [epoch: number, sequence: number];

/** As Next.js gives it. Without it, or with an `expire` of 0, entries expire at once. */
export interface Durations {
  /** For how many seconds stale entries may still be served. */
  expire?: number;
}

export type Standing = "fresh" | "stale" | "expired";

const scoresOf = async (cache: AnyCache, members: string[]): Promise<(number | undefined)[]> =>
  ((await cache.call("ZMSCORE", KEY, ...members)) as CallReply[]).map((score) =>
    score === null ? undefined : Number(score),
  );

export async function currentMoment(cache: AnyCache): Promise<Moment> {
  const [epoch, sequence = 0] = await scoresOf(cache, ["epoch", "sequence"]);
  if (epoch !== undefined) return [epoch, sequence];
  const [, scores] = await cache.multi([
    ["ZADD", KEY, "NX", randomInt(2 ** 47), "epoch"],
    ["ZMSCORE", KEY, "epoch", "sequence"],
  ]);
  if (!Array.isArray(scores)) throw scores;
  return [Number(scores[0]), Number(scores[1])];
}

/** How an entry with these tags, rendered at `since`, stands now. */
export async function standingOf(cache: AnyCache, tags: readonly string[], since: Moment): Promise<Standing> {
  const [epoch, ...scores] = await scoresOf(cache, [
    "epoch",
    ...tags.flatMap((tag) => [`x:${tag}`, `s:${tag}`, `d:${tag}`]),
  ]);
  if (epoch !== since[0]) return "expired";
  let standing: Standing = "fresh";
  for (let at = 0; at < scores.length; at += 3) {
    const [expiredAt = 0, staleAt = 0, deadlineMs = 0] = scores.slice(at, at + 3);
    if (expiredAt > since[1] || (staleAt > since[1] && Date.now() >= deadlineMs)) return "expired";
    if (staleAt > since[1]) standing = "stale";
  }
  return standing;
}

export async function revalidate(
  cache: AnyCache,
  tags: readonly string[],
  durations: Durations | undefined,
): Promise<void> {
  const staleSeconds = durations === undefined ? 0 : (durations.expire ?? Number.POSITIVE_INFINITY);
  try {
    const number = Number(await cache.call("ZINCRBY", KEY, 1, "sequence"));
    // GT, since two servers may get here in either order. The sequence again, since the set may have been lost meanwhile.
    const marks = tags.flatMap((tag) => [number, `${staleSeconds > 0 ? "s" : "x"}:${tag}`]);
    const commands: Argument[][] = [["ZADD", KEY, "GT", number, "sequence", ...marks]];
    if (staleSeconds > 0)
      commands.push(["ZADD", KEY, ...tags.flatMap((tag) => [Date.now() + staleSeconds * 1000, `d:${tag}`])]);
    const replies = await cache.multi([...commands, ["ZCARD", KEY]]);
    if (replies.some((reply) => typeof reply !== "number") || Number(replies.at(-1)) > MAX_MEMBERS)
      await cache.del(KEY);
  } catch (error) {
    if (codeOf(error) !== "OOM") throw error;
    await cache.del(KEY); // A full cache still deletes.
  }
  await confirmWrites(cache);
}
