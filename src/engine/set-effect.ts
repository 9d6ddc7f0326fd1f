/** Encodes SET for the log, straight from the key's probe, and four bytes at a time where it can. */
import { ByteWriter, putWords } from "../base/byte-writer.js";
import type { ByteString } from "../base/bytes.js";
import type { Int64 } from "../base/int64.js";
import { writeBulk, writeBulkInteger } from "../resp/writer.js";
import type { KeyProbe } from "./keyspace/key-probe.js";

const MAX_FRAMING_BYTES = 96;

const wordOf = (text: string): number => Buffer.from(text.padEnd(4)).readInt32LE();
const THREE_ARGUMENTS = wordOf("*3\r\n");
const FIVE_ARGUMENTS = wordOf("*5\r\n");
const THREE_BYTES = wordOf("$3\r\n");
const SET = wordOf("SET");
const NEXT_BULK = wordOf("\r\n$");
const LINE_END = wordOf("\r\n");

/** Ends one argument and begins the next. Returns the offset at which its bytes go. */
function putBetween(view: DataView, at: number, nextBytes: number): number {
  const digitsStart = at + 3;
  let end = digitsStart + 1;
  for (let power = 10; power <= nextBytes; power *= 10) end++;
  view.setInt32(at, NEXT_BULK, true);
  for (let to = end - 1, rest = nextBytes; to >= digitsStart; to--, rest = (rest / 10) | 0) {
    view.setUint8(to, 0x30 + (rest % 10));
  }
  view.setInt32(end, LINE_END, true);
  return end + 2;
}

/** What follows the value. Within a millisecond, most writes have the same deadline, so the last one is kept encoded. */
class Ending {
  private readonly encoded = new ByteWriter(MAX_FRAMING_BYTES);
  private bytes = new Uint8Array(this.encoded.buffer.buffer, 0, 0);
  private deadlineMs: Int64 = Number.NaN;

  for(deadlineMs: Int64): Uint8Array {
    if (deadlineMs !== this.deadlineMs) this.encode(deadlineMs);
    return this.bytes;
  }

  private encode(deadlineMs: Int64): void {
    const { encoded } = this;
    encoded.length = 0;
    encoded.byteString("\r\n$4\r\nPXAT\r\n");
    if (typeof deadlineMs === "number") writeBulkInteger(encoded, deadlineMs);
    else writeBulk(encoded, String(deadlineMs));
    if (encoded.length !== this.bytes.length) this.bytes = new Uint8Array(encoded.buffer.buffer, 0, encoded.length);
    this.deadlineMs = deadlineMs;
  }
}

const ending = new Ending();

/** `value` is a whole ByteString, or a range of the bytes in an array. */
export function writeSet(
  out: ByteWriter,
  key: KeyProbe,
  value: ByteString | Uint8Array,
  start: number,
  end: number,
  deadlineMs: Int64 | undefined,
): void {
  const view = out.reserveView(key.lengthBytes + end - start + MAX_FRAMING_BYTES);
  let at = out.length;
  view.setInt32(at, deadlineMs === undefined ? THREE_ARGUMENTS : FIVE_ARGUMENTS, true);
  view.setInt32(at + 4, THREE_BYTES, true);
  view.setInt32(at + 8, SET, true);
  at = putBetween(view, at + 11, key.lengthBytes);
  at = putWords(view, at, key.words, 0, key.lengthBytes);
  out.length = putBetween(view, at, end - start);
  if (typeof value === "string") out.byteString(value);
  else out.bytes(value, start, end);
  if (deadlineMs === undefined) out.byteString("\r\n");
  else out.bytes(ending.for(deadlineMs));
}
