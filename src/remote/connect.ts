import type { ByteString } from "../base/bytes.js";
import { ClosedError, UsageError } from "../base/errors.js";
import type { MaybePromise } from "../base/maybe-promise.js";
import { Warnings } from "../base/warnings.js";
import { AFTER_EARLIER_CALLS, BaseCache } from "../cache/base-cache.js";
import { CONNECT_AGAIN } from "../cache/for-adapters.js";
import type { Args } from "../engine/command-table.js";
import { ClaimTable } from "../namespaces/loads/claim-table.js";
import type { Reply } from "../resp/reply.js";
import { toArgument } from "../store/calls/arguments.js";
import type { Backend, Claim } from "../store/calls/backend.js";
import { type ScanOptions, scanCommand } from "../store/calls/scan.js";
import { declaredFootprint } from "./footprint.js";
import { ConnectionError, type Link } from "./link.js";
import { openLink } from "./open-link.js";
import type { ConnectOptions } from "./options.js";
import { fullNameOf, traitsOf, withoutExact } from "./traits.js";

function checkSharesConnection(args: Args): void {
  if (!traitsOf(args).takesConnection) return;
  const hint = "Use an ioredis client for it, or multi() or EVAL for atomic work.";
  throw new UsageError(`${fullNameOf(args)} needs a connection of its own. ${hint}`);
}

function cancelLoadsWrittenBy(args: Args, loads: ClaimTable): void {
  const footprint = declaredFootprint(args);
  if (footprint?.mayWrite === false) return;
  if (footprint?.touchesEveryKey) loads.cancelAll();
  // A script, or a command that we do not know, may write any key it names.
  else for (const key of footprint?.keys ?? args.slice(1)) loads.cancel(key);
}

class RemoteBackend implements Backend<"async"> {
  readonly mode = "async";
  readonly isRemote = true;
  private readonly claims = new ClaimTable({
    now: () => this.now(),
    sendUnit: (commands) => (this.closing === undefined ? this.storeLoaded(commands) : undefined),
  });
  private closing: Promise<void> | undefined = undefined;

  constructor(
    private readonly link: Link,
    readonly defaultTtlMs: number | undefined,
    readonly warnings: Warnings,
  ) {}

  get isCluster(): boolean {
    return this.link.isCluster;
  }

  now(): number {
    return Date.now();
  }

  checkOpen(): void {
    if (this.closing !== undefined) throw new ClosedError("The cache is closed. Call connect() for a new one.");
  }

  send(args: Args): Promise<Reply> {
    this.admit([args]);
    return this.link.send(args);
  }

  sendUnit(commands: readonly Args[]): Promise<readonly Reply[]> {
    this.admit(commands);
    return this.link.transact(commands) as Promise<readonly Reply[]>;
  }

  claim(key: ByteString, holdMs: number): MaybePromise<Claim | undefined> {
    return this.claims.claim(key, holdMs);
  }

  async *scanPages(options: ScanOptions): AsyncGenerator<readonly ByteString[], void> {
    this.checkOpen();
    const scanFrom = (cursor: string): Args => {
      this.checkOpen();
      return scanCommand(cursor, options).map(toArgument);
    };
    yield* this.link.scan(scanFrom);
  }

  close(): Promise<void> {
    this.closing ??= this.link.close();
    return this.closing;
  }

  /** One command is a unit as it stands, so `getOrSet` works also for a user who may not run MULTI. */
  private async storeLoaded(commands: readonly Args[]): Promise<readonly Reply[]> {
    return commands.length === 1 ? [await this.send(commands[0])] : this.sendUnit(commands);
  }

  private admit(commands: readonly Args[]): void {
    this.checkOpen();
    for (const args of commands) checkSharesConnection(args);
    if (this.claims.count > 0) for (const args of commands) cancelLoadsWrittenBy(withoutExact(args), this.claims);
  }
}

/** A cache on a Redis or Valkey server, from `connect()`. Every method gives a promise. */
export class RemoteCache extends BaseCache<"async"> {
  readonly #backend: RemoteBackend;

  constructor(link: Link, defaultTtlMs: number | undefined, warnings: Warnings) {
    const backend = new RemoteBackend(link, defaultTtlMs, warnings);
    super(backend);
    this.#backend = backend;
  }

  /** Waits for the replies that are due, then disconnects. Until then the process stays alive. Safe to call again. */
  close(): Promise<void> {
    return this[AFTER_EARLIER_CALLS](() => this.#backend.close());
  }
}

/**
 * Connects to a server or to any node of a Cluster, `redis://[[USER]:PASSWORD@]HOST[:PORT][/DB]`, or through Sentinel,
 * `redis+sentinel://HOST[:PORT],HOST[:PORT]/NAME[/DB]`. `rediss` in place of `redis` turns TLS on.
 * A Unix socket is `redis+unix:///PATH`.
 *
 * Needs `ioredis`. Rejects if no server answers. Once connected, it reconnects by itself.
 */
export async function connect(url: string, options: ConnectOptions = {}): Promise<RemoteCache> {
  const link = await openLink(url, options).catch((error) => {
    if (error instanceof ConnectionError)
      Object.defineProperty(error, CONNECT_AGAIN, { value: () => connect(url, options) });
    throw error;
  });
  return new RemoteCache(link, options.defaultTtlMs || undefined, new Warnings(options.onWarning));
}
