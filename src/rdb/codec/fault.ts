/**
 * The two ways in which reading stops short. Neither is an Error: they are thrown once a chunk, or once a byte while
 * salvage looks for a record, and a stack trace would cost more than the reading. Neither leaves src/rdb.
 */

/** The bytes at hand end inside the current step, which is run again once there are more. */
export const NEED_MORE: unique symbol = Symbol("need more bytes");

/** Something wrong with the bytes. Whoever knows the file and the offset makes a typed error of it. */
export class Fault {
  constructor(
    readonly problem: string,
    /** Set where the bytes may be sound, and hold what we do not read: what the user can do about it. */
    readonly nextStepIfUnsupported?: string,
  ) {}
}

export function fail(problem: string): never {
  throw new Fault(problem);
}
