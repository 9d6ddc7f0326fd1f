/** What an embedded cache and a remote one have in common. */
import type { PlainReply } from "../base/reply.js";
import { type Argument, checkOptions, type Key } from "./arguments.js";
import type { Mode, Result } from "./methods/key-methods.js";
import type { SortedSetMethods } from "./methods/sorted-set-methods.js";

/** What `call` gives: strings, numbers (`bigint` beyond the safe range), `null`, and arrays of them. */
export type CallReply = PlainReply<string>;

/** What `callBuffer` gives: the same, with bulk strings as bytes. A status such as "OK" is bytes only from a remote cache. */
export type CallBufferReply = PlainReply<Buffer>;

export interface ScanOptions {
  /** A glob pattern. Default: every key. */
  match?: Key;
  /** Only keys of this type. Default: every type. */
  type?: "string" | "list" | "set" | "zset" | "hash" | "stream";
  /** About how many keys to look at in one step. Default 1000. */
  count?: number;
}

export function scanCommand(cursor: string, options: ScanOptions): Argument[] {
  checkOptions(options, ["match", "type", "count"]);
  const { match, type, count = 1000 } = options;
  const args: Argument[] = ["SCAN", cursor, "COUNT", count];
  if (match !== undefined) args.push("MATCH", match);
  if (type !== undefined) args.push("TYPE", type);
  return args;
}

/** Only the public members, so that the type is structural. */
type TypedMethods = { [Name in keyof SortedSetMethods<Mode>]: SortedSetMethods<Mode>[Name] };

/** A cache from `open()` or from `connect()`. Code that awaits each call runs on either. */
export interface AnyCache extends TypedMethods {
  /** Runs any command. */
  call(command: string, ...args: Argument[]): Result<Mode, CallReply>;
  /** Like `call`, with bulk strings as bytes. */
  callBuffer(command: string, ...args: Argument[]): Result<Mode, CallBufferReply>;
  /** The keys of the database, for `for await`. */
  scan(options?: ScanOptions): Iterable<string> | AsyncIterable<string>;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
