/**
 * The typed methods are written once, for the embedded cache and for a remote Redis: each names a command and a decoder.
 * One class for each type extends the one before it, from this one up to SortedSetMethods.
 */
import { type Argument, type Key, wholeMs } from "../arguments.js";
import * as decode from "../decoders.js";

/** Whether methods return values, or promises of them. */
export type Mode = "sync" | "async";
export type Result<M extends Mode, Value> = { sync: Value; async: Promise<Value> }[M];

/** Sets a deadline only if the key has none (NX), has one (XX), or the new one is later (GT) or earlier (LT). */
export type ExpireCondition = "NX" | "XX" | "GT" | "LT";

const given = (condition: ExpireCondition | undefined): string[] => (condition === undefined ? [] : [condition]);

export abstract class KeyMethods<M extends Mode> {
  protected abstract run<Value>(args: readonly Argument[], decoder: decode.Decoder<Value>): Result<M, Value>;

  /** A value that needed no command, in this mode's form. */
  protected abstract give<Value>(value: Value): Result<M, Value>;

  /** Redis refuses a command with no items, and a caller who spreads an empty list expects nothing to happen. */
  protected runUnlessEmpty<Value>(
    head: Argument[],
    items: readonly Argument[],
    decoder: decode.Decoder<Value>,
    ifEmpty: Value,
  ): Result<M, Value> {
    if (items.length === 0) return this.give(ifEmpty);
    for (const item of items) head.push(item); // Several times as fast as `concat`.
    return this.run(head, decoder);
  }

  /** Deletes keys of any type. Gives how many there were. */
  del(...keys: Key[]): Result<M, number> {
    return this.runUnlessEmpty(["DEL"], keys, decode.count, 0);
  }

  /** Whether the key is there. This does not count as a use of it. */
  exists(key: Key): Result<M, boolean> {
    return this.run(["EXISTS", key], decode.isYes);
  }

  /** "string", "list", "set", "zset", "hash" or "stream", and "none" for a missing key. */
  type(key: Key): Result<M, string> {
    return this.run(["TYPE", key], decode.text);
  }

  /** Renames a key, replacing any other of that name. Throws if the key is missing. */
  rename(key: Key, newKey: Key): Result<M, void> {
    return this.run(["RENAME", key, newKey], decode.nothing);
  }

  /** Sets the lifetime in whole seconds. Gives false if the key is missing or the condition fails. */
  expire(key: Key, seconds: number, condition?: ExpireCondition): Result<M, boolean> {
    return this.run(["EXPIRE", key, seconds, ...given(condition)], decode.isYes);
  }

  /** Like `expire`, in milliseconds. */
  pexpire(key: Key, ttlMs: number, condition?: ExpireCondition): Result<M, boolean> {
    return this.run(["PEXPIRE", key, wholeMs(ttlMs), ...given(condition)], decode.isYes);
  }

  /** Like `expire`, with a deadline in Unix milliseconds. */
  pexpireat(key: Key, expiresAtMs: number, condition?: ExpireCondition): Result<M, boolean> {
    return this.run(["PEXPIREAT", key, wholeMs(expiresAtMs), ...given(condition)], decode.isYes);
  }

  /** Seconds left: -1 for a key with no deadline, and -2 for a missing one. */
  ttl(key: Key): Result<M, number> {
    return this.run(["TTL", key], decode.count);
  }

  /** Like `ttl`, in milliseconds. */
  pttl(key: Key): Result<M, number> {
    return this.run(["PTTL", key], decode.count);
  }

  /** Removes the deadline. Gives whether there was one. */
  persist(key: Key): Result<M, boolean> {
    return this.run(["PERSIST", key], decode.isYes);
  }

  /** Every key that matches a glob pattern, "*" by default. On a large cache, `scan` does not hold the event loop. */
  keys(pattern: Key = "*"): Result<M, string[]> {
    return this.run(["KEYS", pattern], decode.texts);
  }

  /** How many keys the database holds, with expired ones that are not removed yet. */
  dbsize(): Result<M, number> {
    return this.run(["DBSIZE"], decode.count);
  }

  /** Deletes every key of the database. Not to be confused with `flush()`, which syncs the log. */
  flushdb(): Result<M, void> {
    return this.run(["FLUSHDB"], decode.nothing);
  }
}
