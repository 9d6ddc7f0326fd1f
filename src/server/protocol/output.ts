/**
 * What is on its way to one client.
 *
 * Invariant: nothing reaches the socket before `release`, which the turn loop calls once the log has the turn's writes.
 * Small replies gather in a string, which Node writes without making a Buffer. Whatever has to wait is kept off the heap.
 */
import type { Socket } from "node:net";
import { type ByteString, toBuffer } from "../../base/bytes.js";
import { monotonicMs, realTimers } from "../../base/slices.js";
import type { TextSink } from "./reply-writer.js";

/** The most that is handed to the socket at once, so that a slow reader's progress shows. */
const PIECE_BYTES = 64 * 1024;
/** How long a client may leave a large or final output untouched. */
export const MAX_STALL_MS = 30_000;
/** How long the peer has to close its side. Closing ours on unread input would reset the link, and lose our last reply. */
const LINGER_MS = 1000;

export class Output implements TextSink {
  /** When the socket last took something that had to wait, or when the waiting began. */
  progressAtMs = 0;
  private text: ByteString = "";
  private unreleased: Buffer[] = [];
  private released: Buffer[] = [];
  private nextReleased = 0;
  private bufferedBytes = 0;
  private isHeld = false;
  private isEnding = false;

  constructor(private readonly socket: Socket) {}

  /** Bytes that the socket has not been given yet. */
  get pendingBytes(): number {
    return this.bufferedBytes + this.text.length;
  }

  add(text: ByteString): void {
    if (this.text.length + text.length <= PIECE_BYTES) this.text += text;
    else if (text.length > PIECE_BYTES) this.addBytes(toBuffer(text));
    else {
      this.bufferText();
      this.text = text;
    }
  }

  /** Keeps `bytes`, which must not change. */
  addBytes(bytes: Buffer): void {
    this.bufferText();
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) this.unreleased.push(bytes.subarray(at, at + PIECE_BYTES));
    this.bufferedBytes += bytes.length;
  }

  discardUnreleased(): void {
    for (const piece of this.unreleased.splice(0)) this.bufferedBytes -= piece.length;
    this.text = "";
  }

  release(): void {
    if (this.bufferedBytes === 0 && !this.isHeld && this.socket.writableLength === 0) {
      if (this.text !== "") this.socket.write(this.text, "latin1");
      this.text = "";
      return;
    }
    if (this.released.length === 0) this.progressAtMs = monotonicMs();
    this.bufferText();
    for (const piece of this.unreleased) this.released.push(piece);
    this.unreleased = [];
    this.pump();
  }

  /** While held, output piles up: a replica's socket is busy with its snapshot. */
  setHeld(isHeld: boolean): void {
    this.isHeld = isHeld;
    this.pump();
  }

  /** Gives the socket what it will take of the released bytes. Call it again on "drain". */
  pump(): void {
    const { socket, released } = this;
    while (this.nextReleased < released.length && !this.isHeld && !socket.writableNeedDrain && socket.writable) {
      const piece = released[this.nextReleased++];
      this.bufferedBytes -= piece.length;
      this.progressAtMs = monotonicMs();
      socket.write(piece);
    }
    if (this.nextReleased * 2 >= released.length) {
      released.splice(0, this.nextReleased);
      this.nextReleased = 0;
    }
    if (this.isEnding && this.bufferedBytes === 0) socket.end();
  }

  /** Sends everything, then closes the socket. Gives up on a peer that stops reading. */
  end(): void {
    const { socket } = this;
    if (this.isHeld) socket.destroy();
    if (this.isEnding || socket.destroyed) return;
    this.release();
    this.isEnding = true;
    this.progressAtMs = monotonicMs();
    this.pump();
    const timer = realTimers.setInterval(() => {
      if (socket.writableFinished || monotonicMs() - this.progressAtMs > MAX_STALL_MS) socket.destroy();
    }, LINGER_MS);
    socket.once("close", () => realTimers.clearInterval(timer));
  }

  private bufferText(): void {
    if (this.text === "") return;
    this.unreleased.push(toBuffer(this.text));
    this.bufferedBytes += this.text.length;
    this.text = "";
  }
}
