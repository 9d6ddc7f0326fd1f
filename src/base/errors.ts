import { types } from "node:util";

/** The root of every error that ebbdb throws for bad input or a bad disk. Branch on `code`, never on the message. */
export class EbbdbError extends Error {
  override name = "EbbdbError";

  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A command was refused. The message is Redis's, and `code` is its first word: ERR, WRONGTYPE, OOM, READONLY... */
export class CommandError extends EbbdbError {
  override name = "CommandError";

  constructor(message: string, options?: ErrorOptions) {
    super(message.split(" ", 1)[0], message, options);
  }
}

/** The command, or an option or shape of it, is not one that ebbdb knows. A newer server may have meant a write by it. */
export class NotUnderstoodError extends CommandError {}

/** A command names a database beyond those that the cache has. */
export class NoSuchDatabaseError extends CommandError {}

/** A file breaks its format, or fails its checksum. */
export class CorruptFileError extends EbbdbError {
  override name = "CorruptFileError";

  constructor(
    readonly problem: string,
    readonly file: string,
    readonly offsetBytes: number,
    readonly nextStep: string,
  ) {
    super("CORRUPT_FILE", `${file}, byte ${offsetBytes}: ${problem}. ${nextStep}`);
  }
}

/** A file is sound as far as we can tell, and holds a version, type or command that we do not read. */
export class UnsupportedFileError extends EbbdbError {
  override name = "UnsupportedFileError";

  constructor(
    readonly problem: string,
    readonly file: string,
    readonly offsetBytes: number,
    readonly nextStep: string,
  ) {
    super("UNSUPPORTED_FILE", `${file}, byte ${offsetBytes}: ${problem}. ${nextStep}`);
  }
}

/** An option or a line of a configuration file is wrong. */
export class ConfigError extends EbbdbError {
  override name = "ConfigError";

  constructor(message: string, options?: ErrorOptions) {
    super("BAD_CONFIG", message, options);
  }
}

/** A method was called with an argument that it cannot take, or at a time when it cannot run. */
export class UsageError extends EbbdbError {
  override name = "UsageError";

  constructor(message: string) {
    super("BAD_USAGE", message);
  }
}

/** The cache was closed before the call, or while it ran. */
export class ClosedError extends EbbdbError {
  override name = "ClosedError";

  constructor(message = "The cache is closed. Call open() for a new one.") {
    super("CLOSED", message);
  }
}

/** Under Jest, Node's own errors come from another realm and fail `instanceof`. */
export const messageOf = (error: unknown): string =>
  error instanceof Error || types.isNativeError(error) ? error.message : String(error);

/** The `code` of a system error (ENOENT, ENOSPC...) or of one of ours. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}
