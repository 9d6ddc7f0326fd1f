/** The owner's own calls, which reach the store with no socket and no encoding. */

import type { MaybePromise } from "../base/maybe-promise.js";
import { monotonicMs, realTimers, SLICE_MS } from "../base/slices.js";
import type { Database } from "../engine/database.js";
import type { Reply } from "../resp/reply.js";
import type { Call, Calls } from "./calls.js";
import type { Batch, Caller, Executor } from "./executor.js";

const MAX_BATCH_CALLS = 1024;
/** A guest gets one round trip for each of the owner's turns, so while guests are calling those are about as short as one. */
const SHARED_SLICE_MS = 0.05;

/**
 * A loop that awaits one call after another never leaves its turn of the event loop while they are answered at once. It
 * would starve its own process's timers and sockets, and an owner's guests. So a turn has only so much time for them.
 */
export class Turn {
  #endMs: number | undefined = undefined;
  #next: Promise<void> | undefined = undefined;

  constructor(private readonly onNewTurn: () => void) {}

  hasTime(nowMs: number, sliceMs = SLICE_MS): boolean {
    if (this.#endMs !== undefined) return nowMs <= this.#endMs;
    this.#endMs = nowMs + sliceMs;
    realTimers.setImmediate(this.#onEnded);
    return true;
  }

  /** Gives an answer that is already known, in the next turn if this one's time is up. */
  deliver<Value>(value: Value, nowMs: number): MaybePromise<Value> {
    if (this.hasTime(nowMs)) return value;
    this.#next ??= new Promise((resolve) => (this.#onNext = resolve));
    return this.#next.then(() => value);
  }

  #onNext: (() => void) | undefined = undefined;

  readonly #onEnded = (): void => {
    this.#onNext?.();
    this.#endMs = this.#next = this.#onNext = undefined;
    this.onNewTurn();
  };
}

export class OwnCalls implements Caller {
  readonly isGuest = false;

  constructor(
    readonly memberId: string,
    private readonly calls: Calls,
    private readonly executor: Executor,
    private readonly turn: Turn,
  ) {}

  /** The selected database, for a read that need not wait its turn. */
  get localDatabase(): Database | undefined {
    const { calls } = this;
    if (calls.first !== undefined) return undefined;
    const { engine } = this.executor.store;
    const nowMs = monotonicMs();
    const isFree = this.executor.isOpenAt(nowMs) && engine.hasDatabase(calls.db) && this.#hasTime(nowMs);
    return isFree ? engine.database(calls.db) : undefined;
  }

  send(): void {
    if (this.calls.first === undefined || this.calls.sentCount > 0 || !this.#hasTime(monotonicMs())) return;
    this.executor.submit(this.#nextBatch(MAX_BATCH_CALLS), true);
  }

  /** For the process's exit, which no turn follows. */
  runAll(): void {
    if (!this.executor.isHolding(this)) this.executor.run([this.#nextBatch(Number.POSITIVE_INFINITY)]);
  }

  onReplies(db: number, hasWrites: boolean, replies: readonly Reply[]): void {
    this.calls.answer(db, hasWrites, replies);
  }

  onLateReply(ticket: number, reply: Reply): void {
    this.calls.answerLate(ticket, reply);
  }

  #hasTime(nowMs: number): boolean {
    return this.turn.hasTime(nowMs, this.executor.hasCallingGuests(nowMs) ? SHARED_SLICE_MS : SLICE_MS);
  }

  #nextBatch(maxCalls: number): Batch {
    const { calls } = this;
    const requests: Call[] = [];
    for (let call = calls.first; call !== undefined && requests.length < maxCalls; call = call.next)
      requests.push(call);
    calls.sentCount = requests.length;
    return { caller: this, db: calls.db, requests };
  }
}
