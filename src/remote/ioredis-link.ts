/** A Link on a connected ioredis client. It undoes what ioredis makes of arguments, replies and errors. */
import type { Cluster, Command, Redis } from "ioredis";
import type { RawReply } from "../api/decoders.js";
import { isAscii, toBuffer, toByteString, toText } from "../base/bytes.js";
import { CommandError, messageOf } from "../base/errors.js";
import { ignoreError } from "../base/files.js";
import { narrowInt64 } from "../base/int64.js";
import type { Args } from "../engine/command-table.js";
import { Calls } from "./calls.js";
import { keySlot } from "./key-slot.js";
import type { Link, Send } from "./link.js";

export type Ioredis = Pick<typeof import("ioredis"), "Cluster" | "Command" | "Redis" | "ReplyError">;

/** ioredis turns these commands' arguments or replies into objects, unless the name is in capitals. */
const RESHAPED_COMMANDS = new Set(["hgetall", "hset", "hmset", "mset", "msetnx"]);

/** With `stringNumbers` and no reply encoding, a string is an exact integer and a Buffer is a string. */
function toRawReply(reply: unknown): RawReply {
  if (reply instanceof Uint8Array) return toByteString(reply);
  if (typeof reply === "string") return reply.length < 16 ? Number(reply) : narrowInt64(BigInt(reply));
  if (Array.isArray(reply)) return reply.map(toRawReply);
  return reply instanceof Error ? new CommandError(reply.message) : null;
}

export class IoredisLink implements Link {
  readonly isCluster: boolean;
  readonly send: Send = (args) => this.sendOn(this.#client, args);
  /** Truly private, so that logging a cache does not print the client's options and the password among them. */
  readonly #client: Redis | Cluster;
  readonly #ioredis: Ioredis;
  readonly #calls: Calls;
  #isCorked = false;
  #isClosed = false;

  constructor(
    ioredis: Ioredis,
    client: Redis | Cluster,
    readonly name: string,
    timeoutMs: number,
  ) {
    this.#ioredis = ioredis;
    this.#client = client;
    this.isCluster = client.isCluster;
    this.#calls = new Calls(name, timeoutMs, () => client.status === "ready");
    client.on("ready", () => this.#calls.onReady());
    client.on("close", () => this.#calls.onConnectionLost());
    // ioredis 5 gives up for good when word of a failover reaches it while it is reconnecting.
    client.on("end", () => {
      if (!this.#isClosed) client.connect().catch(ignoreError); // A failed attempt is retried like any other.
    });
  }

  async masters(): Promise<Send[]> {
    if (!this.isCluster) return [this.send];
    const cluster = this.#client as Cluster;
    // ioredis forgets a node whose connection has closed, and its keys would be passed over in silence.
    await this.#calls.run(
      () =>
        new Promise<void>((resolve, reject) => {
          cluster.refreshSlotsCache((error) => (error ? reject(this.translate(error)) : resolve()));
        }),
    );
    return cluster.nodes("master").map((node) => (args) => this.sendOn(node, args));
  }

  async close(): Promise<void> {
    await this.#calls.finish();
    this.#isClosed = true;
    this.#client.disconnect();
  }

  private sendOn(client: Redis | Cluster, args: Args): Promise<RawReply> {
    return this.#calls.run(async () => {
      try {
        this.corkForThisTick();
        return toRawReply(await client.sendCommand(this.toCommand(args)));
      } catch (error) {
        throw this.translate(error);
      }
    });
  }

  /** Calls that are made together then share one system call, which is most of what a small command costs. */
  private corkForThisTick(): void {
    if (this.#isCorked) return;
    this.#isCorked = true;
    const clients = this.isCluster ? (this.#client as Cluster).nodes() : [this.#client as Redis];
    const sockets = clients.flatMap(({ stream }) => stream ?? []);
    for (const socket of sockets) socket.cork();
    void Promise.resolve().then(() => {
      this.#isCorked = false;
      for (const socket of sockets) socket.uncork();
    });
  }

  private toCommand(args: Args): Command {
    const name = toText(args[0]).toLowerCase();
    const rest = args.slice(1).map((bytes) => (isAscii(bytes) ? bytes : toBuffer(bytes)));
    if (!RESHAPED_COMMANDS.has(name)) return new this.#ioredis.Command(name, rest);
    const command = new this.#ioredis.Command(name.toUpperCase(), rest);
    command.getSlot = () => keySlot(args[1] ?? ""); // ioredis 5 finds no keys under a name in capitals.
    return command;
  }

  /** Keeps the message alone: ioredis's errors carry the command's arguments, which may be secrets. */
  private translate(error: unknown): Error {
    const message = messageOf(error);
    if (error instanceof this.#ioredis.ReplyError) return new CommandError(message);
    return this.#calls.unanswered(`gave no reply (${message.replace(/\.$/, "")})`);
  }
}
