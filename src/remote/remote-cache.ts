import type { ByteString } from "../base/bytes.js";
import { ClosedError, UsageError } from "../base/errors.js";
import type { MaybePromise } from "../base/maybe-promise.js";
import type { Warnings } from "../base/warnings.js";
import { AFTER_EARLIER_CALLS, BaseCache } from "../cache/base-cache.js";
import type { Args } from "../engine/command-table.js";
import { ClaimTable } from "../namespaces/loads/claim-table.js";
import type { Reply } from "../resp/reply.js";
import { toArgument } from "../store/calls/arguments.js";
import type { Backend, Claim } from "../store/calls/backend.js";
import { type ScanOptions, scanCommand } from "../store/calls/scan.js";
import { cancelLoadsWrittenBy } from "./cancel-loads.js";
import { commandNameOf, type Link } from "./link.js";

/** All calls share one connection, and these would change what it does with the calls of others, or skip a reply. */
const TAKES_OVER_CONNECTION =
  /^(MULTI|EXEC|DISCARD|(UN)?WATCH|[PS]?(UN)?SUBSCRIBE|MONITOR|HELLO|RESET|QUIT|P?SYNC|REPLCONF)$/;
const SUBCOMMAND_TAKES_OVER = /^(CLIENT REPLY (OFF|SKIP)|SCRIPT DEBUG (YES|SYNC))$/i;

function checkSharesConnection(args: Args): void {
  const name = commandNameOf(args);
  const words = name === "CLIENT" || name === "SCRIPT" ? args.slice(0, 3).join(" ") : name;
  if (!TAKES_OVER_CONNECTION.test(words) && !SUBCOMMAND_TAKES_OVER.test(words)) return;
  const hint = "Use an ioredis client for it, or multi() or EVAL for atomic work.";
  throw new UsageError(`${words.toUpperCase()} needs a connection of its own. ${hint}`);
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
    if (this.claims.count > 0) for (const args of commands) cancelLoadsWrittenBy(args, this.claims);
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
