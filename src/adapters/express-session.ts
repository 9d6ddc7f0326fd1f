/** `ebbdb/express-session`: sessions that outlive the process. */
import session from "express-session";
import type { AnyCache } from "../api/any-cache.js";
import { fromJson } from "../api/json.js";
import { UsageError } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import { checkIsCache, deleteUnder, entriesUnder, keyBatches } from "./prefixed-keys.js";

/** The options of `SessionStore`. */
export interface SessionStoreOptions {
  /** What each session's key starts with. Default "sess:". */
  prefix?: string;
  /** Idle lifetime in milliseconds of a session whose cookie has no expiry. Default 86,400,000, a day. */
  ttlMs?: number;
}

type Callback<Value = void> = (error: unknown, value?: Value) => void;

const DAY_MS = 86_400_000;

/** `session({ store: new SessionStore(cache), ... })`. The cache stays yours to close. */
export class SessionStore extends session.Store {
  private readonly prefix: string;
  private readonly ttlMs: number;

  constructor(
    private readonly cache: AnyCache,
    { prefix = "sess:", ttlMs = DAY_MS, ...others }: SessionStoreOptions = {},
  ) {
    super();
    checkIsCache(cache, "SessionStore");
    const [unknown] = Object.keys(others);
    if (unknown !== undefined)
      throw new UsageError(`There is no option ${JSON.stringify(unknown)}. Use prefix, ttlMs.`);
    if (typeof prefix !== "string" || prefix === "") {
      throw new UsageError("prefix must be a string that is not empty, or clear() would delete every key.");
    }
    if (!Number.isFinite(ttlMs) || ttlMs <= 0) throw new UsageError("ttlMs must be a number of milliseconds above 0.");
    this.prefix = prefix;
    this.ttlMs = ttlMs;
  }

  /** The session, or null. */
  get(id: string, callback: Callback<session.SessionData | null>): void {
    this.answer(callback, async () => (await this.cache.getJson<session.SessionData>(this.prefix + id)) ?? null);
  }

  /** Stores the session until its cookie expires. */
  set(id: string, data: session.SessionData, callback?: Callback): void {
    this.answer(callback, async () => {
      const ttlMs = this.lifetimeMsOf(data);
      await (ttlMs > 0 ? this.cache.setJson(this.prefix + id, data, { ttlMs }) : this.cache.del(this.prefix + id));
    });
  }

  /** Moves the session's deadline to its cookie's. It does not bring back a session that is gone. */
  override touch(id: string, data: session.SessionData, callback?: Callback): void {
    this.answer(callback, async () => {
      await this.cache.pexpire(this.prefix + id, this.lifetimeMsOf(data));
    });
  }

  /** Deletes the session. */
  destroy(id: string, callback?: Callback): void {
    this.answer(callback, async () => {
      await this.cache.del(this.prefix + id);
    });
  }

  /** Every session, by its id. */
  override all(callback: Callback<Record<string, session.SessionData>>): void {
    this.answer(callback, async () => {
      const sessions: [string, unknown][] = [];
      for await (const [id, json] of entriesUnder(this.cache, this.prefix)) {
        sessions.push([id, fromJson(this.prefix + id, json)]);
      }
      return Object.fromEntries(sessions) as Record<string, session.SessionData>;
    });
  }

  /** How many sessions there are. */
  override length(callback: Callback<number>): void {
    this.answer(callback, async () => {
      let count = 0;
      for await (const keys of keyBatches(this.cache, this.prefix)) count += keys.length;
      return count;
    });
  }

  /** Deletes every session, and no other key of the cache. */
  override clear(callback?: Callback): void {
    this.answer(callback, () => deleteUnder(this.cache, this.prefix));
  }

  private lifetimeMsOf({ cookie }: session.SessionData): number {
    return cookie?.expires ? new Date(cookie.expires).getTime() - Date.now() : this.ttlMs;
  }

  /**
   * The embedded cache writes its log in an immediate. Calling back in a later one holds the end of the HTTP response
   * until then, so that a login or logout which the browser has seen survives `kill -9`.
   */
  private answer<Value>(callback: Callback<Value> | undefined, work: () => Promise<Value>): void {
    work().then(
      (value) => realTimers.setImmediate(() => callback?.(null, value)),
      (error) => realTimers.setImmediate(() => callback?.(error)),
    );
  }
}
