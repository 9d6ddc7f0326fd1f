/** The seam between the typed methods and the client library. Nothing here needs ioredis or its types. */

import type { ByteString } from "../base/bytes.js";
import { EbbdbError } from "../base/errors.js";
import type { Args } from "../engine/command-table.js";
import type { RawReply } from "../store/calls/decoders.js";

/** Sends a command. An error reply rejects with a CommandError, and any other failure with a ConnectionError. */
export type Send = (args: Args) => Promise<RawReply>;

export interface Link {
  /** The addresses, without credentials. */
  readonly name: string;
  readonly isCluster: boolean;
  /** Means on a Cluster what it does on one server. Calls on one key run in the order made. */
  readonly send: Send;
  /** Runs the commands as one transaction, and gives EXEC's reply. On a Cluster their keys must share a slot. */
  transact(commands: readonly Args[]): Promise<RawReply>;
  /** Every key that is there throughout, at least once. `scanFrom` gives the SCAN command for a cursor. */
  scan(scanFrom: (cursor: string) => Args): AsyncGenerator<ByteString[], void>;
  /** One sender for each server that holds a share of the keys. */
  masters(): Promise<Send[]>;
  /** Waits for the replies that are due, then disconnects. */
  close(): Promise<void>;
}

/** The server could not be reached, refused the login, or did not reply. A write that fails so may still have run. */
export class ConnectionError extends EbbdbError {
  override name = "ConnectionError";

  constructor(message: string) {
    super("CONNECTION_FAILED", message);
  }
}

export const neverSent = (problem: string): ConnectionError =>
  new ConnectionError(`${problem}. The command was not sent.`);

export const unanswered = (problem: string): ConnectionError =>
  new ConnectionError(`${problem}. The command may or may not have run.`);

export const commandNameOf = (args: Args): ByteString => args[0].toUpperCase();
