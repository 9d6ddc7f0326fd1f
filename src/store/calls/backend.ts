/**
 * The seam between what users call and where the data is. The typed methods, `getOrSet` and namespaces are written once,
 * in BaseCache, against a Backend: an engine in this process, another process's engine, or a Redis server.
 */
import type { ByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { andThen, type MaybePromise, type Mode, type Result } from "../../base/maybe-promise.js";
import type { Warnings } from "../../base/warnings.js";
import type { Args } from "../../engine/command-table.js";
import type { Database } from "../../engine/database.js";
import { type Reply, toPlainReply } from "../../resp/reply.js";
import { type Argument, toArgument } from "./arguments.js";
import type { Copies } from "./copies.js";
import type { Decoder, RawReply } from "./decoders.js";
import type { ScanOptions } from "./scan.js";

export type { Mode, Result };

/** In "async" mode each method may still answer or throw at once. BaseCache makes promises of both. */
export interface Backend<M extends Mode = Mode> {
  readonly mode: M;
  readonly defaultTtlMs: number | undefined;
  readonly warnings: Warnings;
  /** Whether other clients write to the store unseen, so that a claim holds only within this one. */
  readonly isRemote?: boolean;
  /** Whether a unit must keep to one slot. */
  readonly isCluster?: boolean;
  /** The selected database, while it is in this process and no earlier call is waiting to run on it. */
  readonly localDatabase?: Database | undefined;
  /** Only where this process hears of every change in time. Namespaces feed them while there is a `localDatabase`. */
  readonly copies?: Copies;
  /** Where another process has the data: tells `copies` what has changed. Gives false if they cannot be trusted now. */
  catchUpCopies?(key: ByteString): boolean;
  /** Whether `copies` will hear of the changes that follow a reply which has just come. */
  readonly followsChanges?: boolean;
  /** For a value from a copy, just after `catchUpCopies`. It now and then waits, so that a loop of hits lets timers run. */
  deliver?<Value>(value: Value): MaybePromise<Value>;
  /** Unix milliseconds. */
  now(): number;
  /** Throws a ClosedError after `close()`. */
  checkOpen(): void;
  /** Runs a command. Commands run in the order of the calls. An error reply is thrown as a CommandError. */
  send(args: Args): MaybePromise<Reply>;
  /**
   * Runs commands as MULTI and EXEC do. If one is refused beforehand, none runs, and its own error is thrown.
   * One that fails while it runs leaves a CommandError in its place.
   */
  sendUnit(commands: readonly Args[]): MaybePromise<readonly Reply[]>;
  /**
   * Asks for the right to load a key, which keeps others off it for `holdMs`. While this backend holds the key, it gives
   * the same Claim object again. While another does, it waits until that hold ends, for at most `holdMs`, and gives
   * undefined: look again.
   */
  claim(key: ByteString, holdMs: number): MaybePromise<Claim | undefined>;
  /** Runs `look`, whose reply is an array, and then `claim` unless that array begins with 1. It is one round trip. */
  lookOrClaim?(key: ByteString, holdMs: number, look: Args): Promise<{ reply: Reply; claim: Claim | undefined }>;
  /** The keys, a page at a time. Only where one SCAN cursor does not reach them all. */
  scanPages?(options: ScanOptions): AsyncIterable<readonly ByteString[]>;
  /** Resolves once earlier writes are in the log, or rejects. Only where a reply can come before that. */
  confirmWrites?(): Promise<void>;
}

export interface Claim {
  /**
   * Frees the key, and runs `commands` as `sendUnit` would, in the database where the claim was made. Gives undefined,
   * and runs nothing, if there are none, if the key was written since the claim, or if the claim or the cache has ended.
   */
  finish(commands: readonly Args[]): MaybePromise<readonly Reply[] | undefined>;
  /** Calls `send`, whose writes end no claim of this process. */
  readonly sparing?: <Value>(send: () => Value) => Value;
}

const unchanged = (bytes: ByteString): ByteString => bytes;

export const toRawReply = (reply: Reply): RawReply => toPlainReply(reply, unchanged, true);

/** Runs a command made of a caller's arguments, and decodes its reply. */
export function ask<Value>(backend: Backend, args: readonly Argument[], decode: Decoder<Value>): MaybePromise<Value> {
  return decoded(backend.send(args.map(toArgument)), decode);
}

/** Like `ask` with `[command, ...args]`, which would cost a tenth of a short call. */
export function askWith<Value>(
  backend: Backend,
  command: string,
  args: readonly Argument[],
  decode: Decoder<Value>,
): MaybePromise<Value> {
  const bytes = new Array<ByteString>(args.length + 1);
  bytes[0] = command;
  for (let i = 0; i < args.length; i++) bytes[i + 1] = toArgument(args[i]);
  return decoded(backend.send(bytes), decode);
}

function decoded<Value>(reply: MaybePromise<Reply>, decode: Decoder<Value>): MaybePromise<Value> {
  if (typeof reply === "string" || typeof reply === "number" || reply === null) return decode(reply);
  return andThen(reply, (each) => decode(toRawReply(each)));
}

/** The replies of a unit in which no command may fail. */
export function withoutErrors(replies: readonly Reply[]): readonly Reply[] {
  for (const reply of replies) if (reply instanceof CommandError) throw reply;
  return replies;
}
