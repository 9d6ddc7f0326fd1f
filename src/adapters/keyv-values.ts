/** What Keyv's serializers give, as stored bytes and back. This is a released format. Text is stored as UTF-8. */
import { isUtf8 } from "node:buffer";
import { UsageError } from "../base/errors.js";
import { kindOf } from "../store/calls/arguments.js";

export type Serialized = string | Uint8Array;

/** Starts text with lone surrogates, which UTF-8 cannot hold and string compressors make. UTF-16LE follows. */
const UTF16_MARK = Buffer.from("\xff\xfeebbdb:utf16:", "latin1");
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Keyv 6's JSON is stored with a line end after it, which parsers pass over, to tell it from Keyv 5's. */
export const isKeyv5Json = (value: Serialized | undefined): boolean =>
  typeof value === "string" && value.startsWith('{"') && value.endsWith("}");

export function toStored(value: Serialized, isKeyv6: boolean): Serialized {
  if (kindOf(value) === "object" && !ArrayBuffer.isView(value)) {
    throw new UsageError("KeyvStore stores strings and Buffers, and got an object. Leave Keyv's serialization on.");
  }
  if (typeof value !== "string") return value;
  if (LONE_SURROGATE.test(value)) return Buffer.concat([UTF16_MARK, Buffer.from(value, "utf16le")]);
  return isKeyv6 && isKeyv5Json(value) ? `${value}\n` : value;
}

/** Whether reading it as text may have lost bytes. */
export const mayBeBinary = (text: string): boolean => text.includes("\ufffd");

/** Text wherever it can be, since Keyv 5 and 6 deserialize nothing else. */
export function fromStored(bytes: Buffer): Serialized {
  if (UTF16_MARK.equals(bytes.subarray(0, UTF16_MARK.length))) return bytes.toString("utf16le", UTF16_MARK.length);
  return isUtf8(bytes) ? bytes.toString() : bytes;
}
