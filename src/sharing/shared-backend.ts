/** What the typed methods, `getOrSet` and namespaces of a shared cache stand on. */

import { type ByteString, toBuffer, toText } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { type MaybePromise, resultOf } from "../base/maybe-promise.js";
import { realTimers } from "../base/slices.js";
import type { Warnings } from "../base/warnings.js";
import type { Config } from "../config/config.js";
import type { Args } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { getText } from "../engine/direct-strings.js";
import { afterMs, LATE_STORE_MS } from "../namespaces/loads/claim-table.js";
import type { Reply } from "../resp/reply.js";
import type { Backend, Claim } from "../store/calls/backend.js";
import type { Copies } from "../store/calls/copies.js";
import { declarationOf } from "./footprint.js";
import type { Member } from "./member.js";
import { type Job, NO_CLAIM, Op } from "./protocol.js";

export class SharedBackend implements Backend<"async"> {
  readonly mode = "async";
  readonly defaultTtlMs: number | undefined;
  readonly warnings: Warnings;
  readonly copies: Copies;
  /** By ticket. */
  readonly #claims = new Map<number, Claim>();
  #lastTicket = 0;

  constructor(
    private readonly member: Member,
    { settings, warnings }: Config,
    readonly now: () => number,
  ) {
    this.defaultTtlMs = settings.defaultTtlMs;
    this.warnings = warnings;
    this.copies = member.copies.copies;
  }

  get localDatabase(): Database | undefined {
    return this.member.localDatabase;
  }

  get followsChanges(): boolean {
    return !this.member.isOwner && this.member.copies.changes.isFollowing;
  }

  checkOpen(): void {
    this.member.checkOpen();
  }

  catchUpCopies(key: ByteString = ""): boolean {
    return this.member.catchUp(key);
  }

  deliver<Value>(value: Value): MaybePromise<Value> {
    return this.member.deliver(value);
  }

  send(args: Args): MaybePromise<Reply> {
    const { member } = this;
    const declared = declarationOf(args);
    // What these keep between calls would be lost with an owner, and would catch the calls of unrelated code.
    if (declared?.group === "transactions") {
      throw new UsageError(`A shared cache has no ${declared.command.name}. Use multi() to run commands as one unit.`);
    }
    const session = declared?.isReadOnly ? member.localSession : undefined;
    if (session !== undefined) return session.engine.execute(session, args);
    const name = declared?.command.name;
    if (name === "SELECT") this.copies.clear();
    const mayCopy = (name === "GET" || name === "MGET") && !member.isOwner && this.copies.maxBytes > 0;
    if (!mayCopy) return member.call(Op.command, args);
    const copied = member.catchUp(args[1]) ? this.#fromCopies(name, args) : undefined;
    return copied === undefined ? this.#readAndKeep(args) : member.deliver(copied);
  }

  sendUnit(commands: readonly Args[]): Promise<readonly Reply[]> {
    return this.member.call(Op.multi, commands) as Promise<readonly Reply[]>;
  }

  async runJob(job: Job, path: ByteString = ""): Promise<void> {
    await this.member.call(Op.job, [++this.#lastTicket, job, path]);
    if (job !== "rewrite") this.member.checkNothingLost(job);
  }

  async claim(key: ByteString, holdMs: number): Promise<Claim | undefined> {
    return (await this.lookOrClaim(key, holdMs)).claim;
  }

  async lookOrClaim(key: ByteString, holdMs: number, look?: Args): Promise<{ reply: Reply; claim: Claim | undefined }> {
    const payload = [++this.#lastTicket, key, holdMs, ...(look === undefined ? [] : [look])];
    const [ticket, reply = [0]] = (await this.member.call(Op.claim, payload)) as [number, Reply?];
    return { reply, claim: ticket === NO_CLAIM ? undefined : (this.#claims.get(ticket) ?? this.#hold(ticket, holdMs)) };
  }

  /** GET as text, with no command made. Undefined where the general way must be taken. The key is ASCII. */
  getAtOnce(key: string): Promise<string | undefined> | undefined {
    const { member } = this;
    const session = member.localSession;
    if (session !== undefined) return resultOf("async", () => getText(session, key));
    const { strings } = member.copies;
    const known = strings.byName.get(key);
    if (known === undefined || !member.catchUp(key)) return undefined;
    const bytes = (strings.use(known) ? known : strings.get(key))?.value;
    return bytes === undefined
      ? undefined
      : Promise.resolve(member.deliver(bytes === null ? undefined : toText(bytes)));
  }

  #fromCopies(name: "GET" | "MGET", args: Args): Reply | undefined {
    const { calls, copies } = this.member;
    if (name === "GET") return copies.strings.get(args[1])?.value;
    const keys = args.slice(1);
    if (keys.some((key) => !copies.strings.byName.has(key) || calls.mayWrite(key))) return undefined;
    const values = keys.map((key) => copies.strings.get(key)?.value);
    return values.includes(undefined) ? undefined : (values as Reply);
  }

  #readAndKeep(args: Args): Promise<Reply> {
    const { copies, member } = this;
    const read = copies.beginRead();
    return member.call(Op.copy, args).then(
      (answer) => {
        const [reply, ...deadlines] = answer as [Reply, ...number[]];
        const values = (Array.isArray(reply) ? reply : [reply]) as (ByteString | null)[];
        if (member.copies.changes.isFollowing) {
          for (let i = 0; i < values.length; i++) {
            // A key that was cut from a longer string would keep all of that alive.
            member.copies.keep(toBuffer(args[i + 1]).toString("latin1"), values[i], deadlines[i], read);
          }
        }
        copies.endRead();
        return reply;
      },
      (error: unknown) => {
        copies.endRead();
        throw error;
      },
    );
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
