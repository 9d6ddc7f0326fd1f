/** A guest's end of its connection to the owner. */
import type { Socket } from "node:net";
import { basename } from "node:path";
import { codeOf } from "../base/errors.js";
import { onProcessExit } from "../directory/guard/exit-hooks.js";
import type { Reply } from "../resp/reply.js";
import type { Call, Calls } from "./calls.js";
import { OwnerError } from "./errors.js";
import { badFrame, encodeFrame, type Frame, FrameReader, FrameWriter, sizeOf } from "./frames.js";
import { connectTo } from "./local-socket.js";
import { FromGuest, FromOwner } from "./protocol.js";
import { type OwnerCard, takeNote } from "./rendezvous.js";
import { BatchReads, isRepeatable } from "./repeatable.js";

/** A batch holds up the owner's own work, and is what a kill leaves in doubt. One larger call goes alone. */
const MAX_BATCH_CALLS = 256;
const MAX_BATCH_BYTES = 64 * 1024;
const MAX_WELCOME_BYTES = 1024;
const PING = encodeFrame([FromGuest.ping]);

const writer = new FrameWriter();

export interface Guest {
  readonly id: string;
  readonly dir: string;
  readonly commandTimeoutMs: number;
  readonly calls: Calls;
  /** The owner has shown a sign of life. */
  onHeard(): void;
}

export class OwnerLink {
  /** Resolves when the connection has ended and `calls` holds what is left to do. Rejects with the owner's damage. */
  readonly ended: Promise<void>;
  /** Whether the owner has shown its token and loaded the data. */
  isReady = false;
  #socket: Socket | undefined = undefined;
  readonly #reader = new FrameReader((frame) => this.#onFrame(frame), MAX_WELCOME_BYTES);
  #receiptName: string | undefined = undefined;
  #batchNumber = 0;
  /** Set once we know that the batch under way, if any, has not run. */
  #isBatchUnrun = false;
  #isPinging = false;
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
    private readonly onReady: () => void,
  ) {
    this.ended = new Promise((resolve, reject) => {
      this.#onEnded = (damage) => (damage === undefined ? resolve() : reject(damage));
    });
  }

  /** Whether the other end ever showed that it is the owner. */
  get wasWelcomed(): boolean {
    return this.#receiptName !== undefined;
  }

  async connect(): Promise<void> {
    const { card, guest } = this;
    const socket = await connectTo(guest.dir, card.address, (bytes, end) => this.#onBytes(bytes, end));
    this.#socket = socket;
    if (socket === undefined || socket.destroyed || this.#hasEnded) return this.end();
    socket.on("close", () => this.end());
    socket.write(encodeFrame([FromGuest.hello, card.guestToken, guest.id, guest.commandTimeoutMs]), "latin1");
  }

  /** Sends the next batch, unless one is under way. */
  send(): void {
    const { calls } = this.guest;
    if (!this.isReady || calls.sentCount > 0 || calls.first === undefined) return;
    const frame: Reply[] = [FromGuest.calls, ++this.#batchNumber, calls.db, 0];
    const reads = calls.first.next === undefined ? undefined : new BatchReads();
    let sizeBytes = 0;
    let count = 0;
    for (let call: Call | undefined = calls.first; call !== undefined && count < MAX_BATCH_CALLS; call = call.next) {
      sizeBytes += sizeOf(call.payload);
      if (count > 0 && sizeBytes > MAX_BATCH_BYTES) break;
      if (isRepeatable(call)) reads?.add(call);
      else if (reads?.couldSee(call)) break;
      else frame[3] = 1;
      frame.push(call.op, call.payload);
      count++;
    }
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

  /** Hangs up. `whyInDoubt` explains a write that the owner may have run and has not answered. */
  end(whyInDoubt = "went away before it answered", damage?: Reply): void {
    this.#socket?.destroy();
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.isReady = false;
    this.#removeExitHook();
    const { calls, dir } = this.guest;
    const receipt = this.#receiptName === undefined ? undefined : takeNote(dir, this.#receiptName);
    if (receipt?.[0] === FromOwner.replies) this.#onReplies(receipt);
    const { pid } = this.card;
    const problem = `The owner of ${dir}, pid ${pid}, ${whyInDoubt}. The write may or may not have run, and is not sent again.`;
    const isSettled = receipt !== undefined || this.#isBatchUnrun;
    calls.takeBack(isSettled ? undefined : () => new OwnerError("OUTCOME_UNKNOWN", problem, pid));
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
      this.#receiptName = basename(frame[2] as string);
      this.#reader.trust();
    } else if (kind === FromOwner.replies) this.#onReplies(frame);
    else if (kind === FromOwner.lateReply) this.guest.calls.answerLate(frame[1] as number, frame[2]);
    else if (kind === FromOwner.ready) {
      this.isReady = true;
      this.onReady();
    } else if (kind === FromOwner.goodbye || kind === FromOwner.damaged) {
      this.#isBatchUnrun = true;
      this.end(undefined, frame[1]);
    } else if (kind !== FromOwner.pong) throw badFrame();
  }

  #onReplies(frame: Frame): void {
    const { calls } = this.guest;
    // A receipt may repeat replies that did arrive.
    if (frame[1] === this.#batchNumber && calls.sentCount > 0) calls.answer(frame[2] as number, frame, 3);
  }
}
