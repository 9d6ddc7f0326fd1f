/**
 * Invalidating tags, and the log of that for whoever holds no token.
 *
 * An entry keeps a token from the record of each of its tags, and counts only while the records still hold them. So to
 * invalidate is to delete a record. But a load under way has no tokens yet, and Next.js names some tags only as it
 * reads. They take a moment, a number from this log, and later ask it what has been invalidated since. The log exists
 * only while somebody needs it. A load takes its tokens and then asks, and an invalidation writes the log and then
 * deletes, so no order of the two lets an old value through.
 *
 * The log is one sorted set, so it cannot be lost in part. Its numbers begin at random, which makes every moment of a
 * lost log too old. Each command names one key, so that it works on a Cluster, and needs no script.
 *
 *   floor, last    the oldest moment that it can answer for, and the newest
 *   x:TAG, s:TAG   the moment at which the tag's entries were last ended, or made stale
 *   d:TAG          the Unix time at which those stale entries end
 *   X:, S:, D:     the same for the tags that are kept for good, all as Unix times below zero, where no trim reaches
 *   lasting        the log has no deadline
 */
import * as lazyCrypto from "node:crypto";
import { type ByteString, toByteString } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { allOf, type MaybePromise, type Steps, wait } from "../base/maybe-promise.js";
import type { Args } from "../engine/command-table.js";
import { FOR_EVER_MS, INVALIDATIONS_KEY as KEY, recordKeyOf } from "../engine/tags/records.js";
import type { Reply } from "../resp/reply.js";
import { type Backend, toRawReply, withoutErrors } from "../store/calls/backend.js";

export type Sender = Pick<Backend, "send" | "sendUnit" | "now">;

export type Standing = "fresh" | "stale" | "expired";

export interface Invalidation {
  readonly tags: readonly string[];
  /** Above 0, those who ask the log may go on using their entries for this long, and no record is deleted. */
  readonly staleMs: number;
  /** Those of the tags whose invalidation is kept for good. */
  readonly keep: readonly string[];
}

/** Beyond so many marks the older ones go, and the moments from before them count as overtaken. */
const MAX_MARKS = { forLoads: 4096, lasting: 100_000 };
/** Above every Unix time. */
const LEAST_MOMENT = 2 ** 50;
const MAX_PLAIN_TAG_CHARS = 48;

/** A long tag stands as its digest, so that the number of marks bounds their size. */
const nameOf = (tag: string): ByteString =>
  tag.length <= MAX_PLAIN_TAG_CHARS
    ? `:${toByteString(tag)}`
    : `#${lazyCrypto.createHash("sha256").update(tag).digest("base64")}`;

const numberOf = (reply: unknown): number | undefined => (reply === null ? undefined : Number(reply));
const numbersOf = (reply: Reply): (number | undefined)[] => (toRawReply(reply) as unknown[]).map(numberOf);

export class InvalidationLog {
  constructor(private readonly sender: Sender) {}

  /** The moment now. The log will be there for `holdMs`, or for good if that is Infinity. */
  *moment(holdMs: number): Steps<number> {
    const { sender } = this;
    const isForGood = holdMs >= FOR_EVER_MS;
    const [scores, leftMs] = yield* wait(
      allOf<unknown>([this.scoresOf(["last", "lasting"]), isForGood ? -1 : sender.send(["PTTL", KEY])]),
    );
    const [last, lasting] = scores as (number | undefined)[];
    if (last !== undefined && (lasting !== undefined || Number(leftMs) >= holdMs)) return last;
    const first = String(LEAST_MOMENT + lazyCrypto.randomBytes(6).readUIntBE(0, 6) * 8);
    const commands: Args[] = [
      ["ZADD", KEY, "NX", first, "floor", first, "last", ...(isForGood ? ["-1", "lasting"] : [])],
      ["ZMSCORE", KEY, "last", "lasting"],
    ];
    // Twice as long as needed, so that most loads write nothing.
    if (isForGood) commands.push(["PERSIST", KEY]);
    else
      for (const condition of ["NX", "GT"]) commands.push(["PEXPIRE", KEY, String(Math.ceil(2 * holdMs)), condition]);
    const [moment, isLasting] = numbersOf(withoutErrors(yield* wait(sender.sendUnit(commands)))[1]);
    if (isLasting !== undefined && !isForGood) yield* wait(sender.send(["PERSIST", KEY]));
    return moment as number;
  }

  /** How something with these tags stands that was begun at a moment. */
  *standing(tags: readonly string[], since: number): Steps<Standing> {
    const [floor, last, ...marks] = yield* wait(this.scoresOf(["floor", "last", ...membersOf(tags, "xsd")]));
    const isInReach = floor !== undefined && last !== undefined && since >= floor && since <= last;
    return isInReach ? this.judge(marks, since) : "expired";
  }

  /** The same, by the kept invalidations alone. Those of the very millisecond count. */
  *standingSinceTime(tags: readonly string[], unixMs: number): Steps<Standing> {
    const marks = tags.length === 0 ? [] : yield* wait(this.scoresOf(membersOf(tags, "XSD")));
    return this.judge(
      marks.map((mark) => mark && -mark),
      Math.floor(unixMs) - 1,
    );
  }

  *invalidate(invalidation: Invalidation): Steps<void> {
    const { tags, staleMs, keep } = invalidation;
    if (tags.length === 0) return;
    try {
      yield* this.mark(invalidation);
    } catch (error) {
      // A full cache must still invalidate. A log with no moments says that anything may have been.
      if (!(error instanceof CommandError)) throw error;
      yield* wait(this.sender.send(error.code === "WRONGTYPE" ? ["DEL", KEY] : FORGET_MOMENTS));
    }
    if (staleMs === 0) yield* wait(this.sender.send(["DEL", ...tags.map(recordKeyOf)]));
    if (keep.length === 0) return;
    yield* this.moment(Number.POSITIVE_INFINITY);
    const nowMs = this.sender.now();
    const ends = staleMs > 0 ? marksOf(keep, "D", -endOf(nowMs, staleMs)) : [];
    yield* wait(this.sender.send(["ZADD", KEY, ...marksOf(keep, staleMs > 0 ? "S" : "X", -nowMs), ...ends]));
  }

  protected scoresOf(members: readonly ByteString[]): MaybePromise<(number | undefined)[]> {
    const reply = this.sender.send(["ZMSCORE", KEY, ...members]);
    return reply instanceof Promise ? reply.then(numbersOf) : numbersOf(reply);
  }

  private judge(marks: readonly (number | undefined)[], since: number): Standing {
    let standing: Standing = "fresh";
    for (let at = 0; at < marks.length; at += 3) {
      const [endedAt, staleAt] = [marks[at] ?? since, marks[at + 1] ?? since];
      if (endedAt > since || (staleAt > since && this.sender.now() >= (marks[at + 2] ?? 0))) return "expired";
      if (staleAt > since) standing = "stale";
    }
    return standing;
  }

  private *mark({ tags, staleMs }: Invalidation): Steps<void> {
    const { sender } = this;
    const moment = numberOf(toRawReply(yield* wait(sender.send(["ZADD", KEY, "XX", "INCR", "1", "last"]))));
    if (moment === undefined) return;
    // GT, since two clients may get here in either order.
    const commands: Args[] = [
      ["ZADD", KEY, "GT", ...marksOf(tags, staleMs > 0 ? "s" : "x", moment)],
      ["ZMSCORE", KEY, "floor", "last", "lasting"],
      ["ZCOUNT", KEY, "0", "+inf"],
    ];
    if (staleMs > 0) commands.push(["ZADD", KEY, ...marksOf(tags, "d", endOf(sender.now(), staleMs))]);
    const [, scores, count] = withoutErrors(yield* wait(sender.sendUnit(commands)));
    const [floor, last, lasting] = numbersOf(scores);
    // Else the log was lost since the moment was taken, and the marks mean nothing in this one.
    const isSameLog = floor !== undefined && last !== undefined && moment >= floor && moment <= last;
    if (!isSameLog) yield* wait(sender.send(FORGET_MOMENTS));
    else if (Number(count) > (lasting === undefined ? MAX_MARKS.forLoads : MAX_MARKS.lasting)) {
      yield* this.trim(Number(count) >> 2);
    }
  }

  /** Keeps about so many of the newest marks. */
  private *trim(keptCount: number): Steps<void> {
    const rank = String(-keptCount);
    const found = toRawReply(yield* wait(this.sender.send(["ZRANGE", KEY, rank, rank, "WITHSCORES"]))) as unknown[];
    const floor = Number(found.flat()[1]);
    if (!(floor >= LEAST_MOMENT)) return;
    const commands = [
      ["ZMSCORE", KEY, "last"],
      ["ZADD", KEY, "XX", "GT", String(floor), "floor"],
      ["ZREMRANGEBYSCORE", KEY, "0", `(${floor}`],
    ];
    const [scores] = withoutErrors(yield* wait(this.sender.sendUnit(commands)));
    if (!((numbersOf(scores)[0] ?? 0) >= floor)) yield* wait(this.sender.send(FORGET_MOMENTS));
  }
}

const FORGET_MOMENTS = ["ZREMRANGEBYSCORE", KEY, "0", "+inf"];

const endOf = (nowMs: number, staleMs: number): number => nowMs + Math.ceil(Math.min(staleMs, FOR_EVER_MS));

const membersOf = (tags: readonly string[], [ended, stale, end]: string): ByteString[] =>
  tags.map(nameOf).flatMap((name) => [ended + name, stale + name, end + name]);

/** ZADD's scores and members. */
const marksOf = (tags: readonly string[], letter: string, score: number): ByteString[] =>
  tags.flatMap((tag) => [String(score), letter + nameOf(tag)]);
