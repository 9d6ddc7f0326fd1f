/** The owner's own calls, which reach the store with no socket and no encoding. */

import { monotonicMs, realTimers, SLICE_MS } from "../base/slices.js";
import type { Database } from "../engine/database.js";
import type { Reply } from "../resp/reply.js";
import type { Call, Calls } from "./calls.js";
import type { Batch, Caller, Executor } from "./executor.js";

const MAX_BATCH_CALLS = 1024;

export class OwnCalls implements Caller {
  readonly isGuest = false;
  /** When the first batch of this turn of the event loop ran. */
  #turnStartMs: number | undefined = undefined;

  constructor(
    readonly memberId: string,
    private readonly calls: Calls,
    private readonly executor: Executor,
    /** Sends the calls that waited for a new turn. By then another may be the owner, so it is the member's to do. */
    private readonly onNewTurn: () => void,
  ) {}

  /** The selected database, for a read that need not wait its turn. */
  get localDatabase(): Database | undefined {
    const { calls } = this;
    const { engine, isClosed } = this.executor.store;
    const isFree = calls.first === undefined && !isClosed && engine.hasDatabase(calls.db) && this.#hasTime();
    return isFree ? engine.database(calls.db) : undefined;
  }

  send(): void {
    if (this.calls.first === undefined || this.calls.sentCount > 0 || !this.#hasTime()) return;
    this.executor.submit(this.#nextBatch(MAX_BATCH_CALLS));
  }

  /** For the process's exit, which no turn follows. */
  runAll(): void {
    this.executor.run([this.#nextBatch(Number.POSITIVE_INFINITY)]);
  }

  onReplies(db: number, replies: readonly Reply[]): void {
    this.calls.answer(db, replies);
  }

  onLateReply(ticket: number, reply: Reply): void {
    this.calls.answerLate(ticket, reply);
  }

  /** A loop that awaits one call after another never leaves its turn by itself, and guests would take us for frozen. */
  #hasTime(): boolean {
    if (this.#turnStartMs !== undefined) return monotonicMs() - this.#turnStartMs <= SLICE_MS;
    this.#turnStartMs = monotonicMs();
    realTimers.setImmediate(() => {
      this.#turnStartMs = undefined;
      this.onNewTurn();
    });
    return true;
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
