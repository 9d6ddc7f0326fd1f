import { type Argument, entriesOf, type Key, type Pairs } from "../arguments.js";
import * as decode from "../decoders.js";
import type { Mode, Result } from "./key-methods.js";
import { StringMethods } from "./string-methods.js";

export abstract class HashMethods<M extends Mode> extends StringMethods<M> {
  /** Stores one field, or several. Gives how many are new. */
  hset(key: Key, ...fields: [field: Key, value: Argument] | [fields: Pairs<Argument>]): Result<M, number> {
    return this.runUnlessEmpty(
      ["HSET", key],
      fields.length === 1 ? entriesOf(fields[0]).flat() : fields,
      decode.count,
      0,
    );
  }

  /** Stores a field unless it exists. Gives whether it did. */
  hsetnx(key: Key, field: Key, value: Argument): Result<M, boolean> {
    return this.run(["HSETNX", key, field, value], decode.isYes);
  }

  /** A field's value, or undefined. */
  hget(key: Key, field: Key): Result<M, string | undefined> {
    return this.run(["HGET", key, field], decode.optionalText);
  }

  /** One value for each field, undefined where it is missing. */
  hmget(key: Key, ...fields: Key[]): Result<M, (string | undefined)[]> {
    return this.runUnlessEmpty(["HMGET", key], fields, decode.optionalTexts, []);
  }

  /** Every field with its value, and `{}` for a missing key. */
  hgetall(key: Key): Result<M, Record<string, string>> {
    return this.run(["HGETALL", key], decode.record);
  }

  /** Deletes fields. Gives how many there were. */
  hdel(key: Key, ...fields: Key[]): Result<M, number> {
    return this.runUnlessEmpty(["HDEL", key], fields, decode.count, 0);
  }

  /** Whether the field is there. */
  hexists(key: Key, field: Key): Result<M, boolean> {
    return this.run(["HEXISTS", key, field], decode.isYes);
  }

  /** How many fields the hash has. */
  hlen(key: Key): Result<M, number> {
    return this.run(["HLEN", key], decode.count);
  }

  /** The names of all fields. */
  hkeys(key: Key): Result<M, string[]> {
    return this.run(["HKEYS", key], decode.texts);
  }

  /** The values of all fields. */
  hvals(key: Key): Result<M, string[]> {
    return this.run(["HVALS", key], decode.texts);
  }

  /** Adds a whole number to a field, which starts at 0. Gives the sum, as a bigint only beyond the safe range. */
  hincrby(key: Key, field: Key, step: number | bigint): Result<M, number | bigint> {
    return this.run(["HINCRBY", key, field, step], decode.counter);
  }
}
