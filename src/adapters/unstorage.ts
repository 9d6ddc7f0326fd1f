/** `ebbdb/unstorage`: a driver for unstorage, and through it for Nitro and Nuxt. */
import { isAnyArrayBuffer } from "node:util/types";
import { ConfigError, UsageError } from "../base/errors.js";
import type { AnyCache } from "../cache/any-cache.js";
import { confirmWrites } from "../cache/for-adapters.js";
import { type Argument, kindOf } from "../store/calls/arguments.js";
import { type CacheOptions, CacheSource } from "./cache-source.js";
import { ExactLifetimes } from "./exact-lifetimes.js";
import { keyBatches } from "./prefixed-keys.js";

export type DriverOptions = CacheOptions & {
  /** Sets this driver's items apart from those of others on the same cache. Default: "". */
  base?: string;
  /** Lifetime in seconds for items that give none. Default, and for 0: none. */
  ttl?: number;
};

interface WriteOptions {
  ttl?: number;
}

/** What unstorage calls a Driver. It is spelled out so that the types need no unstorage. */
export interface EbbdbDriver {
  readonly name: "ebbdb";
  readonly flags: { ttl: true };
  getInstance(): Promise<AnyCache>;
  hasItem(key: string): Promise<boolean>;
  getItem(key: string): Promise<string | null>;
  getItemRaw(key: string): Promise<Buffer | null>;
  setItem(key: string, value: string, options?: WriteOptions): Promise<void>;
  setItemRaw(key: string, value: unknown, options?: WriteOptions): Promise<void>;
  removeItem(key: string): Promise<void>;
  getMeta(key: string): Promise<{ ttl?: number } | null>;
  getKeys(base?: string): Promise<string[]>;
  clear(base?: string): Promise<void>;
  dispose(): Promise<void>;
}

function toTtlMs(seconds: unknown): number {
  if (seconds === undefined || seconds === null || seconds === 0) return Number.POSITIVE_INFINITY;
  if (typeof seconds === "number" && seconds > 0) return seconds * 1000;
  throw new UsageError(
    `ttl must be a number of seconds from 0, and is ${typeof seconds === "number" ? seconds : kindOf(seconds)}.`,
  );
}

function toRaw(value: unknown): Argument {
  if (isAnyArrayBuffer(value)) return new Uint8Array(value);
  if (typeof value === "string" || typeof value === "number" || ArrayBuffer.isView(value)) return value as Argument;
  throw new UsageError(`setItemRaw() takes bytes or a string, and got ${kindOf(value)}. Use setItem() for others.`);
}

/** `createStorage({ driver: ebbdbDriver({ dir }) })`. A write resolves once it is in the log. */
export default function ebbdbDriver(options: DriverOptions): EbbdbDriver {
  // Nitro leaves the driver's own name among the options.
  const { base = "", ttl, driver: _, ...cacheOptions } = { ...options } as DriverOptions & { driver?: unknown };
  if (typeof base !== "string") throw new ConfigError(`The option base must be a string, and is ${kindOf(base)}.`);
  toTtlMs(ttl);
  const source = new CacheSource(cacheOptions, "The unstorage driver");
  // Encoded, so that the base "a" does not reach the items of the base "a:b".
  const prefix = `unstorage:${base.replace(/:$/, "").replace(/[%:{}]/g, encodeURIComponent)}:`;
  const lifetimesByCache = new WeakMap<AnyCache, ExactLifetimes>();

  async function withCache<Value>(
    work: (cache: AnyCache, lifetimes: ExactLifetimes) => Value,
  ): Promise<Awaited<Value>> {
    const cache = await source.get();
    const lifetimes = lifetimesByCache.get(cache) ?? new ExactLifetimes(cache);
    lifetimesByCache.set(cache, lifetimes);
    return await work(cache, lifetimes);
  }

  const inTurn = <Value>(call: (cache: AnyCache) => Value | Promise<Value>): Promise<Value> =>
    withCache((cache, lifetimes) => lifetimes.inTurn(() => call(cache)));

  async function write(key: string, value: Argument, writeOptions: WriteOptions | undefined): Promise<void> {
    const ttlMs = toTtlMs(writeOptions?.ttl ?? ttl);
    await withCache(async (cache, lifetimes) => {
      await lifetimes.lasting(ttlMs, (lifetime) => cache.set(prefix + key, value, lifetime));
      await confirmWrites(cache);
    });
  }

  const batchesUnder = (cache: AnyCache, keyBase = ""): AsyncIterable<string[]> =>
    keyBatches(cache, prefix + keyBase, () => true);

  return {
    name: "ebbdb",
    flags: { ttl: true },
    getInstance: () => source.get(),
    hasItem: (key) => inTurn((cache) => cache.exists(prefix + key)),
    getItem: async (key) => (await inTurn((cache) => cache.get(prefix + key))) ?? null,
    getItemRaw: async (key) => (await inTurn((cache) => cache.getBuffer(prefix + key))) ?? null,
    setItem: write,
    setItemRaw: async (key, value, writeOptions) => write(key, toRaw(value), writeOptions),
    async removeItem(key) {
      await inTurn((cache) => cache.del(prefix + key));
      await withCache(confirmWrites);
    },
    async getMeta(key) {
      const leftMs = await inTurn((cache) => cache.pttl(prefix + key));
      return leftMs === -2 ? null : leftMs === -1 ? {} : { ttl: Math.ceil(leftMs / 1000) };
    },
    async getKeys(keyBase) {
      const keys: string[] = [];
      for await (const batch of await inTurn((cache) => batchesUnder(cache, keyBase))) {
        for (const key of batch) keys.push(key.slice(prefix.length));
      }
      return keys;
    },
    async clear(keyBase) {
      const cache = await inTurn((each) => each);
      for await (const batch of batchesUnder(cache, keyBase)) await cache.del(batch);
      await confirmWrites(cache);
    },
    dispose: () => source.close(),
  };
}
