import type { ByteString } from "../base/bytes.js";
import { andThen, type MaybePromise, type Mode, type Result, resultOf, runSteps } from "../base/maybe-promise.js";
import { nextTurn } from "../base/slices.js";
import { checkFunction } from "../store/calls/arguments.js";
import { decodeOutcome, EntryLoad, type Loader, type Outcome } from "./entry-load.js";
import { clearingKeyOf, entryPrefixOf } from "./layout.js";
import { DEFAULT_HOLD_MS } from "./loads/shared-loads.js";
import {
  checkEntryOptions,
  checkFetchOptions,
  checkNamespace,
  type EntryKey,
  type EntryOptions,
  type FetchOptions,
  type NamespaceOptions,
} from "./options.js";
import { type Answer, Reader } from "./reader.js";
import { type NamespaceStats, Reporter } from "./reporter.js";
import type { SharedState } from "./shared-state.js";
import { encodeValue } from "./stored-form.js";

const NO_OPTIONS = {};

/** The errors that a caller has been given, or `onError`. */
const toldErrors = new WeakSet<object>();

/** Gives whether it is news. */
function markTold(error: unknown): boolean {
  if (typeof error !== "object" || error === null) return true;
  return !toldErrors.has(error) && Boolean(toldErrors.add(error));
}

/** Typed values under one name, from `cache.namespace()`. On an embedded cache all but `fetch` are synchronous. */
export class Namespace<Value = unknown, M extends Mode = Mode> {
  readonly name: string;
  readonly #mode: M;
  readonly #state: SharedState;
  readonly #options: NamespaceOptions<Value>;
  readonly #reporter: Reporter;
  readonly #reader: Reader<Value>;

  constructor(state: SharedState, name: string, options: NamespaceOptions<Value>) {
    checkNamespace(name, options);
    this.name = name;
    this.#mode = state.backend.mode as M;
    this.#state = state;
    this.#options = { ...options };
    this.#reporter = new Reporter(name, options.onError);
    this.#reader = new Reader(state, this.#reporter, name, options);
  }

  /** What this object has counted since it was made. The diagnostics channel "ebbdb:namespace" has each step. */
  get stats(): NamespaceStats {
    return this.#reporter.stats;
  }

  /** The value while it is fresh, and otherwise undefined. */
  get(key: EntryKey): Result<M, Value | undefined> {
    const hot = this.#reader.hotValue(key);
    if (hot === undefined) return this.#getStored(key);
    this.#reporter.hit(key);
    return (this.#mode === "sync" ? hot : Promise.resolve(hot)) as Result<M, Value>;
  }

  /** Stores a value, in place of any other with its times and tags. */
  set(key: EntryKey, value: Value, options: EntryOptions = NO_OPTIONS): Result<M, void> {
    return resultOf(this.#mode, () => {
      checkEntryOptions(options);
      const { ttlMs = this.#defaultTtlMs, staleMs = this.#options.staleMs ?? 0, tags = [] } = options;
      const entry = { encoded: encodeValue(value, this.#reader.codec), ttlMs, staleMs, tags: [...tags] };
      const written = this.#write(key, (storeKey) => runSteps(this.#state.entries.write(storeKey, entry)));
      return andThen(written, () => {});
    });
  }

  /** Removes an entry, and keeps a load that is under way from storing it. Gives whether its key was there. */
  delete(key: EntryKey): Result<M, boolean> {
    return resultOf(this.#mode, () => this.#write(key, (storeKey) => runSteps(this.#state.entries.remove(storeKey))));
  }

  /** Removes every entry of this namespace, and keeps its loads from storing theirs. It scans the whole database. */
  clear(): Result<M, void> {
    const { backend, order, entries } = this.#state;
    const cancelLoads = (): unknown => backend.send(["DEL", clearingKeyOf(this.name)]);
    return resultOf(this.#mode, () =>
      order.onAllKeys(() => andThen(cancelLoads(), () => entries.removeAll(entryPrefixOf(this.name)))),
    );
  }

  /**
   * The entry, or else what `loader` gives, which is then stored. Concurrent misses share one load. A stale entry is
   * given at once, and refreshed in the background. Nothing is stored if the loader fails or gives undefined.
   */
  async fetch<Loaded extends Value | undefined = Value>(
    key: EntryKey,
    loader: Loader<Loaded>,
    options: FetchOptions<Value> = NO_OPTIONS,
  ): Promise<Value | Extract<Loaded, undefined>> {
    checkFunction(loader, "the loader");
    if (options !== NO_OPTIONS) checkFetchOptions(options);
    const { signal } = options;
    signal?.throwIfAborted();
    const hot = this.#reader.hotValue(key);
    if (hot !== undefined) this.#reporter.hit(key);
    const value = hot !== undefined ? hot : this.#fetchStored(key, loader, options);
    return (signal !== undefined && value instanceof Promise ? this.#untilAborted(value, signal, key) : value) as Value;
  }

  get #defaultTtlMs(): number {
    return this.#options.ttlMs ?? this.#state.backend.defaultTtlMs ?? Number.POSITIVE_INFINITY;
  }

  #read(key: EntryKey, storeKey: ByteString, takesStale: boolean): MaybePromise<Answer<Value> | undefined> {
    if (this.#mode === "sync") return this.#reader.read(key, storeKey, takesStale);
    return this.#state.order.onKey(storeKey, "read", () => this.#reader.read(key, storeKey, takesStale));
  }

  #write<Done>(key: EntryKey, work: (storeKey: ByteString) => MaybePromise<Done>): MaybePromise<Done> {
    const storeKey = this.#reader.storeKeyOf(key);
    this.#state.refreshes.forget(storeKey);
    return this.#state.order.onKey(storeKey, "write", () => work(storeKey));
  }

  #count(key: EntryKey, answer: Answer<Value> | undefined): Value | undefined {
    if (answer === undefined) this.#reporter.miss(key);
    else if (answer.isFresh) this.#reporter.hit(key);
    else this.#reporter.staleHit(key);
    return answer?.value;
  }

  #getStored(key: EntryKey): Result<M, Value | undefined> {
    if (this.#mode === "sync") {
      const answer = this.#reader.read(key, this.#reader.storeKeyOf(key), false) as Answer<Value> | undefined;
      return this.#count(key, answer) as Result<M, Value>;
    }
    return resultOf(this.#mode, () =>
      andThen(this.#read(key, this.#reader.storeKeyOf(key), false), (answer) => this.#count(key, answer)),
    );
  }

  #fetchStored(
    key: EntryKey,
    loader: Loader<Value | undefined>,
    given: FetchOptions<Value>,
  ): MaybePromise<Value | undefined> {
    // The tags are read when the load ends, and by then the caller may have used their array for others.
    const options = Array.isArray(given.tags) ? { ...given, tags: [...given.tags] } : given;
    const { backend, loads, loadsWithoutStore } = this.#state;
    const storeKey = this.#reader.storeKeyOf(key);
    backend.checkOpen();
    const newLoad = (): EntryLoad<Value> => this.#newLoad(key, storeKey, loader, options);
    const loadWithoutStore = (failure: unknown): Promise<Outcome> => {
      backend.checkOpen();
      this.#reporter.unseenError(key, failure);
      return loadsWithoutStore.share(newLoad().withoutStore());
    };
    const respond = (answer: Answer<Value> | undefined): MaybePromise<Value | undefined> => {
      this.#count(key, answer);
      if (answer === undefined) return this.#valueOf(loads.share(newLoad(), loadWithoutStore), options.signal);
      if (!answer.isFresh) this.#refresh(key, newLoad());
      return answer.value;
    };
    const answer = this.#read(key, storeKey, true);
    if (!(answer instanceof Promise)) return respond(answer);
    return answer.then(respond, (failure) => {
      this.#count(key, undefined);
      return this.#valueOf(loadWithoutStore(failure), options.signal);
    });
  }

  async #valueOf(loading: Promise<Outcome>, signal: AbortSignal | undefined): Promise<Value | undefined> {
    try {
      return decodeOutcome(await loading, this.#reader);
    } catch (error) {
      if (!signal?.aborted) markTold(error);
      throw error;
    }
  }

  #newLoad(
    key: EntryKey,
    storeKey: ByteString,
    loader: Loader<Value | undefined>,
    options: FetchOptions<Value>,
  ): EntryLoad<Value> {
    const defaults = this.#options;
    const {
      ttlMs = this.#defaultTtlMs,
      staleMs = defaults.staleMs ?? 0,
      tags = [],
      timeoutMs = defaults.timeoutMs,
    } = options;
    const parts = { state: this.#state, reader: this.#reader, reporter: this.#reporter };
    return new EntryLoad(parts, key, storeKey, loader, { ttlMs, staleMs, tags, timeoutMs });
  }

  #refresh(key: EntryKey, load: EntryLoad<Value>): void {
    const { refreshes, loads } = this.#state;
    refreshes.startIfDue(load.key, load.timeoutMs ?? DEFAULT_HOLD_MS, () =>
      loads.share(load).then(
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
