/** Next.js's `cacheHandler`: rendered pages and route handlers, and the data cache of `fetch` and `unstable_cache`. */
import { resolve } from "node:path";
import { ignoreError } from "../../disk/files.js";
import { type Build, type CachedValue, type Entry, runningDistDir, TAGS_HEADER, tagsIn } from "./build.js";
import { type Durations, type HandlerOptions, type RenderStore, renderStores } from "./render-store.js";

interface GetContext {
  kind?: string;
  tags?: string[];
  softTags?: string[];
  revalidate?: number;
}

interface SetContext {
  fetchCache?: boolean;
  tags?: string[];
  cacheControl?: Entry["cacheControl"];
}

interface ServerContext {
  serverDistDir?: string;
  maxMemoryCacheSize?: number;
}

/** Next.js makes one for each request. The types are spelled out so that they need no Next.js. */
export interface CacheHandler {
  get<Value = unknown>(key: string, context?: GetContext): Promise<Entry<Value> | null>;
  set(key: string, value: CachedValue | null, context?: SetContext): Promise<void>;
  revalidateTag(tags: string | string[], durations?: Durations): Promise<void>;
  resetRequestCache(): void;
}

export type CacheHandlerClass = new (context?: ServerContext) => CacheHandler;

const PAGE_KINDS = ["APP_PAGE", "APP_ROUTE", "PAGES"];

/** A tag that Next.js is told is always stale. */
const STALE_TAG = "_ebbdb_stale";

const withTags = (value: CachedValue, tags: string[]): CachedValue => ({
  ...value,
  headers: { ...value.headers, [TAGS_HEADER]: tags.join(",") },
});

/**
 * Has Next.js serve an entry once more, and replace it. A handler cannot say "stale", so it makes the entry old enough.
 * A page that never ages gets a tag that Next.js's own list has as stale.
 */
function asStale(entry: Entry, context: GetContext, build: Build): Entry | null {
  const { value } = entry;
  if (value !== null && value.kind !== "FETCH") {
    const ownList = build.nextModule<{ tagsManifest?: Map<string, object> }>("tags-manifest.external")?.tagsManifest;
    ownList?.set(STALE_TAG, { stale: Number.POSITIVE_INFINITY });
    if (ownList !== undefined) return { ...entry, value: withTags(value, [...tagsIn(value), STALE_TAG]) };
  }
  const seconds = value?.kind === "FETCH" ? context.revalidate || value.revalidate : entry.cacheControl?.revalidate;
  if (typeof seconds !== "number" || !Number.isFinite(seconds)) return null;
  return { ...entry, lastModified: Math.min(entry.lastModified, Date.now() - (seconds + 1) * 1000) };
}

/** Next.js stores a stale page again when its render fails. Props are sent as JSON, whatever classes they have. */
function toStored(value: CachedValue | null): CachedValue | null {
  if (value?.pageData !== undefined) return { ...value, pageData: JSON.parse(JSON.stringify(value.pageData)) };
  const tags = tagsIn(value);
  return value !== null && tags.includes(STALE_TAG)
    ? withTags(
        value,
        tags.filter((tag) => tag !== STALE_TAG),
      )
    : value;
}

/** The default export of the file that `cacheHandler` names in next.config. */
export function createCacheHandler(options: HandlerOptions): CacheHandlerClass {
  const storeOf = renderStores(options, "createCacheHandler()");
  /** Next.js answers a request before its page is stored. The next one waits for that, or it would render again. */
  const pendingSets = new Map<string, Promise<void>>();

  return class EbbdbCacheHandler implements CacheHandler {
    readonly #store: RenderStore;
    /** By key, when it was looked up, so that a revalidation during its render is not lost. */
    readonly #lookups = new Map<string, number | undefined>();

    constructor({ serverDistDir, maxMemoryCacheSize }: ServerContext = {}) {
      this.#store = storeOf(serverDistDir ? resolve(serverDistDir, "..") : runningDistDir(), maxMemoryCacheSize);
    }

    async get<Value>(key: string, context: GetContext = {}): Promise<Entry<Value> | null> {
      const store = this.#store;
      const isData = context.kind === "FETCH";
      const tags = [...(context.tags ?? []), ...(context.softTags ?? [])];
      if (pendingSets.has(key)) await pendingSets.get(key)?.catch(ignoreError);
      let lookup = await store.read<Entry>(isData ? "next-data" : "next-pages", key, tags);
      this.#lookups.set(key, lookup.moment);
      if (lookup.value === undefined && PAGE_KINDS.includes(context.kind ?? ""))
        lookup = await store.readBuilt(key, context);
      const { value: entry = null, isStale } = lookup;
      return (entry !== null && isStale ? asStale(entry, context, store.build) : entry) as Entry<Value> | null;
    }

    set(key: string, value: CachedValue | null, context: SetContext = {}): Promise<void> {
      const done = this.#write(key, value, context).finally(() => {
        if (pendingSets.get(key) === done) pendingSets.delete(key);
      });
      pendingSets.set(key, done);
      return done;
    }

    async #write(key: string, given: CachedValue | null, context: SetContext): Promise<void> {
      const since = this.#lookups.get(key);
      // The cache was out of reach as this render began, so there is no telling what was revalidated since.
      if (this.#lookups.delete(key) && since === undefined) return;
      const { cacheControl } = context;
      const value = toStored(given);
      const isData = context.fetchCache === true || value?.kind === "FETCH";
      const render = {
        value: { lastModified: Date.now(), value, cacheControl },
        tags: [...new Set([...tagsIn(value), ...(value?.tags ?? []), ...(context.tags ?? [])])],
        since,
        replacesBuilt: !isData && (await this.#wasBuilt(key, value, context)),
      };
      const ttlMs = (cacheControl?.expire ?? Number.POSITIVE_INFINITY) * 1000;
      await this.#store.write(isData ? "next-data" : "next-pages", key, render, ttlMs);
    }

    async revalidateTag(tags: string | string[], durations?: Durations): Promise<void> {
      await this.#store.revalidate([tags].flat(), durations);
    }

    resetRequestCache(): void {
      this.#lookups.clear();
    }

    /** A redirect or a "not found" does not say what kind of page it replaces. */
    async #wasBuilt(key: string, value: CachedValue | null, context: SetContext): Promise<boolean> {
      const kinds =
        value === null || value.kind === "REDIRECT" ? PAGE_KINDS : PAGE_KINDS.filter((kind) => kind === value.kind);
      return (await Promise.all(kinds.map((kind) => this.#store.build.page(key, { ...context, kind })))).some(Boolean);
    }
  };
}
