/** The owner's end of its connection to one guest. */
import { timingSafeEqual } from "node:crypto";
import type { Socket } from "node:net";
import { toByteString, toText } from "../base/bytes.js";
import { monotonicMs } from "../base/slices.js";
import type { LogEnd } from "../directory/persistence.js";
import type { Reply } from "../resp/reply.js";
import type { Caller, Executor } from "./executor.js";
import { badFrame, type EncodedFrame, encodeFrame, type Frame, FrameReader, FrameWriter } from "./frames.js";
import { adopt } from "./local-socket.js";
import { BatchFlag, type Briefing, FromGuest, FromOwner, Op, type Request } from "./protocol.js";
import { ReceiptWriter } from "./receipt.js";
import type { OwnerCard } from "./rendezvous.js";
import { type Statement, valuesFromJson, valuesToJson } from "./statements.js";

const MAX_HELLO_BYTES = 1024;
const HELLO_TIMEOUT_MS = 10_000;
/** A guest that has just opened the cache, or just had replies, is likely to call again within this. */
const NEXT_CALL_MS = 100;

const writer = new FrameWriter();

/** What a link needs of its owner. */
export interface Reception {
  readonly dir: string;
  /** Undefined while the data loads. */
  readonly executor: Executor | undefined;
  onJoined(link: GuestLink): void;
  onEnded(link: GuestLink): void;
}

function isSameToken(given: Reply, token: string): boolean {
  const bytes = Buffer.from(typeof given === "string" ? given : "");
  return bytes.length === token.length && timingSafeEqual(bytes, Buffer.from(token));
}

export class GuestLink implements Caller {
  readonly isGuest = true;
  /** Empty until the guest has shown its token. */
  memberId = "";
  /** Undefined until the guest has joined. */
  statement: Statement | undefined = undefined;
  /** Whether a batch with more than the opening has come. */
  hasCalled = false;
  /** Until when it is worth waiting for the guest's next batch. */
  expectedUntilMs = Number.POSITIVE_INFINITY;
  readonly #reader = new FrameReader((frame) => this.#onFrame(frame), MAX_HELLO_BYTES);
  readonly #socket: Socket;
  #receipt: ReceiptWriter | undefined = undefined;
  /** The last replies, if their batch must not run again. Otherwise the guest need only hear that it may send it anew. */
  #lastReplies: EncodedFrame | undefined = undefined;
  #batchNumber = 0;
  #isBatchRepeatable = true;
  #silentMs = 0;
  #timeoutMs = HELLO_TIMEOUT_MS;
  #hasEnded = false;

  constructor(
    accepted: Socket,
    private readonly card: OwnerCard,
    private readonly owner: Reception,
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
    const isInTheWay = this.memberId === "" || this.#socket.writableLength > 0;
    if (isSilent && isInTheWay && !this.owner.executor?.isHolding(this)) this.dismiss(this.#isLogOn);
    this.#silentMs += passedMs;
  }

  announceReady(briefing: Briefing): void {
    if (!this.#isLogOn) this.#receipt?.noteUnlogged();
    this.#write(encodeFrame([FromOwner.ready, toByteString(valuesToJson(briefing))]));
  }

  announceDamage(error: Reply): void {
    if (this.memberId !== "") this.#write(encodeFrame([FromOwner.damaged, error]));
    this.end();
  }

  beforeBatch(isLogOn: boolean, end: LogEnd | undefined): void {
    if (this.#isBatchRepeatable) return;
    if (isLogOn) this.#receipt?.noteBatch(this.#batchNumber, end);
    else this.#receipt?.noteUnlogged();
  }

  onReplies(db: number, hasWrites: boolean, replies: readonly Reply[]): void {
    writer.add(FromOwner.replies);
    writer.add(this.#batchNumber);
    writer.add(db);
    writer.add(hasWrites ? 1 : 0);
    for (const reply of replies) {
      try {
        writer.add(reply);
      } catch (tooLarge) {
        writer.add(tooLarge as Reply);
      }
    }
    const frame = writer.take();
    this.#lastReplies = this.#isBatchRepeatable ? undefined : frame;
    this.#write(frame);
  }

  onLateReply(ticket: number, reply: Reply): void {
    this.#write(encodeFrame([FromOwner.lateReply, ticket, reply]));
  }

  /** Hangs up so that the guest knows what has run, and whether the files hold it. Synchronous, for an exit. */
  dismiss(isSaved: boolean): void {
    if (this.memberId !== "") {
      const goodbye = encodeFrame([FromOwner.goodbye, isSaved ? 1 : 0]);
      this.#receipt?.write(...(this.#lastReplies === undefined ? [] : [this.#lastReplies]), goodbye);
      this.#write(goodbye);
    }
    this.end();
  }

  end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.expectedUntilMs = 0;
    this.#receipt?.close();
    this.#socket.destroy();
    this.owner.onEnded(this);
  }

  get #isLogOn(): boolean {
    return this.owner.executor?.store.config.settings.appendonly ?? true;
  }

  #write(frame: EncodedFrame): void {
    if (!this.#hasEnded) this.#socket.write(frame, "latin1");
  }

  #onFrame(frame: Frame): void {
    if (this.#hasEnded) return;
    const kind = frame[0];
    if (this.memberId === "") this.#onHello(frame);
    else if (kind === FromGuest.calls) this.#onCalls(frame);
    else if (kind === FromGuest.used || kind === FromGuest.ping) {
      if (kind === FromGuest.used) this.owner.executor?.noteUses(frame[1] as number, frame[2] as Frame);
      this.#write(encodeFrame([FromOwner.pong, this.owner.executor?.isEvictionFarOff ? 1 : 0]));
    } else if (kind === FromGuest.join) {
      this.#timeoutMs = frame[1] as number;
      this.statement = valuesFromJson<Statement>(toText(frame[2] as string));
      this.owner.onJoined(this);
    } else if (kind === FromGuest.idle) this.expectedUntilMs = 0;
    else throw badFrame();
  }

  #onHello([kind, token, memberId]: Frame): void {
    if (kind !== FromGuest.hello || !isSameToken(token, this.card.guestToken)) throw badFrame();
    this.memberId = memberId as string;
    this.#receipt = new ReceiptWriter(this.owner.dir);
    this.#reader.trust();
    this.#write(encodeFrame([FromOwner.welcome, this.card.ownerToken, this.#receipt.name]));
  }

  #onCalls(frame: Frame): void {
    const { executor } = this.owner;
    const flags = frame[3] as number;
    this.#batchNumber = frame[1] as number;
    this.#isBatchRepeatable = (flags & BatchFlag.writes) === 0;
    this.hasCalled = frame[4] !== Op.open;
    this.expectedUntilMs = monotonicMs() + NEXT_CALL_MS;
    const place = flags & BatchFlag.wantsChanges ? executor?.offerChanges() : undefined;
    if (place !== undefined) this.#write(encodeFrame([FromOwner.changes, ...place]));
    const requests: Request[] = [];
    for (let i = 4; i < frame.length; i += 2) requests.push({ op: frame[i] as Op, payload: frame[i + 1] as Frame });
    executor?.submit({ caller: this, db: frame[2] as number, requests }, !this.#isBatchRepeatable);
  }
}
