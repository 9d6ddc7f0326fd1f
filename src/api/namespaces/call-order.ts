/**
 * Keeps a caller's namespace calls in order on a cache that answers with promises.
 *
 * A call may take several commands, so the order of commands is not enough: a `get` would overtake a `set` that is still
 * taking its tags. Calls on different keys run side by side, and so do reads of one key. A call with nothing to wait for
 * starts at once, which on an embedded cache is always.
 */
import type { ByteString } from "../../base/bytes.js";
import type { MaybePromise } from "../maybe-promise.js";

type Ended = Promise<unknown> | undefined;

interface Lane {
  readonly lastWrite: Ended;
  readonly all: Ended;
}

const ignore = (): void => {};

const after = <Value>(earlier: Ended, work: () => MaybePromise<Value>): MaybePromise<Value> =>
  earlier === undefined ? work() : earlier.then(work);

export class CallOrder {
  private readonly lanes = new Map<ByteString, Lane>();
  private barrier: Ended = undefined;

  get isIdle(): boolean {
    return this.barrier === undefined && this.lanes.size === 0;
  }

  onKey<Value>(key: ByteString, access: "read" | "write", work: () => MaybePromise<Value>): MaybePromise<Value> {
    const earlier = this.lanes.get(key) ?? { lastWrite: this.barrier, all: this.barrier };
    const result = after(access === "read" ? earlier.lastWrite : earlier.all, work);
    if (!(result instanceof Promise)) return result;
    const leave = (): void => void (this.lanes.get(key) === lane && this.lanes.delete(key));
    const ended = (earlier.all ? Promise.allSettled([earlier.all, result]) : result).then(leave, leave);
    const lane = { lastWrite: access === "write" ? ended : earlier.lastWrite, all: ended };
    this.lanes.set(key, lane);
    return result;
  }

  /** For a call that may touch any key: it waits for all earlier calls, and all later ones wait for it. */
  onAllKeys<Value>(work: () => MaybePromise<Value>): MaybePromise<Value> {
    const earlier = this.isIdle
      ? undefined
      : Promise.all([this.barrier, ...Array.from(this.lanes.values(), (lane) => lane.all)]);
    this.lanes.clear();
    const result = after(earlier, work);
    if (!(result instanceof Promise)) return result;
    const ended: Ended = result.then(ignore, ignore).then(() => {
      if (this.barrier === ended) this.barrier = undefined;
    });
    this.barrier = ended;
    return result;
  }
}
