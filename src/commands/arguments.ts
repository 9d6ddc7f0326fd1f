/** Reading arguments, with Redis's error texts. */
import type { ByteString } from "../base/bytes.js";
import { parseDouble } from "../base/double.js";
import { CommandError, NotUnderstoodError } from "../base/errors.js";
import { type Int64, parseInt64 } from "../base/int64.js";
import { type Args, type KeyRange, keyword } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import type { StoredObject } from "../engine/keyspace/stored-object.js";

export const KEY_AFTER_SUBCOMMAND: KeyRange = { first: 2, last: 2, step: 1 };

export const NOT_AN_INTEGER = "value is not an integer or out of range";
export const NOT_A_FLOAT = "value is not a valid float";

/** A refusal with the code ERR. */
export const refusal = (problem: string): CommandError => new CommandError(`ERR ${problem}`);
/**
 * A refusal of an option or a shape of arguments. A newer server may accept it, so a replay must not pass over it.
 * That includes a word where a number or an id belongs, since an unknown option looks just like one.
 */
export const notUnderstood = (problem: string): CommandError => new NotUnderstoodError(`ERR ${problem}`);
export const syntaxError = (): CommandError => notUnderstood("syntax error");
export const noSuchKey = (): CommandError => refusal("no such key");

/** A caller's bytes as part of an error text, which is one protocol line. */
export const inErrorText = (arg: ByteString): string => arg.replace(/\0.*/s, "").replace(/[\r\n]/g, " ");

export const subcommandSyntaxError = ([command, subcommand]: Args): CommandError =>
  notUnderstood(`unknown subcommand or wrong number of arguments for '${subcommand}'. Try ${keyword(command)} HELP.`);

export function int64Arg(arg: ByteString, problem = NOT_AN_INTEGER): Int64 {
  const value = parseInt64(arg);
  if (value === undefined) throw notUnderstood(problem);
  return value;
}

/** For a count or an index, where rounding beyond 2^53 changes nothing. */
export const integerArg = (arg: ByteString, problem?: string): number => Number(int64Arg(arg, problem));

export function integerArgInRange(arg: ByteString, min: Int64, max: Int64, problem?: string): number {
  const value = int64Arg(arg, problem);
  if (value < min || value > max) {
    throw refusal(problem ?? `value is out of range, value must between ${min} and ${max}`);
  }
  return Number(value);
}

export function nonNegativeArg(arg: ByteString, problem = "value is out of range, must be positive"): number {
  const value = integerArg(arg, problem);
  if (value < 0) throw refusal(problem);
  return value;
}

export function doubleArg(arg: ByteString, problem = NOT_A_FLOAT): number {
  const value = parseDouble(arg);
  if (value === undefined) throw notUnderstood(problem);
  return value;
}

/** Redis refuses one that would overflow its clock, which any time up to the year 2109 may show. */
export function checkedTimeout(timeoutMs: number): number {
  if (timeoutMs < 0) throw refusal("timeout is negative");
  if (timeoutMs > 2 ** 63 - 2 ** 42) throw refusal("timeout is out of range");
  return Math.abs(timeoutMs);
}

export const timeoutMsArg = (arg: ByteString): number =>
  checkedTimeout(integerArg(arg, "timeout is not an integer or out of range"));

export const int32Arg = (arg: ByteString, problem?: string): number =>
  integerArgInRange(arg, -(2 ** 31), 2 ** 31 - 1, problem);

/** For the types that are always objects. */
export function objectToRead<Value extends StoredObject>(
  db: Database,
  key: ByteString,
  type: Value["type"],
): Value | undefined {
  const entry = db.lookup(key, type);
  return entry === 0 ? undefined : (db.table.objectOf(entry) as Value);
}

export function objectToWrite<Value extends StoredObject>(
  db: Database,
  key: ByteString,
  type: Value["type"],
): Value | undefined {
  const entry = db.lookupForWrite(key, type);
  if (entry === 0) return undefined;
  db.table.beforeWrite(entry);
  return db.table.objectOf(entry) as Value;
}
