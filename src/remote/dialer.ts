/** Opens connections. One is handed over only when it has logged in and selected its database. */
import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import { toByteString } from "../base/bytes.js";
import { CommandError, codeOf, messageOf } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import type { Address, Credentials } from "../resp/redis-url.js";
import type { RawReply } from "../store/calls/decoders.js";
import { Connection, type Greeting, type Ioredis } from "./connection.js";
import { ConnectionError } from "./link.js";
import { nameOf } from "./topology.js";

export interface DialOptions extends Credentials {
  readonly tls: ConnectionOptions | undefined;
  /** The hosts that the URL names. */
  readonly urlHosts: readonly string[];
  readonly timeoutMs: number;
}

/** How long one server has to answer before the next is asked as well. */
const HEAD_START_MS = 250;

export class Dialer {
  /** Truly private, so that logging a cache does not print the password. */
  readonly #options: DialOptions;
  readonly #ioredis: Ioredis;
  readonly #connections = new Set<Connection>();
  #isClosed = false;

  constructor(ioredis: Ioredis, options: DialOptions) {
    this.#ioredis = ioredis;
    this.#options = options;
  }

  /** A connection that is ready for calls. Rejects with a ConnectionError whose message is the bare reason. */
  dial(address: Address, db = 0): Promise<Connection> {
    return this.open(address, async (connection) => {
      // Not before the greeting's verdict: a sentinel has no SELECT, and should be told apart by what it is.
      connection.greeting = await greet(connection);
      if (db !== 0 && connection.greeting.mode !== "sentinel") await connection.ask("SELECT", String(db));
      return connection;
    });
  }

  /** Connects, logs in and runs `prepare`, all within the time limit. Any failure ends the connection. */
  async open<Value>(address: Address, prepare: (connection: Connection) => Promise<Value>): Promise<Value> {
    if (this.#isClosed) throw new ConnectionError("the cache is closed");
    const { timeoutMs } = this.#options;
    const connection = new Connection(this.#ioredis, address, this.#tlsFor(address));
    this.#connections.add(connection);
    void connection.ended.then(() => this.#connections.delete(connection));
    const timer = realTimers.setTimeout(() => connection.destroy(`no answer in ${timeoutMs} ms`), timeoutMs);
    try {
      await connection.open();
      await this.#logIn(connection);
      return await prepare(connection);
    } catch (error) {
      const reason = this.#withoutSecrets(error);
      connection.destroy(reason);
      throw new ConnectionError(reason);
    } finally {
      realTimers.clearTimeout(timer);
    }
  }

  /** The first answer from any of the servers, each asked on a connection of its own. A silent one holds nobody up. */
  askAny<Value>(addresses: readonly Address[], ask: (connection: Connection) => Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      const failures: string[] = [];
      const unasked = [...addresses];
      let timer: NodeJS.Timeout | undefined;
      const askNext = async (): Promise<void> => {
        realTimers.clearTimeout(timer);
        const address = unasked.shift();
        if (address === undefined) return;
        timer = realTimers.setTimeout(askNext, HEAD_START_MS).unref();
        try {
          resolve(await this.open(address, (each) => ask(each).finally(() => each.destroy("it has answered"))));
          unasked.length = 0;
        } catch (error) {
          const hasNoneLeft = failures.push(`${nameOf(address)}: ${messageOf(error)}`) === addresses.length;
          if (hasNoneLeft) reject(new ConnectionError(failures.join("; ")));
          void askNext();
        }
      };
      void askNext();
    });
  }

  /** Ends every connection, also those that are still being opened. */
  close(): void {
    this.#isClosed = true;
    for (const connection of this.#connections) connection.destroy("the cache is closed");
  }

  /** Cluster nodes and sentinels announce IP addresses, while the certificate usually has the name that is in the URL. */
  #tlsFor(address: Address): ConnectionOptions | undefined {
    const { tls, urlHosts } = this.#options;
    if (tls === undefined || !("host" in address)) return tls;
    const hosts = urlHosts.includes(address.host) ? [address.host] : [address.host, ...urlHosts];
    return {
      // Hosted servers route by SNI, which Node sends only when asked to.
      servername: hosts.find((host) => !isIP(host)),
      checkServerIdentity(_, certificate) {
        const failures = (tls.servername ? [tls.servername] : hosts).map((host) =>
          checkServerIdentity(host, certificate),
        );
        return failures.includes(undefined) ? undefined : failures[0];
      },
      ...tls,
    };
  }

  async #logIn(connection: Connection): Promise<void> {
    const { username, password } = this.#options;
    if (!username && !password) return;
    const secret = toByteString(password ?? "");
    try {
      await connection.ask("AUTH", ...(username ? [toByteString(username)] : []), secret);
    } catch (error) {
      if (username || codeOf(error) !== "ERR") throw error;
      // A server that needs no password refuses one in the short form, and takes any in the long form.
      await connection.ask("AUTH", "default", secret);
    }
  }

  /** A server that does not know AUTH quotes the arguments back, perhaps cut short. */
  #withoutSecrets(error: unknown): string {
    const { password } = this.#options;
    const message = messageOf(error).replace(/, with args beginning with.*/s, "");
    return (password ? message.replaceAll(password, "***") : message).trim().replace(/\.$/, "");
  }
}

/** A server or an ACL may refuse any of these, and the connection is still of use. A missing login is fatal. */
async function greet(connection: Connection): Promise<Greeting> {
  const replies = [
    connection.ask("HELLO", "2"),
    connection.ask("INFO", "server"),
    // Were MULTI refused in earnest, the commands already sent behind it would run one by one.
    connection.ask("MULTI"),
    connection.ask("EXEC"),
  ];
  const [hello, info, multi, exec] = await Promise.all(replies.map((reply) => reply.catch((error: Error) => error)));
  // A server that turns clients away gives its reason in place of the first reply, and hangs up.
  if (exec instanceof ConnectionError || codeOf(hello) === "NOAUTH") throw hello instanceof Error ? hello : exec;
  const fact = (name: string): RawReply | undefined =>
    Array.isArray(hello) ? hello[hello.indexOf(name) + 1] : undefined;
  // Only ebbdb is asked, since an unknown command would show among Redis's errors.
  const probe = /^ebbdb_version:/m.test(String(info)) ? await connection.ask("EBB.EXACT").catch(messageOf) : undefined;
  return {
    hasExact: String(probe).includes("wrong number of arguments"),
    mode: fact("mode")?.toString(),
    isReplica: fact("role") === "replica",
    runId: /^run_id:(\w+)/m.exec(String(info))?.[1],
    multiRefusal: multi instanceof CommandError ? multi : undefined,
  };
}
