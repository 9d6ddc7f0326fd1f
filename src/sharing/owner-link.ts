/** A guest's end of its connection to the owner. */
import type { Socket } from "node:net";
import { toByteString, toText } from "../base/bytes.js";
import { codeOf } from "../base/errors.js";
import { onProcessExit } from "../directory/guard/exit-hooks.js";
import type { Reply } from "../resp/reply.js";
import type { Call, Calls } from "./calls.js";
import type { Place } from "./changes.js";
import { OwnerError } from "./errors.js";
import { Footprint, isRepeatable } from "./footprint.js";
import { badFrame, encodeFrame, type Frame, FrameReader, FrameWriter, sizeOf } from "./frames.js";
import type { GuestCopies } from "./guest-copies.js";
import { connectTo } from "./local-socket.js";
import { BatchFlag, type Briefing, FromGuest, FromOwner, Op } from "./protocol.js";
import { ReceiptReader } from "./receipt.js";
import type { OwnerCard } from "./rendezvous.js";
import { type Statement, valuesFromJson, valuesToJson } from "./statements.js";

/** A batch holds up the owner's own work, and is what a kill leaves in doubt. One larger call goes alone. */
const MAX_BATCH_CALLS = 256;
const MAX_BATCH_BYTES = 64 * 1024;
const MAX_WELCOME_BYTES = 1024;
const PING = encodeFrame([FromGuest.ping]);

const IDLE = encodeFrame([FromGuest.idle]);

const writer = new FrameWriter();

export interface Guest {
  readonly id: string;
  readonly dir: string;
  readonly commandTimeoutMs: number;
  readonly calls: Calls;
  readonly copies: GuestCopies;
  readonly statement: Statement;
  /** The owner has shown a sign of life. */
  onHeard(): void;
  onServed(briefing: Briefing): void;
  /** `isSaved` is false if writes that this owner has confirmed may be in its memory alone. */
  onParted(isSaved: boolean): void;
}

export class OwnerLink {
  /** Resolves when the connection has ended and `calls` holds what is left to do. Rejects with the owner's damage. */
  readonly ended: Promise<void>;
  /** Whether the owner has shown its token and loaded the data. */
  isReady = false;
  #socket: Socket | undefined = undefined;
  readonly #reader = new FrameReader((frame) => this.#onFrame(frame), MAX_WELCOME_BYTES);
  #receipt: ReceiptReader | undefined = undefined;
  #batchNumber = 0;
  /** Set once we know that the batch under way, if any, has not run. */
  #isBatchUnrun = false;
  #mayBatchWrite = false;
  #isSaved: boolean | undefined = undefined;
  #isPinging = false;
  #isReporting = false;
  #onEnded!: (damage?: Reply) => void;
  #hasEnded = false;
  /** The last calls still get on their way, and no receipt is left lying. */
  readonly #removeExitHook = onProcessExit(() => {
    this.send();
    this.end();
  });

  constructor(
    readonly card: OwnerCard,
    private readonly guest: Guest,
  ) {
    this.ended = new Promise((resolve, reject) => {
      this.#onEnded = (damage) => (damage === undefined ? resolve() : reject(damage));
    });
  }

  /** Whether the other end ever showed that it is the owner. */
  get wasWelcomed(): boolean {
    return this.#receipt !== undefined;
  }

  async connect(): Promise<void> {
    const { card, guest } = this;
    const socket = await connectTo(guest.dir, card.address, (bytes, end) => this.#onBytes(bytes, end));
    this.#socket = socket;
    if (socket === undefined || socket.destroyed || this.#hasEnded) return this.end();
    socket.on("close", () => this.end(undefined, true));
    socket.write(encodeFrame([FromGuest.hello, card.guestToken, guest.id]), "latin1");
  }

  /**
   * Sends the next batch, unless one is under way. A read that is sent again must not see a write that its caller made
   * after it, so a batch ends before a write that could change what one of its reads gives.
   */
  send(): void {
    const { calls, copies } = this.guest;
    if (!this.isReady || calls.sentCount > 0 || calls.first === undefined) return;
    const frame: Reply[] = [FromGuest.calls, ++this.#batchNumber, calls.db, 0];
    const reads = calls.first.next === undefined ? undefined : new Footprint();
    this.#mayBatchWrite = false;
    let flags = 0;
    let sizeBytes = 0;
    let count = 0;
    for (let call: Call | undefined = calls.first; call !== undefined && count < MAX_BATCH_CALLS; call = call.next) {
      sizeBytes += sizeOf(call.payload);
      if (count > 0 && sizeBytes > MAX_BATCH_BYTES) break;
      if (isRepeatable(call)) {
        reads?.add(call);
        if (call.op !== Op.open && copies.wantsChanges) flags |= BatchFlag.wantsChanges;
      } else if (reads?.overlaps(call)) break;
      else flags |= BatchFlag.writes;
      this.#mayBatchWrite ||= call.op === Op.finish || (flags & BatchFlag.writes) !== 0;
      frame.push(call.op, call.payload);
      count++;
    }
    frame[3] = flags;
    try {
      for (const item of frame) writer.add(item);
    } catch (error) {
      writer.take();
      calls.failFirst(error); // Only a call that goes alone can be too large.
      return;
    }
    calls.sentCount = count;
    this.#socket?.write(writer.take(), "latin1", this.#afterWrite);
  }

  /** Asks for a sign of life, and gives one. A silent owner is asked once. */
  ping(): void {
    if (this.#isPinging || !this.wasWelcomed) return;
    this.#isPinging = true;
    this.#socket?.write(PING, "latin1");
  }

  /** Tells the owner of reads from copies. False while it has not heard of the last ones. */
  reportUse(take: () => Reply[]): boolean {
    if (!this.isReady || this.#isReporting) return false;
    this.#isReporting = true;
    this.#socket?.write(encodeFrame([FromGuest.used, this.guest.calls.db, take()]), "latin1");
    return true;
  }

  /** Hangs up. `whyInDoubt` explains a write that the owner may have run and has not answered. */
  end(whyInDoubt?: string, hasOwnerHungUp = false, damage?: Reply): void {
    this.#socket?.destroy();
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.isReady = false;
    this.#removeExitHook();
    const { calls, dir, copies } = this.guest;
    // A silent owner's file of changes is as good as ever. But no hit may come before a write of ours that could yet run.
    if (whyInDoubt === undefined || (calls.sentCount > 0 && this.#mayBatchWrite)) copies.changes.stop();
    const findings = this.#receipt?.take(this.#batchNumber);
    for (const frame of findings?.lastFrames ?? []) {
      if (frame[0] === FromOwner.replies) this.#onReplies(frame);
      else if (frame[0] === FromOwner.goodbye) this.#onGoodbye(frame);
    }
    this.guest.onParted(this.#isSaved ?? !findings?.isLogOff);
    const { pid } = this.card;
    const problem = `The owner of ${dir}, pid ${pid}, ${whyInDoubt ?? "went away before it answered"}. The write may or may not have run, and is not sent again.`;
    const isUnrun = this.#isBatchUnrun || (hasOwnerHungUp && findings?.isUnrun);
    calls.takeBack(isUnrun ? undefined : () => new OwnerError("OUTCOME_UNKNOWN", problem, pid));
    this.#onEnded(damage);
  }

  /** An owner runs no part of a batch that it has not wholly received. */
  readonly #afterWrite = (error?: Error | null): void => {
    if (error && codeOf(error) === "EPIPE") this.#isBatchUnrun = true;
  };

  #onBytes(bytes: Uint8Array, end: number): void {
    this.#isPinging = false;
    try {
      this.#reader.push(bytes, end);
    } catch {
      this.end("sent something that this release cannot read");
    }
    if (this.wasWelcomed) this.guest.onHeard();
  }

  #onFrame(frame: Frame): void {
    if (this.#hasEnded) return;
    const kind = frame[0];
    if (!this.wasWelcomed) {
      if (kind !== FromOwner.welcome || frame[1] !== this.card.ownerToken) throw badFrame();
      this.#join(frame[2] as string);
    } else if (kind === FromOwner.replies) this.#onReplies(frame);
    else if (kind === FromOwner.lateReply) this.guest.calls.answerLate(frame[1] as number, frame[2]);
    else if (kind === FromOwner.pong) {
      this.#isReporting = false;
      this.guest.copies.isEvictionFarOff = frame[1] === 1;
    } else if (kind === FromOwner.changes) this.guest.copies.changes.follow(frame.slice(1) as unknown as Place);
    else if (kind === FromOwner.ready) {
      this.isReady = true;
      if (this.guest.calls.first === undefined) this.#socket?.write(IDLE, "latin1");
      this.guest.onServed(valuesFromJson(toText(frame[1] as string)));
    } else if (kind === FromOwner.goodbye) {
      this.#onGoodbye(frame);
      this.end();
    } else if (kind === FromOwner.damaged) this.end(undefined, true, frame[1]);
    else throw badFrame();
  }

  #join(receiptName: string): void {
    const { dir, commandTimeoutMs, statement } = this.guest;
    this.#receipt = new ReceiptReader(dir, receiptName);
    this.#reader.trust();
    const frame = encodeFrame([FromGuest.join, commandTimeoutMs, toByteString(valuesToJson(statement))]);
    this.#socket?.write(frame, "latin1");
  }

  #onGoodbye([, isSaved]: Frame): void {
    this.#isBatchUnrun = true;
    this.#isSaved = isSaved === 1;
  }

  #onReplies(frame: Frame): void {
    const { calls, copies } = this.guest;
    // A receipt may repeat replies that did arrive.
    if (frame[1] !== this.#batchNumber || calls.sentCount === 0) return;
    // Nothing would tell of a change to what these replies hold, so none of it may be kept.
    if (!copies.changes.isFollowing) copies.onDoubt();
    calls.answer(frame[2] as number, frame[3] === 1, frame, 4);
  }
}
