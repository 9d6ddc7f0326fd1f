/** One of Next.js's `cacheHandlers`: the results of functions and components marked "use cache". */
import { digestOf, runningDistDir } from "./build.js";
import { type Durations, type HandlerOptions, type RenderStore, renderStores } from "./render-store.js";

/** Times are in seconds, but for `timestamp`. */
interface Entry<Value = ReadableStream<Uint8Array>> {
  value: Value;
  tags: string[];
  stale: number;
  timestamp: number;
  expire: number;
  revalidate: number;
}

/** The types are spelled out so that they need no Next.js. */
export interface UseCacheHandler {
  get(key: string, softTags?: string[]): Promise<Entry | undefined>;
  set(key: string, pendingEntry: Promise<Entry>): Promise<void>;
  refreshTags(): Promise<void>;
  getExpiration(tags: string[]): Promise<number>;
  updateTags(tags: string[], durations?: Durations): Promise<void>;
}

const MAX_SIGHTINGS = 1000;

/** `next dev` serves an entry for this long whatever its `expire` is. */
const MIN_DEV_SECONDS = 300;

/** When this process first saw each recent moment. An entry has only a time, and a revalidation during its render must count. */
class Sightings {
  private readonly recent: { atMs: number; moment: number }[] = [];

  add(moment: number | undefined): void {
    if (moment === undefined || moment === this.recent.at(-1)?.moment) return;
    // The clock of an entry's timestamp.
    const atMs = Math.floor(performance.timeOrigin + performance.now());
    if (this.recent.push({ atMs, moment }) > MAX_SIGHTINGS) this.recent.shift();
  }

  momentAt(timeMs: number): number | undefined {
    return (this.recent.findLast(({ atMs }) => atMs <= timeMs) ?? this.recent[0])?.moment;
  }
}

async function bytesOf(stream: ReadableStream<Uint8Array>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

const streamOf = (bytes: Uint8Array): ReadableStream<Uint8Array> =>
  new ReadableStream({
    start(controller) {
      controller.enqueue(bytes);
      controller.close();
    },
  });

/** The default export of a file that `cacheHandlers` names in next.config. */
export function createUseCacheHandler(options: HandlerOptions): UseCacheHandler {
  const storeOf = renderStores(options, "createUseCacheHandler()");
  let chosenStore: RenderStore | undefined;
  // At first use, since Next.js loads this file before its server says where the build is.
  const store = (): RenderStore => (chosenStore ??= storeOf(runningDistDir()));
  const isDev = process.env.NODE_ENV === "development";
  const pendingSets = new Map<string, Promise<void>>();
  const sightings = new Sightings();

  async function write(place: string, pendingEntry: Promise<Entry>): Promise<void> {
    let entry: Entry<Buffer>;
    try {
      const { value, tags, stale, timestamp, expire, revalidate } = await pendingEntry;
      entry = { value: await bytesOf(value), tags, stale, timestamp, expire, revalidate };
    } catch {
      return; // The render failed, which Next.js reports. A part of its output must not be served.
    }
    const since = sightings.momentAt(entry.timestamp);
    const seconds = isDev && entry.expire >= 0 ? Math.max(entry.expire, MIN_DEV_SECONDS) : entry.expire;
    await store().write("next-functions", place, { value: entry, tags: entry.tags, since }, seconds * 1000);
  }

  return {
    async get(key, softTags = []) {
      // A key holds the function's arguments, which may be large, or private.
      const place = digestOf(key);
      await pendingSets.get(place);
      const { value: entry, isStale, moment } = await store().read<Entry<Buffer>>("next-functions", place, softTags);
      sightings.add(moment);
      return entry && { ...entry, value: streamOf(entry.value), revalidate: isStale ? -1 : entry.revalidate };
    },

    set(key, pendingEntry) {
      const place = digestOf(key);
      const done = write(place, pendingEntry).finally(() => {
        if (pendingSets.get(place) === done) pendingSets.delete(place);
      });
      pendingSets.set(place, done);
      return done;
    },

    async refreshTags() {},

    /** Infinity asks Next.js to leave a request's own tags to `get`. */
    getExpiration: async () => Number.POSITIVE_INFINITY,

    async updateTags(tags, durations) {
      sightings.add(await store().revalidate(tags, durations));
    },
  };
}
