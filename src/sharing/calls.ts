/**
 * One member's unanswered calls, in the order in which they were made.
 *
 * Invariant: a call leaves the queue only with its outcome. So whatever an owner did not run is still at the front for
 * the next one, and order holds across the change.
 */
import type { ByteString } from "../base/bytes.js";
import { OK, type Reply } from "../resp/reply.js";
import { Footprint, isRepeatable } from "./footprint.js";
import { LATER, NO_CLAIM, Op, type Request } from "./protocol.js";

export interface Call extends Request {
  /** The watchdog's tick at which the call was made. */
  readonly tick: number;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: unknown) => void;
  next: Call | undefined;
}

/** Behind a longer queue, a read takes its turn rather than have all their keys listed after each batch. */
const MAX_CALLS_TO_OVERTAKE = 1024;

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
  #count = 0;
  /** By ticket: the calls that the owner has begun, and will answer later. */
  readonly #putOff = new Map<number, Call>();
  /** What the queue's calls may write. Made when a read asks, and dropped when a call ends. */
  #writes: Footprint | undefined = undefined;
  /** Counts the answered batches that wrote: all of them, and those that a save has taken in. */
  #writeCount = 0;
  #savedCount = 0;
  readonly #countsAtSave = new WeakMap<Call, number>();

  /** `onSettled` is called whenever some calls have ended. */
  constructor(private readonly onSettled: () => void) {}

  get isEmpty(): boolean {
    return this.first === undefined && this.#putOff.size === 0;
  }

  add(call: Call): void {
    if (this.#last === undefined) this.first = call;
    else this.#last.next = call;
    this.#last = call;
    this.#count++;
    this.#writes?.add(call);
  }

  /** Whether a read of the key made now must wait its turn. */
  mayWrite(key: ByteString): boolean {
    if (this.first === undefined) return false;
    if (this.#count > MAX_CALLS_TO_OVERTAKE) return true;
    if (this.#writes === undefined) {
      this.#writes = new Footprint(true);
      for (let call: Call | undefined = this.first; call !== undefined; call = call.next) this.#writes.add(call);
    }
    return this.#writes.has(key);
  }

  /** Ends the batch. `replies`, from `start` on, are for its first calls; the others have not run. */
  answer(db: number, hasWrites: boolean, replies: readonly Reply[], start = 0): void {
    this.db = db;
    this.sentCount = 0;
    if (hasWrites) this.#writeCount++;
    for (let i = start; i < replies.length; i++) {
      const call = this.#shift();
      const mayBePutOff = call.op === Op.job || call.op === Op.claim;
      if (mayBePutOff && replies[i] === LATER) this.#putOff.set(call.payload[0] as number, call);
      else settle(call, replies[i]);
      if (call.op === Op.job && call.payload[1] === "save") this.#countsAtSave.set(call, this.#writeCount);
    }
    this.onSettled();
  }

  answerLate(ticket: number, reply: Reply): void {
    const call = this.#putOff.get(ticket);
    if (call === undefined) return;
    this.#putOff.delete(ticket);
    if (reply === OK) this.#savedCount = Math.max(this.#savedCount, this.#countsAtSave.get(call) ?? 0);
    settle(call, reply);
    this.onSettled();
  }

  /** Whether writes were confirmed since the last save, or the last time that this was asked. */
  takeUnsaved(): boolean {
    const hasUnsaved = this.#writeCount > this.#savedCount;
    this.#savedCount = this.#writeCount;
    return hasUnsaved;
  }

  /** For writes that `takeUnsaved` gave, and whose owner has turned out to be alive. */
  noteUnsaved(): void {
    this.#writeCount++;
  }

  /** Stops waiting for other processes' loads. */
  endWaitsForLoads(): void {
    for (const [ticket, call] of this.#putOff) {
      if (call.op !== Op.claim) continue;
      this.#putOff.delete(ticket);
      call.resolve([NO_CLAIM]);
    }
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
      this.#count++;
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
    this.#count--;
    this.#writes = undefined;
    return call;
  }
}
