/** The payloads of DUMP and FUNCTION DUMP: a body, the RDB version, and a checksum. */
import type { RawBuffer } from "../../base/bytes.js";
import { Crc64 } from "./crc64.js";
import { RdbEncoder } from "./encoder.js";
import { CHECKSUM_BYTES, formatOfVersion, isReadable, Opcode, type RdbFormat, type WritableVersion } from "./format.js";
import { RdbInput } from "./input.js";
import { readKeyMetadata } from "./module-data.js";
import type { KeyAttributes, ValuePiece } from "./records.js";
import { ValueEncoder } from "./value-encoder.js";

const FOOTER_BYTES = 2 + CHECKSUM_BYTES;

export interface OpenPayload {
  readonly input: RdbInput;
  readonly format: RdbFormat;
}

/** Adds the footer to what `encoder` holds. */
export function sealPayload(encoder: RdbEncoder): Buffer {
  encoder.out.byte(encoder.version);
  encoder.out.byte(0);
  encoder.checksum();
  return encoder.out.view();
}

/** The version in the footer of the payload that lies between these places, or 0 if it is too short to have one. */
export const payloadVersionAt = (bytes: Buffer, start: number, end: number): number =>
  end - start < FOOTER_BYTES ? 0 : bytes.readUInt16LE(end - FOOTER_BYTES);

/** The body to read, or undefined for a wrong checksum or a version that we do not read. */
export function openPayload(payload: RawBuffer): OpenPayload | undefined {
  const bodyBytes = payload.length - FOOTER_BYTES;
  if (bodyBytes < 0) return undefined;
  const format = formatOfVersion(payloadVersionAt(payload, 0, payload.length));
  const computed = new Crc64().update(payload, 0, bodyBytes + 2).value;
  if (computed !== payload.readBigUInt64LE(bodyBytes + 2)) return undefined;
  if (format.version !== 0 && !isReadable(format)) return undefined;
  const input = new RdbInput().view(payload, 0, bodyBytes);
  input.limitBytes = bodyBytes;
  return { input, format };
}

/** Reads the key's metadata, if the payload starts with any. */
export function readPayloadMetadata({ input, format }: OpenPayload): Uint8Array | undefined {
  if (format.flavor !== "redis" || input.peek(0) !== Opcode.keyMetadata) return undefined;
  input.take(1);
  return readKeyMetadata(input).next().value as Uint8Array;
}

/**
 * What RESTORE takes to make the key that came in these pieces. `needsOf` tells what `version` leaves out.
 * An array has no payload in a version that does not hold it.
 */
export function dumpPayloadOf(
  pieces: readonly (ValuePiece & Pick<KeyAttributes, "metadata">)[],
  version: WritableVersion,
): Buffer {
  const body = new RdbEncoder(version);
  const value = new ValueEncoder(body, pieces[0], pieces.length === 1);
  for (const [i, piece] of pieces.entries()) value.add(piece, i === pieces.length - 1);
  const payload = new RdbEncoder(version);
  payload.keyMetadata(pieces[0].metadata);
  payload.out.byte(value.typeId);
  value.writeHead(payload);
  payload.out.bytes(body.out.view());
  return sealPayload(payload);
}
