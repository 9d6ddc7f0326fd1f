/** The cache behind an adapter. It is opened at first use, and an attempt that failed is made again by the next call. */
import { isPromise } from "node:util/types";
import { ConfigError, messageOf, UsageError } from "../base/errors.js";
import type { MaybePromise } from "../base/maybe-promise.js";
import { Warnings } from "../base/warnings.js";
import type { AnyCache } from "../cache/any-cache.js";
import { CONNECT_AGAIN, warningsOf } from "../cache/for-adapters.js";
import { ignoreError } from "../disk/files.js";
import type { AdapterChoices, SharedOptions } from "../sharing/open-shared.js";
import * as lazySharing from "../sharing/open-shared.js";
import { checkFunction } from "../store/calls/arguments.js";

/** A cache of any kind, a promise of one, or a function that gives one. It stays yours to close. */
export type GivenCache = AnyCache | Promise<AnyCache> | (() => AnyCache | Promise<AnyCache>);

/** The options of `openShared()`, or a cache. */
export type CacheOptions = SharedOptions | { cache: GivenCache };

export interface OnErrorOption {
  /** Hears of each failure of the cache. Default: a warning, at most once a minute. */
  onError?: (error: unknown) => void;
}

/** For a directory that the adapter opens. */
interface DirectoryChoices extends AdapterChoices {
  /** Defaults of the options that are each caller's own. */
  readonly own?: SharedOptions;
}

export class CacheSource {
  readonly #adapter: string;
  readonly #onError: OnErrorOption["onError"];
  readonly #open: () => MaybePromise<AnyCache>;
  /** Whether nobody else has the cache, so that closing it falls to us. */
  #isOwn = false;
  #opening: Promise<AnyCache> | undefined;
  #cache: AnyCache | undefined;
  /** The calls that wait for the opening. Later ones must not overtake them. */
  #waitingCount = 0;
  #warnings = new Warnings();

  constructor(
    adapter: string,
    { onError, ...options }: CacheOptions & OnErrorOption,
    { own, ...choices }: DirectoryChoices = {},
  ) {
    if (onError !== undefined) checkFunction(onError, "onError");
    this.#adapter = adapter;
    this.#onError = onError;
    const stated = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
    const { cache, ...others } = stated as SharedOptions & { cache?: GivenCache };
    if (cache === undefined) {
      if (others.dir === undefined && others.configFile === undefined) {
        throw new ConfigError(`${adapter} needs a directory, as in { dir: "/var/cache/app" }, or { cache }.`);
      }
      this.#isOwn = true;
      this.#warnings = new Warnings(others.onWarning);
      this.#open = () => lazySharing.openSharedWith({ ...own, ...others }, choices);
      return;
    }
    const [other] = Object.keys(others);
    if (other !== undefined) throw new ConfigError(`${adapter} was given a cache, so ${other} would not apply.`);
    if (typeof cache === "function") this.#open = cache;
    else {
      this.#open = () => this.#awaitGiven(cache);
      if (isPromise(cache))
        cache.catch(ignoreError); // The first use hears of it.
      else this.#adopt(cache);
    }
  }

  /** Calls reach the cache in the order in which they were made. */
  async use<Value>(work: (cache: AnyCache) => MaybePromise<Value>): Promise<Value> {
    if (this.#cache !== undefined && this.#waitingCount === 0) return work(this.#cache);
    this.#opening ??= this.#openOnce();
    this.#waitingCount++;
    let cache: AnyCache;
    try {
      cache = await this.#opening;
    } finally {
      this.#waitingCount--;
    }
    return work(cache);
  }

  /** For a failure that the caller may never see. */
  readonly report = (error: unknown): void => {
    const warn = (cause: unknown): void => {
      const message = `${this.#adapter} could not use its cache: ${messageOf(cause)}`;
      this.#warnings.warn("ADAPTER_FAILED", message, { cause, subject: this.#adapter });
    };
    if (this.#onError === undefined) warn(error);
    else (async () => this.#onError?.(error))().catch(() => warn(error));
  };

  async close(): Promise<void> {
    if (!this.#isOwn) return;
    await this.#opening?.catch(ignoreError);
    const cache = this.#cache;
    this.#opening = this.#cache = undefined;
    await cache?.close();
  }

  async #openOnce(): Promise<AnyCache> {
    try {
      return this.#adopt(await Promise.resolve().then(this.#open));
    } catch (error) {
      this.#opening = undefined;
      throw error;
    }
  }

  /** A promise from `connect()` stays rejected, though the server may be up by now. So its attempt is made again. */
  async #awaitGiven(given: MaybePromise<AnyCache>): Promise<AnyCache> {
    try {
      return await given;
    } catch (error) {
      const connectAgain: (() => Promise<AnyCache>) | undefined = Object(error)[CONNECT_AGAIN];
      if (connectAgain === undefined) throw error;
      this.#isOwn = true;
      return connectAgain();
    }
  }

  #adopt(cache: AnyCache): AnyCache {
    if (typeof cache?.getOrSet !== "function") {
      throw new UsageError(`${this.#adapter} takes the cache that open(), openShared() or connect() gives.`);
    }
    this.#warnings = warningsOf(cache);
    this.#cache = cache;
    return cache;
  }
}
