/** The owner's end of its connection to one guest. */
import { timingSafeEqual } from "node:crypto";
import type { Socket } from "node:net";
import type { Reply } from "../resp/reply.js";
import type { Caller, Executor } from "./executor.js";
import { badFrame, type EncodedFrame, encodeFrame, type Frame, FrameReader, FrameWriter } from "./frames.js";
import { adopt } from "./local-socket.js";
import { FromGuest, FromOwner, type Op, type Request } from "./protocol.js";
import { newReceiptName, type OwnerCard, removeNote } from "./rendezvous.js";

const MAX_HELLO_BYTES = 1024;
const HELLO_TIMEOUT_MS = 10_000;
const PONG = encodeFrame([FromOwner.pong]);
const READY = encodeFrame([FromOwner.ready]);
const GOODBYE = encodeFrame([FromOwner.goodbye]);

const writer = new FrameWriter();

export interface Host {
  readonly dir: string;
  /** Undefined while the data loads. */
  readonly executor: Executor | undefined;
  onHello(link: GuestLink): void;
  onEnded(link: GuestLink): void;
  leaveNote(name: string, frame: EncodedFrame): void;
}

function isSameToken(given: Reply, token: string): boolean {
  const bytes = Buffer.from(typeof given === "string" ? given : "");
  return bytes.length === token.length && timingSafeEqual(bytes, Buffer.from(token));
}

export class GuestLink implements Caller {
  readonly isGuest = true;
  /** Empty until the guest has shown its token. */
  memberId = "";
  readonly #reader = new FrameReader((frame) => this.#onFrame(frame), MAX_HELLO_BYTES);
  readonly #socket: Socket;
  readonly #receiptName = newReceiptName();
  /** The last replies, if their batch must not run again. Otherwise the guest need only hear that it may send it anew. */
  #receipt = GOODBYE;
  #batchNumber = 0;
  #isBatchRepeatable = true;
  #silentMs = 0;
  #timeoutMs = HELLO_TIMEOUT_MS;
  #hasEnded = false;

  constructor(
    accepted: Socket,
    private readonly card: OwnerCard,
    private readonly host: Host,
  ) {
    this.#socket = adopt(accepted, (bytes, end) => {
      this.#silentMs = 0;
      try {
        this.#reader.push(bytes, end);
      } catch {
        this.end();
      }
    }).on("close", () => this.end());
  }

  /** Sends away a silent guest that holds up replies: they take memory, and keep our process alive. */
  onTimePassed(passedMs: number): void {
    const isSilent = this.#silentMs > this.#timeoutMs;
    if (isSilent && (this.memberId === "" || this.#socket.writableLength > 0)) this.dismiss();
    this.#silentMs += passedMs;
  }

  announceReady(): void {
    if (this.memberId !== "") this.#write(READY);
  }

  announceDamage(error: Reply): void {
    if (this.memberId !== "") this.#write(encodeFrame([FromOwner.damaged, error]));
    this.end();
  }

  onReplies(db: number, replies: readonly Reply[]): void {
    writer.add(FromOwner.replies);
    writer.add(this.#batchNumber);
    writer.add(db);
    for (const reply of replies) {
      try {
        writer.add(reply);
      } catch (tooLarge) {
        writer.add(tooLarge as Reply);
      }
    }
    const frame = writer.take();
    this.#receipt = this.#isBatchRepeatable ? GOODBYE : frame;
    this.#write(frame);
  }

  onLateReply(ticket: number, reply: Reply): void {
    this.#write(encodeFrame([FromOwner.lateReply, ticket, reply]));
  }

  /**
   * Hangs up so that the guest knows what has run. The socket alone cannot promise that: it may be full, and Node drops
   * what a socket has yet to read when a write to it fails. So the last word is a file too. Synchronous, for an exit.
   */
  dismiss(): void {
    if (this.memberId !== "") {
      this.host.leaveNote(this.#receiptName, this.#receipt);
      this.#write(GOODBYE);
      if (this.#socket.errored) removeNote(this.host.dir, this.#receiptName); // The guest had hung up already.
    }
    this.end();
  }

  end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#socket.destroy();
    this.host.onEnded(this);
  }

  #write(frame: EncodedFrame): void {
    if (!this.#hasEnded) this.#socket.write(frame, "latin1");
  }

  #onFrame(frame: Frame): void {
    if (this.#hasEnded) return;
    if (this.memberId === "") this.#onHello(frame);
    else if (frame[0] === FromGuest.calls) this.#onCalls(frame);
    else if (frame[0] === FromGuest.ping) this.#write(PONG);
    else throw badFrame();
  }

  #onHello([kind, token, memberId, timeoutMs]: Frame): void {
    if (kind !== FromGuest.hello || !isSameToken(token, this.card.guestToken)) throw badFrame();
    this.memberId = memberId as string;
    this.#timeoutMs = timeoutMs as number;
    this.#reader.trust();
    this.#write(encodeFrame([FromOwner.welcome, this.card.ownerToken, this.#receiptName]));
    this.host.onHello(this);
  }

  #onCalls(frame: Frame): void {
    this.#batchNumber = frame[1] as number;
    this.#isBatchRepeatable = frame[3] === 0;
    const requests: Request[] = [];
    for (let i = 4; i < frame.length; i += 2) requests.push({ op: frame[i] as Op, payload: frame[i + 1] as Frame });
    this.host.executor?.submit({ caller: this, db: frame[2] as number, requests });
  }
}
