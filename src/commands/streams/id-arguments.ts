/** Stream ids as commands spell them. */
import type { ByteString } from "../../base/bytes.js";
import { parseInt64 } from "../../base/int64.js";
import { MAX_ID_PART, MAX_STREAM_ID, type StreamId, streamId } from "../../base/stream-id.js";
import { notUnderstood, refusal } from "../arguments.js";

const MAX_ID_TEXT_BYTES = 127;

/** Redis falls back on C's strtoull here, which allows leading spaces, zeros and a sign. */
function parsePart(text: ByteString): bigint | undefined {
  const plain = parseInt64(text);
  if (plain !== undefined) return plain < 0 ? undefined : BigInt(plain);
  const parts = /^[ \t-\r]*([+-]?)(\d+)$/.exec(text);
  if (parts === null || BigInt(parts[2]) > MAX_ID_PART) return undefined;
  return BigInt.asUintN(64, BigInt(parts[1] + parts[2]));
}

/** "MS-SEQUENCE", or "MS" alone. */
export function parseId(arg: ByteString, missingSequence = 0n): StreamId | undefined {
  if (arg.length > MAX_ID_TEXT_BYTES) return undefined;
  const dashAt = arg.indexOf("-");
  const ms = parsePart(dashAt < 0 ? arg : arg.slice(0, dashAt));
  const sequence = dashAt < 0 ? missingSequence : parsePart(arg.slice(dashAt + 1));
  return ms === undefined || sequence === undefined ? undefined : streamId(ms, sequence);
}

export function idArg(arg: ByteString, missingSequence = 0n): StreamId {
  const id = parseId(arg, missingSequence);
  if (id === undefined) throw notUnderstood("Invalid stream ID specified as stream command argument");
  return id;
}

/** Also takes "-" and "+" for the lowest and the highest id. */
export function idOrEndArg(arg: ByteString, missingSequence = 0n): StreamId {
  if (arg === "-") return 0n;
  return arg === "+" ? MAX_STREAM_ID : idArg(arg, missingSequence);
}

/** The first id in a range. A leading "(" leaves out the id that follows it. */
export function firstIdArg(arg: ByteString): StreamId {
  const id = arg.startsWith("(") ? idArg(arg.slice(1)) + 1n : idOrEndArg(arg);
  if (id > MAX_STREAM_ID) throw refusal("invalid start ID for the interval");
  return id;
}

export function lastIdArg(arg: ByteString): StreamId {
  const id = arg.startsWith("(") ? idArg(arg.slice(1), MAX_ID_PART) - 1n : idOrEndArg(arg, MAX_ID_PART);
  if (id < 0n) throw refusal("invalid end ID for the interval");
  return id;
}
