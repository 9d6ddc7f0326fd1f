/**
 * The bytes between two processes: frames, each a length and then one array of replies' values.
 *
 * Why not RESP: a batch must arrive whole before any of it runs, and an error must keep its class and fields. Binary
 * lengths also spare both ends the parsing of digits.
 */
import fs from "node:fs";
import { ByteWriter } from "../base/byte-writer.js";
import { type ByteString, type RawBuffer, rawBuffer, toByteString, toText } from "../base/bytes.js";
import { CommandError, EbbdbError } from "../base/errors.js";
import { DoubleReply, itemsInResp2, NULL_ARRAY, OK, type Reply, ShapedReply, StatusReply } from "../resp/reply.js";
import { errorFromJson, errorToJson } from "./errors.js";

export type Frame = readonly Reply[];

/** Written as "latin1". A short one is a string, which Node makes and sends faster than a Buffer. */
export type EncodedFrame = ByteString | Buffer;

const Tag = { bytes: 0, array: 1, int32: 2, number: 3, bigint: 4, nil: 5, ok: 6, status: 7, double: 8, error: 9 };
const LENGTH_BYTES = 4;
const HEAD_BYTES = 5;
/** Every runtime can hold this much in one Buffer, and write it in one call. */
const MAX_FRAME_BYTES = 2 ** 31 - 2 ** 20;

function putInt32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
  bytes[at + 2] = value >> 16;
  bytes[at + 3] = value >> 24;
}

const int32At = (bytes: Uint8Array, at: number): number =>
  bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);

/** About what a value takes in a frame. */
export function sizeOf(value: Reply): number {
  if (typeof value === "string") return HEAD_BYTES + value.length;
  if (value instanceof ShapedReply) return sizeOf(value.items);
  let sizeBytes = HEAD_BYTES;
  if (Array.isArray(value)) for (let i = 0; i < value.length; i++) sizeBytes += sizeOf(value[i]);
  return sizeBytes;
}

/** Builds one frame at a time: `add` its items, then `take` it. */
export class FrameWriter {
  readonly #out = new ByteWriter(32 * 1024);
  #itemCount = 0;

  get lengthBytes(): number {
    return this.#out.length;
  }

  /** Throws, and leaves the frame as it was, if the item does not fit. */
  add(item: Reply): void {
    const out = this.#out;
    if (out.length === 0) out.length = LENGTH_BYTES + HEAD_BYTES;
    const startBytes = out.length;
    try {
      this.#value(item);
    } catch (error) {
      out.length = startBytes;
      throw error;
    }
    this.#itemCount++;
  }

  take(): EncodedFrame {
    const out = this.#out;
    const { buffer, length } = out;
    putInt32(buffer, 0, length - LENGTH_BYTES);
    buffer[LENGTH_BYTES] = Tag.array;
    putInt32(buffer, LENGTH_BYTES + 1, this.#itemCount);
    this.#itemCount = 0;
    out.reset();
    // The writer lets go of a buffer that has grown large, which then needs no copy.
    return out.buffer === buffer ? buffer.latin1Slice(0, length) : buffer.subarray(0, length);
  }

  #value(value: Reply): void {
    if (typeof value === "string") this.#bytes(Tag.bytes, value);
    else if (typeof value === "number") {
      if ((value | 0) === value) this.#head(Tag.int32, value);
      else this.#float(Tag.number, value);
    } else if (Array.isArray(value)) {
      this.#head(Tag.array, value.length);
      for (let i = 0; i < value.length; i++) this.#value(value[i]);
    } else if (value === null || value === NULL_ARRAY) this.#head(Tag.nil, 0);
    else if (value === OK) this.#head(Tag.ok, 0);
    else if (typeof value === "bigint") this.#bytes(Tag.bigint, String(value));
    else if (value instanceof StatusReply) this.#bytes(Tag.status, toByteString(value.text));
    else if (value instanceof DoubleReply) this.#float(Tag.double, value.value);
    else if (value instanceof ShapedReply) this.#value(itemsInResp2(value));
    else if ("text" in value) this.#bytes(Tag.bytes, value.text);
    else this.#bytes(Tag.error, toByteString(errorToJson(value)));
  }

  #head(tag: number, value: number): void {
    const out = this.#out;
    const buffer = out.reserve(HEAD_BYTES);
    buffer[out.length] = tag;
    putInt32(buffer, out.length + 1, value);
    out.length += HEAD_BYTES;
  }

  #bytes(tag: number, bytes: string): void {
    if (this.#out.length + bytes.length > MAX_FRAME_BYTES) {
      throw new CommandError("ERR a call or its reply may take 2 GiB between processes. Split it up.");
    }
    this.#head(tag, bytes.length);
    this.#out.byteString(bytes);
  }

  #float(tag: number, value: number): void {
    this.#head(tag, 0);
    this.#out.length = this.#out.reserve(8).writeDoubleLE(value, this.#out.length);
  }
}

const smallFrames = new FrameWriter();

export function encodeFrame(frame: Frame): EncodedFrame {
  for (const item of frame) smallFrames.add(item);
  return smallFrames.take();
}

export const badFrame = (): EbbdbError =>
  new EbbdbError("BAD_PROTOCOL", "The other end does not speak ebbdb's protocol.");

/** Returns whether the disk took all of it. */
export function writeFrameAt(fd: number, frame: EncodedFrame, atBytes: number): boolean {
  try {
    const writtenBytes =
      typeof frame === "string"
        ? fs.writeSync(fd, frame, atBytes, "latin1")
        : fs.writeSync(fd, frame, 0, frame.length, atBytes);
    return writtenBytes === frame.length;
  } catch {
    return false;
  }
}

/** Where the last whole frame between `start` and `end` ends. Throws for one that takes `maxFrameBytes` or more. */
export function wholeFramesEnd(bytes: Uint8Array, start: number, end: number, maxFrameBytes: number): number {
  let at = start;
  while (at + LENGTH_BYTES <= end) {
    const frameBytes = LENGTH_BYTES + (int32At(bytes, at) >>> 0);
    if (frameBytes >= maxFrameBytes) throw badFrame();
    if (at + frameBytes > end) break;
    at += frameBytes;
  }
  return at;
}

/** The frames at the start of a file, as far as they can be read. */
export function framesIn(bytes: Uint8Array): Frame[] {
  const frames: Frame[] = [];
  try {
    new FrameReader((frame) => frames.push(frame)).push(bytes);
  } catch {}
  return frames;
}

/** Reads frames from chunks of any size. It holds only bytes that have arrived, whatever length they announce. */
export class FrameReader {
  #held: Buffer[] = [];
  #heldBytes = 0;
  #neededBytes = LENGTH_BYTES;
  #at = 0;

  constructor(
    private readonly onFrame: (frame: Frame) => void,
    private maxFrameBytes = Number.POSITIVE_INFINITY,
  ) {}

  /** Lifts the limit, once the other end has shown its token. */
  trust(): void {
    this.maxFrameBytes = Number.POSITIVE_INFINITY;
  }

  /** Reads `chunk` up to `end`, and keeps no reference to it. Throws for bytes that are not frames. */
  push(chunk: Uint8Array, end = chunk.length): void {
    let bytes = rawBuffer(chunk);
    if (this.#heldBytes > 0) {
      this.#hold(bytes, 0, end);
      if (this.#heldBytes < this.#neededBytes) return;
      bytes = rawBuffer(Buffer.concat(this.#held));
      end = bytes.length;
      this.#held = [];
      this.#heldBytes = 0;
    }
    let start = 0;
    while (start < end) {
      const bodyBytes = end - start < LENGTH_BYTES ? 0 : int32At(bytes, start) >>> 0;
      if (bodyBytes > this.maxFrameBytes) throw badFrame();
      this.#neededBytes = LENGTH_BYTES + bodyBytes;
      if (end - start < this.#neededBytes) break;
      this.#at = start + LENGTH_BYTES;
      start += this.#neededBytes;
      const frame = this.#value(bytes, start);
      if (!Array.isArray(frame) || this.#at !== start) throw badFrame();
      this.onFrame(frame);
    }
    if (start < end) this.#hold(bytes, start, end);
  }

  #hold(bytes: Buffer, start: number, end: number): void {
    this.#held.push(Buffer.from(bytes.subarray(start, end)));
    this.#heldBytes += end - start;
  }

  #value(bytes: RawBuffer, end: number): Reply {
    const at = this.#advance(HEAD_BYTES, end);
    const number = int32At(bytes, at + 1);
    switch (bytes[at]) {
      case Tag.bytes:
        return this.#bytes(bytes, number, end);
      case Tag.array: {
        const items: Reply[] = [];
        for (let i = 0; i < number; i++) items.push(this.#value(bytes, end));
        return items;
      }
      case Tag.int32:
        return number;
      case Tag.nil:
        return null;
      case Tag.ok:
        return OK;
      case Tag.number:
        return bytes.readDoubleLE(this.#advance(8, end));
      case Tag.double:
        return new DoubleReply(bytes.readDoubleLE(this.#advance(8, end)));
      case Tag.bigint:
        return BigInt(this.#bytes(bytes, number, end));
      case Tag.status:
        return new StatusReply(toText(this.#bytes(bytes, number, end)));
      case Tag.error:
        return errorFromJson(toText(this.#bytes(bytes, number, end))) as CommandError;
      default:
        throw badFrame();
    }
  }

  #bytes(bytes: RawBuffer, lengthBytes: number, end: number): string {
    const start = this.#advance(lengthBytes, end);
    return bytes.latin1Slice(start, start + lengthBytes);
  }

  /** Passes over bytes, and returns where they start. */
  #advance(lengthBytes: number, end: number): number {
    const start = this.#at;
    if (lengthBytes < 0 || start + lengthBytes > end) throw badFrame();
    this.#at = start + lengthBytes;
    return start;
  }
}
