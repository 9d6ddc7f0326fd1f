/** The errors of sharing, and how any error crosses from the owner to a guest with its class. */

import {
  ClosedError,
  CommandError,
  ConfigError,
  CorruptFileError,
  EbbdbError,
  messageOf,
  UnsupportedFileError,
  UsageError,
} from "../base/errors.js";
import { DiskError, LockedError } from "../disk/errors.js";

/**
 * A shared cache could not get an answer from the directory's owner. `code` is OUTCOME_UNKNOWN where a write may or may
 * not have run, OWNER_FROZEN where the call changed nothing, and OWNER_INCOMPATIBLE where the owner is a release of
 * ebbdb that this one cannot talk to.
 */
export class OwnerError extends EbbdbError {
  override name = "OwnerError";

  constructor(
    code: "OUTCOME_UNKNOWN" | "OWNER_FROZEN" | "OWNER_INCOMPATIBLE",
    message: string,
    /** The owner's process id, where it is known. */
    readonly pid: number | undefined,
  ) {
    super(code, message);
  }
}

/** By `name`, which a bundler does not shorten. */
const CLASSES = new Map<unknown, { readonly prototype: Error }>(
  Object.entries({
    ClosedError,
    CommandError,
    ConfigError,
    CorruptFileError,
    DiskError,
    EbbdbError,
    LockedError,
    UnsupportedFileError,
    UsageError,
  }),
);

interface ErrorFields {
  readonly name: string;
  readonly message: string;
  readonly cause?: ErrorFields;
}

function fieldsOf(error: unknown, isCause = false): ErrorFields {
  const { name = "Error", cause, ...own } = Object(error) as Partial<Error>;
  const plain = Object.entries(own).filter(([, value]) => typeof value === "string" || typeof value === "number");
  const fields = { ...Object.fromEntries(plain), name, message: messageOf(error) };
  return cause === undefined || isCause ? fields : { ...fields, cause: fieldsOf(cause, true) };
}

function errorOf({ message, cause, ...fields }: ErrorFields): Error {
  const error = new Error(message, cause === undefined ? undefined : { cause: errorOf(cause) });
  Object.setPrototypeOf(error, (CLASSES.get(fields.name) ?? Error).prototype);
  return Object.assign(error, fields);
}

export const errorToJson = (error: unknown): string => JSON.stringify(fieldsOf(error));

export const errorFromJson = (json: string): Error => errorOf(JSON.parse(json));
