/** A Link to a Cluster. Each node answers for its own keys only, so commands on all keys go to every master. */

import type { ByteString } from "../base/bytes.js";
import { CommandError, messageOf } from "../base/errors.js";
import type { Args } from "../engine/command-table.js";
import { keySlot } from "../resp/key-slot.js";
import type { Address } from "../resp/redis-url.js";
import type { RawReply } from "../store/calls/decoders.js";
import { Call } from "./call.js";
import { type MasterReport, readEveryMaster, takeCensus } from "./cluster-census.js";
import { sendAcrossSlots, sum } from "./cluster-commands.js";
import type { Ioredis } from "./connection.js";
import type { Dispatcher } from "./dispatcher.js";
import { commandNameOf, type Link, neverSent, type Send } from "./link.js";
import { scanServer } from "./server-link.js";
import type { SlotMap } from "./slot-map.js";

export class ClusterLink implements Link {
  readonly isCluster = true;
  readonly #dispatcher: Dispatcher;
  readonly #slots: SlotMap;
  readonly #ioredis: Ioredis;

  constructor(
    readonly name: string,
    dispatcher: Dispatcher,
    slots: SlotMap,
    ioredis: Ioredis,
  ) {
    this.#dispatcher = dispatcher;
    this.#slots = slots;
    this.#ioredis = ioredis;
  }

  readonly send: Send = (args) => {
    switch (commandNameOf(args)) {
      case "KEYS":
        return this.#dispatcher.afterEarlierCalls(() => this.#keys(args), false);
      case "DBSIZE":
        return this.#sendToEveryMaster(args, false).then(sum);
      case "FLUSHDB":
      case "FLUSHALL":
        return this.#sendToEveryMaster(args, true).then(([reply]) => reply);
      default:
        return sendAcrossSlots((part) => this.#sendToSlot([part], false), args);
    }
  };

  transact(commands: readonly Args[]): Promise<RawReply> {
    return this.#sendToSlot(commands, true);
  }

  async *scan(scanFrom: (cursor: string) => Args): AsyncGenerator<ByteString[], void> {
    await this.#dispatcher.afterEarlierCalls(async () => {}, false);
    yield* readEveryMaster(
      () => this.#census(),
      (master) => scanServer((cursor) => this.#submitTo(master, scanFrom(cursor))),
    );
  }

  async masters(): Promise<Send[]> {
    return (await this.#census()).map(({ address }) => this.#senderTo(address));
  }

  close(): Promise<void> {
    return this.#dispatcher.close();
  }

  #sendToSlot(commands: readonly Args[], isTransaction: boolean): Promise<RawReply> {
    const call = new Call(commands, isTransaction, this.#ioredis);
    const { keys, touchesEveryKey } = call.footprint;
    call.slot = keys.length === 0 ? undefined : keySlot(keys[0]);
    // Valkey would take it, on the one node that it reached.
    if (call.selectsDb !== undefined && call.selectsDb !== this.#dispatcher.servers.db) {
      call.fail(new CommandError("ERR SELECT is not allowed in cluster mode"));
    } else if (isTransaction && (touchesEveryKey || keys.some((key) => keySlot(key) !== call.slot))) {
      // The server would redirect the commands one by one, each to a node that redirects another.
      call.fail(new CommandError("CROSSSLOT Keys in request don't hash to the same slot"));
    } else this.#dispatcher.submit(call);
    return call.result;
  }

  #submitTo(node: Address, args: Args): Call {
    const call = new Call([args], false, this.#ioredis);
    call.pinnedTo = node;
    return this.#dispatcher.submit(call);
  }

  #senderTo(node: Address): Send {
    return (args) => this.#submitTo(node, args).result;
  }

  #sendToEveryMaster(args: Args, isWrite: boolean): Promise<RawReply[]> {
    return this.#dispatcher.afterEarlierCalls(async (isWanted) => {
      const senders = await this.masters();
      return isWanted() ? Promise.all(senders.map((send) => send(args))) : [];
    }, isWrite);
  }

  async #keys(args: Args): Promise<RawReply> {
    const senderTo = this.#senderTo.bind(this);
    const keysOf = async function* (master: Address): AsyncGenerator<ByteString[]> {
      yield (await senderTo(master)(args)) as ByteString[];
    };
    const found = new Set<ByteString>();
    for await (const keys of readEveryMaster(() => this.#census(), keysOf)) for (const key of keys) found.add(key);
    return [...found];
  }

  async #census(): Promise<MasterReport[]> {
    await this.#dispatcher.servers.refresh().catch((error) => {
      throw neverSent(`No node of the Cluster answers (${messageOf(error)})`);
    });
    return takeCensus(this.#slots, (node) => this.#senderTo(node));
  }
}
