/** A Link to the one server that has all the keys, whether a URL or the sentinels name it. */

import type { ByteString } from "../base/bytes.js";
import type { Args } from "../engine/command-table.js";
import type { RawReply } from "../store/calls/decoders.js";
import { Call } from "./call.js";
import type { Ioredis } from "./connection.js";
import type { Dispatcher } from "./dispatcher.js";
import { ConnectionError, type Link, type Send } from "./link.js";

const MAX_SCAN_RESTARTS = 10;

/** Follows SCAN's cursor to its end. A cursor means nothing to another server process, so after a change it starts over. */
export async function* scanServer(scanFrom: (cursor: string) => Call): AsyncGenerator<ByteString[], void> {
  let cursor = "0";
  let cursorSource: unknown;
  for (let restartCount = 0; restartCount <= MAX_SCAN_RESTARTS; ) {
    const call = scanFrom(cursor);
    const [next, keys] = (await call.result) as [string, ByteString[]];
    const source = call.connection?.greeting.runId ?? call.connection;
    const isForeign = cursor !== "0" && source !== cursorSource;
    cursorSource = source;
    cursor = isForeign ? "0" : next;
    if (isForeign) restartCount++;
    else yield keys;
    if (next === "0" && !isForeign) return;
  }
  throw new ConnectionError(`The server changed more than ${MAX_SCAN_RESTARTS} times during one scan. Scan again.`);
}

export class ServerLink implements Link {
  readonly isCluster = false;
  readonly send: Send = (args) => this.#submit([args], false).result;
  readonly #dispatcher: Dispatcher;
  readonly #ioredis: Ioredis;

  constructor(
    readonly name: string,
    dispatcher: Dispatcher,
    ioredis: Ioredis,
  ) {
    this.#dispatcher = dispatcher;
    this.#ioredis = ioredis;
  }

  transact(commands: readonly Args[]): Promise<RawReply> {
    return this.#submit(commands, true).result;
  }

  scan(scanFrom: (cursor: string) => Args): AsyncGenerator<ByteString[], void> {
    return scanServer((cursor) => this.#submit([scanFrom(cursor)], false));
  }

  async masters(): Promise<Send[]> {
    return [this.send];
  }

  close(): Promise<void> {
    return this.#dispatcher.close();
  }

  #submit(commands: readonly Args[], isTransaction: boolean): Call {
    return this.#dispatcher.submit(new Call(commands, isTransaction, this.#ioredis));
  }
}
