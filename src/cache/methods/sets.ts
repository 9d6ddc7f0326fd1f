import type { Argument, Key } from "../../store/calls/arguments.js";
import { ask, type Mode, type Result } from "../../store/calls/backend.js";
import * as decode from "../../store/calls/decoders.js";
import {
  fixed,
  flatKeys,
  flatten,
  type Items,
  MANY,
  type Method,
  type MethodTable,
  method,
  pop,
  variadic,
} from "./method.js";

export interface SetMethods<M extends Mode> {
  /** Adds members. Gives how many are new. */
  sadd(key: Key, ...members: Items<Argument>): Result<M, number>;
  /** Removes members. Gives how many there were. */
  srem(key: Key, ...members: Items<Argument>): Result<M, number>;
  /** Whether the member is in the set. */
  sismember(key: Key, member: Argument): Result<M, boolean>;
  /** Every member, in no order. */
  smembers(key: Key): Result<M, string[]>;
  /** How many members the set has. */
  scard(key: Key): Result<M, number>;
  /** Takes up to `count` members at random. */
  spop(key: Key, count: number): Result<M, string[]>;
  /** Takes a member at random, or gives undefined. */
  spop(key: Key): Result<M, string | undefined>;
  /** The members that are in all of the sets. */
  sinter(key: Key | readonly Key[], ...otherKeys: Items<Key>): Result<M, string[]>;
  /** The members that are in any of the sets. */
  sunion(key: Key | readonly Key[], ...otherKeys: Items<Key>): Result<M, string[]>;
  /** The members of the first set that are in none of the others. */
  sdiff(key: Key | readonly Key[], ...otherKeys: Items<Key>): Result<M, string[]>;
}

const combination = (command: string): Method =>
  method(1, MANY, (backend, keys) => ask(backend, [command, ...flatKeys(keys)], decode.names));

export const setMethods: MethodTable<SetMethods<Mode>> = {
  sadd: variadic("SADD", 1, flatten, decode.count, () => 0),
  srem: variadic("SREM", 1, flatten, decode.count, () => 0),
  sismember: fixed("SISMEMBER", 2, decode.isYes),
  smembers: fixed("SMEMBERS", 1, decode.names),
  scard: fixed("SCARD", 1, decode.count),
  spop: pop("SPOP", decode.optionalName, decode.names),
  sinter: combination("SINTER"),
  sunion: combination("SUNION"),
  sdiff: combination("SDIFF"),
};
