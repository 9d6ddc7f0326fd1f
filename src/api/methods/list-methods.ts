import type { Argument, Key } from "../arguments.js";
import * as decode from "../decoders.js";
import { HashMethods } from "./hash-methods.js";
import type { Mode, Result } from "./key-methods.js";

/** Positions count from 0, and from the end when negative: -1 is the last item. */
export abstract class ListMethods<M extends Mode> extends HashMethods<M> {
  /** Adds items at the front, one after another. Gives the new length. */
  lpush(key: Key, ...items: Argument[]): Result<M, number> {
    return items.length === 0 ? this.llen(key) : this.run(["LPUSH", key, ...items], decode.count);
  }

  /** Adds items at the end. Gives the new length. */
  rpush(key: Key, ...items: Argument[]): Result<M, number> {
    return items.length === 0 ? this.llen(key) : this.run(["RPUSH", key, ...items], decode.count);
  }

  /** Takes the first item, or gives undefined. */
  lpop(key: Key): Result<M, string | undefined> {
    return this.run(["LPOP", key], decode.optionalText);
  }

  /** Takes the last item, or gives undefined. */
  rpop(key: Key): Result<M, string | undefined> {
    return this.run(["RPOP", key], decode.optionalText);
  }

  /** How many items the list has. */
  llen(key: Key): Result<M, number> {
    return this.run(["LLEN", key], decode.count);
  }

  /** The item at a position, or undefined. */
  lindex(key: Key, position: number): Result<M, string | undefined> {
    return this.run(["LINDEX", key, position], decode.optionalText);
  }

  /** The items from `start` to `stop`, both included. By default all of them. */
  lrange(key: Key, start = 0, stop = -1): Result<M, string[]> {
    return this.run(["LRANGE", key, start, stop], decode.texts);
  }

  /** Replaces the item at a position. Throws if there is none. */
  lset(key: Key, position: number, item: Argument): Result<M, void> {
    return this.run(["LSET", key, position, item], decode.nothing);
  }

  /** Removes up to `count` equal items from the front, from the end if negative, or all for 0. Gives how many. */
  lrem(key: Key, count: number, item: Argument): Result<M, number> {
    return this.run(["LREM", key, count, item], decode.count);
  }

  /** Keeps only the items from `start` to `stop`, both included. */
  ltrim(key: Key, start: number, stop: number): Result<M, void> {
    return this.run(["LTRIM", key, start, stop], decode.nothing);
  }
}
