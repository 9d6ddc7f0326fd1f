/**
 * Lifetimes that `ttlJitter` does not shorten: a session must not end before its cookie, nor an entry before its TTL.
 *
 * Jitter spares absolute deadlines, but those must be read off the cache's clock, which need not be this process's.
 * So a write to ebbdb first asks for the TIME. Redis has no jitter, and gets the lifetime as it is. Where the answer
 * takes a round trip, the adapter's other calls queue behind the write, to keep their order.
 */

import { andThen, type MaybePromise } from "../base/maybe-promise.js";
import type { AnyCache, CallReply } from "../cache/any-cache.js";
import { ignoreError } from "../disk/files.js";

/** As `set` takes it. */
export type Lifetime = { readonly ttlMs: number } | { readonly expiresAtMs: number };

export class ExactLifetimes {
  readonly #cache: AnyCache;
  /** Undefined until the cache has been asked. */
  #mayJitter: MaybePromise<boolean> | undefined;
  /** Settles when the last queued call has been made. */
  #queueEnd: Promise<unknown> | undefined;

  constructor(cache: AnyCache) {
    this.#cache = cache;
  }

  /** Makes a call of the cache, after those that were asked for before it. */
  inTurn<Value>(call: () => MaybePromise<Value>): MaybePromise<Value> {
    return this.#after(undefined, call);
  }

  /** Like `inTurn`, for a write that is to last `ttlMs` from now, or for ever if that is Infinity. */
  lasting<Value>(ttlMs: number, write: (lifetime: Lifetime) => MaybePromise<Value>): MaybePromise<Value> {
    return this.#after(ttlMs === Number.POSITIVE_INFINITY ? { ttlMs } : this.#lifetimeOf(Math.ceil(ttlMs)), write);
  }

  #lifetimeOf(ttlMs: number): MaybePromise<Lifetime> {
    return andThen(this.#askIfItMayJitter(), (mayJitter) =>
      andThen(mayJitter ? this.#askIfAllowed("TIME") : undefined, (time): Lifetime => {
        if (!Array.isArray(time)) return { ttlMs };
        return { expiresAtMs: Number(time[0]) * 1000 + Math.floor(Number(time[1]) / 1000) + ttlMs };
      }),
    );
  }

  /** By whether it has the setting at all, since its value can change. */
  #askIfItMayJitter(): MaybePromise<boolean> {
    if (this.#mayJitter !== undefined) return this.#mayJitter;
    const answer = andThen(this.#askIfAllowed("CONFIG", "GET", "ttl-jitter"), (reply) => {
      this.#mayJitter = Array.isArray(reply) && reply.length > 0;
      return this.#mayJitter;
    });
    if (answer instanceof Promise) answer.catch(() => (this.#mayJitter = undefined));
    this.#mayJitter = answer;
    return answer;
  }

  #askIfAllowed(command: string, ...args: string[]): MaybePromise<CallReply | undefined> {
    const reply = this.#cache.call(command, ...args);
    if (!(reply instanceof Promise)) return reply;
    return reply.catch((error) => {
      if (error?.name === "CommandError") return undefined; // The class may be that of the package's other build.
      throw error;
    });
  }

  #after<Input, Value>(input: MaybePromise<Input>, call: (input: Input) => MaybePromise<Value>): MaybePromise<Value> {
    if (this.#queueEnd === undefined && !(input instanceof Promise)) return call(input);
    if (input instanceof Promise) input.catch(ignoreError); // It is reported when its turn comes.
    // Boxed, so that the next in the queue waits for this call to be made, and not for its reply.
    const made = Promise.resolve(this.#queueEnd).then(async () => ({ reply: call(await input) }));
    const queueEnd = made.catch(ignoreError).then(() => {
      if (this.#queueEnd === queueEnd) this.#queueEnd = undefined;
    });
    this.#queueEnd = queueEnd;
    return made.then(({ reply }) => reply);
  }
}
