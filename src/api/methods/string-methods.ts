import { UsageError } from "../../base/errors.js";
import {
  type Argument,
  checkFunction,
  checkOptions,
  entriesOf,
  type Key,
  kindOf,
  type Pairs,
  toArgument,
} from "../arguments.js";
import * as decode from "../decoders.js";
import { fromJson, toJson } from "../json.js";
import type { PendingLoads } from "../pending-loads.js";
import { type SetOptions, setCommand, type TtlOptions } from "../set-options.js";
import { KeyMethods, type Mode, type Result } from "./key-methods.js";

export abstract class StringMethods<M extends Mode> extends KeyMethods<M> {
  protected abstract get defaultTtlMs(): number | undefined;

  /** Of the selected database. A subclass cancels a key's load when it sees the key written or deleted. */
  protected abstract get loads(): PendingLoads;

  /** The value as UTF-8 text, or undefined for a missing key. */
  get(key: Key): Result<M, string | undefined> {
    return this.run(["GET", key], decode.optionalText);
  }

  /** A copy of the value's bytes, or undefined for a missing key. */
  getBuffer(key: Key): Result<M, Buffer | undefined> {
    return this.run(["GET", key], decode.optionalBuffer);
  }

  /** Stores a string, replacing any value and deadline. Gives false only where `nx` or `xx` held it back. */
  set(key: Key, value: Argument, options: SetOptions = {}): Result<M, boolean> {
    return this.run(setCommand(key, value, options, this.defaultTtlMs), decode.isYes);
  }

  /** The value parsed as JSON, or undefined for a missing key. `Value` is taken on trust. */
  getJson<Value = unknown>(key: Key): Result<M, Value | undefined> {
    return this.run(["GET", key], (reply) => fromJson<Value>(key, decode.optionalText(reply)));
  }

  /** Like `set`, with the value written as JSON. */
  setJson(key: Key, value: unknown, options?: SetOptions): Result<M, boolean> {
    return this.set(key, toJson(value), options);
  }

  /**
   * The key's string, or else what `loader` gives, which is then stored. Concurrent misses share one load. Nothing is
   * stored if the loader throws or gives undefined, or if the key was set or deleted while it ran.
   */
  async getOrSet<Value extends string | undefined>(
    key: Key,
    loader: () => Value | PromiseLike<Value>,
    options: TtlOptions = {},
  ): Promise<string | Value> {
    checkFunction(loader, "the loader");
    checkOptions(options, ["ttlMs"]);
    // The embedded cache must not yield between the miss and the start of the load, or a write could slip in unseen.
    const lookup: string | undefined | Promise<string | undefined> = this.get(key);
    const found = lookup instanceof Promise ? await lookup : lookup;
    if (found !== undefined) return found;
    const loadText = async (): Promise<string | undefined> => {
      const value = await loader();
      if (value === undefined || typeof value === "string") return value;
      throw new UsageError(`The loader must give a string, and gave ${kindOf(value)}. Use getOrSetJson() for others.`);
    };
    return (await this.loads.share(toArgument(key), loadText, options)) as string | Value;
  }

  /** Like `getOrSet`, for any value with a JSON form. A hit and a miss both give a fresh copy, parsed from that form. */
  async getOrSetJson<Value>(key: Key, loader: () => Value | PromiseLike<Value>, options?: TtlOptions): Promise<Value> {
    checkFunction(loader, "the loader");
    const loadJson = async (): Promise<string | undefined> => {
      const value = await loader();
      return value === undefined ? undefined : toJson(value);
    };
    return fromJson<Value>(key, await this.getOrSet(key, loadJson, options)) as Value;
  }

  /** Deletes a string and gives it. */
  getdel(key: Key): Result<M, string | undefined> {
    return this.run(["GETDEL", key], decode.optionalText);
  }

  /** One value for each key, undefined where it is missing or not a string. */
  mget(...keys: Key[]): Result<M, (string | undefined)[]> {
    return this.runUnlessEmpty(["MGET"], keys, decode.optionalTexts, []);
  }

  /** Stores several strings at once, with no deadline: `defaultTtlMs` does not apply. */
  mset(values: Pairs<Argument>): Result<M, void> {
    return this.runUnlessEmpty(["MSET"], entriesOf(values).flat(), decode.nothing, undefined);
  }

  /** Adds to the end of a string. Gives its new length in bytes. */
  append(key: Key, value: Argument): Result<M, number> {
    return this.run(["APPEND", key, value], decode.count);
  }

  /** A string's length in bytes, 0 for a missing key. */
  strlen(key: Key): Result<M, number> {
    return this.run(["STRLEN", key], decode.count);
  }

  /** Adds one to a 64-bit counter, which starts at 0. Gives the sum, as a bigint only beyond the safe range. */
  incr(key: Key): Result<M, number | bigint> {
    return this.run(["INCR", key], decode.counter);
  }

  /** Like `incr`, taking one away. */
  decr(key: Key): Result<M, number | bigint> {
    return this.run(["DECR", key], decode.counter);
  }

  /** Like `incr`, adding a whole number. */
  incrby(key: Key, step: number | bigint): Result<M, number | bigint> {
    return this.run(["INCRBY", key, step], decode.counter);
  }

  /** Like `incr`, taking a whole number away. */
  decrby(key: Key, step: number | bigint): Result<M, number | bigint> {
    return this.run(["DECRBY", key, step], decode.counter);
  }

  /** Adds a fraction to a number, which starts at 0. Gives the sum. */
  incrbyfloat(key: Key, step: number): Result<M, number> {
    return this.run(["INCRBYFLOAT", key, step], decode.double);
  }
}
