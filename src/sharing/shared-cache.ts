import { resolve } from "node:path";
import { type ByteString, toByteString, toText } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import type { AnyCache } from "../cache/any-cache.js";
import { AFTER_EARLIER_CALLS, BaseCache, IN_TURN } from "../cache/base-cache.js";
import { expandHome } from "../disk/files.js";
import { refuseSurplus } from "../store/calls/arguments.js";
import type { Info } from "../store/info/fields.js";
import type { Member } from "./member.js";
import { type Job, Op } from "./protocol.js";
import type { SharedBackend } from "./shared-backend.js";

const inspect: unique symbol = Symbol.for("nodejs.util.inspect.custom");

/** A cache that several processes use at once, from `openShared()`. Every method gives a promise. */
export class SharedCache extends BaseCache<"async"> implements AnyCache {
  readonly #member: Member;
  readonly #backend: SharedBackend;

  constructor(member: Member, backend: SharedBackend) {
    super(backend);
    this.#member = member;
    this.#backend = backend;
  }

  /** Whether this cache holds the data and serves the others now. It may become true at any time. */
  get isOwner(): boolean {
    return this.#member.isOwner;
  }

  /** What the owner's INFO says, as an object with Redis's field names in camelCase. */
  async info(...surplus: []): Promise<Info> {
    refuseSurplus("info", 0, surplus);
    return JSON.parse(toText((await this.#member.call(Op.info, [])) as string));
  }

  /** Resolves once every earlier write is on stable storage. Needs the AOF. */
  async flush(...surplus: []): Promise<void> {
    refuseSurplus("flush", 0, surplus);
    return this.#runJob("flush");
  }

  /** Has the owner write dump.rdb, while the cache stays in use. */
  async save(...surplus: []): Promise<void> {
    refuseSurplus("save", 0, surplus);
    return this.#runJob("save");
  }

  /** Has the owner compact the AOF, while the cache stays in use. */
  async rewrite(...surplus: []): Promise<void> {
    refuseSurplus("rewrite", 0, surplus);
    return this.#runJob("rewrite");
  }

  /** Has the owner write a consistent copy of the cache to `dir`. A relative path starts at the caller's directory. */
  async backup(dir: string, ...surplus: []): Promise<void> {
    refuseSurplus("backup", 1, surplus);
    if (typeof dir !== "string" || dir === "") throw new UsageError("backup() takes the path of a directory.");
    return this.#runJob("backup", toByteString(resolve(expandHome(dir))));
  }

  /** Waits for the calls that were made, and leaves. An owner hands the data on to the others. Safe to call again. */
  close(): Promise<void> {
    return this[AFTER_EARLIER_CALLS](() => this.#member.close());
  }

  protected [inspect](): string {
    return this.#member.isClosed ? "SharedCache { closed }" : `SharedCache { isOwner: ${this.isOwner} }`;
  }

  #runJob(job: Job, path?: ByteString): Promise<void> {
    return this[IN_TURN](job, () => this.#backend.runJob(job, path));
  }
}
