import { UsageError } from "../../base/errors.js";
import { type Key, wholeMs } from "../../store/calls/arguments.js";
import { ask, type Mode, type Result } from "../../store/calls/backend.js";
import * as decode from "../../store/calls/decoders.js";
import {
  fixed,
  flatKeys,
  type Items,
  MANY,
  type Method,
  type MethodTable,
  method,
  variadic,
  wordsOf,
} from "./method.js";

/** Sets a deadline only if the key has none (NX), has one (XX), or the new one is later (GT) or earlier (LT). */
export type ExpireCondition = "NX" | "XX" | "GT" | "LT";

type Conditions = (ExpireCondition | undefined)[];

export interface KeyMethods<M extends Mode> {
  /** Deletes keys of any type. Gives how many there were. */
  del(...keys: Items<Key>): Result<M, number>;
  /** How many of the keys are there. */
  exists(...keys: [readonly Key[]] | [Key, Key, ...Key[]]): Result<M, number>;
  /** Whether the key is there. This does not count as a use of it. */
  exists(key: Key): Result<M, boolean>;
  /** "string", "list", "set", "zset", "hash" or "stream", and "none" for a missing key. */
  type(key: Key): Result<M, string>;
  /** Renames a key, replacing any other of that name. Throws if the key is missing. */
  rename(key: Key, newKey: Key): Result<M, void>;
  /** Sets the lifetime in whole seconds. Gives false if the key is missing or a condition fails. */
  expire(key: Key, seconds: number, ...conditions: Conditions): Result<M, boolean>;
  /** Like `expire`, in milliseconds. */
  pexpire(key: Key, ttlMs: number, ...conditions: Conditions): Result<M, boolean>;
  /** Like `expire`, with a deadline in Unix milliseconds. */
  pexpireat(key: Key, expiresAtMs: number, ...conditions: Conditions): Result<M, boolean>;
  /** Seconds left: -1 for a key with no deadline, and -2 for a missing one. */
  ttl(key: Key): Result<M, number>;
  /** Like `ttl`, in milliseconds. */
  pttl(key: Key): Result<M, number>;
  /** Removes the deadline. Gives whether there was one. */
  persist(key: Key): Result<M, boolean>;
  /** Every key that matches a glob pattern, "*" by default. On a large cache, `scan` does not hold the event loop. */
  keys(pattern?: Key): Result<M, string[]>;
  /** How many keys the database holds, with expired ones that are not removed yet. */
  dbsize(): Result<M, number>;
  /** Deletes every key of the database. Not to be confused with `flush()`, which syncs the log. */
  flushdb(mode?: "ASYNC" | "SYNC"): Result<M, void>;
}

const expiry = (command: string, round: (time: number) => number = (time) => time): Method =>
  method(2, MANY, (backend, [key, time, ...conditions]) =>
    ask(backend, [command, key, round(time as number), ...wordsOf(conditions)], decode.isYes),
  );

const countExisting = variadic("EXISTS", 0, flatKeys, decode.count, () => 0);

export const keyMethods: MethodTable<KeyMethods<Mode>> = {
  del: variadic("DEL", 0, flatKeys, decode.count, () => 0),
  exists: method(1, MANY, (backend, args) =>
    args.length === 1 && !Array.isArray(args[0])
      ? ask(backend, ["EXISTS", args[0]], decode.isYes)
      : countExisting.run(backend, args),
  ),
  type: fixed("TYPE", 1, decode.text),
  rename: fixed("RENAME", 2, decode.nothing, 2),
  expire: expiry("EXPIRE"),
  pexpire: expiry("PEXPIRE", wholeMs),
  pexpireat: expiry("PEXPIREAT", wholeMs),
  ttl: fixed("TTL", 1, decode.count),
  pttl: fixed("PTTL", 1, decode.count),
  persist: fixed("PERSIST", 1, decode.isYes),
  keys: method(0, 1, (backend, [pattern = "*"]) => ask(backend, ["KEYS", pattern], decode.names)),
  dbsize: fixed("DBSIZE", 0, decode.count),
  flushdb: method(0, 1, (backend, [mode]) => {
    if (mode === undefined) return ask(backend, ["FLUSHDB"], decode.nothing);
    if (typeof mode === "string" && /^a?sync$/i.test(mode)) return ask(backend, ["FLUSHDB", mode], decode.nothing);
    throw new UsageError('flushdb() takes "ASYNC", "SYNC" or nothing. To empty another database, SELECT it first.');
  }),
};
