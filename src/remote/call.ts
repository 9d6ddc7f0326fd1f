import { CommandError, codeOf } from "../base/errors.js";
import { monotonicMs } from "../base/slices.js";
import { ignoreError } from "../disk/files.js";
import type { Args } from "../engine/command-table.js";
import type { Address } from "../resp/redis-url.js";
import type { RawReply } from "../store/calls/decoders.js";
import type { Connection, Ioredis } from "./connection.js";
import { type Footprint, footprintOf } from "./footprint.js";
import { commandNameOf } from "./link.js";
import { traitsOf, withoutExact } from "./traits.js";

/** A promise that its maker settles, once. */
export class Pending<Value> {
  readonly result: Promise<Value>;
  readonly startedAtMs = monotonicMs();
  isSettled = false;
  /** Whether it has gone out, and so may have run. */
  isUnderWay = false;
  onSettled: () => void = ignoreError;
  #resolve: (value: Value) => void = ignoreError;
  #reject: (error: unknown) => void = ignoreError;

  constructor() {
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  succeed(value: Value): void {
    this.#resolve(value);
    this.#settle();
  }

  fail(error: unknown): void {
    this.#reject(error);
    this.#settle();
  }

  #settle(): void {
    if (this.isSettled) return;
    this.isSettled = true;
    this.onSettled();
  }
}

/** One command, or one transaction, on its way to a server. */
export class Call extends Pending<RawReply> {
  /** Its Cluster slot. Undefined without keys, and outside a Cluster. */
  slot: number | undefined = undefined;
  /** The one server that it is meant for, whatever its keys. */
  pinnedTo: Address | undefined = undefined;
  /** Where an ASK has sent it. */
  askAt: Address | undefined = undefined;
  /** The connection that it last went out on. */
  connection: Connection | undefined = undefined;
  refusalCount = 0;
  /** The database, if it is a SELECT. */
  readonly selectsDb: number | undefined;
  /** A script can write and then give any error, so its error alone does not prove that it was refused. */
  readonly isScript: boolean;
  readonly #ioredis: Ioredis;
  #footprint: Footprint | undefined;

  constructor(
    readonly commands: readonly Args[],
    readonly isTransaction: boolean,
    ioredis: Ioredis,
  ) {
    super();
    this.#ioredis = ioredis;
    const [args] = commands;
    const name = isTransaction ? "MULTI" : commandNameOf(args);
    this.selectsDb = name === "SELECT" ? Number(args[1]) : undefined;
    this.isScript = !isTransaction && traitsOf(args).isScript === true;
  }

  /** Worked out on demand: on a single server that refuses nothing, it is never needed. */
  get footprint(): Footprint {
    this.#footprint ??= footprintOf(this.commands.map(withoutExact), this.#ioredis);
    return this.#footprint;
  }

  /** What goes on the wire. The PING before a script is the witness for `isScriptsOwnError`. */
  framedFor({ greeting }: Connection): readonly Args[] {
    const known = greeting.hasExact ? this.commands : this.commands.map(withoutExact);
    const commands = this.isTransaction ? [["MULTI"], ...known, ["EXEC"]] : known;
    const routed = this.askAt === undefined ? commands : [["ASKING"], ...commands];
    return this.isScript ? [["PING"], ...routed] : routed;
  }

  /** Its reply among those to `framedFor`. EXECABORT says nothing, so an aborted transaction gives the first error. */
  replyIn(replies: RawReply[]): RawReply {
    const last = replies[replies.length - 1];
    if (!this.isTransaction || !(last instanceof CommandError)) return last;
    return replies.find((reply) => reply instanceof CommandError) ?? last;
  }

  /** Whether a LOADING came from the script, and not from the server. */
  isScriptsOwnError(replies: RawReply[]): boolean {
    return this.isScript && codeOf(this.replyIn(replies)) === "LOADING" && codeOf(replies[0]) !== "LOADING";
  }
}
