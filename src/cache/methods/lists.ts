import type { Argument, Key } from "../../store/calls/arguments.js";
import { ask, type Mode, type Result } from "../../store/calls/backend.js";
import * as decode from "../../store/calls/decoders.js";
import { fixed, flatten, type Items, type MethodTable, method, pop, variadic } from "./method.js";

/** Positions count from 0, and from the end when negative: -1 is the last item. */
export interface ListMethods<M extends Mode> {
  /** Adds items at the front, one after another. Gives the new length. */
  lpush(key: Key, ...items: Items<Argument>): Result<M, number>;
  /** Adds items at the end. Gives the new length. */
  rpush(key: Key, ...items: Items<Argument>): Result<M, number>;
  /** Takes up to `count` items from the front. */
  lpop(key: Key, count: number): Result<M, string[]>;
  /** Takes the first item, or gives undefined. */
  lpop(key: Key): Result<M, string | undefined>;
  /** Takes up to `count` items from the end. */
  rpop(key: Key, count: number): Result<M, string[]>;
  /** Takes the last item, or gives undefined. */
  rpop(key: Key): Result<M, string | undefined>;
  /** How many items the list has. */
  llen(key: Key): Result<M, number>;
  /** The item at a position, or undefined. */
  lindex(key: Key, position: number): Result<M, string | undefined>;
  /** The items from `start` to `stop`, both included. By default all of them. */
  lrange(key: Key, start?: number, stop?: number): Result<M, string[]>;
  /** Replaces the item at a position. Throws if there is none. */
  lset(key: Key, position: number, item: Argument): Result<M, void>;
  /** Removes up to `count` equal items from the front, from the end if negative, or all for 0. Gives how many. */
  lrem(key: Key, count: number, item: Argument): Result<M, number>;
  /** Keeps only the items from `start` to `stop`, both included. */
  ltrim(key: Key, start: number, stop: number): Result<M, void>;
}

const llen = fixed("LLEN", 1, decode.count);

export const listMethods: MethodTable<ListMethods<Mode>> = {
  lpush: variadic("LPUSH", 1, flatten, decode.count, llen.run),
  rpush: variadic("RPUSH", 1, flatten, decode.count, llen.run),
  lpop: pop("LPOP", decode.optionalText, decode.texts),
  rpop: pop("RPOP", decode.optionalText, decode.texts),
  llen,
  lindex: fixed("LINDEX", 2, decode.optionalText),
  lrange: method(1, 3, (backend, [key, start = 0, stop = -1]) =>
    ask(backend, ["LRANGE", key, start, stop], decode.texts),
  ),
  lset: fixed("LSET", 3, decode.nothing),
  lrem: fixed("LREM", 3, decode.count),
  ltrim: fixed("LTRIM", 3, decode.nothing),
};
