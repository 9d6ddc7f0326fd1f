import { resolve } from "node:path";
import { isAscii, toByteString, toText } from "../base/bytes.js";
import { ConfigError, UsageError } from "../base/errors.js";
import type { AnyCache } from "../cache/any-cache.js";
import { AFTER_EARLIER_CALLS, BaseCache } from "../cache/base-cache.js";
import { loadConfig, type Options } from "../config/config.js";
import type { Recovery } from "../directory/persistence.js";
import { expandHome } from "../disk/files.js";
import { refuseSurplus } from "../store/calls/arguments.js";
import type { Info } from "../store/info/fields.js";
import type { Member } from "./member.js";
import * as lazyMember from "./member.js";
import { Op } from "./protocol.js";
import type { SharedBackend } from "./shared-backend.js";
import * as lazyBackend from "./shared-backend.js";

export { OwnerError } from "./errors.js";

/** The options of `open()`. What any process states applies to the store, but the timeouts, `defaultTtlMs` and `maxCopyMemory` are each caller's own. */
export interface SharedOptions extends Options {
  /** The directory to share. Required, here or in `configFile`. */
  dir?: string;
  /** How long to wait while a plain `open()` or another machine holds the directory. Default: 5000. */
  lockTimeoutMs?: number;
  /** How long the owner may give no sign of life before calls reject. Default: 10000. */
  commandTimeoutMs?: number;
}

const DEFAULT_LOCK_TIMEOUT_MS = 5000;
const DEFAULT_COMMAND_TIMEOUT_MS = 10_000;

/**
 * Opens a cache that any number of processes, worker threads and reloaded modules may open at once. One of them owns
 * the data and serves the others, and when it goes another takes over. Resolves once the data is loaded.
 */
export function openShared(options: SharedOptions): Promise<SharedCache> {
  return openSharedWith(options, {});
}

export interface AdapterChoices {
  /** Settings that hold for the store only while no process states them. */
  readonly defaults?: Options;
}

export async function openSharedWith(options: SharedOptions, { defaults }: AdapterChoices): Promise<SharedCache> {
  const needsDir = 'openShared() needs the directory to share, as in openShared({ dir: "./data" }).';
  if (typeof options !== "object" || options === null) throw new ConfigError(needsDir);
  const { commandTimeoutMs = DEFAULT_COMMAND_TIMEOUT_MS, ...ownerOptions } = options;
  if (typeof commandTimeoutMs !== "number" || !(commandTimeoutMs > 0)) {
    throw new ConfigError("The option commandTimeoutMs must be a number of milliseconds above 0.");
  }
  // The table of settings does not know this option, and could not suggest it.
  const misspelt = Object.keys(ownerOptions).find((name) => /^command.?timeout/i.test(name));
  if (misspelt) throw new ConfigError(`There is no option ${JSON.stringify(misspelt)}. Did you mean commandTimeoutMs?`);
  // A guest checks its options too: any guest may be the next owner.
  const config = await loadConfig(ownerOptions);
  const { settings } = config;
  if (settings.dir === undefined) throw new ConfigError(needsDir);
  if (settings.readOnly) {
    throw new ConfigError(
      "A shared cache cannot be readOnly. Use open({ dir, readOnly: true }), which works beside it.",
    );
  }
  const dir = resolve(settings.dir);
  const { now } = options;
  const clock = now === undefined ? () => Date.now() : () => Math.floor(now());
  const member = new lazyMember.Member({
    dir,
    given: ownerOptions,
    config: config.with({ dir }),
    defaults: defaults && (await loadConfig({ ...defaults, dir })),
    now: clock,
    lockTimeoutMs: options.lockTimeoutMs ?? (settings.lockTimeoutMs || DEFAULT_LOCK_TIMEOUT_MS),
    commandTimeoutMs,
  });
  try {
    await member.call(Op.open, []);
  } catch (error) {
    await member.close();
    throw error;
  }
  return new SharedCache(member, new lazyBackend.SharedBackend(member, config, clock));
}

const inspect: unique symbol = Symbol.for("nodejs.util.inspect.custom");

/** A cache that several processes use at once, from `openShared()`. Every method gives a promise. */
export class SharedCache extends BaseCache<"async"> implements AnyCache {
  readonly #member: Member;
  readonly #backend: SharedBackend;

  /** The commonest call takes a short way. It is put in place here so that its type stays that of BaseCache. */
  static {
    const general = BaseCache.prototype.get as (...args: unknown[]) => unknown;
    function get(this: SharedCache, key: unknown, ...rest: unknown[]): unknown {
      const isPlain = rest.length === 0 && typeof key === "string" && isAscii(key);
      return (isPlain ? this.#backend.getAtOnce(key) : undefined) ?? general.call(this, key, ...rest);
    }
    Object.defineProperty(SharedCache.prototype, "get", { value: get, writable: true, configurable: true });
  }

  constructor(member: Member, backend: SharedBackend) {
    super(backend);
    this.#member = member;
    this.#backend = backend;
  }

  /** Whether this cache holds the data and serves the others now. It may become true at any time. */
  get isOwner(): boolean {
    return this.#member.isOwner;
  }

  /** What the present owner found in the directory when it loaded, and what it did about it. */
  get recovery(): Recovery {
    return this.#member.recovery;
  }

  /** What the owner's INFO says, as an object with Redis's field names in camelCase. */
  async info(...surplus: []): Promise<Info> {
    refuseSurplus("info", 0, surplus);
    this.#member.copies.reportUse(); // So that the counts of hits take in this caller's.
    return JSON.parse(toText((await this.#member.call(Op.info, [])) as string));
  }

  /** Resolves once every earlier write is on stable storage. Needs the AOF. */
  async flush(...surplus: []): Promise<void> {
    refuseSurplus("flush", 0, surplus);
    return this.#backend.runJob("flush");
  }

  /** Has the owner write dump.rdb, while the cache stays in use. */
  async save(...surplus: []): Promise<void> {
    refuseSurplus("save", 0, surplus);
    return this.#backend.runJob("save");
  }

  /** Has the owner compact the AOF, while the cache stays in use. */
  async rewrite(...surplus: []): Promise<void> {
    refuseSurplus("rewrite", 0, surplus);
    return this.#backend.runJob("rewrite");
  }

  /** Has the owner write a consistent copy of the cache to `dir`. A relative path starts at the caller's directory. */
  async backup(dir: string, ...surplus: []): Promise<void> {
    refuseSurplus("backup", 1, surplus);
    if (typeof dir !== "string" || dir === "") throw new UsageError("backup() takes the path of a directory.");
    return this.#backend.runJob("backup", toByteString(resolve(expandHome(dir))));
  }

  /** Waits for the calls that were made, and leaves. An owner hands the data on to the others. Safe to call again. */
  close(): Promise<void> {
    return this[AFTER_EARLIER_CALLS](() => this.#member.close());
  }

  protected [inspect](): string {
    return this.#member.isClosed ? "SharedCache { closed }" : `SharedCache { isOwner: ${this.isOwner} }`;
  }
}
