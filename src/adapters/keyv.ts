/** `ebbdb/keyv`: a storage adapter for Keyv, and through it for cache-manager. */
import { EventEmitter } from "node:events";
import type { AnyCache } from "../api/any-cache.js";
import { checkIsCache, deleteUnder, entriesUnder } from "./prefixed-keys.js";

/**
 * `new Keyv({ store: new KeyvStore(cache) })`. Give each Keyv a store of its own; they may share the cache.
 * The cache stays yours to close.
 */
export class KeyvStore extends EventEmitter {
  /** Keyv offers `iterator()` only over stores whose dialect it knows. */
  readonly opts = { dialect: "redis", url: "" };
  /** Set by Keyv. Entries are stored under `NAMESPACE::`. Default: empty. */
  namespace: string | undefined = undefined;

  constructor(private readonly cache: AnyCache) {
    super();
    checkIsCache(cache, "KeyvStore");
  }

  /** The entry as Keyv serialized it, or undefined. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return (await this.cache.get(this.prefix + key)) as Value | undefined;
  }

  /** One entry for each key, undefined where it is missing. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  /** Stores an entry for `ttlMs` milliseconds. Default, and for 0: the cache's `defaultTtlMs`, or no limit. */
  async set(key: string, value: string, ttlMs?: number): Promise<boolean> {
    if (ttlMs !== undefined && ttlMs < 0) await this.delete(key);
    else await this.cache.set(this.prefix + key, value, { ttlMs: ttlMs || undefined });
    return true;
  }

  /** Whether there is a live entry. */
  async has(key: string): Promise<boolean> {
    return this.cache.exists(this.prefix + key);
  }

  /** Deletes an entry. Gives whether there was one. */
  async delete(key: string): Promise<boolean> {
    return (await this.cache.del(this.prefix + key)) > 0;
  }

  /** Deletes this namespace's entries, and no other key of the cache. */
  clear(): Promise<void> {
    return deleteUnder(this.cache, this.prefix);
  }

  /** This namespace's keys, each with its serialized entry. */
  iterator<Value>(): AsyncGenerator<(string | Awaited<Value> | undefined)[], void> {
    return entriesUnder(this.cache, this.prefix);
  }

  /** Keyv's own prefix can be turned off, and then `clear` could not tell its keys from the application's. */
  private get prefix(): string {
    return `${this.namespace ?? ""}::`;
  }
}
