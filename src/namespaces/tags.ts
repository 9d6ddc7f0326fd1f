/**
 * Tags, from commands that each name one key, so that they work on a Cluster and need no scripts.
 *
 * A tag's record is a sorted set: a random token, scored by how many entries hold it. An entry keeps its tags' tokens,
 * and counts only while each is still in its record. So invalidating is one DEL, and a record that is evicted or lost
 * can only cause misses, since a token is never added twice. A record goes with its last entry: by its count when entries
 * are overwritten or deleted, and by its deadline when they expire.
 *
 * A load has no tokens yet, and may not even know its tags. While loads are under way, invalidated tags are therefore
 * also appended to one list, the journal. The order of steps closes the race: a load takes its tokens and then reads the
 * journal, and an invalidation writes the journal and then deletes the records.
 */
import { randomBytes } from "node:crypto";
import { type ByteString, toByteString } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { allOf, andThen, type MaybePromise, runSteps, type Steps, wait } from "../base/maybe-promise.js";
import type { Args } from "../engine/command-table.js";
import type { Reply } from "../resp/reply.js";
import { type Backend, toRawReply, withoutErrors } from "../store/calls/backend.js";
import { newSessionIn } from "../store/calls/unit.js";
import { JOURNAL_KEY, tagKeyOf } from "./layout.js";
import { LATE_STORE_MS } from "./loads/claim-table.js";
import { FOR_EVER_MS } from "./options.js";
import type { TagToken } from "./stored-form.js";

/** Beyond this the journal starts anew, and the loads under way are not stored. */
const MAX_JOURNAL_LINES = 4096;
const TOKEN_BYTES = 9;
const TOKEN_LENGTH = (TOKEN_BYTES / 3) * 4;

let randomPool = "";

/** Drawn in bulk, since a call for random bytes costs as much as a write. */
function newToken(): string {
  if (randomPool === "") randomPool = randomBytes(TOKEN_BYTES * 256).toString("base64url");
  const token = randomPool.slice(0, TOKEN_LENGTH);
  randomPool = randomPool.slice(TOKEN_LENGTH);
  return token;
}

/** The journal's last line when a load began. Lines are unique, so it also shows that the journal is still the same one. */
export interface JournalPosition {
  readonly index: number;
  readonly line: ByteString;
}

/** When an entry ends: after so many milliseconds, or at that Unix time. */
export interface End {
  readonly isAbsolute: boolean;
  readonly ms: string;
}

/** Whether a tag has been invalidated. */
export type TagTest = (tag: string) => boolean;

export class Tags {
  /** How often this cache has invalidated. */
  invalidationCount = 0;

  constructor(private readonly backend: Backend) {}

  /** It answers at once where the engine is in this process, which a hot copy depends on. */
  areLive(tokens: readonly TagToken[]): MaybePromise<boolean> {
    const db = this.backend.localDatabase;
    const send = (args: Args): unknown => (db ? db.engine.execute(newSessionIn(db), args) : this.backend.send(args));
    const scores = tokens.map(([tag, token]) => orNull(() => send(["ZSCORE", tagKeyOf(tag), toByteString(token)])));
    return andThen(allOf(scores), (each) => !each.includes(null));
  }

  /** Takes a token of each tag, and makes its record last until `end`. If one is refused, the others are given back. */
  *take(tags: readonly string[], end: End): Steps<TagToken[]> {
    const taken: TagToken[] = [];
    const failures: unknown[] = [];
    const attempt = function* (this: Tags, tag: string): Steps<void> {
      try {
        taken.push([tag, yield* this.takeToken(tagKeyOf(tag), end)]);
      } catch (error) {
        failures.push(error);
      }
    };
    yield* wait(allOf([...new Set(tags)].map((tag) => runSteps(attempt.call(this, tag)))));
    if (failures.length === 0) return taken;
    yield* this.giveBack(taken);
    throw failures[0];
  }

  /** It never fails: a record whose count stays too high still goes at its deadline. */
  *giveBack(tokens: readonly TagToken[]): Steps<void> {
    const giveOne = ([tag, token]: TagToken): unknown =>
      this.backend.sendUnit([
        ["ZADD", tagKeyOf(tag), "XX", "INCR", "-1", toByteString(token)],
        ["ZREMRANGEBYSCORE", tagKeyOf(tag), "-inf", "0"],
      ]);
    try {
      yield* wait(allOf(tokens.map((token) => orNull(() => giveOne(token)))));
    } catch {}
  }

  *invalidate(tags: readonly string[]): Steps<void> {
    const { backend } = this;
    if (tags.length === 0) return;
    this.invalidationCount++;
    const lines = tags.map((tag) => newToken() + toByteString(tag));
    // A full cache refuses the append, and must still invalidate. A journal that is gone says that anything may have been.
    const length = yield* wait(orNull(() => backend.send(["RPUSHX", JOURNAL_KEY, ...lines])));
    if (length === null || Number(length) > MAX_JOURNAL_LINES) yield* wait(backend.send(["DEL", JOURNAL_KEY]));
    yield* wait(backend.send(["DEL", ...tags.map(tagKeyOf)]));
  }

  /** Call it before a load starts. */
  *openJournal(holdMs: number): Steps<JournalPosition> {
    const { backend } = this;
    const lifetime = String(Math.ceil(Math.min(holdMs + LATE_STORE_MS, FOR_EVER_MS)));
    const extend = ["PEXPIRE", JOURNAL_KEY, lifetime, "GT"];
    const [length, last] = yield* wait(
      backend.sendUnit([["LLEN", JOURNAL_KEY], ["LINDEX", JOURNAL_KEY, "-1"], extend]),
    );
    if (typeof last === "string") return { index: Number(length) - 1, line: last };
    const line = newToken();
    const begin = [["RPUSH", JOURNAL_KEY, line], ["PEXPIRE", JOURNAL_KEY, lifetime, "NX"], extend];
    const [newLength] = withoutErrors(yield* wait(backend.sendUnit(begin)));
    return { index: Number(newLength) - 1, line };
  }

  /** What has been invalidated since: nothing (undefined), some tags, or, where the journal was lost, all of them. */
  *invalidatedSince({ index, line }: JournalPosition): Steps<TagTest | undefined> {
    const reply = yield* wait(this.backend.send(["LRANGE", JOURNAL_KEY, String(index), "-1"]));
    const [first, ...later] = reply as ByteString[];
    if (first !== line) return () => true;
    const tags = new Set(later.map((each) => each.slice(TOKEN_LENGTH)));
    return tags.size === 0 ? undefined : (tag) => tags.has(toByteString(tag));
  }

  private *takeToken(key: ByteString, end: End): Steps<string> {
    const { backend } = this;
    const expire = [end.isAbsolute ? "PEXPIREAT" : "PEXPIRE", key, end.ms];
    const extend = [...expire, "GT"];
    const [token] = toRawReply(yield* wait(backend.send(["ZRANGE", key, "0", "0"]))) as string[];
    if (token !== undefined) {
      const [count] = withoutErrors(yield* wait(backend.sendUnit([["ZADD", key, "XX", "INCR", "1", token], extend])));
      if (toRawReply(count) !== null) return token;
    }
    const fresh = newToken();
    const create = [
      ["ZADD", key, "1", fresh],
      [...expire, "NX"],
    ];
    const [, isFirst] = withoutErrors(yield* wait(backend.sendUnit(create)));
    if (isFirst === 0) yield* wait(backend.send(extend));
    return fresh;
  }
}

/** A reply, or null where the store refused the command. */
function orNull(send: () => unknown): MaybePromise<Reply> {
  const recover = (error: unknown): null => {
    if (error instanceof CommandError) return null;
    throw error;
  };
  try {
    const reply = send() as MaybePromise<Reply>;
    return reply instanceof Promise ? reply.catch(recover) : reply;
  } catch (error) {
    return recover(error);
  }
}
