import { type ByteString, toBuffer, toText } from "../base/bytes.js";
import { andThen, type MaybePromise, resultOf } from "../base/maybe-promise.js";
import type { Warnings } from "../base/warnings.js";
import type { TextForm } from "../namespaces/loads/get-or-set.js";
import * as lazyGetOrSet from "../namespaces/loads/get-or-set.js";
import type { NamespaceMethod } from "../namespaces/namespace.js";
import * as lazyNamespace from "../namespaces/namespace.js";
import type { NamespaceOptions } from "../namespaces/options.js";
import type { SharedState, Tags } from "../namespaces/shared-state.js";
import * as lazySharedState from "../namespaces/shared-state.js";
import { type PlainReply, toPlainReply } from "../resp/reply.js";
import { type Argument, checkKey, type Key, refuseSurplus, toArgument } from "../store/calls/arguments.js";
import { ask, type Backend, type Mode, type Result } from "../store/calls/backend.js";
import { names } from "../store/calls/decoders.js";
import { asyncKeysOf, asyncPagesOf, keysOf, pagesOf, type ScanOptions } from "../store/calls/scan.js";
import type { TtlOptions } from "../store/calls/set-options.js";
import { type Commands, toUnit } from "../store/calls/unit.js";
import { CONFIRM_WRITES, TAGS, WARNINGS } from "./for-adapters.js";
import { type AsJson, fromJson, toJson } from "./json.js";
import { type HashMethods, hashMethods } from "./methods/hashes.js";
import { type KeyMethods, keyMethods } from "./methods/keys.js";
import { type ListMethods, listMethods } from "./methods/lists.js";
import { type Items, invoke, MANY, method, wordsOf } from "./methods/method.js";
import { type SetMethods, setMethods } from "./methods/sets.js";
import { type SortedSetMethods, sortedSetMethods } from "./methods/sorted-sets.js";
import { type StringMethods, stringMethods } from "./methods/strings.js";

/** What `call` gives: strings, numbers (`bigint` beyond the safe range), `null`, and arrays of them. */
export type CallReply = PlainReply<string>;

/** What `callBuffer` gives: the same, with bulk strings as bytes. A status such as "OK" is bytes only from a remote cache. */
export type CallBufferReply = PlainReply<Buffer>;

export const AFTER_EARLIER_CALLS: unique symbol = Symbol("after earlier calls");

type Keys<M extends Mode> = { sync: Generator<string, void>; async: AsyncGenerator<string, void> }[M];

const JSON_TEXT: TextForm = { toText: toJson, fromText: fromJson };

const TYPED_METHODS = {
  ...keyMethods,
  ...stringMethods,
  ...hashMethods,
  ...listMethods,
  ...setMethods,
  ...sortedSetMethods,
};

const scanStep = method(1, MANY, (backend, [cursor, ...words]) =>
  ask(backend, ["SCAN", cursor, ...wordsOf(words)], (reply) => {
    const [next, keys] = reply as [string, ByteString[]];
    return [next, names(keys)];
  }),
);

export interface BaseCache<M extends Mode>
  extends KeyMethods<M>,
    StringMethods<M>,
    HashMethods<M>,
    ListMethods<M>,
    SetMethods<M>,
    SortedSetMethods<M> {
  /** Typed values under one name, with a loader, stale answers and tags. `Value` is taken on trust. */
  namespace: NamespaceMethod;
}

/** What the embedded, shared and remote caches have in common, on top of a Backend. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the static block defines each method, and MethodTable has them all.
export abstract class BaseCache<M extends Mode> {
  readonly #backend: Backend<M>;
  #sharedState: SharedState | undefined = undefined;
  #loadsEnded: Promise<void> | undefined = undefined;

  static {
    for (const [name, declared] of Object.entries(TYPED_METHODS)) {
      function value(this: BaseCache<Mode>, ...args: unknown[]): unknown {
        const backend = this.#backend;
        if (backend.mode === "sync") return invoke(backend, name, declared, args);
        return this.#inTurn(name, args, () => invoke(backend, name, declared, args));
      }
      Object.defineProperty(value, "name", { value: name });
      Object.defineProperty(BaseCache.prototype, name, { value, writable: true, configurable: true });
    }
    function namespace(this: BaseCache<Mode>, name: string, options: NamespaceOptions<unknown> = {}, ...surplus: []) {
      refuseSurplus("namespace", 2, surplus);
      return new lazyNamespace.Namespace(this.#namespaces, name, options);
    }
    Object.defineProperty(BaseCache.prototype, "namespace", { value: namespace, writable: true, configurable: true });
  }

  constructor(backend: Backend<M>) {
    this.#backend = backend;
  }

  /** Made at first use, so that a program with plain keys loads none of it. */
  get #namespaces(): SharedState {
    this.#sharedState ??= new lazySharedState.SharedState(this.#backend);
    return this.#sharedState;
  }

  /** Runs any command. Fails with a CommandError that has Redis's text. */
  call(command: string, ...args: Argument[]): Result<M, CallReply> {
    return this.#call([command, ...args], toText);
  }

  /** Like `call`, with bulk strings as bytes. */
  callBuffer(command: string, ...args: Argument[]): Result<M, CallBufferReply> {
    return this.#call([command, ...args], toBuffer);
  }

  /**
   * Runs commands as one unit, and gives their replies as `call` would. If one is refused beforehand, as for an unknown
   * name or OOM, none runs. As in Redis there is no rollback: one that fails while it runs leaves a CommandError in its
   * place, and the others still run. On a Cluster, the keys must share a slot.
   */
  multi(commands: Commands, ...surplus: []): Result<M, CallReply[]> {
    const backend = this.#backend;
    return this.#inTurn("multi", commands, () => {
      backend.checkOpen();
      refuseSurplus("multi", 1, surplus);
      const unit = toUnit(commands);
      if (unit.length === 0) return [];
      return andThen(backend.sendUnit(unit), (replies) => replies.map((reply) => toPlainReply(reply, toText)));
    });
  }

  /** One step of SCAN, with its own options, such as `"MATCH", "user:*"`. */
  scan(cursor: string | number, ...words: Argument[]): Result<M, [cursor: string, keys: string[]]>;
  /** The keys of the database. Writes may go on meanwhile: a key that is there throughout comes at least once. */
  scan(options?: ScanOptions): Keys<M>;
  scan(...args: unknown[]): unknown {
    const backend = this.#backend;
    const [options = {}] = args as [(ScanOptions | string | number)?];
    if (typeof options === "number" || (typeof options === "string" && /^\d+$/.test(options))) {
      return this.#inTurn("scan", args, () => invoke(backend, "scan", scanStep, args));
    }
    refuseSurplus("scan", 1, args.slice(1));
    const send = backend.send.bind(backend);
    if (backend.mode === "sync") return keysOf(pagesOf(send, options as ScanOptions));
    return asyncKeysOf(backend.scanPages?.(options as ScanOptions) ?? asyncPagesOf(send, options as ScanOptions));
  }

  /**
   * The key's string, or else what `loader` gives, which is then stored. Concurrent misses share one load. Nothing is
   * stored if the loader throws or gives undefined, or if the key was set or deleted while it ran.
   */
  getOrSet<Value extends string | undefined>(
    key: Key,
    loader: () => Value | PromiseLike<Value>,
    options: TtlOptions = {},
    ...surplus: []
  ): Promise<string | Value> {
    return this.#getOrSet("getOrSet", key, loader, options, surplus, lazyGetOrSet.PLAIN_TEXT) as Promise<
      string | Value
    >;
  }

  /** Like `getOrSet`, for any value with a JSON form. A hit and a miss both give a fresh copy, parsed from that form. */
  getOrSetJson<Value>(
    key: Key,
    loader: () => Value | PromiseLike<Value>,
    options: TtlOptions = {},
    ...surplus: []
  ): Promise<AsJson<Value>> {
    return this.#getOrSet("getOrSetJson", key, loader, options, surplus, JSON_TEXT) as Promise<AsJson<Value>>;
  }

  /** Ends every entry that has one of the tags, in any namespace: stale ones too, and those still being loaded. */
  invalidateTags(...tags: Items<string>): Result<M, void> {
    return resultOf(this.#backend.mode, () => this.#namespaces.invalidate({ tags: tags.flat(), staleMs: 0, keep: [] }));
  }

  abstract close(): Promise<void>;

  /** Closes the cache at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  protected get [WARNINGS](): Warnings {
    return this.#backend.warnings;
  }

  protected [CONFIRM_WRITES](): Promise<void> | undefined {
    return this.#backend.confirmWrites?.();
  }

  protected get [TAGS](): Tags {
    return this.#namespaces.tags;
  }

  /** For `close()`: loads get to store their values, and calls that take several commands get to send them all. */
  protected [AFTER_EARLIER_CALLS](close: () => Promise<void>): Promise<void> {
    if (this.#sharedState === undefined) return close();
    const { order, underWay, loads } = this.#namespaces;
    const closeInTurn = (): Promise<void> => (order.isIdle ? close() : Promise.resolve(order.onAllKeys(close)));
    // A loader that closes its cache would wait for itself.
    if (underWay.count === 0 || loads.isInsideLoader()) return closeInTurn();
    this.#loadsEnded ??= underWay.wait();
    return this.#loadsEnded.then(closeInTurn);
  }

  #getOrSet(name: string, key: Key, loader: () => unknown, options: TtlOptions, surplus: [], form: TextForm): unknown {
    const load = async (): Promise<unknown> => {
      refuseSurplus(name, 3, surplus);
      checkKey(key);
      return lazyGetOrSet.getOrSet(this.#namespaces, key, loader, options, form);
    };
    const loading = this.#inTurn(name, key, load) as Promise<unknown>;
    // An embedded cache has missed by now, if at all. Any other may yet have to load.
    return this.#backend.mode === "sync" ? loading : this.#namespaces.underWay.add(loading, undefined);
  }

  #inTurn<Value>(name: string, args: unknown, work: () => MaybePromise<Value>): Result<M, Value> {
    if (this.#backend.mode === "sync" && this.#sharedState === undefined) return work() as Result<M, Value>;
    return resultOf(this.#backend.mode, () => this.#namespaces.order.direct(name, args, work));
  }

  #call<Bulk>(args: Argument[], convertBulk: (bytes: ByteString) => Bulk): Result<M, PlainReply<Bulk>> {
    const backend = this.#backend;
    return this.#inTurn("call", args, () =>
      andThen(backend.send(args.map(toArgument)), (reply) => toPlainReply(reply, convertBulk)),
    );
  }
}
