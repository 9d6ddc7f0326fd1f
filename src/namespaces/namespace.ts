import { type ByteString, toName } from "../base/bytes.js";
import { CommandError, codeOf, UsageError } from "../base/errors.js";
import { andThen, type MaybePromise, type Mode, type Result, resultOf } from "../base/maybe-promise.js";
import { monotonicMs, nextTurn } from "../base/slices.js";
import { checkFunction, kindOf, refuseSurplus } from "../store/calls/arguments.js";
import type { Backend } from "../store/calls/backend.js";
import { type Looked, lookOrClaim } from "./engine-entries.js";
import { isFresh } from "./entries.js";
import { EntryLoad, logMsFor, type Outcome, type Parts } from "./entry-load.js";
import { type Asked, holdMsFor } from "./loads/shared-loads.js";
import {
  checkEntryOptions,
  checkFetchOptions,
  checkNamespace,
  type EntryKey,
  type EntryOptions,
  type FetchOptions,
  type Loader,
  type NamespaceOptions,
} from "./options.js";
import { type Answer, Reader } from "./reader.js";
import { type NamespaceStats, Reporter } from "./reporter.js";
import type { SharedState } from "./shared-state.js";
import { badEntry, type Codec, decodeValue, encodeValue } from "./stored-form.js";
import type { Stored } from "./values.js";

const NO_OPTIONS = {};
const NO_TAGS: readonly string[] = [];

type Keys<M extends Mode> = { sync: Generator<string, void>; async: AsyncGenerator<string, void> }[M];

/** A namespace with no type of its own takes it from each loader. */
type Fetched<Value, Read, Loaded> = unknown extends Value ? Stored<Loaded> : Read | Extract<Loaded, undefined>;

interface MakesNamespace<Cache, M extends Mode> {
  /** Typed values under one name, which come back as the codec decodes them. */
  <Value>(
    this: Cache,
    name: string,
    options: NamespaceOptions<Value> & { codec: Codec<Value> },
  ): Namespace<Value, M, Value>;
  /** Typed values under one name, with a loader, stale answers and tags. `Value` is taken on trust. */
  <Value = unknown, Read = Stored<Value>>(
    this: Cache,
    name: string,
    options?: NamespaceOptions<Value>,
  ): Namespace<Value, M, Read>;
}

/** One type for every kind of cache, since TypeScript cannot call generic overloads on a union whose members differ. */
export type NamespaceMethod = MakesNamespace<{ dbsize(): number }, "sync"> &
  MakesNamespace<{ dbsize(): Promise<number> }, "async"> &
  MakesNamespace<unknown, Mode>;

/** The errors that a caller has been given, or `onError`. */
const toldErrors = new WeakSet<object>();

/** Gives whether it is news. */
function markTold(error: unknown): boolean {
  if (typeof error !== "object" || error === null) return true;
  return !toldErrors.has(error) && Boolean(toldErrors.add(error));
}

/**
 * Typed values under one name, from `cache.namespace()`. On an embedded cache all but `fetch` are synchronous.
 * `Read` is the type that a `Value` comes back as.
 */
export class Namespace<Value = unknown, M extends Mode = Mode, Read = Stored<Value>> {
  readonly name: string;
  readonly #mode: M;
  readonly #state: SharedState;
  readonly #options: NamespaceOptions<unknown>;
  readonly #reporter: Reporter;
  readonly #reader: Reader<unknown>;
  readonly #parts: Parts<unknown>;

  constructor(state: SharedState, name: string, options: NamespaceOptions<Value>) {
    checkNamespace(name, options);
    this.name = name;
    this.#mode = state.backend.mode as M;
    this.#state = state;
    this.#options = { ...options } as NamespaceOptions<unknown>;
    this.#reporter = new Reporter(state, name, options.onError);
    this.#reader = new Reader(state, this.#reporter, name, this.#options);
    this.#parts = { state, reader: this.#reader, reporter: this.#reporter };
  }

  /** What this object has counted since it was made. The diagnostics channel "ebbdb:namespace" has each step. */
  get stats(): NamespaceStats {
    return this.#reporter.stats;
  }

  /** The value while it is fresh, and otherwise undefined. */
  get(key: EntryKey, ...surplus: []): Result<M, Read | undefined> {
    const copied = surplus.length > 0 ? undefined : this.#reader.copiedValue(key);
    if (copied !== undefined) {
      this.#reporter.hit(key);
      return (this.#mode === "sync" ? copied : Promise.resolve(this.#delivered(copied))) as Result<M, Read>;
    }
    return this.#call("get", 1, surplus, () =>
      andThen(
        this.#reader.read(key, this.#reader.storeKeyOf(key), false),
        (answer) => this.#count(key, answer) as Read,
      ),
    );
  }

  /** What `get` gives for each key, in one round trip. */
  getMany(keys: Iterable<EntryKey>, ...surplus: []): Result<M, (Read | undefined)[]> {
    const reader = this.#reader;
    return this.#call("getMany", 1, surplus, () => {
      if (typeof keys !== "object" || keys === null || !(Symbol.iterator in keys) || ArrayBuffer.isView(keys)) {
        throw new UsageError(`getMany() takes a list of keys, and got ${kindOf(keys)}.`);
      }
      const all = [...keys];
      const storeKeys = all.map((key) => reader.storeKeyOf(key));
      const values = all.map((key) => reader.copiedValue(key));
      const places = [...values.keys()].filter((at) => values[at] === undefined);
      for (const [at, key] of all.entries()) if (values[at] !== undefined) this.#reporter.hit(key);
      const pick = <Each>(list: readonly Each[]): Each[] => places.map((at) => list[at]);
      return andThen(
        places.length === 0 ? this.#delivered([]) : reader.readMany(pick(all), pick(storeKeys), false),
        (answers) => {
          for (const [i, at] of places.entries()) values[at] = this.#count(all[at], answers[i]);
          return values as (Read | undefined)[];
        },
      );
    });
  }

  /** Whether there is a fresh entry. It decodes nothing, and is no hit or miss in `stats`. */
  has(key: EntryKey, ...surplus: []): Result<M, boolean> {
    const { entries, order } = this.#state;
    return this.#call("has", 1, surplus, () => {
      const keys = [this.#reader.storeKeyOf(key)];
      if (this.#reader.trustedCopyOf(key) !== undefined) return this.#delivered(true);
      return andThen(
        order.onKeys(keys, () => entries.read(keys, this.#reader.expectsStale)),
        ([found]) => isFresh(found),
      );
    });
  }

  /** The keys of the fresh entries that begin with `start`, as strings and in no order. Writes may go on meanwhile. */
  keys(start: EntryKey = "", ...surplus: []): Keys<M> {
    refuseSurplus("keys", 1, surplus);
    const { entries, order } = this.#state;
    const from = this.#reader.storeKeyOf(start);
    const nameOf = (storeKey: ByteString): string => toName(storeKey.slice(this.#reader.prefix.length));
    function* now(): Generator<string, void> {
      for (const page of entries.keysFrom(from) as Iterable<ByteString[]>) for (const key of page) yield nameOf(key);
    }
    async function* later(): AsyncGenerator<string, void> {
      await order.onAllKeys(() => {});
      for await (const page of entries.keysFrom(from)) yield* page.map(nameOf);
    }
    return (this.#mode === "sync" ? now() : later()) as Keys<M>;
  }

  /** Stores a value, in place of any other with its times and tags. */
  set(key: EntryKey, value: Value, options: EntryOptions = NO_OPTIONS, ...surplus: []): Result<M, void> {
    return this.#call("set", 3, surplus, () => {
      if (options !== NO_OPTIONS) checkEntryOptions(options);
      const { ttlMs = this.#defaultTtlMs, staleMs = this.#options.staleMs ?? 0, tags } = options;
      const entry = { encoded: encodeValue(value, this.#reader.codec), ttlMs, staleMs, tags: tags?.slice() ?? NO_TAGS };
      return andThen(
        this.#write(key, (storeKey) => this.#state.entries.write(storeKey, entry)),
        () => {},
      );
    });
  }

  /** Removes an entry, and keeps a load that is under way from storing it. Gives whether its key was there. */
  delete(key: EntryKey, ...surplus: []): Result<M, boolean> {
    return this.#call("delete", 1, surplus, () => this.#write(key, (storeKey) => this.#state.entries.remove(storeKey)));
  }

  /** Removes every entry of this namespace, and keeps its loads from storing theirs. */
  clear(...surplus: []): Result<M, void> {
    const { order, entries } = this.#state;
    return this.#call("clear", 0, surplus, () =>
      andThen(
        order.onAllKeys(() => entries.clear(this.#reader.prefix)),
        () => {},
      ),
    );
  }

  /**
   * The entry, or else what `loader` gives, which is then stored. Concurrent misses share one load. A stale entry is
   * given at once, and refreshed in the background. Nothing is stored if the loader fails or gives undefined.
   */
  fetch<Loaded extends Value | Read | undefined = Value>(
    key: EntryKey,
    loader: Loader<Loaded, Read>,
    options?: FetchOptions<Exclude<Loaded, undefined>>,
    ...surplus: []
  ): Promise<Fetched<Value, Read, Loaded>>;
  async fetch(
    key: EntryKey,
    loader: Loader<unknown, never>,
    options: FetchOptions<never> = NO_OPTIONS,
    ...surplus: []
  ) {
    checkFunction(loader, "the loader");
    if (surplus.length > 0) refuseSurplus("fetch", 3, surplus);
    if (options !== NO_OPTIONS) checkFetchOptions(options);
    const { signal } = options;
    signal?.throwIfAborted();
    const copied = options.force ? undefined : this.#reader.copiedValue(key);
    if (copied !== undefined) {
      this.#reporter.hit(key);
      return this.#mode === "sync" ? copied : this.#delivered(copied);
    }
    const value = this.#fetchStored(key, loader as Loader<unknown, unknown>, options as FetchOptions<unknown>);
    if (!(value instanceof Promise)) return value;
    this.#state.underWay.add(value, options.timeoutMs ?? this.#options.timeoutMs);
    return signal === undefined ? value : this.#untilAborted(value, signal, key);
  }

  get #defaultTtlMs(): number {
    return this.#options.ttlMs ?? this.#state.backend.defaultTtlMs ?? Number.POSITIVE_INFINITY;
  }

  #call<Done>(method: string, maxArgs: number, surplus: [], work: () => MaybePromise<Done>): Result<M, Done> {
    if (surplus.length === 0) return resultOf(this.#mode, work);
    return resultOf(this.#mode, () => {
      refuseSurplus(method, maxArgs, surplus);
      return work();
    });
  }

  #delivered<Copied>(copied: Copied): MaybePromise<Copied> {
    const { backend } = this.#state;
    return backend.deliver === undefined || backend.localDatabase ? copied : backend.deliver(copied);
  }

  #write<Done>(key: EntryKey, work: (storeKey: ByteString) => MaybePromise<Done>): MaybePromise<Done> {
    const storeKey = this.#reader.storeKeyOf(key);
    this.#state.refreshes.forget(storeKey);
    return this.#state.order.onKey(storeKey, "write", () => work(storeKey));
  }

  #count(key: EntryKey, answer: Answer<unknown> | undefined): unknown {
    if (answer === undefined) this.#reporter.miss(key);
    else if (answer.isFresh) this.#reporter.hit(key);
    else this.#reporter.staleHit(key);
    return answer?.value;
  }

  #fetchStored(key: EntryKey, loader: Loader<unknown, unknown>, given: FetchOptions<unknown>): MaybePromise<unknown> {
    const state = this.#state;
    const { backend, loads } = state;
    const storeKey = this.#reader.storeKeyOf(key);
    backend.checkOpen();
    const defaults = this.#options;
    const { ttlMs = this.#defaultTtlMs, staleMs = defaults.staleMs ?? 0, timeoutMs = defaults.timeoutMs } = given;
    // The tags are read when the load ends, and by then the caller may have used their array for others.
    const tags = typeof given.tags === "function" ? given.tags : (given.tags?.slice() ?? NO_TAGS);
    const force = given.force ?? false;
    const newLoad = (looked?: Looked): EntryLoad<unknown> =>
      new EntryLoad(this.#parts, key, storeKey, loader, { ttlMs, staleMs, tags, timeoutMs, force }, looked);
    const loadWithoutStore = (failure: unknown): Promise<Outcome> => {
      if (codeOf(failure) !== "CLOSED") this.#reporter.unseenError(key, failure);
      return state.loadsWithoutStore.share(newLoad().withoutStore());
    };
    const respond = (found: Answer<unknown> | undefined, looked?: Looked, asked?: Asked): MaybePromise<unknown> => {
      // Inside the key's own refresh, the stale value would be stored again as if it were new.
      const answer = found?.isFresh === false && loads.isInsideLoader(storeKey) ? undefined : found;
      this.#count(key, answer);
      if (answer === undefined)
        return this.#valueOf(key, loads.share(newLoad(looked), loadWithoutStore, asked), given.signal);
      if (!answer.isFresh) this.#refresh(key, newLoad());
      return answer.value;
    };
    const fail = (failure: unknown): Promise<unknown> => {
      this.#count(key, undefined);
      return this.#valueOf(key, loadWithoutStore(failure), given.signal);
    };
    if (force) {
      const overtaken = state.order.onKey(storeKey, "write", () => overtakeLoads(backend, storeKey));
      return overtaken instanceof Promise ? overtaken.then(() => respond(undefined), fail) : respond(undefined);
    }
    if (backend.lookOrClaim === undefined || backend.localDatabase !== undefined) {
      const answer = this.#reader.read(key, storeKey, true);
      return answer instanceof Promise ? answer.then(respond, fail) : respond(answer);
    }
    const startMs = monotonicMs();
    const looking = state.reading(
      () => lookOrClaim(backend, storeKey, holdMsFor(timeoutMs), logMsFor(tags, timeoutMs)),
      (looked, reading) => ({ looked, answer: this.#reader.answer(key, storeKey, looked.found, true, reading) }),
    );
    return Promise.resolve(looking).then(({ looked, answer }) => {
      const isAsked = looked.claim !== undefined || looked.found === undefined;
      return respond(answer, looked, isAsked ? { claim: looked.claim, waitedMs: monotonicMs() - startMs } : undefined);
    }, fail);
  }

  async #valueOf(key: EntryKey, loading: Promise<Outcome>, signal: AbortSignal | undefined): Promise<unknown> {
    const { encoded, value } = await loading.catch((error) => {
      if (!signal?.aborted) markTold(error);
      throw error;
    });
    try {
      return encoded === undefined ? value : decodeValue(encoded, this.#reader.codec);
    } catch (cause) {
      if (value === undefined) throw badEntry(cause);
      this.#reporter.unseenError(key, badEntry(cause));
      return value;
    }
  }

  #refresh(key: EntryKey, load: EntryLoad<unknown>): void {
    const { refreshes, loads, underWay } = this.#state;
    refreshes.startIfDue(load.key, holdMsFor(load.timeoutMs), () =>
      underWay.add(loads.share(load), load.timeoutMs).then(
        (outcome) => !outcome.wasRefused,
        (error) => {
          this.#reporter.unseenError(key, error);
          return false;
        },
      ),
    );
  }

  #untilAborted<Done>(work: Promise<Done>, signal: AbortSignal, key: EntryKey): Promise<Done> {
    return new Promise((resolve, reject) => {
      const leave = (): void => reject(signal.reason);
      if (signal.aborted) leave();
      signal.addEventListener("abort", leave, { once: true });
      const fail = async (error: unknown): Promise<void> => {
        if (!signal.aborted) return reject(error);
        await nextTurn(); // Another caller may be about to get it.
        if (markTold(error)) this.#reporter.unseenError(key, error);
      };
      work.then(resolve, fail).finally(() => signal.removeEventListener("abort", leave));
    });
  }
}

/** A write that changes nothing, since no deadline is later than one in 1970. It ends the claims on the key. */
function overtakeLoads(backend: Backend, key: ByteString): MaybePromise<unknown> {
  const unlessRefused = (error: unknown): void => {
    if (!(error instanceof CommandError) && backend.mode === "async") throw error;
  };
  try {
    const reply = backend.send(["PEXPIREAT", key, "1", "GT"]);
    return reply instanceof Promise ? reply.catch(unlessRefused) : reply;
  } catch (error) {
    return unlessRefused(error);
  }
}
