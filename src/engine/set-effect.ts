/** Encodes SET for the log, straight from the key's probe. */
import { ByteWriter } from "../base/byte-writer.js";
import { type ByteString, copyBytes, writeByteString } from "../base/bytes.js";
import type { Int64 } from "../base/int64.js";
import { doubleOf, LINE_END, putBetween, writeBulk, writeBulkInteger } from "../resp/writer.js";
import type { KeyProbe } from "./keyspace/key-probe.js";

export const MAX_SET_FRAMING_BYTES = 96;

const THREE_ARGUMENTS = doubleOf("*3\r\n$3\r\n");
const FIVE_ARGUMENTS = doubleOf("*5\r\n$3\r\n");
const SET = doubleOf("SET");

/** What follows the value. Within a millisecond, most writes have the same deadline, so the last one is kept encoded. */
const ending = { encoded: new ByteWriter(MAX_SET_FRAMING_BYTES), deadlineMs: Number.NaN as Int64 };
const ENDING = new Float64Array(ending.encoded.buffer.fill(0).buffer);

function encodeEnding(deadlineMs: Int64): void {
  const { encoded } = ending;
  encoded.length = 0;
  encoded.byteString("\r\n$4\r\nPXAT\r\n");
  if (typeof deadlineMs === "number") writeBulkInteger(encoded, deadlineMs);
  else writeBulk(encoded, String(deadlineMs));
  ending.deadlineMs = deadlineMs;
}

/** `value` is a whole ByteString, or a range of the bytes in an array. */
export function writeSet(
  out: ByteWriter,
  key: KeyProbe,
  value: ByteString | Uint8Array,
  start: number,
  end: number,
  deadlineMs: Int64 | undefined,
): void {
  const { words, lengthBytes } = key;
  if (deadlineMs !== undefined && deadlineMs !== ending.deadlineMs) encodeEnding(deadlineMs);
  const view = out.reserveView(lengthBytes + end - start + MAX_SET_FRAMING_BYTES);
  const { buffer } = out;
  view.setFloat64(out.length, deadlineMs === undefined ? THREE_ARGUMENTS : FIVE_ARGUMENTS, true);
  view.setFloat64(out.length + 8, SET, true);
  const keyAt = putBetween(view, buffer, out.length + 11, lengthBytes);
  for (let i = 0; i < lengthBytes; i += 4) view.setInt32(keyAt + i, words[i >> 2], true);
  const valueAt = putBetween(view, buffer, keyAt + lengthBytes, end - start);
  const at = valueAt + end - start;
  if (deadlineMs === undefined) {
    view.setFloat64(at, LINE_END, true);
    out.length = at + 2;
  } else {
    // A deadline of our time makes 32 bytes, and the longest 38.
    view.setFloat64(at, ENDING[0], true);
    view.setFloat64(at + 8, ENDING[1], true);
    view.setFloat64(at + 16, ENDING[2], true);
    view.setFloat64(at + 24, ENDING[3], true);
    view.setFloat64(at + 32, ENDING[4], true);
    out.length = at + ending.encoded.length;
  }
  if (typeof value === "string") writeByteString(value, buffer, valueAt);
  else copyBytes(value, start, end, buffer, valueAt);
}
