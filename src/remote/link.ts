/** The seam between the typed methods and the client library. Nothing here needs ioredis or its types. */

import type { RawReply } from "../api/decoders.js";
import type { ByteString } from "../base/bytes.js";
import { EbbdbError } from "../base/errors.js";
import type { Args } from "../engine/command-table.js";

/** Sends a command. An error reply rejects with a CommandError, and any other failure with a ConnectionError. */
export type Send = (args: Args) => Promise<RawReply>;

export interface Link {
  /** The addresses, without credentials. */
  readonly name: string;
  readonly isCluster: boolean;
  /** To the server, or to the node that holds the command's keys. */
  readonly send: Send;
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

export const commandNameOf = (args: Args): ByteString => args[0].toUpperCase();
