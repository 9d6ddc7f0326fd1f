import type { Backend, Claim } from "../api/backend.js";
import { BaseCache } from "../api/base-cache.js";
import { ClaimTable } from "../api/loads/claim-table.js";
import type { MaybePromise } from "../api/maybe-promise.js";
import { asyncPagesOf, type ScanOptions } from "../api/scan.js";
import type { ByteString } from "../base/bytes.js";
import { ClosedError, UsageError } from "../base/errors.js";
import type { Reply } from "../base/reply.js";
import type { Args } from "../engine/command-table.js";
import { cancelLoadsWrittenBy } from "./cancel-loads.js";
import { sendToCluster } from "./cluster-commands.js";
import { commandNameOf, type Link } from "./link.js";

/** All calls share one connection, and these would change what it does with the calls of others. */
const TAKES_OVER_CONNECTION = /^(MULTI|EXEC|DISCARD|(UN)?WATCH|[PS]?(UN)?SUBSCRIBE|MONITOR|HELLO|RESET|QUIT|P?SYNC)$/;

class RemoteBackend implements Backend<"async"> {
  readonly mode = "async";
  private readonly claims = new ClaimTable({
    now: () => this.now(),
    sendUnit: (commands) => (this.closing === undefined ? this.sendUnit(commands) : undefined),
  });
  private closing: Promise<void> | undefined = undefined;

  constructor(
    private readonly link: Link,
    readonly defaultTtlMs: number | undefined,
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
    this.checkOpen();
    const name = commandNameOf(args);
    if (TAKES_OVER_CONNECTION.test(name)) {
      throw new UsageError(
        `${name} needs a connection of its own. Use an ioredis client for it, or EVAL for atomic work.`,
      );
    }
    if (this.claims.count > 0) cancelLoadsWrittenBy(args, this.claims);
    return this.link.isCluster ? sendToCluster(this.link, args) : this.link.send(args);
  }

  async sendUnit(commands: readonly Args[]): Promise<readonly Reply[]> {
    if (commands.length > 1) throw new UsageError("A remote cache cannot run several commands as one unit.");
    return [await this.send(commands[0])];
  }

  claim(key: ByteString, holdMs: number): MaybePromise<Claim | undefined> {
    return this.claims.claim(key, holdMs);
  }

  async *scanPages(options: ScanOptions): AsyncGenerator<readonly ByteString[], void> {
    this.checkOpen();
    for (const send of await this.link.masters()) {
      yield* asyncPagesOf((args) => {
        this.checkOpen();
        return send(args);
      }, options);
    }
  }

  close(): Promise<void> {
    this.closing ??= this.link.close();
    return this.closing;
  }
}

/** A cache on a Redis or Valkey server, from `connect()`. Every method gives a promise. */
export class RemoteCache extends BaseCache<"async"> {
  readonly #backend: RemoteBackend;

  constructor(link: Link, defaultTtlMs: number | undefined) {
    const backend = new RemoteBackend(link, defaultTtlMs);
    super(backend);
    this.#backend = backend;
  }

  /** Waits for the replies that are due, then disconnects. Until then the process stays alive. Safe to call again. */
  close(): Promise<void> {
    return this.#backend.close();
  }
}
