/**
 * One socket, from its opening to its end. ioredis frames the commands and parses the replies, and does nothing else:
 * its own reconnecting, queueing and redirecting would reorder calls, and carry on after a failed SELECT.
 */
import type { Socket } from "node:net";
import type { Command, Redis, RedisOptions } from "ioredis";
import { type ByteString, isAscii, isBytes, toBuffer, toByteString, toText } from "../base/bytes.js";
import { CommandError, codeOf, EbbdbError, messageOf } from "../base/errors.js";
import { narrowInt64 } from "../base/int64.js";
import { monotonicMs } from "../base/slices.js";
import { ignoreError } from "../disk/files.js";
import type { Args } from "../engine/command-table.js";
import type { Address } from "../resp/redis-url.js";
import type { RawReply } from "../store/calls/decoders.js";
import { ConnectionError } from "./link.js";
import { nameOf } from "./topology.js";
import { traitsOf } from "./traits.js";

export type Ioredis = Pick<typeof import("ioredis"), "Command" | "Redis" | "ReplyError">;

/** The replies to commands that went out together, with error replies as CommandErrors, or why some never came. */
export type Outcome = RawReply[] | ConnectionError;

/** What the server said of itself when it was greeted. */
export interface Greeting {
  /** "standalone", "cluster" or "sentinel". Undefined where the server has no HELLO. */
  readonly mode?: string;
  readonly isReplica?: boolean;
  /** Differs between server processes. A SCAN cursor is good for one of them only. */
  readonly runId?: string;
  /** Whether it knows the command EBB.EXACT. */
  readonly hasExact?: boolean;
  /** Why this user cannot open a transaction, if so. */
  readonly multiRefusal?: CommandError;
}

/** The system then ends an idle connection whose peer has vanished, before a call has to find that out. */
const KEEP_ALIVE_MS = 10_000;

const ONE_SOCKET_ONLY = {
  lazyConnect: true,
  retryStrategy: null,
  enableOfflineQueue: false,
  enableReadyCheck: false,
  disableClientInfo: true,
  maintNotifications: "disabled",
  connectTimeout: 0,
  protocol: 2,
  stringNumbers: true,
  keepAlive: KEEP_ALIVE_MS,
} as const;

export async function loadIoredis(): Promise<Ioredis> {
  try {
    return await import("ioredis");
  } catch (cause) {
    if (!codeOf(cause)?.endsWith("MODULE_NOT_FOUND")) throw cause;
    const problem = "Talking to a Redis server needs the optional package ioredis. Run: npm install ioredis";
    throw new EbbdbError("MISSING_PEER", problem, { cause });
  }
}

/** With `stringNumbers` and no reply encoding, a string is an exact integer and a Buffer is a string. */
function toRawReply(reply: unknown): RawReply {
  if (typeof reply === "string") return reply.length < 16 ? Number(reply) : narrowInt64(BigInt(reply));
  if (isBytes(reply)) return toByteString(reply);
  if (Array.isArray(reply)) return reply.map(toRawReply);
  // The message alone: ioredis's errors carry the command's arguments, which may be secrets.
  return reply ? new CommandError((reply as Error).message) : null;
}

export class Connection {
  readonly name: string;
  readonly openedAtMs = monotonicMs();
  /** Resolves, with the reason, as soon as the connection can take no more commands. */
  readonly ended: Promise<string>;
  greeting: Greeting = {};
  /** Truly private, so that logging a cache does not print the client's options and the keys among them. */
  readonly #client: Redis;
  readonly #ioredis: Ioredis;
  #announceEnd: (reason: string) => void = ignoreError;
  #endReason: string | undefined;
  #awaitedCount = 0;
  #heardAtMs = 0;
  #isCorked = false;

  constructor(
    ioredis: Ioredis,
    readonly address: Address,
    tls: RedisOptions["tls"],
  ) {
    this.name = nameOf(address);
    this.ended = new Promise((resolve) => (this.#announceEnd = resolve));
    this.#ioredis = ioredis;
    this.#client = new ioredis.Redis({ ...ONE_SOCKET_ONLY, ...address, tls });
    this.#client.on("error", (error) => this.destroy(messageOf(error) || codeOf(error) || "the socket failed"));
    this.#client.on("end", () => this.destroy("the connection was closed"));
  }

  async open(): Promise<void> {
    const opened = this.#client.connect().then(ignoreError, () => this.ended);
    const failure = await Promise.race([opened, this.ended]);
    if (failure !== undefined) throw new ConnectionError(failure);
    this.#client.stream.on("data", () => (this.#heardAtMs = monotonicMs()));
  }

  get isOpen(): boolean {
    return this.#endReason === undefined && this.#client.stream.writable;
  }

  get isIdle(): boolean {
    return this.#awaitedCount === 0;
  }

  /** For how long a reply has been due with not a byte coming in. */
  get silentMs(): number {
    return this.isIdle ? 0 : monotonicMs() - this.#heardAtMs;
  }

  /** Sends the commands with nothing between them. Outcomes are reported in the order of sending. */
  send(commands: readonly Args[], report: (outcome: Outcome) => void): void {
    if (this.#awaitedCount++ === 0) this.#heardAtMs = monotonicMs();
    this.#corkForThisTick();
    const replies: RawReply[] = [];
    let isLost = false;
    const onReply = (reply: unknown): void => {
      if (replies.push(toRawReply(reply)) < commands.length) return;
      this.#awaitedCount--;
      report(isLost ? new ConnectionError(this.#endReason ?? "the connection was closed") : replies);
    };
    const onError = (error: unknown): void => {
      isLost ||= !(error instanceof this.#ioredis.ReplyError);
      onReply(error);
    };
    for (const args of commands) {
      const command = this.#toCommand(args);
      command.promise.then(onReply, onError);
      this.#client.sendCommand(command);
    }
  }

  /** One command. Rejects with its error reply. */
  ask(...args: Args): Promise<RawReply> {
    return new Promise((resolve, reject) => {
      this.send([args], (outcome) => {
        const reply = outcome instanceof ConnectionError ? outcome : outcome[0];
        if (reply instanceof Error) reject(reply);
        else resolve(reply);
      });
    });
  }

  /** Gives false if the server refuses, as an ACL may. */
  subscribe(channel: string, onMessage: (message: ByteString) => void): Promise<boolean> {
    this.#client.on("messageBuffer", (_channel, message) => onMessage(toByteString(message)));
    return this.#client.subscribe(channel).then(
      () => true,
      () => false,
    );
  }

  /** Ends the connection at once. Replies that are due are lost. */
  destroy(reason: string): void {
    if (this.#endReason !== undefined) return;
    this.#endReason = reason;
    this.#announceEnd(reason);
    const socket: Socket | undefined = this.#client.stream;
    if (socket === undefined) {
      this.#client.disconnect();
      return;
    }
    // A reset discards what the system has yet to deliver, which could otherwise run after the calls that follow it.
    const canReset = "host" in this.address && !("encrypted" in socket) && socket.readyState === "open";
    if (canReset && !this.isIdle) socket.resetAndDestroy();
    else socket.destroy();
  }

  /** Calls that are made together then share one system call, which is most of what a small command costs. */
  #corkForThisTick(): void {
    if (this.#isCorked) return;
    this.#isCorked = true;
    const { stream } = this.#client;
    stream.cork();
    void Promise.resolve().then(() => {
      this.#isCorked = false;
      stream.uncork();
    });
  }

  #toCommand(args: Args): Command {
    const name = toText(args[0]).toLowerCase();
    const rest = args.slice(1).map((bytes) => (isAscii(bytes) ? bytes : toBuffer(bytes)));
    return new this.#ioredis.Command(traitsOf(args).isReshaped ? name.toUpperCase() : name, rest);
  }
}
