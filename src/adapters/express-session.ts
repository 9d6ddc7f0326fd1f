/**
 * `ebbdb/express-session`: sessions that outlive the process.
 *
 * A session is its JSON, and then one space for each character of its store's prefix. Parsers pass over those, and they
 * tell any process whose the key is: "sess:admin:1" may belong to the prefix "sess:" or to "sess:admin:".
 */
import session from "express-session";
import { UsageError } from "../base/errors.js";
import { andThen, runSteps, type Steps, wait } from "../base/maybe-promise.js";
import { realTimers } from "../base/slices.js";
import type { AnyCache } from "../cache/any-cache.js";
import { confirmWrites } from "../cache/for-adapters.js";
import { fromJson, toJson } from "../cache/json.js";
import { CacheSource, type GivenCache } from "./cache-source.js";
import { callExactly, keyBatches, setExactly } from "./plain-keys.js";

/** The options of `SessionStore`. */
export interface SessionStoreOptions {
  /** What each session's key starts with. Default "sess:". */
  prefix?: string;
  /** Idle lifetime in milliseconds of a session whose cookie has no expiry. Default 86,400,000, a day. */
  ttlMs?: number;
}

type SessionData = session.SessionData;
type Callback<Value = void> = (error: unknown, value?: Value) => void;

/** What a session was when a request got its copy. */
interface Origin {
  readonly id: string;
  /** Unknown until express-session has made its Cookie. */
  readonly cookieSettings?: string;
}

const DAY_MS = 86_400_000;

/** A key's deadline that is later than its cookie's by no more than this is the same one, read a moment later. */
const SAME_DEADLINE_MS = 1000;

/** The rest of a longer prefix, and then an id as express-session makes them. */
const INNER_STORES_ID = /:[\w-]{32}$/;

/** All of a cookie but its deadline, which each request moves. */
function settingsOf({ cookie }: SessionData): string {
  const { expires, ...settings } = (cookie as { toJSON?(): session.Cookie })?.toJSON?.() ?? { ...cookie };
  return JSON.stringify([Boolean(expires), settings]);
}

/** A read does not fail for want of it, as under an ACL without PTTL. */
async function ttlMsOf(cache: AnyCache, key: string): Promise<number> {
  try {
    return await cache.pttl(key);
  } catch {
    return 0;
  }
}

/**
 * `session({ store: new SessionStore(cache), ... })`. A write calls back once it is in the log, which holds the end of
 * the HTTP response until then. The cache stays yours to close.
 */
export class SessionStore extends session.Store {
  readonly #source: CacheSource;
  readonly #prefix: string;
  readonly #mark: string;
  readonly #ttlMs: number;
  /**
   * The copies of stored sessions that requests hold. Saving one only ever replaces the stored session, so it cannot
   * undo a logout, whichever process made that. A tombstone could be evicted, or expire too soon.
   */
  readonly #origins = new WeakMap<object, Origin>();

  constructor(cache: GivenCache, { prefix = "sess:", ttlMs = DAY_MS, ...others }: SessionStoreOptions = {}) {
    super();
    const [unknown] = Object.keys(others);
    if (unknown !== undefined)
      throw new UsageError(`There is no option ${JSON.stringify(unknown)}. Use prefix, ttlMs.`);
    if (typeof prefix !== "string" || prefix === "") throw new UsageError("prefix must be a string that is not empty.");
    if (!Number.isFinite(ttlMs) || ttlMs <= 0) throw new UsageError("ttlMs must be a number of milliseconds above 0.");
    this.#source = new CacheSource("SessionStore", { cache: cache ?? null });
    this.#prefix = prefix;
    this.#mark = " ".repeat(prefix.length);
    this.#ttlMs = ttlMs;
  }

  /** The session, or null. */
  get(id: string, callback: Callback<SessionData | null>): void {
    this.#answer(callback, async (cache) => {
      const key = this.#prefix + id;
      const [text, ttlMs] = await Promise.all([cache.get(key), ttlMsOf(cache, key)]);
      if (text === undefined || (text.endsWith(" ") && !this.#hasMark(text))) return null;
      return this.#toCopy(id, fromJson(key, text) as SessionData, ttlMs);
    });
  }

  /** Stores the session until its cookie expires. One that was read from the store and has since ended stays ended. */
  set(id: string, data: SessionData, callback?: Callback): void {
    this.#write(callback, (cache) => {
      const key = this.#prefix + id;
      const ttlMs = this.#lifetimeMsOf(data);
      if (!(ttlMs > 0)) return cache.del(key);
      const words = this.#originOf(id, data) === undefined ? [] : ["XX"];
      const remember = (): void => {
        if (data instanceof session.Session) this.#origins.set(data, { id, cookieSettings: settingsOf(data) });
      };
      return andThen(setExactly(cache, key, toJson(data) + this.#mark, ttlMs, ...words), remember);
    });
  }

  /** Stores the session's cookie and deadline, and leaves its data. It does not bring back a session that is gone. */
  override touch(id: string, data: SessionData, callback?: Callback): void {
    this.#write(callback, (cache) => {
      const key = this.#prefix + id;
      const ttlMs = this.#lifetimeMsOf(data);
      if (!(ttlMs > 0)) return cache.del(key);
      if (this.#originOf(id, data)?.cookieSettings !== settingsOf(data)) {
        return runSteps(this.#replaceCookie(cache, key, data.cookie, ttlMs));
      }
      return callExactly(cache, "PEXPIRE", key, Math.ceil(ttlMs));
    });
  }

  /** Deletes the session. */
  destroy(id: string, callback?: Callback): void {
    this.#write(callback, (cache) => cache.del(this.#prefix + id));
  }

  /** An array of every session, each with its `id`. */
  override all(callback: Callback<(SessionData & { id: string })[]>): void {
    this.#answer(callback, async (cache) => {
      const sessions: (SessionData & { id: string })[] = [];
      for await (const batch of this.#batches(cache)) {
        const ttlsMs = await Promise.all(batch.map(({ key }) => ttlMsOf(cache, key)));
        for (const [i, { key, text }] of batch.entries()) {
          const id = key.slice(this.#prefix.length);
          sessions.push(Object.assign(this.#toCopy(id, JSON.parse(text), ttlsMs[i]), { id }));
        }
      }
      return sessions;
    });
  }

  /** How many sessions there are. */
  override length(callback: Callback<number>): void {
    this.#answer(callback, async (cache) => {
      let count = 0;
      for await (const batch of this.#batches(cache)) count += batch.length;
      return count;
    });
  }

  /** Deletes every session of this store, and no other key of the cache. */
  override clear(callback?: Callback): void {
    this.#write(callback, async (cache) => {
      for await (const batch of this.#batches(cache)) await cache.del(batch.map(({ key }) => key));
    });
  }

  /** express-session calls this to make a request's own copy of what `get` gave. */
  override createSession(...args: Parameters<session.Store["createSession"]>): session.Session & SessionData {
    const origin = this.#origins.get(args[1]);
    const copy = super.createSession(...args);
    if (origin !== undefined) this.#origins.set(copy, { id: origin.id, cookieSettings: settingsOf(copy) });
    return copy;
  }

  /** A spread of what `get` gave is known by its cookie. A new Session is not, though it may have been given an old one. */
  #originOf(id: string, data: SessionData): Origin | undefined {
    const origin =
      this.#origins.get(data) ?? (data instanceof session.Session ? undefined : this.#origins.get(data.cookie));
    return origin?.id === id ? origin : undefined;
  }

  #toCopy(id: string, data: SessionData, ttlMs: number): SessionData {
    if (Object(data) !== data) return data;
    const { cookie } = data;
    // `touch` moves the key's deadline alone. Saved again with its old date, a session in use would be deleted as expired.
    if (cookie?.expires && ttlMs > 0 && ttlMs > this.#lifetimeMsOf(data) + SAME_DEADLINE_MS) {
      Object.assign(cookie, { expires: new Date(Date.now() + ttlMs).toISOString() });
    }
    const origin = { id };
    for (const copy of [data, cookie]) if (Object(copy) === copy) this.#origins.set(copy, origin);
    return data;
  }

  /** Redis cannot compare and set. But SET gives what it overwrote, and if that was another request's save, it is put back. */
  *#replaceCookie(cache: AnyCache, key: string, cookie: session.Cookie, ttlMs: number): Steps<void> {
    let expected = yield* wait(cache.get(key));
    for (let latest = expected; latest !== undefined; ) {
      const text = toJson({ ...(fromJson(key, latest) as object), cookie }) + this.#mark;
      const overwritten = yield* wait(setExactly(cache, key, text, ttlMs, "XX", "GET"));
      latest = typeof overwritten === "string" && overwritten !== expected ? overwritten : undefined;
      expected = text;
    }
  }

  async *#batches(cache: AnyCache): AsyncGenerator<{ key: string; text: string }[], void> {
    for await (const keys of keyBatches(cache, this.#prefix)) {
      const texts = await cache.mget(keys);
      const batch = keys
        .map((key, i) => ({ key, text: texts[i] ?? "" }))
        .filter(({ key, text }) => this.#isOwn(key, text));
      if (batch.length > 0) yield batch;
    }
  }

  #hasMark(text: string): boolean {
    return text.length - text.trimEnd().length === this.#mark.length;
  }

  /** The first releases wrote no mark, so their sessions are known by their shape. */
  #isOwn(key: string, text: string): boolean {
    if (text.endsWith(" ")) return text.startsWith("{") && this.#hasMark(text);
    if (INNER_STORES_ID.test(key.slice(this.#prefix.length))) return false;
    try {
      return typeof JSON.parse(text).cookie === "object";
    } catch {
      return false;
    }
  }

  #lifetimeMsOf({ cookie }: SessionData): number {
    return cookie?.expires ? new Date(cookie.expires).getTime() - Date.now() : this.#ttlMs;
  }

  #write(callback: Callback | undefined, write: (cache: AnyCache) => unknown): void {
    this.#answer(callback, async (cache) => {
      await write(cache);
      await confirmWrites(cache);
    });
  }

  /** From an immediate, so that what the callback throws is an uncaught exception, as with any store. */
  #answer<Value>(callback: Callback<Value> | undefined, work: (cache: AnyCache) => Promise<Value>): void {
    this.#source.use(work).then(
      (value) => callback && realTimers.setImmediate(() => callback(null, value)),
      (error) => realTimers.setImmediate(() => (callback ?? this.#source.report)(error)),
    );
  }
}
