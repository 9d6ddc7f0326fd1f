/** What the typed methods, `getOrSet` and namespaces of a shared cache stand on. */

import type { ByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import type { Warnings } from "../base/warnings.js";
import type { Settings } from "../config/settings.js";
import type { Args } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { afterMs, LATE_STORE_MS } from "../namespaces/loads/claim-table.js";
import type { Reply } from "../resp/reply.js";
import type { Backend, Claim } from "../store/calls/backend.js";
import type { Member } from "./member.js";
import { type Job, Op } from "./protocol.js";

/** What these keep between calls would be lost with an owner, and would catch the calls of unrelated code. */
const SPANS_CALLS = /^(MULTI|EXEC|DISCARD|(UN)?WATCH)$/i;

export class SharedBackend implements Backend<"async"> {
  readonly mode = "async";
  readonly defaultTtlMs: number | undefined;
  readonly ttlJitter: number;
  /** By ticket. */
  readonly #claims = new Map<number, Claim>();
  #lastTicket = 0;

  constructor(
    private readonly member: Member,
    settings: Pick<Settings, "defaultTtlMs" | "ttlJitter">,
    readonly now: () => number,
    readonly warnings: Warnings,
  ) {
    this.defaultTtlMs = settings.defaultTtlMs;
    this.ttlJitter = settings.ttlJitter;
  }

  get localDatabase(): Database | undefined {
    return this.member.localDatabase;
  }

  checkOpen(): void {
    this.member.checkOpen();
  }

  send(args: Args): Promise<Reply> {
    if (SPANS_CALLS.test(args[0])) {
      throw new UsageError(`A shared cache has no ${args[0].toUpperCase()}. Use multi() to run commands as one unit.`);
    }
    return this.member.call(Op.command, args);
  }

  sendUnit(commands: readonly Args[]): Promise<readonly Reply[]> {
    return this.member.call(Op.multi, commands) as Promise<readonly Reply[]>;
  }

  async runJob(job: Job, path: ByteString = ""): Promise<void> {
    await this.member.call(Op.job, [++this.#lastTicket, job, path]);
  }

  async claim(key: ByteString, holdMs: number): Promise<Claim | undefined> {
    const ticket = (await this.member.call(Op.claim, [++this.#lastTicket, key, holdMs])) as number;
    return ticket === 0 ? undefined : (this.#claims.get(ticket) ?? this.#hold(ticket, holdMs));
  }

  #hold(ticket: number, holdMs: number): Claim {
    const timer = afterMs(holdMs + LATE_STORE_MS, () => this.#claims.delete(ticket));
    let isFinished = false;
    const finish = async (commands: readonly Args[]): Promise<readonly Reply[] | undefined> => {
      if (isFinished || this.member.isClosed) return undefined;
      isFinished = true;
      try {
        return ((await this.member.call(Op.finish, [ticket, commands])) as readonly Reply[] | null) ?? undefined;
      } finally {
        // Only now: a miss that asked before this still gets the ticket, and must find its load.
        this.#claims.delete(ticket);
        realTimers.clearTimeout(timer);
      }
    };
    const claim = { finish };
    this.#claims.set(ticket, claim);
    return claim;
  }
}
