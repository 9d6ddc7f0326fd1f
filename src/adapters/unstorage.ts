/**
 * `ebbdb/unstorage`: a driver for unstorage, and through it for Nitro and Nuxt.
 *
 *   unstorage:BASE:KEY         an item
 *   ebb:nitro:BUILD:BASE:KEY   a response or result that Nitro has cached. Nitro would serve an older build's, and never
 *                              removes one, so each build has its own, under a key that the default policy evicts
 */
import { createHash, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { isAnyArrayBuffer } from "node:util/types";
import { ConfigError, UsageError } from "../base/errors.js";
import type { AnyCache } from "../cache/any-cache.js";
import { confirmWrites } from "../cache/for-adapters.js";
import { type Argument, kindOf } from "../store/calls/arguments.js";
import { type CacheOptions, CacheSource } from "./cache-source.js";
import { keyBatches, setExactly } from "./plain-keys.js";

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

const CACHED_BY_NITRO = /^(cache:)?(nitro:(handlers|routes|functions)|nuxt:payload):/;

/** Undefined outside Nitro. Where no finished build describes itself, as under `nitro dev`, each start counts as one. */
function nitroBuild(): string | undefined {
  const mainUrl: string | undefined =
    Reflect.get(globalThis, "__nitro_main__") ?? Reflect.get(globalThis, "_importMeta_")?.url;
  if (mainUrl === undefined) return undefined;
  try {
    const { date, preset } = JSON.parse(readFileSync(new URL("../nitro.json", mainUrl), "utf8"));
    if (!preset.startsWith("nitro-")) return createHash("sha256").update(date).digest("base64url").slice(0, 12);
  } catch {}
  return randomUUID();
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
  const source = new CacheSource("The unstorage driver", cacheOptions);
  // Encoded, so that the base "a" does not reach the items of the base "a:b".
  const encodedBase = base.replace(/:$/, "").replace(/[%:{}]/g, encodeURIComponent);
  let knownPrefixes: string[] | undefined;
  /** That of items, and under Nitro that of its build. At first use, since Nitro mounts before it says where it is. */
  const prefixes = (): string[] => {
    const build = knownPrefixes ? undefined : nitroBuild();
    knownPrefixes ??= [`unstorage:${encodedBase}:`, ...(build ? [`ebb:nitro:${build}:${encodedBase}:`] : [])];
    return knownPrefixes;
  };
  const placeOf = (key: string): string => prefixes().at(CACHED_BY_NITRO.test(key) ? -1 : 0) + key;

  const write = (work: (cache: AnyCache) => unknown): Promise<void> =>
    source.use(async (cache) => {
      await work(cache);
      await confirmWrites(cache);
    });

  const setItem = (key: string, value: Argument, writeOptions: WriteOptions | undefined): Promise<void> =>
    write((cache) => setExactly(cache, placeOf(key), value, toTtlMs(writeOptions?.ttl ?? ttl)));

  return {
    name: "ebbdb",
    flags: { ttl: true },
    getInstance: () => source.use((cache) => cache),
    hasItem: (key) => source.use((cache) => cache.exists(placeOf(key))),
    getItem: async (key) => (await source.use((cache) => cache.get(placeOf(key)))) ?? null,
    getItemRaw: async (key) => (await source.use((cache) => cache.getBuffer(placeOf(key)))) ?? null,
    setItem,
    setItemRaw: async (key, value, writeOptions) => setItem(key, toRaw(value), writeOptions),
    removeItem: (key) => write((cache) => cache.del(placeOf(key))),
    async getMeta(key) {
      const leftMs = await source.use((cache) => cache.pttl(placeOf(key)));
      return leftMs === -2 ? null : leftMs === -1 ? {} : { ttl: Math.ceil(leftMs / 1000) };
    },
    getKeys: (keyBase = "") =>
      source.use(async (cache) => {
        const keys: string[] = [];
        for (const prefix of prefixes()) {
          const isOwn = (place: string): boolean => placeOf(place.slice(prefix.length)) === place;
          for await (const batch of keyBatches(cache, prefix + keyBase, isOwn)) {
            for (const place of batch) keys.push(place.slice(prefix.length));
          }
        }
        return keys;
      }),
    clear: (keyBase = "") =>
      write(async (cache) => {
        for (const prefix of prefixes()) {
          for await (const batch of keyBatches(cache, prefix + keyBase)) await cache.del(batch);
        }
      }),
    dispose: () => source.close(),
  };
}
