import {
  type AnyCache,
  type CallBufferReply,
  type CallReply,
  type ScanOptions,
  scanCommand,
} from "../api/any-cache.js";
import { type Argument, toArgument } from "../api/arguments.js";
import { type Decoder, nothing } from "../api/decoders.js";
import { SortedSetMethods } from "../api/methods/sorted-set-methods.js";
import { PendingLoads } from "../api/pending-loads.js";
import { setCommand, type TtlOptions } from "../api/set-options.js";
import { type ByteString, toBuffer, toText } from "../base/bytes.js";
import { ClosedError, UsageError } from "../base/errors.js";
import { type Reply, toPlainReply } from "../base/reply.js";
import type { Args } from "../engine/command-table.js";
import { cancelLoadsWrittenBy } from "./cancel-loads.js";
import { sendToCluster } from "./cluster-commands.js";
import { commandNameOf, type Link } from "./link.js";

/** All calls share one connection, and these would change what it does with the calls of others. */
const TAKES_OVER_CONNECTION = /^(MULTI|EXEC|DISCARD|(UN)?WATCH|[PS]?(UN)?SUBSCRIBE|MONITOR|HELLO|RESET|QUIT|P?SYNC)$/;

/** A cache on a Redis or Valkey server, from `connect()`. Every method gives a promise. */
export class RemoteCache extends SortedSetMethods<"async"> implements AnyCache {
  protected readonly loads = new PendingLoads((key, value, options) => this.storeLoaded(key, value, options));
  private closing: Promise<void> | undefined = undefined;

  constructor(
    private readonly link: Link,
    private readonly ttlMsByDefault: number | undefined,
  ) {
    super();
  }

  /** Runs any command but those that take over the connection, such as MULTI and SUBSCRIBE. */
  call(command: string, ...args: Argument[]): Promise<CallReply> {
    return this.run([command, ...args], (reply) => toPlainReply(reply as Reply, toText));
  }

  /** Like `call`, with strings as bytes. Unlike the embedded cache, it gives a status such as "OK" as bytes too. */
  callBuffer(command: string, ...args: Argument[]): Promise<CallBufferReply> {
    return this.run([command, ...args], (reply) => toPlainReply(reply as Reply, toBuffer));
  }

  /** The keys of the database, from every master of a Cluster. A key may come more than once. */
  async *scan(options: ScanOptions = {}): AsyncGenerator<string, void> {
    this.checkOpen();
    for (const send of await this.link.masters()) {
      let cursor = "0";
      do {
        this.checkOpen();
        const [next, keys] = (await send(scanCommand(cursor, options).map(toArgument))) as [string, ByteString[]];
        yield* keys.map(toText);
        cursor = next;
      } while (cursor !== "0");
    }
  }

  /** Waits for the replies that are due, then disconnects. Until then the process stays alive. Safe to call again. */
  close(): Promise<void> {
    this.closing ??= this.link.close();
    return this.closing;
  }

  /** Closes the connection at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  protected get defaultTtlMs(): number | undefined {
    return this.ttlMsByDefault;
  }

  protected async run<Value>(args: readonly Argument[], decode: Decoder<Value>): Promise<Value> {
    this.checkOpen();
    const bytes: Args = args.map(toArgument);
    const name = commandNameOf(bytes);
    if (TAKES_OVER_CONNECTION.test(name)) {
      throw new UsageError(
        `${name} needs a connection of its own. Use an ioredis client for it, or EVAL for atomic work.`,
      );
    }
    if (this.loads.count > 0) cancelLoadsWrittenBy(bytes, this.loads);
    return decode(await (this.link.isCluster ? sendToCluster(this.link, bytes) : this.link.send(bytes)));
  }

  protected async give<Value>(value: Value): Promise<Value> {
    this.checkOpen();
    return value;
  }

  private async storeLoaded(key: ByteString, value: string, options: TtlOptions): Promise<void> {
    if (this.closing !== undefined) return;
    // Not through `run`, which would cancel the load: a miss that is already on its way must still find it to share.
    const args = setCommand(toBuffer(key), value, { ...options, nx: true }, this.defaultTtlMs).map(toArgument);
    await this.link.send(args).then(nothing);
  }

  private checkOpen(): void {
    if (this.closing !== undefined) throw new ClosedError("The cache is closed. Call connect() for a new one.");
  }
}

/** The shared methods check their arguments before they reach `run`. A caller of ours expects a rejection, not a throw. */
function rejectInsteadOfThrowing(methods: object): void {
  if (methods === Object.prototype) return;
  rejectInsteadOfThrowing(Object.getPrototypeOf(methods));
  for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(methods))) {
    const method: unknown = descriptor.value;
    if (name === "constructor" || typeof method !== "function") continue;
    const value = function (this: RemoteCache, ...args: unknown[]): unknown {
      try {
        return method.apply(this, args);
      } catch (error) {
        return Promise.reject(error);
      }
    };
    Object.defineProperty(RemoteCache.prototype, name, { ...descriptor, value });
  }
}

rejectInsteadOfThrowing(SortedSetMethods.prototype);
