/** Next.js's `cacheHandler`: rendered pages and route handlers, and the data cache of `fetch` and `unstable_cache`. */
import { dirname } from "node:path";
import { buildStampOf } from "./build-stamp.js";
import { type HandlerOptions, RenderStore, type Shelf } from "./render-store.js";
import type { Durations, Moment } from "./revalidations.js";

/** The parts of a cached value that matter here. Its other fields are stored as they are. */
interface CachedValue {
  kind: string;
  headers?: Record<string, unknown>;
  tags?: string[];
  revalidate?: number | false;
}

interface CacheControl {
  revalidate: number | false;
  expire: number | undefined;
}

interface Entry<Value> {
  lastModified: number;
  value: Value | null;
  cacheControl?: CacheControl;
}

interface GetContext {
  kind?: string;
  tags?: string[];
  softTags?: string[];
}

interface SetContext {
  fetchCache?: boolean;
  tags?: string[];
  cacheControl?: CacheControl;
}

/** Next.js makes one for each request. The types are spelled out so that they need no Next.js. */
export interface CacheHandler {
  get<Value = unknown>(key: string, context?: GetContext): Promise<Entry<Value> | null>;
  set(key: string, value: CachedValue | null, context?: SetContext): Promise<void>;
  revalidateTag(tags: string | string[], durations?: Durations): Promise<void>;
  resetRequestCache(): void;
}

export type CacheHandlerClass = new (context?: { serverDistDir?: string }) => CacheHandler;

function tagsOf(value: CachedValue | null, context: SetContext): string[] {
  const header = value?.headers?.["x-next-cache-tags"];
  return [
    ...new Set([
      ...(typeof header === "string" ? header.split(",") : []),
      ...(value?.tags ?? []),
      ...(context.tags ?? []),
    ]),
  ];
}

/**
 * Next.js takes an entry for stale by its age alone, so that is how to have it served once more and then replaced.
 * One that never ages has to be a miss.
 */
function backdated(entry: Entry<CachedValue>, readersSeconds: unknown): Entry<CachedValue> | null {
  const seconds =
    entry.value?.kind === "FETCH" ? readersSeconds || entry.value.revalidate : entry.cacheControl?.revalidate;
  if (typeof seconds !== "number" || !Number.isFinite(seconds)) return null;
  return { ...entry, lastModified: Math.min(entry.lastModified, Date.now() - (seconds + 1) * 1000) };
}

/** The default export of the file that `cacheHandler` names in next.config. */
export function createCacheHandler(options: HandlerOptions): CacheHandlerClass {
  const store = new RenderStore(options, "createCacheHandler()");
  const stampByDir = new Map<string, string>();

  return class EbbdbCacheHandler implements CacheHandler {
    readonly #buildStamp: string;
    /** By key, when it was looked up, so that a revalidation during its render is not lost. */
    readonly #lookups = new Map<string, Moment | undefined>();

    constructor({ serverDistDir }: { serverDistDir?: string } = {}) {
      this.#buildStamp = serverDistDir ? stampByDir.get(serverDistDir) || buildStampOf(dirname(serverDistDir)) : "";
      if (serverDistDir) stampByDir.set(serverDistDir, this.#buildStamp);
    }

    async get<Value>(key: string, context: GetContext & { revalidate?: number } = {}): Promise<Entry<Value> | null> {
      const tags = [...(context.tags ?? []), ...(context.softTags ?? [])];
      const place = this.#placeOf(key, context.kind === "FETCH");
      const { value: entry, isStale, moment } = await store.read<Entry<CachedValue>>(...place, tags);
      this.#lookups.set(key, moment);
      return (
        entry === undefined ? null : isStale ? backdated(entry, context.revalidate) : entry
      ) as Entry<Value> | null;
    }

    async set(key: string, value: CachedValue | null, context: SetContext = {}): Promise<void> {
      const since = this.#lookups.get(key);
      // The cache was out of reach as this render began, so there is no telling what was revalidated since.
      if (this.#lookups.delete(key) && since === undefined) return;
      const { cacheControl } = context;
      const isData = context.fetchCache === true || value?.kind === "FETCH";
      const entry = { value: { lastModified: Date.now(), value, cacheControl }, tags: tagsOf(value, context) };
      await store.write(
        ...this.#placeOf(key, isData),
        entry,
        (cacheControl?.expire ?? Number.POSITIVE_INFINITY) * 1000,
        since,
      );
    }

    async revalidateTag(tags: string | string[], durations?: Durations): Promise<void> {
      await store.revalidate([tags].flat(), durations);
    }

    resetRequestCache(): void {
      this.#lookups.clear();
    }

    /** Data outlives a build, as it does in Next.js's own cache. A page names the scripts of its build. */
    #placeOf(key: string, isData: boolean): [Shelf, string] {
      return isData ? ["next-data", key] : ["next-pages", `${this.#buildStamp}:${key}`];
    }
  };
}
