/**
 * Reads RESP commands from chunks of any size, for the AOF and for the server.
 *
 * It gives positions in a buffer, so a caller that needs no strings pays for none. It goes on where it stopped, so time is
 * linear in the input, and it holds only bytes that have arrived, whatever length they announce.
 */
import { type ByteString, MAX_STRING_BYTES, type RawBuffer, rawBuffer } from "../base/bytes.js";
import { EbbdbError } from "../base/errors.js";

/** The input is not RESP. The message is what Redis says after "Protocol error: ". The reader stays at that item. */
export class RespError extends EbbdbError {
  override name = "RespError";

  constructor(problem: string) {
    super("BAD_PROTOCOL", problem);
  }
}

/** May be changed between calls, as when a client has logged in. */
export interface RespLimits {
  maxArgs: number;
  maxBulkBytes: number;
  /** With the line's end. */
  maxLineBytes: number;
}

/**
 * "command": an array of bulk strings, which has no arguments for `*0` and `*-1`.
 * "line": anything that does not start with `*`, up to LF. Argument 0 is its text, without CR and LF.
 */
export type RespItem = "command" | "line";

const CR = 0x0d;
const LF = 0x0a;
const ARRAY_MARK = 0x2a;
const BULK_MARK = 0x24;
const MINUS = 0x2d;
const ZERO = 0x30;
const MAX_DIGITS = 10;
const INCOMPLETE = -1;
const INVALID = -2;
const NO_BYTES = Buffer.alloc(0) as RawBuffer;
/** What one large command blew up beyond this is let go, so that an idle connection holds little. */
const MAX_KEPT_BYTES = 4 * 1024 * 1024;
const USUAL_ARGS = 32;
/** Positions are 32-bit integers. */
const MAX_HELD_BYTES = 2 ** 31 - 1;

export class RespReader {
  readonly limits: RespLimits;
  /** Holds the current item, until the next `push`, or a `next` that returns undefined. */
  bytes: RawBuffer = NO_BYTES;
  /** The current item's place in `bytes`, with its framing. */
  start = 0;
  end = 0;
  argCount = 0;

  /** The start and end of each argument, counted from `start`, so that they hold when the bytes move. */
  private bounds = new Int32Array(2 * USUAL_ARGS);
  private filled = 0;
  /** The offset in the whole input of `bytes[0]`. */
  private baseBytes: number;
  private own: RawBuffer = NO_BYTES;
  /** How far into an unfinished item we have come, and how many of its arguments that covers. */
  private doneBytes = 0;
  private doneArgs = 0;
  /** The value of the last count line. */
  private count = 0;

  constructor(limits: Partial<RespLimits> = {}, firstOffsetBytes = 0) {
    this.limits = { maxArgs: 2 ** 31 - 1, maxBulkBytes: MAX_STRING_BYTES, maxLineBytes: 64 * 1024, ...limits };
    this.baseBytes = firstOffsetBytes;
  }

  /** Where the current item starts in the whole input. */
  get offsetBytes(): number {
    return this.baseBytes + this.start;
  }

  /** Where the current item ends, and the next one starts. */
  get endOffsetBytes(): number {
    return this.baseBytes + this.end;
  }

  /** How many bytes have been pushed and are not part of an item that was returned. */
  get unreadBytes(): number {
    return this.filled - this.end;
  }

  /** Those bytes, with no copy. */
  unread(): Buffer {
    return this.bytes.subarray(this.end, this.filled);
  }

  /** Adds input. The chunk may be read in place, so leave it alone until `next` returns undefined or `keep` is called. */
  push(chunk: Uint8Array): void {
    if (this.unreadBytes === 0) this.adopt(rawBuffer(chunk), chunk.length);
    else {
      this.keep(chunk.length);
      this.bytes.set(chunk, this.filled);
      this.filled += chunk.length;
    }
  }

  /** Moves the unread bytes into the reader's own buffer, with room for `extraBytes` more. */
  keep(extraBytes = 0): void {
    const { unreadBytes } = this;
    const neededBytes = unreadBytes + extraBytes;
    if (this.bytes === this.own && this.end === 0 && neededBytes <= this.own.length) return;
    if (neededBytes > MAX_HELD_BYTES) throw new RespError("command of more than 2 GiB");
    // Small moves are cheap, but a long backlog must not be moved again for each chunk that joins it.
    if (this.bytes === this.own && extraBytes > 0 && this.filled + extraBytes <= this.own.length) return;
    if (neededBytes > this.own.length || this.own.length > Math.max(MAX_KEPT_BYTES, 4 * neededBytes)) {
      this.own = Buffer.allocUnsafeSlow(Math.min(neededBytes + unreadBytes, MAX_HELD_BYTES)) as RawBuffer;
    }
    if (unreadBytes > 0) this.bytes.copy(this.own, 0, this.end, this.filled);
    this.adopt(this.own, unreadBytes);
  }

  /** Moves to the next item. Returns undefined if it has not all arrived. Throws a RespError for bad input. */
  next(): RespItem | undefined {
    this.start = this.end;
    if (this.start < this.filled) {
      if (this.bytes[this.start] !== ARRAY_MARK) {
        if (this.readLine()) return "line";
      } else if (this.readCommand()) return "command";
    }
    if (this.doneArgs === 0 && this.bounds.length > 2 * USUAL_ARGS) this.bounds = new Int32Array(2 * USUAL_ARGS);
    this.keep();
    return undefined;
  }

  argStart(index: number): number {
    return this.start + this.bounds[2 * index];
  }

  argEnd(index: number): number {
    return this.start + this.bounds[2 * index + 1];
  }

  arg(index: number): ByteString {
    return this.bytes.latin1Slice(this.argStart(index), this.argEnd(index));
  }

  args(): ByteString[] {
    const args: ByteString[] = [];
    for (let i = 0; i < this.argCount; i++) args.push(this.arg(i));
    return args;
  }

  /** Whether an argument is `word`, which is in capital letters, in either case. Makes no string. */
  argIs(index: number, word: string): boolean {
    const start = this.argStart(index);
    if (this.argEnd(index) - start !== word.length) return false;
    for (let i = 0; i < word.length; i++) if ((this.bytes[start + i] & ~0x20) !== word.charCodeAt(i)) return false;
    return true;
  }

  private adopt(bytes: RawBuffer, filled: number): void {
    this.baseBytes += this.end;
    this.bytes = bytes;
    this.filled = filled;
    this.start = this.end = 0;
  }

  private readLine(): boolean {
    const { bytes, start } = this;
    const limit = Math.min(this.filled, start + this.limits.maxLineBytes);
    let at = start + this.doneBytes;
    while (at < limit && bytes[at] !== LF) at++;
    if (at === limit) {
      if (at - start === this.limits.maxLineBytes) throw new RespError("too big inline request");
      this.doneBytes = at - start;
      return false;
    }
    this.argCount = 1;
    this.bounds[0] = 0;
    this.bounds[1] = (at > start && bytes[at - 1] === CR ? at - 1 : at) - start;
    this.doneBytes = 0;
    this.end = at + 1;
    return true;
  }

  private readCommand(): boolean {
    const { bytes, start, filled } = this;
    let at = start + this.doneBytes;
    if (at === start) {
      const isNegative = start + 1 < filled && bytes[start + 1] === MINUS;
      at = this.readCount(start + (isNegative ? 2 : 1));
      if (at === INCOMPLETE) return false;
      if (at === INVALID || this.count > this.limits.maxArgs) throw new RespError("invalid multibulk length");
      this.argCount = isNegative ? 0 : this.count;
    }
    const { argCount } = this;
    for (let index = this.doneArgs; index < argCount; index++) {
      if (at < filled && bytes[at] !== BULK_MARK) throw new RespError(`expected '$', got '${shown(bytes[at])}'`);
      const argStart = this.readCount(at + 1);
      if (argStart === INCOMPLETE) return this.pause(at, index);
      if (argStart === INVALID || this.count > this.limits.maxBulkBytes) throw new RespError("invalid bulk length");
      const argEnd = argStart + this.count;
      if (argEnd + 2 > filled) return this.pause(at, index);
      if (bytes[argEnd] !== CR || bytes[argEnd + 1] !== LF) throw new RespError("expected CRLF after a bulk string");
      if (2 * index === this.bounds.length) this.growBounds();
      this.bounds[2 * index] = argStart - start;
      this.bounds[2 * index + 1] = argEnd - start;
      at = argEnd + 2;
    }
    this.doneBytes = this.doneArgs = 0;
    this.end = at;
    return true;
  }

  /** Reads digits and CRLF into `count`. Returns the position after them, INCOMPLETE or INVALID. */
  private readCount(first: number): number {
    const { bytes, filled } = this;
    let count = 0;
    let at = first;
    for (; at < filled; at++) {
      const digit = bytes[at] - ZERO;
      if (digit < 0 || digit > 9) break;
      if (at > first && (count === 0 || at - first === MAX_DIGITS)) return INVALID;
      count = count * 10 + digit;
    }
    if (at >= filled) return INCOMPLETE;
    if (at === first || bytes[at] !== CR) return INVALID;
    if (at + 1 === filled) return INCOMPLETE;
    this.count = count;
    return bytes[at + 1] === LF ? at + 2 : INVALID;
  }

  private pause(at: number, doneArgs: number): false {
    this.doneBytes = at - this.start;
    this.doneArgs = doneArgs;
    return false;
  }

  private growBounds(): void {
    const larger = new Int32Array(2 * this.bounds.length);
    larger.set(this.bounds);
    this.bounds = larger;
  }
}

/** A byte as it may stand in a protocol line or a terminal. */
const shown = (byte: number): string =>
  byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : `\\x${byte.toString(16).padStart(2, "0")}`;
