/** `ebbdb/keyv`: a storage adapter for Keyv 4, 5 and 6, and through it for cache-manager. */
import { EventEmitter } from "node:events";
import { UsageError } from "../base/errors.js";
import type { AnyCache } from "../cache/any-cache.js";
import { confirmWrites } from "../cache/for-adapters.js";
import { CacheSource, type GivenCache, type OnErrorOption } from "./cache-source.js";
import {
  fromStored,
  isKeyv5Json,
  isNested,
  KeyvLayout,
  mayBeBinary,
  ownerOf,
  type Places,
  type Serialized,
  toStored,
} from "./keyv-layout.js";
import { keyBatches, setExactly } from "./plain-keys.js";

/** The prefixes of the nested namespaces that this process uses. */
const nestedPrefixes = new Set<string>();

const sharedStoreError = (): UsageError =>
  new UsageError("One KeyvStore serves two namespaces. Give each Keyv a new KeyvStore(cache).");

interface KeyvEntry {
  key: string;
  value: unknown;
  ttl?: number;
}

/**
 * `new Keyv({ store: new KeyvStore(cache) })`. Give each Keyv a store of its own; they may share the cache.
 * A write resolves once it is in the log. The cache stays yours to close.
 * Keyv 6 knows a store by its methods being declared `async`.
 */
export class KeyvStore extends EventEmitter {
  /** Keyv 4 and 5 offer `iterator()` only over stores whose dialect they know. */
  readonly opts = { dialect: "redis", url: "" };
  readonly #source: CacheSource;
  #namespace: string | undefined;
  #isKeyv6 = false;
  #wasUsed = false;
  #wasHandedOn = false;
  #layout = new KeyvLayout(undefined, false);

  constructor(cache: GivenCache, { onError, ...others }: OnErrorOption = {}) {
    super();
    const [unknown] = Object.keys(others);
    if (unknown !== undefined) throw new UsageError(`There is no option ${JSON.stringify(unknown)}. Use onError.`);
    this.#source = new CacheSource("KeyvStore", { cache: cache ?? null, onError });
  }

  /** Set by Keyv. Entries are stored under `NAMESPACE::`. Default: empty. */
  get namespace(): string | undefined {
    return this.#namespace;
  }

  set namespace(namespace: string | undefined) {
    // Each Keyv listens for errors before it sets its namespace, so this is a second Keyv, and no call says which one made it.
    if (namespace !== this.#namespace && this.listenerCount("error") > 1) {
      // Keyv's compliance suite hands a used store on to another namespace, so that is let through, less clear().
      if (!this.#wasUsed) throw sharedStoreError();
      this.#wasHandedOn = true;
      this.#source.report(sharedStoreError());
    }
    this.#namespace = namespace;
    this.#layout = new KeyvLayout(namespace, this.#isKeyv6);
    if (namespace && isNested(namespace)) nestedPrefixes.add(`${namespace}::`);
    // Given these, Keyv 4 and 5 would skip their hooks and their statistics. Keyv 6 cannot do without them.
    for (const name of ["setMany", "deleteMany"] as const) {
      const value = this.#isKeyv6 ? KeyvStore.prototype[name] : undefined;
      Object.defineProperty(this, name, { value, configurable: true, writable: true });
    }
  }

  /** Keyv 6 asks for this before all else, and no earlier one does: that is how the store knows whose keys it gets. */
  get capabilities(): undefined {
    this.#isKeyv6 = true;
    this.namespace = this.#namespace;
    return undefined;
  }

  /** The entry as Keyv serialized it, or undefined. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return this.#use((cache) => read(cache, this.#layout.placesOf(key))) as Promise<Value | undefined>;
  }

  /** One entry for each key, undefined where it is missing. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  /** Stores a string or a Buffer for `ttlMs` milliseconds. Default, and for 0: the cache's `defaultTtlMs`, or no limit. */
  async set(key: string, value: unknown, ttlMs?: number): Promise<boolean> {
    return this.#write((cache) => this.#store(cache, { key, value, ttl: ttlMs }));
  }

  /** For Keyv 6. */
  async setMany<Results = boolean[]>(entries: KeyvEntry[]): Promise<Results> {
    return this.#write((cache) => Promise.all(entries.map((entry) => this.#store(cache, entry)))) as Promise<Results>;
  }

  /** Whether there is a live entry. */
  async has(key: string): Promise<boolean> {
    return (await this.get(key)) !== undefined;
  }

  /** For each key, whether there is a live entry. */
  async hasMany(keys: string[]): Promise<boolean[]> {
    return Promise.all(keys.map((key) => this.has(key)));
  }

  /** Deletes an entry. Gives whether there was one. */
  async delete(key: string): Promise<boolean> {
    const places = this.#layout.placesOf(key);
    return this.#write((cache) => remove(cache, [places.home, ...places.former], places.borrowed));
  }

  /** For Keyv 6. */
  async deleteMany<Results = boolean[]>(keys: string[]): Promise<Results> {
    return (await Promise.all(keys.map((key) => this.delete(key)))) as Results;
  }

  /** Deletes this namespace's entries, and no other key of the cache. */
  async clear(): Promise<void> {
    return this.#write(async (cache) => {
      if (this.#wasHandedOn) throw sharedStoreError();
      for (const namespace of this.#layout.namespaces) {
        for await (const places of placesIn(cache, namespace)) await cache.del(places);
      }
    });
  }

  /** This namespace's keys, each with its serialized entry. */
  async *iterator<Value>(): AsyncGenerator<(string | Awaited<Value> | undefined)[], void> {
    const layout = this.#layout;
    const seen = new Set<string>();
    const cache = await this.#use((opened) => opened);
    for (const namespace of layout.namespaces) {
      for await (const places of placesIn(cache, namespace)) {
        const keys = places
          .map((place) => layout.keyAt(place, namespace))
          .filter((key) => !seen.has(key) && seen.add(key));
        for (const [i, value] of (await this.getMany<Awaited<Value>>(keys)).entries()) {
          if (value !== undefined) yield [keys[i], value];
        }
      }
    }
  }

  async #store(cache: AnyCache, { key, value, ttl }: KeyvEntry): Promise<true> {
    const { home, former, borrowed } = this.#layout.placesOf(key);
    const stored = toStored(value as Serialized, this.#isKeyv6);
    if (ttl !== undefined && ttl < 0) await remove(cache, [home, ...former], borrowed);
    else {
      await (ttl ? setExactly(cache, home, stored, ttl) : cache.set(home, stored));
      if (former.length > 0 || borrowed !== undefined) await remove(cache, former, borrowed);
    }
    return true;
  }

  #write<Value>(write: (cache: AnyCache) => Promise<Value>): Promise<Value> {
    return this.#use(async (cache) => {
      const result = await write(cache);
      await confirmWrites(cache);
      return result;
    });
  }

  /** Keyv 5 and cache-manager turn a rejection into a miss or a `false`, and by default tell nobody. */
  #use<Value>(work: (cache: AnyCache) => Value | Promise<Value>): Promise<Value> {
    this.#wasUsed = true;
    const result = this.#source.use(work);
    result.catch(this.#source.report);
    return result;
  }
}

async function read(cache: AnyCache, { home, former, borrowed }: Places): Promise<Serialized | undefined> {
  const places = [home, ...former, ...(borrowed === undefined ? [] : [borrowed])];
  const texts = places.length === 1 ? [await cache.get(home)] : await cache.mget(places);
  const at = texts.findIndex((text, i) => (places[i] === borrowed ? isKeyv5Json(text) : text !== undefined));
  const text = texts[at];
  if (text === undefined || !mayBeBinary(text)) return text;
  const bytes = await cache.getBuffer(places[at]);
  return bytes && fromStored(bytes);
}

async function remove(cache: AnyCache, places: readonly string[], borrowed: string | undefined): Promise<boolean> {
  let count = places.length === 0 ? 0 : await cache.del(...places);
  if (borrowed !== undefined && isKeyv5Json(await cache.get(borrowed))) count += await cache.del(borrowed);
  return count > 0;
}

function placesIn(cache: AnyCache, namespace: string): AsyncGenerator<string[], void> {
  const prefix = `${namespace}::`;
  const inner = [...nestedPrefixes].filter((other) => other !== prefix && other.startsWith(prefix));
  // A place that names no owner may be a nested namespace's, from release 0.1.0. One that is in use here keeps it.
  return keyBatches(cache, prefix, (place) => {
    const owner = ownerOf(place);
    return owner === undefined ? !inner.some((other) => place.startsWith(other)) : owner === namespace;
  });
}
