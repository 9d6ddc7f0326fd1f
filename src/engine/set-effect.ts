/**
 * Encodes SET for the log, straight from the key's probe.
 *
 * Writes that follow each other nearly always have the same lengths, and within a millisecond the same deadline. So the
 * three pieces of framing around key and value are kept as they were last encoded, and copied a word at a time.
 */
import { ByteWriter, putWords } from "../base/byte-writer.js";
import type { ByteString } from "../base/bytes.js";
import type { Int64 } from "../base/int64.js";
import { writeBulk, writeBulkHeader, writeBulkInteger } from "../base/resp-writer.js";
import type { KeyProbe } from "./keyspace/key-probe.js";

/** Twice the longest piece, so that its writer never moves to a larger buffer. */
const PIECE_CAPACITY_BYTES = 96;
const MAX_FRAMING_BYTES = 2 * PIECE_CAPACITY_BYTES;

/** `putWords` from the start of an ordinary array. A loop that never meets a mapped one is a fifth faster. */
function putOwnWords(view: DataView, at: number, words: Int32Array, lengthBytes: number): number {
  for (let from = 0; from < lengthBytes; from += 4) {
    const word = words[from >> 2];
    view.setInt32(at + from, word, true);
  }
  return at + lengthBytes;
}

/** Bytes that depend on one number alone. */
class FramingPiece {
  private readonly encoded = new ByteWriter(PIECE_CAPACITY_BYTES);
  private readonly words = new Int32Array(this.encoded.buffer.buffer, this.encoded.buffer.byteOffset);
  private encodedFor = Number.NaN;

  constructor(
    private readonly prefix: ByteString,
    private readonly writeNumber: (out: ByteWriter, value: number) => void,
  ) {}

  /** Returns the offset after it. */
  put(view: DataView, at: number, value: number): number {
    if (value !== this.encodedFor) this.encode(value);
    return putOwnWords(view, at, this.words, this.encoded.length);
  }

  private encode(value: number): void {
    if (this.encoded.length === 0) this.encoded.byteString(this.prefix);
    this.encoded.length = this.prefix.length;
    this.writeNumber(this.encoded, value);
    this.encodedFor = value;
  }
}

const PXAT = "\r\n$4\r\nPXAT\r\n";
const CRLF = 0x0a0d;
const beforeKey = new FramingPiece("*3\r\n$3\r\nSET\r\n", writeBulkHeader);
const beforeVolatileKey = new FramingPiece("*5\r\n$3\r\nSET\r\n", writeBulkHeader);
const beforeValue = new FramingPiece("\r\n", writeBulkHeader);
const afterVolatileValue = new FramingPiece(PXAT, writeBulkInteger);

/** `value` is a whole ByteString, or a range of the bytes in an array. An entry's own words are the quickest. */
export function writeSet(
  out: ByteWriter,
  key: KeyProbe,
  value: ByteString | Uint8Array | Int32Array,
  start: number,
  end: number,
  deadlineMs: Int64 | undefined,
): void {
  const view = out.reserveView(key.lengthBytes + end - start + MAX_FRAMING_BYTES);
  let at = (deadlineMs === undefined ? beforeKey : beforeVolatileKey).put(view, out.length, key.lengthBytes);
  at = putOwnWords(view, at, key.words, key.lengthBytes);
  out.length = beforeValue.put(view, at, end - start);
  if (value instanceof Int32Array) out.length = putWords(view, out.length, value, start, end);
  else if (typeof value === "string") out.byteString(value);
  else out.bytes(value, start, end);
  if (typeof deadlineMs === "number") out.length = afterVolatileValue.put(view, out.length, deadlineMs);
  else if (deadlineMs === undefined) {
    view.setUint16(out.length, CRLF, true);
    out.length += 2;
  } else {
    out.byteString(PXAT);
    writeBulk(out, String(deadlineMs));
  }
}
