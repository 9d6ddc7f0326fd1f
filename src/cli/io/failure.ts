/** Turns whatever went wrong into one line and an exit code. */
import { debuglog, getSystemErrorMap } from "node:util";
import { codeOf, EbbdbError, messageOf } from "../../base/errors.js";
import { printError } from "./terminal.js";

export const EXIT_OK = 0;
/** Damage or differences were found. */
export const EXIT_FOUND = 1;
/** Bad usage or unreadable input. */
export const EXIT_USAGE = 2;

/** What the system says went wrong, without Node's code and call name: "no such file or directory". */
function systemReason(error: unknown): string {
  const { errno } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? messageOf(error);
}

/** For a failed system call on a file. `action` is a verb: "read", "write". */
export function fileError(action: string, name: string, cause: unknown): EbbdbError {
  if (cause instanceof EbbdbError) return cause;
  return new EbbdbError(codeOf(cause) ?? "IO", `cannot ${action} ${name}: ${systemReason(cause)}`, { cause });
}

export const isDamage = (error: unknown): error is EbbdbError => codeOf(error) === "CORRUPT_FILE";

export function reportFailure(error: unknown): void {
  // The reader of our output has seen enough, as `head` does.
  if (codeOf(error) === "EPIPE" && !(error instanceof EbbdbError)) return;
  const isExpected = error instanceof EbbdbError || (error instanceof Error && "syscall" in error);
  printError(isExpected ? error.message : `internal error: ${messageOf(error)}. NODE_DEBUG=ebbdb shows where.`);
  debuglog("ebbdb")("%O", error);
  process.exitCode = isDamage(error) ? EXIT_FOUND : EXIT_USAGE;
}

/** For damage that did not stop us from giving a result. */
export function reportDamage(message: string): void {
  printError(message);
  process.exitCode = EXIT_FOUND;
}
