/** `ebbdb/express-session`: sessions that outlive the process. */
import session from "express-session";
import { UsageError } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import type { AnyCache } from "../cache/any-cache.js";
import { confirmWrites } from "../cache/for-adapters.js";
import { toJson } from "../cache/json.js";
import { ExactLifetimes } from "./exact-lifetimes.js";
import { checkIsCache, keyBatches, prefixesWithin, reservePrefix } from "./prefixed-keys.js";
import { type SessionList, toSessionList } from "./session-list.js";

/** The options of `SessionStore`. */
export interface SessionStoreOptions {
  /** What each session's key starts with. Default "sess:". */
  prefix?: string;
  /** Idle lifetime in milliseconds of a session whose cookie has no expiry. Default 86,400,000, a day. */
  ttlMs?: number;
}

type Callback<Value = void> = (error: unknown, value?: Value) => void;

const DAY_MS = 86_400_000;

/** A key's deadline that is later than its cookie's by no more than this is the same one, read a moment later. */
const SAME_DEADLINE_MS = 1000;

/**
 * `session({ store: new SessionStore(cache), ... })`. A write calls back once it is in the log, which holds the end of
 * the HTTP response until then. The cache stays yours to close.
 */
export class SessionStore extends session.Store {
  readonly #cache: AnyCache;
  readonly #lifetimes: ExactLifetimes;
  readonly #prefix: string;
  readonly #ttlMs: number;
  /**
   * The copies of stored sessions that requests hold, each with its id. Saving one only ever replaces the stored
   * session, so it cannot undo a logout, whichever process made that. A tombstone could be evicted, or expire too soon.
   */
  readonly #copies = new WeakMap<object, string>();

  constructor(cache: AnyCache, { prefix = "sess:", ttlMs = DAY_MS, ...others }: SessionStoreOptions = {}) {
    super();
    checkIsCache(cache, "SessionStore");
    const [unknown] = Object.keys(others);
    if (unknown !== undefined)
      throw new UsageError(`There is no option ${JSON.stringify(unknown)}. Use prefix, ttlMs.`);
    if (typeof prefix !== "string" || prefix === "") {
      throw new UsageError("prefix must be a string that is not empty, or clear() would delete every key.");
    }
    if (!Number.isFinite(ttlMs) || ttlMs <= 0) throw new UsageError("ttlMs must be a number of milliseconds above 0.");
    this.#cache = cache;
    this.#lifetimes = new ExactLifetimes(cache);
    this.#prefix = prefix;
    this.#ttlMs = ttlMs;
    reservePrefix(cache, prefix);
  }

  /** The session, or null. */
  get(id: string, callback: Callback<session.SessionData | null>): void {
    answer(callback, this.#read(id));
  }

  /** Stores the session until its cookie expires. One that was read from the store and has since ended stays ended. */
  set(id: string, data: session.SessionData, callback?: Callback): void {
    this.#confirm(callback, async () => {
      const key = this.#prefix + id;
      const ttlMs = this.#lifetimeMsOf(data);
      if (!(ttlMs > 0)) return this.#delete(id);
      const json = toJson(data);
      const xx = this.#isCopyOf(id, data);
      await this.#lifetimes.lasting(ttlMs, (lifetime) => this.#cache.set(key, json, { ...lifetime, xx }));
      if (data instanceof session.Session) this.#copies.set(data, id);
    });
  }

  /** Moves the session's deadline to its cookie's. It does not bring back a session that is gone. */
  override touch(id: string, data: session.SessionData, callback?: Callback): void {
    const key = this.#prefix + id;
    this.#confirm(callback, async () =>
      this.#lifetimes.lasting(this.#lifetimeMsOf(data), (lifetime) =>
        "ttlMs" in lifetime
          ? this.#cache.pexpire(key, lifetime.ttlMs)
          : this.#cache.pexpireat(key, lifetime.expiresAtMs),
      ),
    );
  }

  /** Deletes the session. */
  destroy(id: string, callback?: Callback): void {
    this.#confirm(callback, () => this.#delete(id));
  }

  /** An array of every session, each with its `id`. It also has each session under its id. */
  override all(callback: Callback<SessionList>): void {
    answer(callback, this.#readAll().then(toSessionList));
  }

  /** How many sessions there are. */
  override length(callback: Callback<number>): void {
    const count = async (): Promise<number> => {
      let total = 0;
      for await (const keys of this.#keyBatches()) total += keys.length;
      return total;
    };
    answer(callback, count());
  }

  /** Deletes every session, and no other key of the cache. */
  override clear(callback?: Callback): void {
    this.#confirm(callback, async () => {
      for await (const keys of this.#keyBatches()) await this.#cache.del(...keys);
    });
  }

  /** express-session calls this to make a request's own copy of what `get` gave. */
  override createSession(...args: Parameters<session.Store["createSession"]>): session.Session & session.SessionData {
    const id = this.#copies.get(args[1]);
    const copy = super.createSession(...args);
    if (id !== undefined) this.#copies.set(copy, id);
    return copy;
  }

  /** A spread of what `get` gave is known by its cookie. A new Session is not, though it may have been given an old one. */
  #isCopyOf(id: string, data: session.SessionData): boolean {
    if (this.#copies.get(data) === id) return true;
    return !(data instanceof session.Session) && this.#copies.get(data.cookie) === id;
  }

  async #read(id: string): Promise<session.SessionData | null> {
    const key = this.#prefix + id;
    const [data, ttlMs] = await this.#lifetimes.inTurn(() =>
      Promise.all([this.#cache.getJson<session.SessionData>(key), this.#ttlMsOf(key)]),
    );
    if (data === undefined || data === null || typeof data !== "object") return data ?? null;
    const { cookie } = data;
    // `touch` moves the key's deadline alone. Saved again with its old date, a session in use would be deleted as expired.
    if (cookie?.expires && ttlMs > 0 && ttlMs > this.#lifetimeMsOf(data) + SAME_DEADLINE_MS) {
      Object.assign(cookie, { expires: new Date(Date.now() + ttlMs).toISOString() });
    }
    for (const copy of [data, cookie]) if (Object(copy) === copy) this.#copies.set(copy, id);
    return data;
  }

  /** A read does not fail for want of it, as under an ACL without PTTL. */
  async #ttlMsOf(key: string): Promise<number> {
    try {
      return await this.#cache.pttl(key);
    } catch {
      return 0;
    }
  }

  async #readAll(): Promise<Map<string, session.SessionData>> {
    const sessions = new Map<string, session.SessionData>();
    for await (const keys of this.#keyBatches()) {
      const ids = keys.map((key) => key.slice(this.#prefix.length));
      for (const [i, data] of (await Promise.all(ids.map((id) => this.#read(id)))).entries()) {
        if (data !== null) sessions.set(ids[i], data);
      }
    }
    return sessions;
  }

  async #delete(id: string): Promise<void> {
    await this.#lifetimes.inTurn(() => this.#cache.del(this.#prefix + id));
  }

  /** Another store's prefix may lie within ours. Its keys are left out, unless one of our ids could begin like that. */
  async *#keyBatches(): AsyncGenerator<string[], void> {
    const prefix = this.#prefix;
    const inner = prefixesWithin(this.#cache, prefix).filter((other) => /[^\w-]/.test(other.slice(prefix.length)));
    await this.#lifetimes.inTurn(() => {});
    yield* keyBatches(this.#cache, prefix, (key) => !inner.some((other) => key.startsWith(other)));
  }

  #lifetimeMsOf({ cookie }: session.SessionData): number {
    return cookie?.expires ? new Date(cookie.expires).getTime() - Date.now() : this.#ttlMs;
  }

  #confirm(callback: Callback | undefined, write: () => Promise<unknown>): void {
    answer(
      callback,
      write().then(() => confirmWrites(this.#cache)),
    );
  }
}

/** From an immediate, so that what the callback throws is an uncaught exception, as with any store. */
function answer<Value>(callback: Callback<Value> | undefined, result: Promise<Value>): void {
  result.then(
    (value) => realTimers.setImmediate(() => callback?.(null, value)),
    (error) => realTimers.setImmediate(() => callback?.(error)),
  );
}
