/** The payloads of DUMP and FUNCTION DUMP: a body, the RDB version, and a checksum. */
import type { RawBuffer } from "../../base/bytes.js";
import { Crc64 } from "./crc64.js";
import { RdbEncoder } from "./encoder.js";
import { CHECKSUM_BYTES, formatOfVersion, isReadable, type RdbFormat, type WritableVersion } from "./format.js";
import { RdbInput } from "./input.js";
import type { ValuePiece } from "./records.js";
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

/** The body to read, or undefined for a wrong checksum or a version that we do not read. */
export function openPayload(payload: RawBuffer): OpenPayload | undefined {
  const bodyBytes = payload.length - FOOTER_BYTES;
  if (bodyBytes < 0) return undefined;
  const format = formatOfVersion(payload.readUInt16LE(bodyBytes));
  const computed = new Crc64().update(payload, 0, bodyBytes + 2).value;
  if (computed !== payload.readBigUInt64LE(bodyBytes + 2)) return undefined;
  if (format.version !== 0 && !isReadable(format)) return undefined;
  const input = new RdbInput().view(payload, 0, bodyBytes);
  input.limitBytes = bodyBytes;
  return { input, format };
}

/** What RESTORE takes to make the key that came in these pieces. `needsOf` tells what `version` leaves out. */
export function dumpPayloadOf(pieces: readonly ValuePiece[], version: WritableVersion): Buffer {
  const body = new RdbEncoder(version);
  const value = new ValueEncoder(body, pieces[0], pieces.length === 1);
  for (const [i, piece] of pieces.entries()) value.add(piece, i === pieces.length - 1);
  const payload = new RdbEncoder(version);
  payload.out.byte(value.typeId);
  value.writeHead(payload);
  payload.out.bytes(body.out.view());
  return sealPayload(payload);
}
