/** The cache of an adapter that a framework sets up from a config file: opened on first use, unless it is given. */

import { ConfigError } from "../base/errors.js";
import type { AnyCache } from "../cache/any-cache.js";
import { openShared, type SharedOptions } from "../sharing/open-shared.js";
import { checkIsCache } from "./prefixed-keys.js";

/** The options of `openShared()`, or a cache of any kind, which stays yours to close. */
export type CacheOptions = SharedOptions | { cache: AnyCache | Promise<AnyCache> };

export class CacheSource {
  private readonly isOwn: boolean;
  private opening: Promise<AnyCache> | undefined = undefined;

  constructor(
    private readonly options: CacheOptions,
    private readonly adapter: string,
    private readonly defaults: SharedOptions = {},
  ) {
    const names = Object.keys(options).filter((name) => Reflect.get(options, name) !== undefined);
    this.isOwn = !names.includes("cache");
    if (this.isOwn && !names.includes("dir") && !names.includes("configFile")) {
      throw new ConfigError(`${adapter} needs a directory, as in { dir: "/var/cache/app" }, or { cache }.`);
    }
    if (!this.isOwn && names.length > 1) {
      throw new ConfigError(
        `${adapter} was given a cache, so ${names.find((name) => name !== "cache")} would not apply.`,
      );
    }
    const { cache } = options as { cache?: AnyCache | Promise<AnyCache> };
    if (cache instanceof Promise)
      cache.catch(() => {}); // Each use reports it.
    else if (cache !== undefined) checkIsCache(cache, adapter);
  }

  /** An attempt that failed is made again by the next call. */
  get(): Promise<AnyCache> {
    this.opening ??= this.open().catch((error) => {
      this.opening = undefined;
      throw error;
    });
    return this.opening;
  }

  async close(): Promise<void> {
    const { opening } = this;
    this.opening = undefined;
    if (this.isOwn) await (await opening?.catch(() => undefined))?.close();
  }

  private async open(): Promise<AnyCache> {
    const given = Object.entries(this.options).filter(([, value]) => value !== undefined);
    if (this.isOwn) return openShared({ ...this.defaults, ...Object.fromEntries(given) });
    const cache = await (this.options as { cache: AnyCache | Promise<AnyCache> }).cache;
    checkIsCache(cache, this.adapter);
    return cache;
  }
}
