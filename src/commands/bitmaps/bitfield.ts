/** BITFIELD: strings as integers of any width at any bit. */

import type { ByteString } from "../../base/bytes.js";
import { INT64_MAX, narrowInt64, parseInt64 } from "../../base/int64.js";
import { type Args, type Command, keyword, ONE_KEY } from "../../engine/command-table.js";
import type { Session } from "../../engine/session.js";
import type { Reply } from "../../resp/reply.js";
import { int64Arg, notUnderstood, syntaxError } from "../arguments.js";
import { changedWithoutEvent } from "../changes.js";
import { growing } from "../declare.js";
import { bitAt, bitOffsetArg, putBit } from "./bit-offsets.js";
import { bytesToRead, bytesToWrite, NO_BYTES } from "./bits.js";

interface Field {
  readonly isSigned: boolean;
  readonly bits: number;
  readonly offset: number;
}

interface Operation extends Field {
  /** GET, SET or INCRBY. */
  readonly verb: string;
  /** WRAP, SAT or FAIL. */
  readonly overflow: string;
  readonly operand: bigint;
}

const ARG_COUNTS = new Map([
  ["OVERFLOW", 1],
  ["GET", 2],
  ["SET", 3],
  ["INCRBY", 3],
]);

function fieldArgs(type: ByteString, offset: ByteString): Field {
  const isSigned = type[0] === "i";
  const bits = Number(parseInt64(type.slice(1)) ?? 0);
  if ((!isSigned && type[0] !== "u") || bits < 1 || bits > (isSigned ? 64 : 63)) {
    throw notUnderstood("Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.");
  }
  return { isSigned, bits, offset: bitOffsetArg(offset, bits) };
}

function parseOperations(args: Args): Operation[] {
  const operations: Operation[] = [];
  let overflow = "WRAP";
  for (let at = 2; at < args.length; ) {
    const verb = keyword(args[at]);
    const argCount = ARG_COUNTS.get(verb);
    if (argCount === undefined || at + argCount >= args.length) throw syntaxError();
    if (verb === "OVERFLOW") {
      overflow = keyword(args[at + 1]);
      if (!["WRAP", "SAT", "FAIL"].includes(overflow)) throw notUnderstood("Invalid OVERFLOW type specified");
    } else {
      const field = fieldArgs(args[at + 1], args[at + 2]);
      operations.push({ ...field, verb, overflow, operand: verb === "GET" ? 0n : BigInt(int64Arg(args[at + 3])) });
    }
    at += argCount + 1;
  }
  return operations;
}

const wrapped = ({ isSigned, bits }: Field, value: bigint): bigint =>
  isSigned ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value);

function readField(bytes: Uint8Array, field: Field): bigint {
  let digits = "0b";
  for (let i = 0; i < field.bits; i++) digits += bitAt(bytes, field.offset + i);
  return wrapped(field, BigInt(digits));
}

function writeField(bytes: Uint8Array, { bits, offset }: Field, value: bigint): void {
  const digits = BigInt.asUintN(bits, value).toString(2).padStart(bits, "0");
  for (let i = 0; i < bits; i++) putBit(bytes, offset + i, Number(digits[i]));
}

/** The value to store, or undefined where the operation fails. */
function resultOf(operation: Operation, old: bigint): bigint | undefined {
  const { verb, isSigned, bits, overflow, operand } = operation;
  const wanted = verb === "SET" ? operand : old + operand;
  if (overflow === "WRAP" || wrapped(operation, wanted) === wanted) return wrapped(operation, wanted);
  if (overflow === "FAIL") return undefined;
  const max = 2n ** BigInt(isSigned ? bits - 1 : bits) - 1n;
  // Redis's 64-bit arithmetic takes these values of SET for too large, and its logs must replay to what it stored.
  const countsAsHigh = verb === "SET" && (!isSigned || max - wanted > INT64_MAX);
  if (wanted > max || countsAsHigh) return max;
  return isSigned ? -max - 1n : 0n;
}

function readFields({ db }: Session, key: ByteString, operations: readonly Operation[]): Reply {
  const bytes = bytesToRead(db, key) ?? NO_BYTES;
  return operations.map((field) => narrowInt64(readField(bytes, field)));
}

function bitfield(session: Session, args: Args): Reply {
  const key = args[1];
  const operations = parseOperations(args);
  const writes = operations.filter(({ verb }) => verb !== "GET");
  if (writes.length === 0) return readFields(session, key, operations);

  const lastOffset = writes.reduce((last, { offset, bits }) => Math.max(last, offset + bits - 1), 0);
  const { bytes, hasGrown } = bytesToWrite(session, key, lastOffset);
  let hasChanged = false;
  const replies = operations.map((operation) => {
    const old = readField(bytes, operation);
    if (operation.verb === "GET") return narrowInt64(old);
    const result = resultOf(operation, old);
    if (result === undefined) return null;
    writeField(bytes, operation, result);
    hasChanged ||= hasGrown || result !== old;
    return narrowInt64(operation.verb === "SET" ? old : result);
  });
  if (hasChanged) session.db.changed(key, "$", "setbit");
  else if (hasGrown) changedWithoutEvent(session.db, key); // Every write failed, and the padding stays.
  return replies;
}

export const bitfieldCommands: readonly Command[] = [
  growing("BITFIELD", -2, "Reads, sets and adds to integers of up to 64 bits inside a string.", bitfield),
  {
    name: "BITFIELD_RO",
    arity: -2,
    flags: ["readonly"],
    keys: ONE_KEY,
    summary: "BITFIELD with GET only.",
    handler(session, args) {
      const operations = parseOperations(args);
      if (operations.some(({ verb }) => verb !== "GET"))
        throw notUnderstood("BITFIELD_RO only supports the GET subcommand");
      return readFields(session, args[1], operations);
    },
  },
];
