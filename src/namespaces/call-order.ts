/**
 * Keeps a caller's namespace calls in order on a Redis server.
 *
 * A call may take several commands, so the order of commands is not enough: a `get` would overtake a `set` that is still
 * taking its tags. Calls on different keys run side by side, and so do reads of one key. A call with nothing to wait for
 * starts at once. An engine of ours takes each call as one command, and needs none of this.
 */
import type { ByteString } from "../base/bytes.js";
import { type MaybePromise, resultOf } from "../base/maybe-promise.js";

type Ended = Promise<unknown> | undefined;

interface Lane {
  readonly lastWrite: Ended;
  readonly all: Ended;
}

/** In a call that is not a namespace's: the name of a command that takes in a whole database, or a key of ours. */
const REACHES_ENTRIES = /^ebb(-tag)?:|^(select|swapdb|flush(db|all)?|keys|scan|dbsize|save|rewrite|backup)$/i;

const reachesEntries = (word: unknown): boolean =>
  Array.isArray(word) ? word.some(reachesEntries) : typeof word === "string" && REACHES_ENTRIES.test(word);

const ignore = (): void => {};

const after = <Value>(earlier: Ended, work: () => MaybePromise<Value>): MaybePromise<Value> =>
  earlier === undefined ? work() : earlier.then(work);

export class CallOrder {
  private readonly lanes = new Map<ByteString, Lane>();
  private barrier: Ended = undefined;
  /** Resolves when the last direct call that had to wait has been made. */
  private directMade: Ended = undefined;
  private waitingDirectCount = 0;

  constructor(private readonly isNeeded: boolean) {}

  get isIdle(): boolean {
    return this.barrier === undefined && this.lanes.size === 0;
  }

  onKey<Value>(key: ByteString, access: "read" | "write", work: () => MaybePromise<Value>): MaybePromise<Value> {
    if (!this.isNeeded) return work();
    const earlier = this.lanes.get(key) ?? { lastWrite: this.barrier, all: this.barrier };
    const result = after(access === "read" ? earlier.lastWrite : earlier.all, work);
    if (!(result instanceof Promise)) return result;
    const leave = (): void => void (this.lanes.get(key) === lane && this.lanes.delete(key));
    const ended = (earlier.all ? Promise.allSettled([earlier.all, result]) : result).then(leave, leave);
    const lane = { lastWrite: access === "write" ? ended : earlier.lastWrite, all: ended };
    this.lanes.set(key, lane);
    return result;
  }

  /** For a read of any number of keys. */
  onKeys<Value>(keys: readonly ByteString[], work: () => MaybePromise<Value>): MaybePromise<Value> {
    if (keys.length === 1) return this.onKey(keys[0], "read", work);
    return keys.length === 0 ? after(this.barrier, work) : this.onAllKeys(work);
  }

  /**
   * For a call that is not a namespace's, by its name and arguments. It waits only if it could see what a namespace call has
   * yet to do, and then so do the direct calls after it: until it is made, not until it is answered.
   */
  direct<Value>(name: unknown, args: unknown, work: () => MaybePromise<Value>): MaybePromise<Value> {
    const mustWait = !this.isIdle && reachesEntries([name, args]);
    if (!mustWait && this.directMade === undefined) return work();
    return new Promise((resolve) => {
      const make = (): void => {
        if (--this.waitingDirectCount === 0) this.directMade = undefined;
        resolve(resultOf("async", work));
      };
      this.waitingDirectCount++;
      if (mustWait) this.directMade = this.onAllKeys(make) as Promise<void>;
      else void this.directMade?.then(make);
    });
  }

  /** For a call that may touch any key: it waits for all earlier calls, and all later ones wait for it. */
  onAllKeys<Value>(work: () => MaybePromise<Value>): MaybePromise<Value> {
    if (!this.isNeeded) return work();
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
