/**
 * A HyperLogLog as Redis keeps it in a string: "HYLL", the encoding, three spare bytes, the last count (little-endian,
 * with the top bit set once it is out of date), and then the registers, sparse or at six bits each.
 */
import { CommandError } from "../../base/errors.js";
import { viewOf } from "../../engine/memory/mapped-bytes.js";
import { REGISTER_COUNT } from "./estimate.js";
import { encodeRun, mergeRuns, SparseRuns } from "./sparse.js";

const MAGIC = "HYLL";
const ENCODING_AT = 4;
const COUNT_AT = 8;
const HEADER_BYTES = 16;
const STALE_FLAG = 0x80;
const DENSE = 0;
const SPARSE = 1;
const REGISTER_BITS = 6;
const REGISTER_MASK = 2 ** REGISTER_BITS - 1;
const DENSE_BYTES = HEADER_BYTES + (REGISTER_COUNT * REGISTER_BITS) / 8;
/** Redis's default for `hll-sparse-max-bytes`. */
const MAX_SPARSE_BYTES = 3000;

export const EMPTY_SKETCH = Buffer.concat([
  Buffer.from(MAGIC.padEnd(HEADER_BYTES, "\0")).fill(SPARSE, ENCODING_AT, ENCODING_AT + 1),
  Buffer.from(encodeRun(0, REGISTER_COUNT)),
]);

export const isDense = (bytes: Buffer): boolean => bytes[ENCODING_AT] === DENSE;
export const bodyOf = (bytes: Buffer): Buffer => viewOf(bytes, HEADER_BYTES, bytes.length);

export function checkSketch(bytes: Buffer): Buffer {
  const hasRightSize = isDense(bytes) ? bytes.length === DENSE_BYTES : bytes.length >= HEADER_BYTES;
  if (hasRightSize && bytes[ENCODING_AT] <= SPARSE && bytes.toString("latin1", 0, MAGIC.length) === MAGIC) return bytes;
  throw new CommandError("WRONGTYPE Key is not a valid HyperLogLog string value.");
}

export const cachedCountOf = (bytes: Buffer): bigint | undefined =>
  bytes[HEADER_BYTES - 1] & STALE_FLAG ? undefined : bytes.readBigUInt64LE(COUNT_AT);

export function putCachedCount(bytes: Buffer, count: bigint): void {
  bytes.writeBigUInt64LE(count, COUNT_AT);
}

function denseRegister(bytes: Buffer, index: number): number {
  const bit = index * REGISTER_BITS;
  const at = HEADER_BYTES + (bit >> 3);
  return ((bytes[at] | ((bytes[at + 1] ?? 0) << 8)) >> (bit & 7)) & REGISTER_MASK;
}

function raiseDenseRegister(bytes: Buffer, index: number, value: number): boolean {
  const old = denseRegister(bytes, index);
  if (old >= value) return false;
  const bit = index * REGISTER_BITS;
  const at = HEADER_BYTES + (bit >> 3);
  const flipped = (old ^ value) << (bit & 7);
  bytes[at] ^= flipped;
  if (flipped > 0xff) bytes[at + 1] ^= flipped >> 8;
  return true;
}

/** The registers of the union, one byte each. */
export function unionOf(sketches: readonly Buffer[]): Uint8Array {
  const registers = new Uint8Array(REGISTER_COUNT);
  for (const bytes of sketches) {
    if (!isDense(bytes)) mergeRuns(bodyOf(bytes), registers);
    else for (let i = 0; i < REGISTER_COUNT; i++) registers[i] = Math.max(registers[i], denseRegister(bytes, i));
  }
  return registers;
}

/** Changes a dense sketch in place, which cannot fail. A sparse one may prove corrupt, and is changed in a copy. */
export class SketchEditor {
  private runs: SparseRuns | undefined;

  constructor(private bytes: Buffer) {
    this.runs = isDense(bytes) ? undefined : new SparseRuns(bodyOf(bytes), MAX_SPARSE_BYTES - HEADER_BYTES);
  }

  /** Returns whether the register was lower. */
  raise(index: number, value: number): boolean {
    const outcome = this.runs?.raise(index, value);
    if (typeof outcome === "boolean") return outcome;
    this.makeDense();
    return raiseDenseRegister(this.bytes, index, value);
  }

  makeDense(): void {
    if (this.runs === undefined) return;
    const registers = unionOf([this.result()]);
    const dense = Buffer.alloc(DENSE_BYTES);
    this.bytes.copy(dense, 0, 0, HEADER_BYTES);
    dense[ENCODING_AT] = DENSE;
    for (let index = 0; index < REGISTER_COUNT; index++) raiseDenseRegister(dense, index, registers[index]);
    this.bytes = dense;
    this.runs = undefined;
  }

  result(): Buffer {
    return this.runs === undefined
      ? this.bytes
      : Buffer.concat([viewOf(this.bytes, 0, HEADER_BYTES), this.runs.view()]);
  }

  resultWithStaleCount(): Buffer {
    const bytes = this.result();
    bytes[HEADER_BYTES - 1] |= STALE_FLAG;
    return bytes;
  }
}
