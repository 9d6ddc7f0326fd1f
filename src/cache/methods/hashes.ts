import type { Argument, Key, Pairs } from "../../store/calls/arguments.js";
import { askWith, type Mode, type Result } from "../../store/calls/backend.js";
import * as decode from "../../store/calls/decoders.js";
import { fixed, flatKeys, type Items, isSingle, MANY, type MethodTable, method, variadic } from "./method.js";
import { flatPairs, type Sum } from "./strings.js";

export interface HashMethods<M extends Mode> {
  /** Stores one field, or several. Gives how many are new. */
  hset(
    key: Key,
    ...fields: [field: Key, value: Argument, ...more: Argument[]] | [fields: Pairs<Argument> | readonly Argument[]]
  ): Result<M, number>;
  /** Stores a field unless it exists. Gives whether it did. */
  hsetnx(key: Key, field: Key, value: Argument): Result<M, boolean>;
  /** A field's value, or undefined. */
  hget(key: Key, field: Key): Result<M, string | undefined>;
  /** One value for each field, undefined where it is missing. */
  hmget(key: Key, ...fields: Items<Key>): Result<M, (string | undefined)[]>;
  /** Every field with its value, and `{}` for a missing key. */
  hgetall(key: Key): Result<M, Record<string, string>>;
  /** Deletes fields. Gives how many there were. */
  hdel(key: Key, ...fields: Items<Key>): Result<M, number>;
  /** Whether the field is there. */
  hexists(key: Key, field: Key): Result<M, boolean>;
  /** How many fields the hash has. */
  hlen(key: Key): Result<M, number>;
  /** The names of all fields. */
  hkeys(key: Key): Result<M, string[]>;
  /** The values of all fields. */
  hvals(key: Key): Result<M, string[]>;
  /** Adds a whole number to a field, which starts at 0. Gives the sum, as `incr` does. */
  hincrby<Step extends number | bigint>(key: Key, field: Key, step: Step): Result<M, Sum<Step>>;
}

const hsetOne = fixed("HSET", 3, decode.count, 2);

export const hashMethods: MethodTable<HashMethods<Mode>> = {
  hset: method(1, MANY, (backend, args) => {
    if (args.length === 3 && isSingle(args[1]) && isSingle(args[2])) return hsetOne.run(backend, args);
    const flat = flatPairs(args.slice(1));
    return flat.length === 0 ? 0 : askWith(backend, "HSET", [args[0], ...flat], decode.count);
  }),
  hsetnx: fixed("HSETNX", 3, decode.isYes, 2),
  hget: fixed("HGET", 2, decode.optionalText, 2),
  hmget: variadic("HMGET", 1, flatKeys, decode.optionalTexts, () => []),
  hgetall: fixed("HGETALL", 1, decode.record),
  hdel: variadic("HDEL", 1, flatKeys, decode.count, () => 0),
  hexists: fixed("HEXISTS", 2, decode.isYes, 2),
  hlen: fixed("HLEN", 1, decode.count),
  hkeys: fixed("HKEYS", 1, decode.names),
  hvals: fixed("HVALS", 1, decode.texts),
  hincrby: fixed("HINCRBY", 3, decode.counter, 2),
};
