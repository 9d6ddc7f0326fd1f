/** What a cache does over sockets. src/server implements it, and `open()` joins the two. */
import { EbbdbError } from "../base/errors.js";

/**
 * Where to listen. If `port`, `tlsPort` or `unixsocket` is given, only those given are opened.
 * With none of them, the settings of the same names decide, and by default that is 127.0.0.1:6379.
 */
export interface ListenOptions {
  /** A TCP port. 0 takes a free one. */
  readonly port?: number;
  /** A TLS port. 0 takes a free one. Needs the settings `tlsCertFile` and `tlsKeyFile`. */
  readonly tlsPort?: number;
  /** The path of a Unix socket. */
  readonly unixsocket?: string;
  /** The addresses for both ports. Any but loopback needs a password. Default: the `bind` setting, 127.0.0.1. */
  readonly bind?: string | readonly string[];
  /** Sets the cache's `requirepass` setting, the password that clients must give. Default: leaves it as it is. */
  readonly requirepass?: string;
}

/** The sockets that one call of `listen()` opened. They keep the process alive until this or the cache is closed. */
export interface Server {
  /** The TCP port, if one is open. */
  readonly port: number | undefined;
  /** The TLS port, if one is open. */
  readonly tlsPort: number | undefined;
  /** The path of the Unix socket, if one is open. */
  readonly unixsocket: string | undefined;
  /** Stops listening, sends the replies that are due and ends the connections. The cache stays open. */
  close(): Promise<void>;
}

/** The state of a replica's link to its master. */
export type MasterLinkState =
  | {
      readonly status: "up";
      /** Whether the master sent all its contents, or only the writes that were missed. */
      readonly sync: "full" | "partial";
    }
  | {
      readonly status: "down";
      readonly error: Error;
      /** Milliseconds until the next attempt. */
      readonly retryInMs: number;
    };

/**
 * A socket could not be opened, or a master could not be followed. `code` is one of LISTEN_FAILED, MASTER_UNREACHABLE,
 * MASTER_AUTH, MASTER_REFUSED, MASTER_PROTOCOL, EMPTY_MASTER and LINK_CANCELLED.
 */
export class NetworkError extends EbbdbError {
  override name = "NetworkError";
}

export interface Network {
  /** Serves the cache by Redis's protocol. Rejects, with nothing left open, if any socket cannot be opened. */
  listen(options?: ListenOptions, how?: { readonly keepsProcessAlive: boolean }): Promise<Server>;
  /**
   * Makes the cache a read-only copy of the master at `redis://[[user]:password@]host[:port]`, or `rediss://` for TLS.
   * Resolves when the first attempt ends: "up" once the contents are in, or "down" if the master cannot be had for now.
   * Rejects if the master refuses the password. In every case the link keeps trying, and keeps the process alive,
   * until `promote()` or `close()`.
   */
  replicaOf(url: string): Promise<MasterLinkState>;
  /** Makes a replica a master: it leaves its own master, takes writes and starts to expire keys. */
  promote(): Promise<void>;
}

declare module "./events.js" {
  interface StoreEvents {
    /** A replica's link came up, went down, or failed to come up. */
    masterLink: MasterLinkState;
    /** A replica could not run a command from its master. If it did not understand it, a full sync follows. */
    masterCommandFailed: { readonly command: string; readonly error: Error };
    /** The server ended a connection, for a broken protocol or a limit. */
    clientDropped: { readonly address: string; readonly reason: string };
    /** The server met an error that it could report to no client, and went on. */
    serverError: { readonly error: unknown };
    /** A client sent SHUTDOWN, and the cache is closing. `close()` tells when and how that ends. */
    shutdown: { readonly address: string };
  }
}
