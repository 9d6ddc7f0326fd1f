/**
 * The two ways in which reading stops short. Neither is an Error: they are thrown once a chunk, or once a byte while
 * salvage looks for a record, and a stack trace would cost more than the reading. Neither leaves src/rdb.
 */

/** The bytes at hand end inside the current step, which is run again once there are more. */
export const NEED_MORE: unique symbol = Symbol("need more bytes");

/**
 * - "truncated": the data ends inside a record, or before any.
 * - "checksum": every record was sound, and the checksum is not theirs.
 * - "duplicate": a key, member, field or library comes twice.
 * - "unsupported": the bytes may be sound, and hold what we do not read.
 * - "malformed": anything else.
 */
export type FaultKind = "truncated" | "checksum" | "duplicate" | "unsupported" | "malformed";

/** Something wrong with the bytes. Whoever knows the file and the offset makes a typed error of it. */
export class Fault {
  constructor(
    readonly problem: string,
    /** Set where the bytes may be sound, and hold what we do not read: what the user can do about it. */
    readonly nextStepIfUnsupported?: string,
    readonly kind: FaultKind = nextStepIfUnsupported === undefined ? "malformed" : "unsupported",
  ) {}
}

export function fail(problem: string, kind?: FaultKind): never {
  throw new Fault(problem, undefined, kind);
}
