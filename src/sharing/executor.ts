/**
 * Runs batches of calls on the owner's store, be they a guest's or the owner's own.
 *
 * Invariant: a batch is noted in its receipt, runs, goes to the log, and goes to the file of changes, in that order, and
 * only then does anybody hear a reply. So a confirmed write survives a kill, and no copy anywhere outlasts it.
 */

import { type ByteString, toByteString, toText } from "../base/bytes.js";
import { CommandError } from "../base/errors.js";
import { monotonicMs, nextTurn, realTimers } from "../base/slices.js";
import type { LogEnd, Persistence } from "../directory/persistence.js";
import { DiskError } from "../disk/errors.js";
import type { Args } from "../engine/command-table.js";
import type { Database } from "../engine/database.js";
import { ReplyBudget } from "../engine/memory/reply-budget.js";
import { Session } from "../engine/session.js";
import { OK, type Reply } from "../resp/reply.js";
import { runUnit } from "../store/calls/unit.js";
import type { Store } from "../store/store.js";
import { ChangeWriter, copyDeadlineOf, LOOK_AT_PATH_MS, type Place } from "./changes.js";
import { sizeOf } from "./frames.js";
import { GrantedClaims } from "./granted-claims.js";
import { isSelect, type Job, LATER, NO_CLAIM, Op, type Request } from "./protocol.js";

/** A guest's batch stops at the reply that passes this, so a guest that does not read holds little more than one reply. */
const MAX_REPLY_BYTES = 1024 * 1024;
/** How long after a batch its guest counts as calling. */
const CALLING_MS = 5;
/** More than writes add between two unhurried reports of use. */
const FAR_OFF_BYTES = 64 * 1024 * 1024;
/** Enough for a policy that counts to tell a hot key from one that was read once. */
const MAX_USES_PER_REPORT = 16;

export interface Caller {
  readonly memberId: string;
  readonly isGuest: boolean;
  /** Its batch may write now. `end` is where the log ends, if that could prove later that the batch is not in it. */
  beforeBatch?(isLogOn: boolean, end: LogEnd | undefined): void;
  /** `replies` are for the first requests. The others have not run. */
  onReplies(db: number, hasWrites: boolean, replies: readonly Reply[]): void;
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
  /** Late replies that came while `replies` were held back. */
  readonly late: [ticket: number, reply: Reply][];
}

export class Executor {
  readonly claims: GrantedClaims;
  readonly changes: ChangeWriter;
  readonly #session: Session;
  readonly #budget = new ReplyBudget();
  readonly #persistence: Persistence;
  #gathered: Batch[] = [];
  /** Replies to writes that wait for a new log, as after the old one was removed. */
  readonly #held = new Map<Caller, Outcome>();
  #lookAtMs = 0;
  #guestCalledAtMs = Number.NEGATIVE_INFINITY;
  #isPaused = false;
  #isStopped = false;

  /** `checkPlace` gives a promise if the directory may not be ours any more. Nothing runs until it resolves. */
  constructor(
    readonly store: Store,
    dir: string,
    private readonly checkPlace: () => Promise<void> | undefined,
  ) {
    this.#session = new Session(store.engine);
    this.#persistence = store.persistence as Persistence;
    this.claims = new GrantedClaims(store);
    this.changes = new ChangeWriter(dir, store);
  }

  /** Whether the store may be read and written now. No timer can say: it would not fire in a busy process. */
  isOpenAt(nowMs: number): boolean {
    if (this.#isPaused || this.#isStopped) return false;
    // An embedded cache refuses writes meanwhile, because it cannot wait. Ours give promises, and can.
    if (this.#persistence.awaitsNewLog) this.#pauseFor(this.#persistence.settled().then(nextTurn));
    else if (nowMs >= this.#lookAtMs) {
      this.#lookAtMs = nowMs + LOOK_AT_PATH_MS;
      const checking = this.checkPlace();
      if (checking !== undefined) this.#pauseFor(checking);
    }
    return !this.#isPaused && !this.store.isClosed;
  }

  #pauseFor(work: Promise<void>): void {
    this.#isPaused = true;
    void work.then(() => {
      this.#isPaused = false;
      this.#lookAtMs = monotonicMs() + LOOK_AT_PATH_MS;
      this.#runGathered();
    });
  }

  get isEvictionFarOff(): boolean {
    const { maxmemory, maxKeys } = this.store.config.settings;
    return maxKeys === 0 && (maxmemory === 0 || maxmemory - this.store.engine.memory.usedBytes > FAR_OFF_BYTES);
  }

  hasCallingGuests(nowMs: number): boolean {
    return nowMs - this.#guestCalledAtMs < CALLING_MS;
  }

  /**
   * The guests' writes of one turn of the event loop share a write to the log, which costs more than a lone call does.
   * The owner's own wait for that only where they would also share an fsync.
   */
  submit(batch: Batch, mayWrite: boolean): void {
    const nowMs = monotonicMs();
    const { isGuest } = batch.caller;
    if (isGuest) this.#guestCalledAtMs = nowMs;
    const sharesWrite = mayWrite && (isGuest || this.store.config.settings.appendfsync === "always");
    if (!sharesWrite && this.isOpenAt(nowMs))
      this.run(this.#gathered.length === 0 ? [batch] : [...this.#gathered.splice(0), batch]);
    else if (this.#gathered.push(batch) === 1) realTimers.setImmediate(this.#runGathered);
  }

  /** Forgets a caller that has gone, and frees the keys that it was loading. */
  forget(caller: Caller): void {
    this.#gathered = this.#gathered.filter((batch) => batch.caller !== caller);
    this.claims.forget(caller.memberId);
  }

  offerChanges(): Place | undefined {
    return this.isOpenAt(monotonicMs()) ? this.changes.offer() : undefined;
  }

  isHolding(caller: Caller): boolean {
    return this.#held.has(caller);
  }

  /** For a read by the owner's own caller that need not wait its turn. */
  sessionIn(db: Database): Session {
    const session = this.#session;
    session.db = db;
    session.replyBudget = undefined;
    return session;
  }

  /** Nothing runs after this. */
  stop(): void {
    this.#isStopped = true;
  }

  /** For the last word: a batch that has run must have its replies, or it would be sent again. */
  releaseHeld(isSaved: boolean): void {
    const failure = isSaved ? undefined : notLogged(new Error("the owner left before a new log was written"));
    for (const outcome of this.#held.values()) this.#release(outcome, failure);
  }

  /** A guest has read these keys from its copies: each key, and then how often. */
  noteUses(index: number, uses: readonly Reply[]): void {
    const { engine } = this.store;
    if (this.#isStopped || this.store.isClosed || !engine.hasDatabase(index)) return;
    const db = engine.database(index);
    engine.inUnit("client", () => {
      for (let i = 0; i < uses.length; i += 2) {
        const entry = db.peek(uses[i] as ByteString);
        const count = uses[i + 1] as number;
        if (entry === 0) engine.stats.keyspaceMisses += count;
        else {
          engine.stats.keyspaceHits += count;
          for (let left = Math.min(count, MAX_USES_PER_REPORT) || 1; left > 0; left--)
            engine.usage.read(db.table, entry);
        }
      }
    });
  }

  run(batches: readonly Batch[]): void {
    if (this.#isStopped) return;
    const { store } = this;
    const persistence = this.#persistence;
    const outcomes: Outcome[] = [];
    let failure: unknown;
    for (const { caller } of batches) caller.beforeBatch?.(store.config.settings.appendonly, persistence.logEnd());
    this.changes.gather();
    try {
      store.commitTogether(() => {
        for (const batch of batches) outcomes.push(this.#runBatch(batch));
      });
      const refusal = store.engine.writeRefusal();
      if (refusal !== undefined) failure = notLogged(refusal);
    } catch (error) {
      failure = error;
    }
    if (persistence.awaitsNewLog) failure = undefined;
    const awaitsLog = failure === undefined && store.config.settings.appendonly && persistence.logEnd() === undefined;
    this.changes.publish(failure === undefined && !awaitsLog);
    for (const outcome of outcomes) {
      if (awaitsLog && outcome.writes.length > 0) this.#hold(outcome);
      else this.#answer(outcome, failure);
    }
  }

  readonly #runGathered = (): void => {
    if (this.#gathered.length > 0 && this.isOpenAt(monotonicMs())) this.run(this.#gathered.splice(0));
  };

  #hold(outcome: Outcome): void {
    const { caller } = outcome;
    caller.beforeBatch?.(true, undefined); // The old log's size proves nothing of a write that a new one will hold.
    this.#held.set(caller, outcome);
    const release = (failure?: unknown): void => {
      if (this.#held.get(caller) === outcome) this.#release(outcome, failure);
    };
    this.#persistence.flush().then(
      () => release(),
      (error: Error) => release(this.store.config.settings.appendonly ? notLogged(error) : undefined),
    );
  }

  #release(outcome: Outcome, failure: unknown): void {
    this.#held.delete(outcome.caller);
    this.#answer(outcome, failure);
    for (const [ticket, reply] of outcome.late) outcome.caller.onLateReply(ticket, reply);
  }

  #answer({ caller, db, replies, writes }: Outcome, failure: unknown): void {
    if (failure !== undefined) for (const at of writes) replies[at] = asReply(failure);
    caller.onReplies(db, writes.length > 0, replies);
  }

  #answerLate(caller: Caller, ticket: number, reply: Reply): void {
    const held = this.#held.get(caller);
    if (held === undefined) caller.onLateReply(ticket, reply);
    else held.late.push([ticket, reply]);
  }

  #runBatch({ caller, db, requests }: Batch): Outcome {
    const session = this.#session;
    const { stats } = this.store.engine;
    const outcome: Outcome = { caller, db, replies: [], writes: [], late: [] };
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
    if (op === Op.command && isSelect(payload as Args)) return engine.database(0);
    throw new CommandError(`ERR DB index is out of range: the present owner has no database ${db}. SELECT another.`);
  }

  #runRequest(caller: Caller, { op, payload }: Request): Reply {
    const session = this.#session;
    switch (op) {
      case Op.command:
        return session.engine.execute(session, payload as Args);
      case Op.copy:
        return this.#readForCopies(payload as Args);
      case Op.multi:
        return runUnit(session.db, payload as Args[]);
      case Op.info:
        return toByteString(JSON.stringify(this.store.info.read()));
      case Op.job:
        return this.#startJob(caller, ...(payload as [number, Job, ByteString]));
      case Op.claim:
        return this.#claim(caller, ...(payload as [number, ByteString, number, Args?]));
      case Op.finish:
        return this.claims.finish(caller.memberId, ...(payload as [number, Args[]]));
      case Op.open:
        return OK;
    }
  }

  #readForCopies(args: Args): Reply {
    const session = this.#session;
    const reply: Reply[] = [session.engine.execute(session, args)];
    for (let i = 1; i < args.length; i++) {
      this.changes.lend(args[i]);
      reply.push(copyDeadlineOf(session.db, args[i]));
    }
    return reply;
  }

  #startJob(caller: Caller, ticket: number, job: Job, path: ByteString): Reply {
    const persistence = this.#persistence;
    const answer = (reply: Reply): void => {
      if (!this.#isStopped) this.#answerLate(caller, ticket, reply); // Else the next owner does it again.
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

  #claim(caller: Caller, ticket: number, key: ByteString, holdMs: number, look?: Args): Reply {
    const session = this.#session;
    const found = look === undefined ? null : session.engine.execute(session, look);
    if (Array.isArray(found) && found[0] === 1) return [NO_CLAIM, found];
    const granted = this.claims.claim(caller.memberId, ticket, session.db, key, holdMs);
    if (typeof granted === "number") return [granted, found];
    void granted.then(() => this.#answerLate(caller, ticket, [NO_CLAIM]));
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
