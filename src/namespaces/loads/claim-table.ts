/**
 * Who is loading which key of one database.
 *
 * A claim keeps others off its key for a while, and ends at once when the key is written. One whose hold has lapsed may
 * still store its value: otherwise a loader that is always slow would never fill the cache. It is forgotten in the end,
 * so that a loader that hangs costs nothing for ever.
 */
import type { ByteString } from "../../base/bytes.js";
import type { MaybePromise } from "../../base/maybe-promise.js";
import { MAX_TIMER_MS, monotonicMs, realTimers } from "../../base/slices.js";
import type { Args } from "../../engine/command-table.js";
import type { Reply } from "../../resp/reply.js";
import type { Claim } from "../../store/calls/backend.js";
import { prefixClearedBy } from "../layout.js";

/** How long after its hold a load may still store its value. */
export const LATE_STORE_MS = 600_000;

interface Held extends Claim {
  readonly holder: unknown;
  /** On the cache's clock, which may jump or stand still, and on the monotonic one. The first to get there ends the hold. */
  readonly untilMs: number;
  readonly untilMonotonicMs: number;
  readonly timer: NodeJS.Timeout;
  readonly waiters: (() => void)[];
}

interface ClaimedStore {
  now(): number;
  /** Stores a loaded value, as `Backend.sendUnit` does. Undefined once the cache is closed. */
  sendUnit(commands: readonly Args[]): MaybePromise<readonly Reply[] | undefined>;
  /** Lets the store watch for writes only while there is a claim to cancel. */
  onCountChange?(): void;
}

/** A timer that keeps no process alive. */
export const afterMs = (delayMs: number, work: () => void): NodeJS.Timeout =>
  realTimers.setTimeout(work, Math.min(delayMs, MAX_TIMER_MS)).unref();

export class ClaimTable {
  /** Oldest first. Only the last can still be holding. */
  private readonly byKey = new Map<ByteString, Held[]>();

  private isSparing = false;

  constructor(private readonly store: ClaimedStore) {}

  /** How many keys have a claim. */
  get count(): number {
    return this.byKey.size;
  }

  /** `Backend.claim`, for one of the backends that use this table. `holder` tells them apart. */
  claim(key: ByteString, holdMs: number, holder?: unknown): MaybePromise<Claim | undefined> {
    const held = this.byKey.get(key)?.at(-1);
    const leftMs = held ? Math.min(held.untilMs - this.store.now(), held.untilMonotonicMs - monotonicMs()) : 0;
    if (held === undefined || leftMs <= 0) return this.grant(key, holdMs, holder);
    if (held.holder === holder) return held;
    return new Promise((resolve) => {
      const wake = (): void => {
        realTimers.clearTimeout(timer);
        resolve(undefined);
      };
      // A caller whose own time is up has stopped waiting, and its question must not keep its process alive.
      const timer = afterMs(Math.min(leftMs, holdMs), wake);
      held.waiters.push(wake);
    });
  }

  /** The key was written or deleted. Those who wait for its load still get the value, but it is not stored or shared further. */
  cancel(key: ByteString): void {
    if (this.isSparing) return;
    this.end(key, () => true);
    const prefix = prefixClearedBy(key);
    if (prefix !== undefined) for (const each of this.byKey.keys()) if (each.startsWith(prefix)) this.cancel(each);
  }

  cancelAll(): void {
    for (const key of this.byKey.keys()) this.end(key, () => true);
  }

  /** A holder has gone, so others may load its keys. */
  cancelHeldBy(holder: unknown): void {
    for (const key of this.byKey.keys()) this.end(key, (held) => held.holder === holder);
  }

  private readonly sparing = <Value>(send: () => Value): Value => {
    this.isSparing = true;
    try {
      return send();
    } finally {
      this.isSparing = false;
    }
  };

  private grant(key: ByteString, holdMs: number, holder: unknown): Claim {
    const release = (): boolean => this.end(key, (each) => each === held);
    const held: Held = {
      holder,
      untilMs: this.store.now() + holdMs,
      untilMonotonicMs: monotonicMs() + holdMs,
      timer: afterMs(holdMs + LATE_STORE_MS, release),
      waiters: [],
      sparing: this.sparing,
      finish: (commands) => (release() && commands.length > 0 ? this.store.sendUnit(commands) : undefined),
    };
    this.byKey.set(key, [...(this.byKey.get(key) ?? []), held]);
    this.store.onCountChange?.();
    return held;
  }

  /** Gives whether there was such a claim. */
  private end(key: ByteString, isEnding: (held: Held) => boolean): boolean {
    const claims = this.byKey.get(key);
    if (claims === undefined) return false;
    const staying = claims.filter((held) => !isEnding(held));
    if (staying.length > 0) this.byKey.set(key, staying);
    else this.byKey.delete(key);
    for (const held of claims.filter(isEnding)) {
      realTimers.clearTimeout(held.timer);
      for (const wake of held.waiters) wake();
    }
    this.store.onCountChange?.();
    return staying.length < claims.length;
  }
}
