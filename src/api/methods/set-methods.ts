import type { Argument, Key } from "../arguments.js";
import * as decode from "../decoders.js";
import type { Mode, Result } from "./key-methods.js";
import { ListMethods } from "./list-methods.js";

export abstract class SetMethods<M extends Mode> extends ListMethods<M> {
  /** Adds members. Gives how many are new. */
  sadd(key: Key, ...members: Argument[]): Result<M, number> {
    return this.runUnlessEmpty(["SADD", key], members, decode.count, 0);
  }

  /** Removes members. Gives how many there were. */
  srem(key: Key, ...members: Argument[]): Result<M, number> {
    return this.runUnlessEmpty(["SREM", key], members, decode.count, 0);
  }

  /** Whether the member is in the set. */
  sismember(key: Key, member: Argument): Result<M, boolean> {
    return this.run(["SISMEMBER", key, member], decode.isYes);
  }

  /** Every member, in no order. */
  smembers(key: Key): Result<M, string[]> {
    return this.run(["SMEMBERS", key], decode.texts);
  }

  /** How many members the set has. */
  scard(key: Key): Result<M, number> {
    return this.run(["SCARD", key], decode.count);
  }

  /** Takes a member at random, or gives undefined. */
  spop(key: Key): Result<M, string | undefined> {
    return this.run(["SPOP", key], decode.optionalText);
  }

  /** The members that are in all of the sets. */
  sinter(key: Key, ...otherKeys: Key[]): Result<M, string[]> {
    return this.run(["SINTER", key, ...otherKeys], decode.texts);
  }

  /** The members that are in any of the sets. */
  sunion(key: Key, ...otherKeys: Key[]): Result<M, string[]> {
    return this.run(["SUNION", key, ...otherKeys], decode.texts);
  }

  /** The members of the first set that are in none of the others. */
  sdiff(key: Key, ...otherKeys: Key[]): Result<M, string[]> {
    return this.run(["SDIFF", key, ...otherKeys], decode.texts);
  }
}
