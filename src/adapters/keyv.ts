/** `ebbdb/keyv`: a storage adapter for Keyv 4, 5 and 6, and through it for cache-manager. */
import { EventEmitter } from "node:events";
import type { AnyCache } from "../cache/any-cache.js";
import { confirmWrites } from "../cache/for-adapters.js";
import type { SetOptions } from "../store/calls/set-options.js";
import { ExactLifetimes } from "./exact-lifetimes.js";
import { isNested, KeyvLayout, ownerOf, type Places } from "./keyv-layout.js";
import { fromStored, isKeyv5Json, mayBeBinary, type Serialized, toStored } from "./keyv-values.js";
import { checkIsCache, keyBatches, prefixesWithin, reservePrefix } from "./prefixed-keys.js";

interface KeyvEntry {
  key: string;
  value: unknown;
  ttl?: number;
}

/**
 * `new Keyv({ store: new KeyvStore(cache) })`. Give each Keyv a store of its own; they may share the cache.
 * A write resolves once it is in the log. The cache stays yours to close.
 */
export class KeyvStore extends EventEmitter {
  /** Keyv 4 and 5 offer `iterator()` only over stores whose dialect they know. */
  readonly opts = { dialect: "redis", url: "" };
  readonly #cache: AnyCache;
  readonly #lifetimes: ExactLifetimes;
  #namespace: string | undefined;
  #isKeyv6 = false;
  #layout = new KeyvLayout(undefined, false);

  constructor(cache: AnyCache) {
    super();
    checkIsCache(cache, "KeyvStore");
    this.#cache = cache;
    this.#lifetimes = new ExactLifetimes(cache);
  }

  /** Set by Keyv. Entries are stored under `NAMESPACE::`. Default: empty. */
  get namespace(): string | undefined {
    return this.#namespace;
  }

  set namespace(namespace: string | undefined) {
    this.#namespace = namespace;
    this.#layout = new KeyvLayout(namespace, this.#isKeyv6);
    if (namespace && isNested(namespace)) reservePrefix(this.#cache, `${namespace}::`);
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
    const { home, former, borrowed } = this.#layout.placesOf(key);
    const places = [home, ...former, ...(borrowed === undefined ? [] : [borrowed])];
    const texts = await this.#lifetimes.inTurn(async () =>
      places.length === 1 ? [await this.#cache.get(home)] : this.#cache.mget(...places),
    );
    const at = texts.findIndex((text, i) => (places[i] === borrowed ? isKeyv5Json(text) : text !== undefined));
    const text = texts[at];
    if (text === undefined || !mayBeBinary(text)) return text as Value | undefined;
    const bytes = await this.#cache.getBuffer(places[at]);
    return (bytes && fromStored(bytes)) as Value | undefined;
  }

  /** One entry for each key, undefined where it is missing. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  /** Stores a string or a Buffer for `ttlMs` milliseconds. Default, and for 0: the cache's `defaultTtlMs`, or no limit. */
  async set(key: string, value: unknown, ttlMs?: number): Promise<boolean> {
    await this.#write({ key, value, ttl: ttlMs });
    await confirmWrites(this.#cache);
    return true;
  }

  /** For Keyv 6. */
  async setMany<Results = boolean[]>(entries: KeyvEntry[]): Promise<Results> {
    await Promise.all(entries.map((entry) => this.#write(entry)));
    await confirmWrites(this.#cache);
    return entries.map(() => true) as Results;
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
    const wasThere = await this.#remove(this.#layout.placesOf(key));
    await confirmWrites(this.#cache);
    return wasThere;
  }

  /** For Keyv 6. */
  async deleteMany<Results = boolean[]>(keys: string[]): Promise<Results> {
    return (await Promise.all(keys.map((key) => this.delete(key)))) as Results;
  }

  /** Deletes this namespace's entries, and no other key of the cache. */
  async clear(): Promise<void> {
    for (const namespace of this.#layout.namespaces) {
      for await (const places of this.#placesIn(namespace)) await this.#cache.del(...places);
    }
    await confirmWrites(this.#cache);
  }

  /** This namespace's keys, each with its serialized entry. */
  async *iterator<Value>(): AsyncGenerator<(string | Awaited<Value> | undefined)[], void> {
    const layout = this.#layout;
    const seen = new Set<string>();
    for (const namespace of layout.namespaces) {
      for await (const places of this.#placesIn(namespace)) {
        const keys = places
          .map((place) => layout.keyAt(place, namespace))
          .filter((key) => !seen.has(key) && seen.add(key));
        for (const [i, value] of (await this.getMany<Awaited<Value>>(keys)).entries()) {
          if (value !== undefined) yield [keys[i], value];
        }
      }
    }
  }

  async #write({ key, value, ttl }: KeyvEntry): Promise<void> {
    const places = this.#layout.placesOf(key);
    const stored = toStored(value as Serialized, this.#isKeyv6);
    const isSpent = ttl !== undefined && ttl < 0;
    const store = (lifetime?: SetOptions): ReturnType<AnyCache["set"]> =>
      this.#cache.set(places.home, stored, lifetime);
    if (!ttl) await this.#lifetimes.inTurn(() => store());
    else if (!isSpent) await this.#lifetimes.lasting(ttl, store);
    await this.#remove(places, { keepsHome: !isSpent });
  }

  async #remove({ home, former, borrowed }: Places, { keepsHome = false } = {}): Promise<boolean> {
    const places = keepsHome ? former : [home, ...former];
    let count = places.length === 0 ? 0 : await this.#lifetimes.inTurn(() => this.#cache.del(...places));
    if (borrowed !== undefined && isKeyv5Json(await this.#cache.get(borrowed)))
      count += await this.#cache.del(borrowed);
    return count > 0;
  }

  async *#placesIn(namespace: string): AsyncGenerator<string[], void> {
    const prefix = `${namespace}::`;
    const inner = prefixesWithin(this.#cache, prefix);
    // A place that names no owner may be a nested namespace's, from release 0.1.0. One that is in use here keeps it.
    const isOwn = (place: string): boolean => {
      const owner = ownerOf(place);
      return owner === undefined ? !inner.some((other) => place.startsWith(other)) : owner === namespace;
    };
    await this.#lifetimes.inTurn(() => {});
    yield* keyBatches(this.#cache, prefix, isOwn);
  }
}
