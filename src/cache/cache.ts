import { isPromise } from "node:util/types";
import { toBuffer, toText } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { endOfUnit } from "../base/slices.js";
import type { Settings } from "../config/settings.js";
import type { Persistence, Recovery } from "../directory/persistence.js";
import { canSetDirectly, getBytes, getText, setText } from "../engine/direct-strings.js";
import type { Session } from "../engine/session.js";
import { type Reply, toPlainReply } from "../resp/reply.js";
import {
  type Argument,
  checkFunction,
  type Key,
  refuseSurplus,
  toArgument,
  toBytesLike,
} from "../store/calls/arguments.js";
import { plainTtlMs, type SetOptions } from "../store/calls/set-options.js";
import type { Listener, StoreEvents } from "../store/events.js";
import type { Info } from "../store/info/fields.js";
import type { ListenOptions, MasterLinkState, Network, Server } from "../store/network.js";
import type { Store } from "../store/store.js";
import { AFTER_EARLIER_CALLS, BaseCache, type CallBufferReply, type CallReply } from "./base-cache.js";
import { EngineBackend } from "./engine-backend.js";
import { fromJson, toJson } from "./json.js";
import { reportRemovals } from "./removal-events.js";

const inspect: unique symbol = Symbol.for("nodejs.util.inspect.custom");

/** A cache inside this process, from `open()`. Reads and writes are synchronous. */
export class Cache extends BaseCache<"sync"> {
  readonly #store: Store;
  readonly #settings: Readonly<Settings>;
  readonly #network: Network;
  readonly #session: Session;
  readonly #afterListenersChanged: () => void;

  /** The commonest calls skip the command table. They are put in place here so that the types stay those of BaseCache. */
  static {
    const general = BaseCache.prototype as unknown as Record<string, (...args: unknown[]) => unknown>;
    const direct = {
      get(this: Cache, key: Key, ...rest: unknown[]): unknown {
        if (rest.length > 0 || !this.#canGoDirect(key)) return general.get.call(this, key, ...rest);
        return getText(this.#session, key);
      },
      getJson(this: Cache, key: Key, ...rest: unknown[]): unknown {
        if (rest.length > 0 || !this.#canGoDirect(key)) return general.getJson.call(this, key, ...rest);
        return fromJson(key, getText(this.#session, key));
      },
      getBuffer(this: Cache, key: Key, ...rest: unknown[]): unknown {
        if (rest.length > 0 || !this.#canGoDirect(key)) return general.getBuffer.call(this, key, ...rest);
        return getBytes(this.#session, key);
      },
      set(this: Cache, key: Key, value: Argument, options?: SetOptions, ...rest: unknown[]): unknown {
        const ttlMs = plainTtlMs(options, rest[0], this.#settings.defaultTtlMs);
        if (rest.length > 1 || ttlMs === undefined || !this.#canGoDirect(key) || !canSetDirectly(this.#session)) {
          return general.set.call(this, key, value, options, ...rest);
        }
        setText(this.#session, key, toBytesLike(value), ttlMs);
        return true;
      },
      setJson(this: Cache, key: Key, value: unknown, options?: SetOptions, ...rest: unknown[]): unknown {
        if (rest.length > 1 || plainTtlMs(options, rest[0], undefined) === undefined) {
          return general.setJson.call(this, key, value, options, ...rest);
        }
        return direct.set.call(this, key, toJson(value), options, ...rest);
      },
    };
    for (const [name, value] of Object.entries(direct)) {
      Object.defineProperty(Cache.prototype, name, { value, writable: true, configurable: true });
    }
  }

  constructor(store: Store, network: Network) {
    const backend = new EngineBackend(store);
    super(backend);
    this.#store = store;
    this.#settings = store.config.settings;
    this.#network = network;
    this.#session = backend.session;
    this.#afterListenersChanged = reportRemovals(store);
  }

  /** What `open()` found in the directory and what it did about it. Undefined without `dir`. */
  get recovery(): Recovery | undefined {
    return this.#store.persistence?.recovery;
  }

  /** The directives of `configFile` that have no meaning for ebbdb and were passed over, each named once. */
  get ignoredDirectives(): readonly string[] {
    return this.#store.config.ignoredDirectives;
  }

  /** Runs any command. Throws a CommandError with Redis's text. A blocking command does not wait. */
  override call(command: string, ...args: Argument[]): CallReply {
    return toPlainReply(this.#execute([command, ...args]), toText);
  }

  /** Like `call`, with bulk strings as bytes. */
  override callBuffer(command: string, ...args: Argument[]): CallBufferReply {
    return toPlainReply(this.#execute([command, ...args]), toBuffer);
  }

  /**
   * Runs `work` at one moment of the clock, and logs its writes as one unit: a crash keeps all of them or none.
   * There is no rollback. If `work` throws, its earlier writes stay, and the error is rethrown.
   */
  transaction<Value>(work: (cache: this) => Value, ...surplus: []): Value {
    refuseSurplus("transaction", 1, surplus);
    this.#store.checkOpen();
    checkFunction(work, "the transaction");
    const tooLate = "transaction() takes a synchronous function: writes after an await would fall outside it.";
    if ((work as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === "AsyncFunction") {
      throw new UsageError(tooLate);
    }
    const result = this.#store.engine.inUnit("client", () => work(this));
    if (isPromise(result)) throw new UsageError(tooLate);
    return result;
  }

  /** What INFO says, as an object with Redis's field names in camelCase. */
  info(...surplus: []): Info {
    refuseSurplus("info", 0, surplus);
    this.#store.checkOpen();
    return this.#store.info.read();
  }

  /** Listeners run once the command, transaction or slice is over, and may use the cache. What they throw is caught. */
  on<Name extends keyof StoreEvents>(name: Name, listener: Listener<Name>): this {
    checkFunction(listener, "the listener");
    this.#store.events.on(name, listener);
    this.#afterListenersChanged();
    return this;
  }

  /** Like `on`, for the next such event only. */
  once<Name extends keyof StoreEvents>(name: Name, listener: Listener<Name>): this {
    checkFunction(listener, "the listener");
    this.#store.events.on(name, listener, { once: true });
    this.#afterListenersChanged();
    return this;
  }

  /** Removes a listener. */
  off<Name extends keyof StoreEvents>(name: Name, listener: Listener<Name>): this {
    this.#store.events.off(name, listener);
    this.#afterListenersChanged();
    return this;
  }

  /** Resolves once every earlier write is on stable storage. Concurrent calls share an fsync. Needs the AOF. */
  async flush(...surplus: []): Promise<void> {
    refuseSurplus("flush", 0, surplus);
    return this.#onDisk("flush", (persistence) => persistence.flush());
  }

  /** Writes dump.rdb, in slices, while the cache stays in use. */
  async save(...surplus: []): Promise<void> {
    refuseSurplus("save", 0, surplus);
    return this.#onDisk("save", (persistence) => persistence.save());
  }

  /** Compacts the AOF, in slices, while the cache stays in use. */
  async rewrite(...surplus: []): Promise<void> {
    refuseSurplus("rewrite", 0, surplus);
    return this.#onDisk("rewrite", (persistence) => persistence.rewrite());
  }

  /** Writes a consistent copy of the cache to `dir`, on which `open()` or Redis can start. */
  async backup(dir: string, ...surplus: []): Promise<void> {
    refuseSurplus("backup", 1, surplus);
    return this.#onDisk("backup", (persistence) => persistence.backup(dir));
  }

  /** Serves the cache by Redis's protocol. Rejects, with nothing left open, if any socket cannot be opened. */
  async listen(options?: ListenOptions, ...surplus: []): Promise<Server> {
    refuseSurplus("listen", 1, surplus);
    return this.#network.listen(options);
  }

  /**
   * Makes the cache a read-only copy of the master at `redis://[[user]:password@]host[:port]`, or `rediss://` for TLS.
   * Resolves when the first attempt ends: "up" once the contents are in, or "down" if the master cannot be had for now.
   * Rejects if the master refuses the password. In every case the link keeps trying, and keeps the process alive,
   * until `promote()` or `close()`.
   */
  async replicaOf(url: string, ...surplus: []): Promise<MasterLinkState> {
    refuseSurplus("replicaOf", 1, surplus);
    return this.#network.replicaOf(url);
  }

  /** Makes a replica a master: it leaves its own master, takes writes and starts to expire keys. */
  async promote(...surplus: []): Promise<void> {
    refuseSurplus("promote", 0, surplus);
    return this.#network.promote();
  }

  /** Waits for loads, syncs the log, or saves where there is none, and frees the memory and the directory. Safe to call again. */
  close(): Promise<void> {
    return this[AFTER_EARLIER_CALLS](() => this.#store.close());
  }

  /** What `console.log(cache)` shows. */
  protected [inspect](): string {
    return this.#store.isClosed ? "Cache { closed }" : `Cache { keys: ${this.#store.engine.keyCount} }`;
  }

  /** Otherwise the general path has an error to throw. */
  #canGoDirect(key: Key): key is string {
    return typeof key === "string" && !this.#store.isClosed && this.#session.queue === undefined;
  }

  /** Unlike the backend, it lets a command be queued after MULTI. */
  #execute(args: readonly Argument[]): Reply {
    this.#store.checkOpen();
    return this.#store.engine.execute(this.#session, args.map(toArgument));
  }

  async #onDisk(method: string, work: (persistence: Persistence) => Promise<void>): Promise<void> {
    const store = this.#store;
    store.checkOpen();
    if (store.persistence === undefined)
      throw new UsageError(`${method}() needs a cache that was opened with \`dir\`.`);
    if (store.engine.isInUnit) await endOfUnit();
    return work(store.persistence);
  }
}
