/**
 * What both handlers keep their entries in. A read or a write never rejects: a failure of the cache costs a render.
 *
 * An entry holds the moment at which its render began, and its tags are judged against that when it is read. A page of
 * the build has no entry, so the revalidations of its tags are kept, and judged by time. Once it has been rendered
 * again, a tag of its own is revalidated too, or the build's page would come back when the newer one is evicted.
 *
 *   ebb:next-pages:BUILD:KEY, ebb:next-functions:BUILD:HASH, ebb:next-data:APP:KEY   the entries
 *   ebb-next-builds:APP   a sorted set of builds, by the Unix milliseconds at which each was first served
 */
import { ConfigError, EbbdbError } from "../../base/errors.js";
import { monotonicMs, realTimers } from "../../base/slices.js";
import type { AnyCache } from "../../cache/any-cache.js";
import { type Tags, tagsOf } from "../../cache/for-adapters.js";
import { ignoreError } from "../../disk/files.js";
import type { Namespace } from "../../namespaces/namespace.js";
import { type CacheOptions, CacheSource, type OnErrorOption } from "../cache-source.js";
import { Build, type Entry, type Identity, tagsIn } from "./build.js";

export type HandlerOptions = CacheOptions &
  OnErrorOption & {
    /** Sets this application apart from others on the cache. Default: its package's name and the folder it was built in. */
    app?: string;
  };

export type Shelf = "next-pages" | "next-data" | "next-functions";

/** As Next.js gives it. Without it, or with an `expire` of 0, entries expire at once. */
export interface Durations {
  /** For how many seconds stale entries may still be served. */
  expire?: number;
}

export interface Render<Value> {
  readonly value: Value;
  readonly tags: readonly string[];
  /** The moment at which it began. Default: now. */
  readonly since: number | undefined;
  /** Whether it takes the place of a page that the build rendered. */
  readonly replacesBuilt?: boolean;
}

export interface Lookup<Value> {
  /** Undefined for a miss. */
  readonly value?: Value;
  readonly isStale?: boolean;
  /** Where a render that starts now stands among the revalidations. Undefined if the cache failed. */
  readonly moment?: number;
}

/** A cache, as one build sees it. */
interface View extends Identity {
  readonly tags: Tags;
  readonly shelves: Record<Shelf, Namespace<Render<unknown>>>;
  readonly firstServedAtMs: number;
}

/** A render is a better answer than a long wait for the cache. */
const WAIT_MS = 3000;
const LOCK_WAIT_MS = 1000;
/** After a failure that took this long, the cache is left alone for a while, or one request would wait for it many times. */
const SLOW_FAILURE_MS = 500;
const PAUSE_MS = 5000;
const MAX_OWED_TAGS = 10_000;
const MAX_BUILDS = 1000;
/** How often a build is entered again in the list of builds, which Redis may have evicted. */
const VIEW_MS = 60_000;
/** A build that seems to have waited longer than this for its deployment has had its files' times fixed. */
const MAX_DEPLOY_DELAY_MS = 7 * 86_400_000;

/** What the handlers write, of this release or an earlier one. All of it can be made again. */
const OWN_KEY = /^ebb(:next-(pages|data|functions):|-next-|-tag:next:|-invalidations$)/;

/** The tags of Next.js have no comma. */
const replacedTagOf = (key: string): string => `,${key}`;
const scoped = ({ app }: View, tags: readonly string[]): string[] => tags.map((tag) => `next:${app}:${tag}`);

/** Data outlives a build, as it does in Next.js's own cache. A page names the scripts of its build. */
const placeOf = (view: View, shelf: Shelf, key: string): string =>
  `${shelf === "next-data" ? view.app : view.build}:${key}`;

/** Checks the options at once, and gives what makes a store for each folder that a build is in. */
export function renderStores(
  options: HandlerOptions,
  adapter: string,
): (distDir: string, memoryBytes?: number) => RenderStore {
  const { app, ...cacheOptions } = { ...options };
  if (app !== undefined && (typeof app !== "string" || app === ""))
    throw new ConfigError("The option app must be a string that is not empty.");
  const source = new CacheSource(adapter, cacheOptions, {
    own: {
      commandTimeoutMs: WAIT_MS,
      lockTimeoutMs: LOCK_WAIT_MS,
      onDamage: { setAsideIfEveryKey: (key) => OWN_KEY.test(key) },
    },
    defaults: "configFile" in cacheOptions ? {} : { maxmemory: "256mb" },
  });
  const stores = new Map<string, RenderStore>();
  return (distDir, memoryBytes) => {
    const store =
      stores.get(distDir) ?? new RenderStore(source, new Build(distDir, app, memoryBytes), "cache" in cacheOptions);
    stores.set(distDir, store);
    return store;
  };
}

export class RenderStore {
  #view: Promise<View> | undefined;
  /** Revalidations that the cache has not taken yet. No entry is served until it has. */
  readonly #owed = new Map<string, Durations | undefined>();
  /** The tags of built pages that this process knows to be revalidated, for when the cache fails or has lost them. */
  readonly #outdated = new Set<string>();
  #viewEndMs = 0;
  #firstServedAtMs: number | undefined;
  #pausedUntilMs = 0;
  #retryTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly source: CacheSource,
    readonly build: Build,
    /** A cache that was given has time limits of its own, which are too long for a request. */
    private readonly needsTimeLimit: boolean,
  ) {}

  /** `moreTags` are the reader's own, which the entry may not have been stored with. */
  async read<Value>(shelf: Shelf, key: string, moreTags: readonly string[]): Promise<Lookup<Value>> {
    const lookup = await this.#attempt(async (view): Promise<Lookup<Value>> => {
      const { tags } = view;
      // `get` comes first. An embedded cache throws at once, and nobody would then await a promise made before it.
      const [render, moment] = await Promise.all([view.shelves[shelf].get(placeOf(view, shelf, key)), tags.moment()]);
      if (render?.since === undefined) return { moment };
      if (render.replacesBuilt) this.#outdated.add(replacedTagOf(key));
      // Where nothing at all has been revalidated since, the tags need no look.
      const standing =
        render.since === moment
          ? "fresh"
          : await tags.standing(scoped(view, [...render.tags, ...moreTags]), render.since);
      return standing === "expired"
        ? { moment }
        : { value: render.value as Value, isStale: standing === "stale", moment };
    });
    return lookup ?? {};
  }

  /** Where the cache fails, the page is served unless this process knows better, as Next.js's own cache would serve it. */
  async readBuilt(key: string, context: { kind?: string }): Promise<Lookup<Entry>> {
    const replacedTag = replacedTagOf(key);
    const page = this.#outdated.has(replacedTag) ? null : await this.build.page(key, context).catch(this.source.report);
    if (!page) return {};
    const pageTags = tagsIn(page.value);
    const standings = await this.#attempt((view) => {
      const { firstServedAtMs, builtAtMs = firstServedAtMs } = view;
      const isTimeReal = builtAtMs < firstServedAtMs && builtAtMs > firstServedAtMs - MAX_DEPLOY_DELAY_MS;
      return Promise.all([
        view.tags.standingSinceTime(scoped(view, pageTags), isTimeReal ? builtAtMs : firstServedAtMs),
        view.tags.standingSinceTime(scoped(view, [replacedTag]), firstServedAtMs),
      ]);
    });
    if (standings === undefined || standings.every((each) => each === "fresh")) {
      return pageTags.some((tag) => this.#outdated.has(tag)) ? {} : { value: page };
    }
    if (!standings.includes("expired")) return { value: page, isStale: true };
    this.#outdated.add(replacedTag);
    return {};
  }

  async write<Value>(shelf: Shelf, key: string, render: Render<Value>, ttlMs: number): Promise<void> {
    await this.#attempt(async (view) => {
      const { tags } = view;
      const since = render.since ?? (await tags.moment());
      if (render.replacesBuilt) {
        this.#outdated.add(replacedTagOf(key));
        const keep = scoped(view, [replacedTagOf(key)]);
        if ((await tags.standingSinceTime(keep, view.firstServedAtMs)) !== "expired")
          await tags.invalidate(keep, { keep });
      }
      const [entries, place] = [view.shelves[shelf], placeOf(view, shelf, key)];
      if (ttlMs > 0) await entries.set(place, { ...render, since }, { ttlMs, tags: scoped(view, render.tags) });
      else await entries.delete(place);
    });
  }

  /** Gives the moment after it. Rejects unless the cache has recorded it, and then goes on trying. */
  async revalidate(tags: readonly string[], durations: Durations | undefined): Promise<number | undefined> {
    if (tags.length === 0) return undefined;
    try {
      const pageTags = await this.build.pageTags();
      for (const tag of tags) if (pageTags.has(tag)) this.#outdated.add(tag);
      await this.#withView((view) => this.#record(view, tags, durations));
    } catch (error) {
      for (const tag of tags) {
        if (this.#owed.has(tag)) this.#owed.set(tag, undefined);
        else if (this.#owed.size < MAX_OWED_TAGS) this.#owed.set(tag, durations);
      }
      this.source.report(error);
      this.#retryOwedSoon();
      throw error;
    }
    return this.#attempt((view) => view.tags.moment());
  }

  async #record(view: View, tags: readonly string[], durations: Durations | undefined): Promise<void> {
    const pageTags = await this.build.pageTags();
    const keep = scoped(
      view,
      tags.filter((tag) => pageTags.has(tag)),
    );
    const staleMs = durations === undefined ? 0 : (durations.expire ?? Number.POSITIVE_INFINITY) * 1000;
    await view.tags.invalidate(scoped(view, tags), { staleMs, keep });
  }

  async #attempt<Value>(work: (view: View) => Promise<Value>): Promise<Value | undefined> {
    const startMs = monotonicMs();
    if (startMs < this.#pausedUntilMs) return undefined;
    try {
      return await this.#withView(async (view) => {
        for (const [tag, durations] of this.#owed) {
          await this.#record(view, [tag], durations);
          this.#owed.delete(tag);
        }
        return work(view);
      });
    } catch (error) {
      if (monotonicMs() - startMs >= SLOW_FAILURE_MS) this.#pausedUntilMs = monotonicMs() + PAUSE_MS;
      return void this.source.report(error);
    }
  }

  async #withView<Value>(work: (view: View) => Promise<Value>): Promise<Value> {
    const identity = await this.build.identity();
    if (this.#view === undefined || monotonicMs() > this.#viewEndMs) {
      this.#viewEndMs = monotonicMs() + VIEW_MS;
      this.#view = this.source.use((cache) => this.#viewOf(cache, identity));
      this.#view.catch(() => (this.#view = undefined));
    }
    const result = this.#view.then(work);
    if (!this.needsTimeLimit) return result;
    return new Promise((resolve, reject) => {
      const giveUp = (): void =>
        reject(new EbbdbError("CONNECTION_FAILED", `The cache gave no answer in ${WAIT_MS} ms.`));
      // After a stall of our own, timers fire before the replies that came in meanwhile are read.
      const timer = realTimers.setTimeout(() => realTimers.setImmediate(giveUp), WAIT_MS);
      void result.then(resolve, reject).finally(() => realTimers.clearTimeout(timer));
    });
  }

  async #viewOf(cache: AnyCache, identity: Identity): Promise<View> {
    const shelf = (name: Shelf): Namespace<Render<unknown>> => cache.namespace(name, { onError: this.source.report });
    const shelves = {
      "next-pages": shelf("next-pages"),
      "next-data": shelf("next-data"),
      "next-functions": shelf("next-functions"),
    };
    const key = `ebb-next-builds:${identity.app}`;
    const tags = tagsOf(cache);
    if (identity.builtAtMs !== undefined) {
      const enter = async (): Promise<void> => {
        await cache.del("ebb-next-revalidations"); // Earlier releases kept them there, and nothing else would free them.
        await cache.multi([
          ["ZADD", key, "LT", this.#firstServedAtMs ?? tags.now(), identity.build],
          ["ZREMRANGEBYRANK", key, 0, -MAX_BUILDS - 1],
        ]);
      };
      await enter().catch(ignoreError); // A replica or a full cache can still be read.
      this.#firstServedAtMs = (await cache.zscore(key, identity.build)) ?? this.#firstServedAtMs;
    }
    return { ...identity, tags, shelves, firstServedAtMs: this.#firstServedAtMs ?? identity.builtAtMs ?? 0 };
  }

  /** Other servers go on serving the old entries until then, so it must not wait for this one's next request. */
  #retryOwedSoon(): void {
    const retry = async (): Promise<void> => {
      await this.#attempt(async () => {});
      this.#retryTimer = undefined;
      if (this.#owed.size > 0) this.#retryOwedSoon();
    };
    this.#retryTimer ??= realTimers.setTimeout(retry, PAUSE_MS).unref();
  }
}
