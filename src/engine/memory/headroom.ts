/**
 * What keeps a failed allocation from leaving a command half done.
 *
 * Each allocation comes before the change that needs it, but a command may make many. So the thread holds some address
 * space that it never touches. A write starts only while that is held and covers its arguments, and an allocation that
 * fails gives it up and tries again. The command then ends whole, and the next is refused before it begins.
 */
import { freeAddressSpaceBytes } from "../../base/address-space.js";
import { CommandError } from "../../base/errors.js";

/** The system, not `maxmemory`, refused memory. A replay must stop at one, since the command itself was sound. */
export class AllocationError extends CommandError {
  constructor(lengthBytes?: number, cause?: unknown) {
    const need = lengthBytes === undefined ? "this command" : `${lengthBytes} more bytes`;
    super(`OOM the system has no memory for ${need}. Set maxmemory below its limit.`, { cause });
  }
}

/** For the pages and index segments that one command may open. */
const STEP_BYTES = 4 * 1024 * 1024;
const MAX_KEPT_BYTES = 8 * STEP_BYTES;
/** Under a limit on its address space, this much is left to V8, which aborts the process if its heap cannot grow. */
const HEAP_MARGIN_BYTES = 64 * 1024 * 1024;
/** No process has this much to give. */
const IMPOSSIBLE_BYTES = 2 ** 46;

/** One for the thread, since its engines share one address space and never run at once. */
const held = { buffer: undefined as ArrayBuffer | undefined, bytes: 0, allocatedSinceBytes: 0 };

/** Throws AllocationError unless a write with arguments of this size is sure to find its memory. */
export function ensureHeadroom(argumentBytes: number): void {
  const isSuited = argumentBytes + STEP_BYTES / 2 <= held.bytes && held.bytes <= MAX_KEPT_BYTES;
  if (!isSuited || held.allocatedSinceBytes > STEP_BYTES) hold(argumentBytes);
}

/** For background work, which can wait, and so asks where a command would be refused. */
export function hasHeadroom(): boolean {
  try {
    ensureHeadroom(0);
    return true;
  } catch (error) {
    if (error instanceof AllocationError) return false;
    throw error;
  }
}

function hold(argumentBytes: number): void {
  const bytes = Math.ceil(argumentBytes / STEP_BYTES + 0.5) * STEP_BYTES;
  if (bytes !== held.bytes) giveUp();
  if (!leavesMargin(bytes - held.bytes + STEP_BYTES)) throw new AllocationError(argumentBytes);
  held.buffer ??= allocate(bytes, () => new ArrayBuffer(bytes, { maxByteLength: bytes }));
  held.bytes = bytes;
  held.allocatedSinceBytes = 0;
}

function giveUp(): void {
  held.buffer = undefined;
  held.bytes = 0;
}

function leavesMargin(lengthBytes: number): boolean {
  if (freeAddressSpaceBytes() >= lengthBytes + HEAP_MARGIN_BYTES) return true;
  try {
    new ArrayBuffer(IMPOSSIBLE_BYTES);
  } catch {
    // V8 has collected all garbage before refusing that, and with it the mappings of what was deleted.
  }
  return freeAddressSpaceBytes() >= lengthBytes + HEAP_MARGIN_BYTES;
}

/** Runs `make`, which allocates `lengthBytes` and does nothing else, or throws AllocationError. */
export function allocate<Result>(lengthBytes: number, make: () => Result): Result {
  let cause: unknown;
  try {
    held.allocatedSinceBytes += lengthBytes;
    if (lengthBytes < STEP_BYTES || leavesMargin(lengthBytes)) return make();
  } catch (error) {
    cause = error;
  }
  if (lengthBytes > held.bytes) throw new AllocationError(lengthBytes, cause);
  giveUp(); // The retry collects garbage before it fails, and so finds this.
  return allocate(lengthBytes, make);
}

/** For a buffer that a command made for itself. V8 gives this failure neither a class nor a code of its own. */
export function asAllocationError(error: unknown): unknown {
  const isRefusal = error instanceof RangeError && /alloc|memory/i.test(error.message);
  return isRefusal ? new AllocationError(undefined, error) : error;
}
