/** What both handlers keep their entries in. Nothing here rejects: a failure of the cache costs a render, never a request. */

import { monotonicMs } from "../../base/slices.js";
import type { AnyCache } from "../../cache/any-cache.js";
import { afterMs } from "../../namespaces/loads/claim-table.js";
import type { Namespace } from "../../namespaces/namespace.js";
import type { SharedOptions } from "../../sharing/open-shared.js";
import { checkFunction } from "../../store/calls/arguments.js";
import { type CacheOptions, CacheSource } from "../cache-source.js";
import { currentMoment, type Durations, type Moment, revalidate, standingOf } from "./revalidations.js";

export type HandlerOptions = CacheOptions & {
  /** Hears of each failure of the cache, which the request does not. Default: they are dropped. */
  onError?: (error: unknown) => void;
};

export type Shelf = "next-pages" | "next-data" | "next-functions";

interface Stored<Value> {
  readonly value: Value;
  readonly tags: readonly string[];
  readonly since: Moment;
}

export interface Lookup<Value> {
  /** Undefined for a miss. */
  readonly value?: Value;
  readonly isStale?: boolean;
  /** Where a render that starts now stands among the revalidations. */
  readonly moment?: Moment;
}

/** A render is a better answer than a long wait for the cache. */
const WAITS: SharedOptions = { commandTimeoutMs: 3000, lockTimeoutMs: 1000 };
const LIMITS: SharedOptions = { maxmemory: "256mb", maxmemoryPolicy: "allkeys-lru" };

/** After a failure that took this long, the cache is left alone for a while, or one request would wait for it many times. */
const SLOW_FAILURE_MS = 500;
const PAUSE_MS = 5000;

export class RenderStore {
  private readonly source: CacheSource;
  private readonly onError: (error: unknown) => void;
  /** Revalidations that the cache has not taken yet. Nothing is served until it has. */
  private readonly owed = new Map<string, Durations | undefined>();
  private pausedUntilMs = 0;
  private retryTimer: NodeJS.Timeout | undefined = undefined;

  constructor(options: HandlerOptions, adapter: string) {
    const { onError = () => {}, ...cacheOptions } = { ...options };
    checkFunction(onError, "onError");
    this.onError = onError;
    this.source = new CacheSource(
      cacheOptions,
      adapter,
      "configFile" in cacheOptions ? WAITS : { ...WAITS, ...LIMITS },
    );
  }

  /** `moreTags` are the reader's own, which the entry may not have been stored with. */
  async read<Value>(shelf: Shelf, key: string, moreTags: readonly string[]): Promise<Lookup<Value>> {
    const lookup = await this.attempt(async (cache): Promise<Lookup<Value>> => {
      const [stored, moment] = await Promise.all([this.shelfOf<Value>(cache, shelf).get(key), currentMoment(cache)]);
      if (stored === undefined) return { moment };
      const standing = await standingOf(cache, [...stored.tags, ...moreTags], stored.since);
      return standing === "expired" ? { moment } : { value: stored.value, isStale: standing === "stale", moment };
    });
    return lookup ?? {};
  }

  /** Without `since`, the render counts as begun now. */
  async write<Value>(
    shelf: Shelf,
    key: string,
    entry: Omit<Stored<Value>, "since">,
    ttlMs: number,
    since?: Moment,
  ): Promise<void> {
    await this.attempt(async (cache) => {
      const entries = this.shelfOf<Value>(cache, shelf);
      if (ttlMs > 0) await entries.set(key, { ...entry, since: since ?? (await currentMoment(cache)) }, { ttlMs });
      else await entries.delete(key);
    });
  }

  /** Gives the moment after it, if the cache took it. */
  async revalidate(tags: readonly string[], durations: Durations | undefined): Promise<Moment | undefined> {
    if (tags.length === 0) return undefined;
    try {
      await revalidate(await this.source.get(), tags, durations);
    } catch (error) {
      for (const tag of tags) this.owed.set(tag, this.owed.has(tag) ? undefined : durations);
      this.report(error);
      this.retryOwedSoon();
      return undefined;
    }
    return this.attempt(currentMoment);
  }

  private report(error: unknown): void {
    (async () => this.onError(error))().catch(() => {});
  }

  private shelfOf<Value>(cache: AnyCache, shelf: Shelf): Namespace<Stored<Value>, "sync" | "async", Stored<Value>> {
    return cache.namespace(shelf, { onError: (error) => this.report(error) });
  }

  private async attempt<Value>(work: (cache: AnyCache) => Promise<Value>): Promise<Value | undefined> {
    const startMs = monotonicMs();
    if (startMs < this.pausedUntilMs) return undefined;
    try {
      const cache = await this.source.get();
      for (const [tag, durations] of this.owed) {
        await revalidate(cache, [tag], durations);
        this.owed.delete(tag);
      }
      return await work(cache);
    } catch (error) {
      if (monotonicMs() - startMs >= SLOW_FAILURE_MS) this.pausedUntilMs = monotonicMs() + PAUSE_MS;
      return void this.report(error);
    }
  }

  /** Other servers go on serving the old entries until then, so it must not wait for this one's next request. */
  private retryOwedSoon(): void {
    this.retryTimer ??= afterMs(PAUSE_MS, async () => {
      await this.attempt(async () => {});
      this.retryTimer = undefined;
      if (this.owed.size > 0) this.retryOwedSoon();
    });
  }
}
