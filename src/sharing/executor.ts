/**
 * Runs batches of calls on the owner's store, be they a guest's or the owner's own.
 *
 * Invariant: a batch runs, then the log takes its writes, and only then does anybody hear a reply. All three happen in
 * one go, so no caller ever sees a write that killing the owner could take back.
 */

import { type ByteString, toByteString, toText } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import type { Persistence } from "../directory/persistence.js";
import { DiskError } from "../disk/errors.js";
import type { Args } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { ReplyBudget } from "../engine/memory/reply-budget.js";
import { Session } from "../engine/session.js";
import { OK, type Reply } from "../resp/reply.js";
import { runUnit } from "../store/calls/unit.js";
import type { Store } from "../store/store.js";
import { sizeOf } from "./frames.js";
import { GrantedClaims } from "./granted-claims.js";
import { type Job, LATER, Op, type Request } from "./protocol.js";

/** A guest's batch stops at the reply that passes this, so a guest that does not read holds little more than one reply. */
const MAX_REPLY_BYTES = 1024 * 1024;

export interface Caller {
  readonly memberId: string;
  readonly isGuest: boolean;
  /** `replies` are for the first requests. The others have not run. */
  onReplies(db: number, replies: readonly Reply[]): void;
  onLateReply(ticket: number, reply: Reply): void;
}

export interface Batch {
  readonly caller: Caller;
  readonly db: number;
  readonly requests: readonly Request[];
}

interface Outcome {
  readonly caller: Caller;
  db: number;
  readonly replies: Reply[];
  /** The places in `replies` of the calls that changed something. */
  readonly writes: number[];
}

export class Executor {
  readonly claims: GrantedClaims;
  readonly #session: Session;
  readonly #budget = new ReplyBudget();
  readonly #persistence: Persistence;
  #gathered: Batch[] = [];
  #isStopped = false;

  constructor(readonly store: Store) {
    this.#session = new Session(store.engine);
    this.#persistence = store.persistence as Persistence;
    this.claims = new GrantedClaims(store);
  }

  /**
   * The guests' batches of one turn of the event loop share a write to the log, which costs more than a lone call does.
   * The owner's own wait for that only where they would also share an fsync.
   */
  submit(batch: Batch): void {
    if (!batch.caller.isGuest && this.store.config.settings.appendfsync !== "always") this.run([batch]);
    else if (this.#gathered.push(batch) === 1) realTimers.setImmediate(() => this.run(this.#gathered.splice(0)));
  }

  /** Forgets a caller that has gone, and frees the keys that it was loading. */
  forget(caller: Caller): void {
    this.#gathered = this.#gathered.filter((batch) => batch.caller !== caller);
    this.claims.forget(caller.memberId);
  }

  /** Nothing runs or is answered after this. */
  stop(): void {
    this.#isStopped = true;
  }

  run(batches: readonly Batch[]): void {
    if (this.#isStopped) return;
    const { engine } = this.store;
    const outcomes: Outcome[] = [];
    let failure: unknown;
    try {
      this.store.commitTogether(() => {
        for (const batch of batches) outcomes.push(this.#runBatch(batch));
      });
      const refusal = engine.writeRefusal();
      if (refusal !== undefined) failure = notLogged(refusal);
    } catch (error) {
      failure = error;
    }
    for (const { caller, db, replies, writes } of outcomes) {
      if (failure !== undefined) for (const at of writes) replies[at] = asReply(failure);
      caller.onReplies(db, replies);
    }
  }

  #runBatch({ caller, db, requests }: Batch): Outcome {
    const session = this.#session;
    const { stats } = this.store.engine;
    const outcome: Outcome = { caller, db, replies: [], writes: [] };
    session.replyBudget = caller.isGuest ? this.#budget : undefined;
    let replyBytes = 0;
    for (let i = 0; i < requests.length && replyBytes < MAX_REPLY_BYTES; i++) {
      const changesBefore = stats.changes;
      let reply: Reply;
      this.#budget.restart();
      try {
        session.db = this.#databaseFor(outcome.db, requests[i]);
        reply = this.#runRequest(caller, requests[i]);
        outcome.db = session.db.index;
      } catch (error) {
        reply = asReply(error);
      }
      if (stats.changes !== changesBefore) outcome.writes.push(i);
      if (caller.isGuest) replyBytes += sizeOf(reply);
      outcome.replies.push(reply);
    }
    return outcome;
  }

  #databaseFor(db: number, { op, payload }: Request): Database {
    const { engine } = this.store;
    if (engine.hasDatabase(db)) return engine.database(db);
    // An earlier owner had more databases. Only SELECT is the way out.
    if (op === Op.command && /^select$/i.test(payload[0] as string)) return engine.database(0);
    throw new CommandError(`ERR DB index is out of range: the present owner has no database ${db}. SELECT another.`);
  }

  #runRequest(caller: Caller, { op, payload }: Request): Reply {
    const session = this.#session;
    switch (op) {
      case Op.command:
        return session.engine.execute(session, payload as Args);
      case Op.multi:
        return runUnit(session.db, payload as Args[]);
      case Op.info:
        return toByteString(JSON.stringify(this.store.info.read()));
      case Op.job:
        return this.#startJob(caller, ...(payload as [number, Job, ByteString]));
      case Op.claim:
        return this.#claim(caller, ...(payload as [number, ByteString, number]));
      case Op.finish:
        return this.claims.finish(caller.memberId, ...(payload as [number, Args[]]));
    }
  }

  #startJob(caller: Caller, ticket: number, job: Job, path: ByteString): Reply {
    const persistence = this.#persistence;
    const answer = (reply: Reply): void => {
      if (!this.#isStopped) caller.onLateReply(ticket, reply); // Else the next owner does it again.
    };
    // It starts once the batch is in the log.
    Promise.resolve()
      .then(() => (job === "backup" ? persistence.backup(toText(path)) : persistence[job]()))
      .then(
        () => answer(OK),
        (error: unknown) => answer(asReply(error)),
      );
    return LATER;
  }

  #claim(caller: Caller, ticket: number, key: ByteString, holdMs: number): Reply {
    const granted = this.claims.claim(caller.memberId, ticket, this.#session.db, key, holdMs);
    if (typeof granted === "number") return granted;
    void granted.then(() => caller.onLateReply(ticket, 0));
    return LATER;
  }
}

/** In a batch's replies, any error stands for a rejection. */
const asReply = (error: unknown): Reply => (error instanceof Error ? error : new Error(String(error))) as CommandError;

const notLogged = (refusal: Error): DiskError =>
  new DiskError(
    "NOT_DURABLE",
    "The write ran, but may not survive its owner",
    refusal,
    "Check the disk and its space.",
  );
