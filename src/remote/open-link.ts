/** From a URL to a connected Link: loads ioredis, finds out what kind of server answers, and keeps passwords out of errors. */
import { isIP } from "node:net";
import type { Cluster, Redis, RedisOptions } from "ioredis";
import { ConfigError, codeOf, EbbdbError, messageOf } from "../base/errors.js";
import { MAX_TIMER_MS, realTimers } from "../base/slices.js";
import { type Ioredis, IoredisLink } from "./ioredis-link.js";
import { ConnectionError, type Link } from "./link.js";
import { type ConnectOptions, checkConnectOptions, DEFAULT_TIMEOUT_MS } from "./options.js";
import { type Address, describeAddress, describeTarget, parseTarget, type Target, type TcpAddress } from "./url.js";

export async function openLink(url: string, options: ConnectOptions = {}): Promise<Link> {
  checkConnectOptions(options);
  const target = parseTarget(url);
  if (options.tls !== undefined && !target.usesTls) {
    throw new ConfigError("TLS options were given, and the URL does not ask for TLS. Start it with rediss.");
  }
  const ioredis = await loadIoredis();
  const dialer = new Dialer(ioredis, target, options);
  const client = target.masterName === undefined ? await dialer.dialAnyAddress() : await dialer.dialThroughSentinel();
  return new IoredisLink(ioredis, client, describeTarget(target), options.commandTimeoutMs ?? DEFAULT_TIMEOUT_MS);
}

async function loadIoredis(): Promise<Ioredis> {
  try {
    return await import("ioredis");
  } catch (cause) {
    if (!codeOf(cause)?.endsWith("MODULE_NOT_FOUND")) throw cause;
    const problem = "Talking to a Redis server needs the optional package ioredis. Run: npm install ioredis";
    throw new EbbdbError("MISSING_PEER", problem, { cause });
  }
}

class Dialer {
  private readonly timeoutMs: number;
  private readonly connected = new WeakSet<object>();

  constructor(
    private readonly ioredis: Ioredis,
    private readonly target: Target,
    private readonly options: ConnectOptions,
  ) {
    this.timeoutMs = Math.min(options.connectTimeoutMs ?? DEFAULT_TIMEOUT_MS, MAX_TIMER_MS);
  }

  async dialAnyAddress(): Promise<Redis | Cluster> {
    const failures: string[] = [];
    for (const address of this.target.addresses) {
      try {
        return await this.dialAddress(address);
      } catch (error) {
        if (error instanceof ConfigError) throw error;
        failures.push(`${describeAddress(address)}: ${this.withoutSecrets(error)}`);
      }
    }
    throw new ConnectionError(`Cannot connect to ${failures.join("; nor to ")}.`);
  }

  async dialThroughSentinel(): Promise<Redis> {
    const { target, options } = this;
    const common = this.commonOptions();
    const client: Redis = new this.ioredis.Redis({
      ...common,
      db: target.db,
      name: target.masterName,
      sentinels: this.tcpAddresses,
      sentinelUsername: options.sentinelUsername ?? target.sentinelUsername,
      sentinelPassword: options.sentinelPassword ?? target.sentinelPassword,
      sentinelTLS: common.tls,
      enableTLSForSentinelMode: target.usesTls,
      // A sentinel that hangs must leave time to ask the others.
      sentinelCommandTimeout: this.timeoutMs / (target.addresses.length + 1),
      failoverDetector: true,
      reconnectOnError: (error) => error.message.startsWith("READONLY"),
      retryStrategy: (attempt) => this.retryDelayMs(client, attempt),
      sentinelRetryStrategy: (attempt) => this.retryDelayMs(client, attempt),
    });
    try {
      await this.start(client, () => this.modeOf(client));
      return client;
    } catch (error) {
      const reason = this.withoutSecrets(error).replace(/^All sentinels .*? Last error: /, "");
      throw new ConnectionError(`Cannot connect through the sentinels at ${describeTarget(target)}: ${reason}.`);
    }
  }

  private async dialAddress(address: Address): Promise<Redis | Cluster> {
    const common = this.commonOptions();
    // Hosted servers route by SNI, which Node sends only when asked to.
    if (common.tls !== undefined && "host" in address && !isIP(address.host))
      common.tls = { servername: address.host, ...common.tls };
    const client: Redis = new this.ioredis.Redis({
      ...common,
      ...address,
      db: this.target.db,
      retryStrategy: (attempt) => this.retryDelayMs(client, attempt),
    });
    const mode = await this.start(client, () => this.modeOf(client));
    if (mode !== "cluster" && mode !== "sentinel" && this.target.addresses.length === 1) return client;
    client.disconnect();
    if (mode === "cluster") return this.dialCluster();
    const problem = mode === "sentinel" ? "is a sentinel" : "is no Cluster node, so the URL may name no other host";
    const hint = "For Sentinel, use redis+sentinel://HOST:PORT,HOST:PORT/NAME.";
    throw new ConfigError(`${describeAddress(address)} ${problem}. ${hint}`);
  }

  private async dialCluster(): Promise<Cluster> {
    const cluster: Cluster = new this.ioredis.Cluster(this.tcpAddresses, {
      lazyConnect: true,
      redisOptions: this.commonOptions(),
      slotsRefreshTimeout: this.timeoutMs,
      retryDelayOnFailover: 0, // Any other value sends a command again when its connection closes.
      dnsLookup: (host, done) => done(null, host), // A certificate names the host, not its address.
      clusterRetryStrategy: (attempt) => this.retryDelayMs(cluster, attempt),
    });
    // ioredis 5 reads the slot map on a duplicate connection, and misreads it if its numbers come as text.
    cluster.on("+node", (node: Redis) => {
      const duplicate = node.duplicate.bind(node);
      node.duplicate = ((override) => duplicate({ ...override, stringNumbers: false })) as Redis["duplicate"];
    });
    try {
      await this.start(cluster, async () => {});
      return cluster;
    } catch (error) {
      throw new Error(`it is a Cluster node, and the Cluster is down or out of reach (${messageOf(error)})`);
    }
  }

  /** HELLO needs no ACL permission, unlike INFO and CLUSTER. A server without it counts as a single one. */
  private async modeOf(client: Redis): Promise<unknown> {
    try {
      const facts = (await client.call("HELLO", "2")) as unknown[];
      return facts[facts.indexOf("mode") + 1];
    } catch (error) {
      if (error instanceof this.ioredis.ReplyError && !messageOf(error).startsWith("NOAUTH")) return undefined;
      throw error;
    }
  }

  /** Connects, then runs `greet`. Any error on the way is fatal: after a failed SELECT, ioredis would go on in database 0. */
  private async start<Value>(client: Redis | Cluster, greet: () => Promise<Value>): Promise<Value> {
    let timer: NodeJS.Timeout | undefined;
    try {
      const value = await new Promise<Value>((resolve, reject) => {
        timer = realTimers.setTimeout(() => reject(new Error(`no answer in ${this.timeoutMs} ms`)), this.timeoutMs);
        client.on("error", reject); // It stays: with no listener, ioredis prints each failure to reconnect.
        client.on("end", () => reject(new Error("the connection was closed")));
        client.connect().then(greet).then(resolve, reject);
      });
      this.connected.add(client);
      return value;
    } catch (error) {
      if (client.status !== "end") client.disconnect();
      throw error;
    } finally {
      realTimers.clearTimeout(timer);
    }
  }

  /** A first connection fails at once, with its cause. A later one is tried until the link is closed. */
  private retryDelayMs(client: object, attempt: number): number | null {
    return this.connected.has(client) ? Math.min(attempt * 50, 1000) : null;
  }

  private get tcpAddresses(): TcpAddress[] {
    return this.target.addresses.filter((address) => "host" in address);
  }

  private commonOptions(): Omit<RedisOptions, "replyMapping" | "tls"> & Pick<ConnectOptions, "tls"> {
    const { target, options } = this;
    return {
      username: options.username ?? target.username,
      password: options.password ?? target.password,
      tls: target.usesTls ? { ...options.tls } : undefined,
      connectTimeout: this.timeoutMs,
      lazyConnect: true,
      protocol: 2,
      stringNumbers: true,
      enableReadyCheck: false, // It runs INFO, and prints a warning where the user may not.
      autoResendUnfulfilledCommands: false,
    };
  }

  /** A server that does not know AUTH quotes the arguments back. */
  private withoutSecrets(error: unknown): string {
    const { target, options } = this;
    let message = (messageOf(error) || codeOf(error) || "failed").replace(/, with args beginning with.*/s, "");
    for (const secret of [options.password, target.password, options.sentinelPassword, target.sentinelPassword]) {
      if (secret) message = message.replaceAll(secret, "***");
    }
    return message.trim().replace(/\.$/, "");
  }
}
