/**
 * Stops a read whose reply would exhaust the JavaScript heap. The data lives off the heap and may be far larger than it,
 * and a short request can name one value a million times.
 *
 * It goes by how the heap really grows, since a search makes many strings that it does not keep.
 * Invariant: it throws only inside a read-only command, and never while that command is expiring a key or building a draft.
 */
import { CommandError } from "../../base/errors.js";
import * as lazyHeap from "./heap-share.js";

/** What V8 spends on a string and its place in an array. */
export const STRING_OVERHEAD_BYTES = 64;
/** Node keeps the bytes of a string of this size outside the heap. */
export const OFF_HEAP_STRING_BYTES = 1_031_913;
/** Measuring the heap is slow, and an ordinary reply is complete before the first measurement. */
const BYTES_PER_MEASUREMENT = 1024 * 1024;

/** Made once, since every later read of a long transaction gets it too. */
let tooLarge: CommandError | undefined;

/** Not on the engine, which the views that make strings do not know. Commands are synchronous, so one is enough. */
let inForce: ReplyBudget | undefined;

/** Call it before making a string of stored bytes. */
export function chargeString(lengthBytes: number): void {
  inForce?.charge(lengthBytes);
}

/** Runs `work` under `budget`, or under none. */
export function withBudget<Result>(budget: ReplyBudget | undefined, work: () => Result): Result {
  const outer = inForce;
  inForce = budget;
  try {
    return work();
  } finally {
    inForce = outer;
  }
}

export class ReplyBudget {
  private unmeasuredBytes = 0;
  private offHeapBytes = 0;
  private leastHeapBytes = Number.POSITIVE_INFINITY;

  /** For each request. The commands of a transaction share one reply, and so one budget. */
  restart(): void {
    this.unmeasuredBytes = this.offHeapBytes = 0;
    this.leastHeapBytes = Number.POSITIVE_INFINITY;
  }

  charge(lengthBytes: number): void {
    this.unmeasuredBytes += lengthBytes + STRING_OVERHEAD_BYTES;
    if (this.unmeasuredBytes < BYTES_PER_MEASUREMENT) return;
    const heapBytes = lazyHeap.usedHeapBytes();
    this.leastHeapBytes = Math.min(this.leastHeapBytes, heapBytes);
    // The string in hand is not counted yet, so one value of any size can be read.
    if (heapBytes - this.leastHeapBytes + this.offHeapBytes > lazyHeap.HEAP_SHARE_BYTES) {
      const problem = `the reply needs more than ${lazyHeap.HEAP_SHARE_BYTES} bytes, a quarter of Node's heap`;
      tooLarge ??= new CommandError(`ERR ${problem}. Ask for less at a time.`);
      throw tooLarge;
    }
    this.unmeasuredBytes = 0;
    if (lengthBytes >= OFF_HEAP_STRING_BYTES) this.offHeapBytes += lengthBytes;
  }
}
