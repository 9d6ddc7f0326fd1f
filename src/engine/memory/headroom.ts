/**
 * What keeps a failed allocation from leaving a command half done.
 *
 * Each allocation comes before the change that needs it, but a command may make many. So the thread holds some address
 * space that it never touches. A write starts only while that is held and covers its arguments, and an allocation that
 * fails gives it up and tries again. The command then ends whole, and the next is refused before it begins.
 */
import { CommandError } from "../../base/errors.js";

/** The system, not `maxmemory`, refused memory. A replay must stop at one, since the command itself was sound. */
export class AllocationError extends CommandError {
  constructor(lengthBytes: number, cause: unknown) {
    super(`OOM the system has no memory for ${lengthBytes} more bytes. Set maxmemory below its limit.`, { cause });
  }
}

/** For the pages and index segments that one command may open. */
const STEP_BYTES = 4 * 1024 * 1024;
const MAX_KEPT_BYTES = 8 * STEP_BYTES;

/** One for the thread, since its engines share one address space and never run at once. */
const held = { buffer: undefined as ArrayBuffer | undefined, bytes: 0 };

/** Throws AllocationError unless a write with arguments of this size is sure to find its memory. */
export function ensureHeadroom(argumentBytes: number): void {
  if (argumentBytes + STEP_BYTES / 2 > held.bytes || held.bytes > MAX_KEPT_BYTES) hold(argumentBytes);
}

function hold(argumentBytes: number): void {
  const bytes = Math.ceil(argumentBytes / STEP_BYTES + 0.5) * STEP_BYTES;
  if (bytes === held.bytes) return;
  giveUp();
  held.buffer = allocate(bytes, () => new ArrayBuffer(bytes, { maxByteLength: bytes }));
  held.bytes = bytes;
}

function giveUp(): void {
  held.buffer = undefined;
  held.bytes = 0;
}

/** Runs `make`, which allocates `lengthBytes` and does nothing else, or throws AllocationError. */
export function allocate<Result>(lengthBytes: number, make: () => Result): Result {
  try {
    return make();
  } catch (cause) {
    if (lengthBytes > held.bytes) throw new AllocationError(lengthBytes, cause);
    giveUp(); // The engine collects garbage before it lets an allocation fail, and so finds this.
    return allocate(lengthBytes, make);
  }
}
