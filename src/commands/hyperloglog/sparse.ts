/**
 * Redis's sparse encoding of the registers, as runs:
 *
 *   00llllll           l + 1 zeros          01llllll llllllll   the same, up to 16384
 *   1vvvvvll           l + 1 registers of value v + 1
 *
 * An update joins runs only near the place that it changes, exactly as far as Redis does, so both hold the same bytes.
 */
import { CommandError } from "../../base/errors.js";
import { REGISTER_COUNT } from "./estimate.js";

const MAX_SPARSE_VALUE = 32;

const MAX_VALUE_RUN = 4;
const MAX_SHORT_ZERO_RUN = 64;
const JOIN_ATTEMPTS = 5;

const corrupted = (): Error => new CommandError("INVALIDOBJ Corrupted HLL object detected");

export const runValue = (runs: Uint8Array, at: number): number => (runs[at] < 0x80 ? 0 : ((runs[at] >> 2) & 0x1f) + 1);
export const runBytes = (runs: Uint8Array, at: number): number => (runs[at] >> 6 === 1 ? 2 : 1);

export function runLength(runs: Uint8Array, at: number): number {
  const first = runs[at];
  if (first >= 0x80) return (first & 3) + 1;
  return first < 0x40 ? first + 1 : (((first & 0x3f) << 8) | runs[at + 1]) + 1;
}

export function encodeRun(value: number, length: number): number[] {
  if (length === 0) return [];
  if (value > 0) return [0x80 | ((value - 1) << 2) | (length - 1)];
  return length <= MAX_SHORT_ZERO_RUN ? [length - 1] : [0x40 | ((length - 1) >> 8), (length - 1) & 0xff];
}

/** Raises each of `registers` to its value in the runs. */
export function mergeRuns(runs: Uint8Array, registers: Uint8Array): void {
  let index = 0;
  for (let at = 0; at < runs.length; at += runBytes(runs, at)) {
    const value = runValue(runs, at);
    const end = index + runLength(runs, at);
    for (let i = index; value > 0 && i < end; i++) if (registers[i] < value) registers[i] = value;
    index = end;
  }
  if (index !== REGISTER_COUNT) throw corrupted();
}

/** Runs being edited, at the start of a buffer with room to grow. */
export class SparseRuns {
  private readonly buffer: Uint8Array;
  private lengthBytes: number;

  constructor(
    runs: Uint8Array,
    private readonly maxBytes: number,
  ) {
    this.buffer = Buffer.allocUnsafe(Math.max(runs.length, maxBytes));
    this.buffer.set(runs);
    this.lengthBytes = runs.length;
  }

  view(): Uint8Array {
    return this.buffer.subarray(0, this.lengthBytes);
  }

  /** Returns whether the register was lower, or "full" if only the dense encoding can hold the result. */
  raise(index: number, value: number): boolean | "full" {
    if (value > MAX_SPARSE_VALUE) return "full";
    const runs = this.buffer;
    let previousAt = 0;
    for (let at = 0, first = 0; at < this.lengthBytes; previousAt = at, at += runBytes(runs, at)) {
      const end = first + runLength(runs, at);
      if (index >= end) {
        first = end;
        continue;
      }
      const old = runValue(runs, at);
      if (old >= value) return false;
      const pieces = [...encodeRun(old, index - first), ...encodeRun(value, 1), ...encodeRun(old, end - index - 1)];
      const growthBytes = pieces.length - runBytes(runs, at);
      if (growthBytes > 0 && this.lengthBytes + growthBytes > this.maxBytes) return "full";
      this.replace(at, runBytes(runs, at), pieces);
      this.joinRunsFrom(previousAt);
      return true;
    }
    throw corrupted();
  }

  private joinRunsFrom(start: number): void {
    const runs = this.buffer;
    for (let at = start, attempt = 0; at + 1 < this.lengthBytes && attempt < JOIN_ATTEMPTS; attempt++) {
      const value = runValue(runs, at);
      const length = runLength(runs, at) + runLength(runs, at + 1);
      const canJoin = value > 0 && value === runValue(runs, at + 1) && length <= MAX_VALUE_RUN;
      if (canJoin) this.replace(at, 2, encodeRun(value, length));
      else at += runBytes(runs, at);
    }
  }

  private replace(at: number, removeBytes: number, bytes: number[]): void {
    this.buffer.copyWithin(at + bytes.length, at + removeBytes, this.lengthBytes);
    this.buffer.set(bytes, at);
    this.lengthBytes += bytes.length - removeBytes;
  }
}
