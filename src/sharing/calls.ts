/**
 * One member's unanswered calls, in the order in which they were made.
 *
 * Invariant: a call leaves the queue only with its outcome. So whatever an owner did not run is still at the front for
 * the next one, and order holds across the change.
 */
import type { Reply } from "../resp/reply.js";
import { LATER, Op, type Request } from "./protocol.js";
import { isRepeatable } from "./repeatable.js";

export interface Call extends Request {
  /** The watchdog's tick at which the call was made. */
  readonly tick: number;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: unknown) => void;
  next: Call | undefined;
}

function settle(call: Call, reply: Reply): void {
  if (reply instanceof Error) call.reject(reply);
  else call.resolve(reply);
}

export class Calls {
  /** The database that the calls answered so far have selected. */
  db = 0;
  first: Call | undefined = undefined;
  /** How many calls at the front are with the owner. */
  sentCount = 0;
  #last: Call | undefined = undefined;
  /** By ticket: the calls that the owner has begun, and will answer later. */
  readonly #putOff = new Map<number, Call>();

  /** `onSettled` is called whenever some calls have ended. */
  constructor(private readonly onSettled: () => void) {}

  get isEmpty(): boolean {
    return this.first === undefined && this.#putOff.size === 0;
  }

  add(call: Call): void {
    if (this.#last === undefined) this.first = call;
    else this.#last.next = call;
    this.#last = call;
  }

  /** Ends the batch. `replies`, from `start` on, are for its first calls; the others have not run. */
  answer(db: number, replies: readonly Reply[], start = 0): void {
    this.db = db;
    this.sentCount = 0;
    for (let i = start; i < replies.length; i++) {
      const call = this.#shift();
      const mayBePutOff = call.op === Op.job || call.op === Op.claim;
      if (mayBePutOff && replies[i] === LATER) this.#putOff.set(call.payload[0] as number, call);
      else settle(call, replies[i]);
    }
    this.onSettled();
  }

  answerLate(ticket: number, reply: Reply): void {
    const call = this.#putOff.get(ticket);
    if (call === undefined) return;
    this.#putOff.delete(ticket);
    settle(call, reply);
    this.onSettled();
  }

  /** Stops waiting for other processes' loads. */
  endWaitsForLoads(): void {
    for (const [ticket, { op }] of this.#putOff) if (op === Op.claim) this.answerLate(ticket, 0);
  }

  /** The owner is gone. If it may have run the batch, the batch's writes fail with `doubt`. The rest wait for the next. */
  takeBack(doubt?: () => Error): void {
    this.endWaitsForLoads();
    const again = [...this.#putOff.values()];
    this.#putOff.clear();
    for (; this.sentCount > 0; this.sentCount--) {
      const call = this.#shift();
      if (doubt === undefined || isRepeatable(call)) again.push(call);
      else call.reject(doubt());
    }
    for (const call of again.reverse()) {
      call.next = this.first;
      this.first = call;
      this.#last ??= call;
    }
    this.onSettled();
  }

  /** Fails the first call. */
  failFirst(error: unknown): void {
    this.#shift().reject(error);
    this.onSettled();
  }

  /** Fails the calls that were made up to a tick. None may be with an owner. */
  failUpTo(tick: number, error: Error): void {
    while (this.first !== undefined && this.first.tick <= tick) this.#shift().reject(error);
    this.onSettled();
  }

  get oldestTick(): number {
    const [oldest = this.first] = this.#putOff.values();
    return oldest?.tick ?? Number.POSITIVE_INFINITY;
  }

  #shift(): Call {
    const call = this.first as Call;
    this.first = call.next;
    call.next = undefined;
    if (this.first === undefined) this.#last = undefined;
    return call;
  }
}
