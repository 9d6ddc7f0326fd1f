/** Bit 0 is the highest bit of a string's first byte. Offsets reach 2^32, so they are never shifted as signed. */
import type { ByteString } from "../../base/bytes.js";
import { integerArg, refusal } from "../arguments.js";

const BAD_OFFSET = "bit offset is not an integer or out of range";

/** With `fieldBits`, "#N" means the Nth field of that width. */
export function bitOffsetArg(arg: ByteString, fieldBits?: number): number {
  const countsFields = fieldBits !== undefined && arg.startsWith("#");
  const offset = countsFields ? integerArg(arg.slice(1), BAD_OFFSET) * fieldBits : integerArg(arg, BAD_OFFSET);
  if (offset < 0 || offset >= 2 ** 32) throw refusal(BAD_OFFSET);
  return offset;
}

export const byteOf = (bitOffset: number): number => Math.floor(bitOffset / 8);

/** Past the end every bit is 0. */
export const bitAt = (bytes: Uint8Array, offset: number): number =>
  ((bytes[byteOf(offset)] ?? 0) >> (7 - (offset & 7))) & 1;

export function putBit(bytes: Uint8Array, offset: number, bit: number): void {
  if (bitAt(bytes, offset) !== bit) bytes[byteOf(offset)] ^= 0x80 >> (offset & 7);
}
