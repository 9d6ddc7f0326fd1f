import { monotonicMs, SLICE_MS } from "../base/slices.js";
import type { HasTime } from "../engine/memory/memory.js";

export interface SliceOptions {
  /** Stops the work before its next slice, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Runs each slice, for a caller that sets or records their length. The default gives each about a millisecond. */
  readonly slice?: <Result>(work: (hasTime: HasTime) => Result) => Result;
}

export function runSlice<Result>({ signal, slice }: SliceOptions, work: (hasTime: HasTime) => Result): Result {
  signal?.throwIfAborted();
  if (slice !== undefined) return slice(work);
  const endMs = monotonicMs() + SLICE_MS;
  return work(() => monotonicMs() < endMs);
}
