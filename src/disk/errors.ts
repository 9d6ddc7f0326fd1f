import { codeOf, EbbdbError, messageOf } from "../base/errors.js";

/**
 * The disk refused. `cause` is the system's error. `code` is NOT_DURABLE where writes are applied in memory and not
 * yet safe on disk, DISK_FAILED where an open, save, rewrite or backup did not happen, and DIRECTORY_LOST where another
 * cache has taken the directory's path. FSYNC_STALLED comes only in `diskError` events.
 */
export class DiskError extends EbbdbError {
  override name = "DiskError";

  constructor(
    code: "NOT_DURABLE" | "DISK_FAILED" | "DIRECTORY_LOST" | "FSYNC_STALLED",
    problem: string,
    cause: unknown,
    nextStep: string,
  ) {
    super(code, `${problem} (${messageOf(cause)}). ${nextStep}`, { cause });
  }
}

/** Another cache, in this process or another, has the directory open. */
export class LockedError extends EbbdbError {
  override name = "LockedError";

  constructor(
    readonly dir: string,
    /** The holder's process id, host and start time. */
    readonly owner: string,
    /** The holder as the message names it, and what to do about it. */
    explanation = `${owner}. Close that cache, or give this one another \`dir\`.`,
  ) {
    super("LOCKED", `${dir} is locked: it is in use by ${explanation}`);
  }
}

/** Wraps a system error, and passes on ours and whatever is a bug. */
export function asDiskError(error: unknown, problem: string, nextStep: string): unknown {
  const isSystemError = !(error instanceof EbbdbError) && !codeOf(error)?.startsWith("ERR_") && isPlainError(error);
  return isSystemError ? new DiskError("DISK_FAILED", problem, error, nextStep) : error;
}

const isPlainError = (error: unknown): boolean => codeOf(error) !== undefined || (error as Error)?.name === "Error";
