import type { ByteString } from "../base/bytes.js";
import type { ProtocolVersion } from "../resp/reply.js";
import type { Args, DeclaredCommand } from "./command-table.js";
import type { Database } from "./database.js";
import type { Engine } from "./engine.js";
import type { ReplyBudget } from "./memory/reply-budget.js";

/**
 * Who sends the commands. Those from a "log" or a "master" are history: they see expired keys as alive,
 * store past deadlines, and are never refused for role or memory.
 */
export type Origin = "client" | "log" | "master";

/** What a blocking command found missing. Whoever can wait runs `retryArgs` again once one of the keys changes. */
export interface BlockRequest {
  readonly keys: readonly ByteString[];
  /** 0 waits for ever. */
  readonly timeoutMs: number;
  readonly retryArgs: Args;
}

export interface QueuedCommands {
  readonly calls: { readonly declared: DeclaredCommand; readonly args: Args }[];
  /** A command was refused while being queued, so EXEC must fail. */
  hasError: boolean;
}

export interface WatchedKey {
  readonly db: Database;
  readonly key: ByteString;
  /** As WATCH found them. Only a replica keeps what has expired. */
  readonly expiredParts: number;
}

/** The state that Redis keeps for each client: one for the embedded API, each connection, and each replayed file. */
export class Session {
  db: Database;
  /** Set between MULTI and EXEC. */
  queue: QueuedCommands | undefined = undefined;
  readonly watched: WatchedKey[] = [];
  watchedKeyChanged = false;
  /** A blocking command sets this and returns its timeout reply. Callers that cannot wait ignore it. */
  blockRequest: BlockRequest | undefined = undefined;
  /** Whether the running command logged its own effects. */
  hasLogged = false;
  /** Set for a connection, whose reads must not exhaust the heap of the host. */
  replyBudget: ReplyBudget | undefined = undefined;
  protocol: ProtocolVersion = 2;
  /** Set where commands go by other names, for the commands that a script calls. It may throw a CommandError. */
  withRealName: ((args: Args) => Args) | undefined = undefined;

  constructor(
    readonly engine: Engine,
    readonly origin: Origin = "client",
  ) {
    this.db = engine.database(0);
  }

  /** The time of the running command or transaction. */
  get nowMs(): number {
    return this.engine.nowMs;
  }

  /** Logs `args` in place of the running command. May be called more than once. */
  logAs(args: Args): void {
    this.hasLogged = true;
    this.engine.effects.record(this.db.index, args);
  }

  unwatchAll(): void {
    for (const { db, key } of this.watched.splice(0)) db.watchers.remove(key, this);
    this.watchedKeyChanged = false;
  }
}
