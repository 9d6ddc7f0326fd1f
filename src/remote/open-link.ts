/** From a URL to a connected Link: finds out what kind of server answers, and puts the parts together. */
import { ConfigError, codeOf, messageOf } from "../base/errors.js";
import { MAX_TIMER_MS, realTimers } from "../base/slices.js";
import { type Credentials, parseTarget, type Target } from "../resp/redis-url.js";
import { ClusterLink } from "./cluster-link.js";
import { type Connection, loadIoredis } from "./connection.js";
import { Dialer } from "./dialer.js";
import { Dispatcher } from "./dispatcher.js";
import { PAUSE_MS } from "./lane.js";
import { ConnectionError, type Link } from "./link.js";
import { type ConnectOptions, checkConnectOptions, DEFAULT_TIMEOUT_MS } from "./options.js";
import { Sentinels } from "./sentinels.js";
import { ServerLink } from "./server-link.js";
import { dialMaster } from "./servers.js";
import { SlotMap } from "./slot-map.js";
import { nameOf, singleServer, type Topology } from "./topology.js";

interface FirstContact {
  readonly topology: Topology;
  readonly connection: Connection;
}

export async function openLink(url: string, options: ConnectOptions = {}): Promise<Link> {
  checkConnectOptions(options);
  const target = parseTarget(url);
  if (options.tls !== undefined && !target.usesTls) {
    throw new ConfigError("TLS options were given, and the URL does not ask for TLS. Start it with rediss.");
  }
  const ioredis = await loadIoredis();
  const dialerFor = (credentials: Credentials): Dialer =>
    new Dialer(ioredis, {
      ...credentials,
      tls: target.usesTls ? { ...options.tls } : undefined,
      urlHosts: target.addresses.flatMap((address) => ("host" in address ? address.host : [])),
      timeoutMs: Math.min(options.connectTimeoutMs ?? DEFAULT_TIMEOUT_MS, MAX_TIMER_MS),
    });
  const dialer = dialerFor({
    username: options.username ?? target.username,
    password: options.password ?? target.password,
  });
  const sentinelDialer = dialerFor({
    username: options.sentinelUsername ?? target.sentinelUsername,
    password: options.sentinelPassword ?? target.sentinelPassword,
  });
  const { topology, connection } = await (target.masterName === undefined
    ? dialAnyAddress(dialer, target)
    : dialThrough(new Sentinels(sentinelDialer, target.addresses, target.masterName), dialer, target)
  ).catch((error) => {
    dialer.close();
    sentinelDialer.close();
    throw error;
  });

  const name = target.addresses.map(nameOf).join(",");
  const timeoutMs = options.commandTimeoutMs ?? DEFAULT_TIMEOUT_MS;
  const dispatcher = new Dispatcher(dialer, topology, { name, db: target.db ?? 0, timeoutMs });
  dispatcher.servers.adopt(connection);
  return topology instanceof SlotMap
    ? new ClusterLink(name, dispatcher, topology, ioredis)
    : new ServerLink(name, dispatcher, ioredis);
}

async function dialAnyAddress(dialer: Dialer, target: Target): Promise<FirstContact> {
  const failures: string[] = [];
  for (const address of target.addresses) {
    let connection: Connection;
    try {
      connection = await dialer.dial(address, target.db);
      if (connection.greeting.mode === "cluster") {
        return { connection, topology: await readSlotMap(dialer, target, connection) };
      }
    } catch (error) {
      failures.push(`${nameOf(address)}: ${messageOf(error)}`);
      continue;
    }
    const isSentinel = connection.greeting.mode === "sentinel";
    if (!isSentinel && target.addresses.length === 1) return { connection, topology: singleServer(address) };
    const problem = isSentinel ? "is a sentinel" : "is no Cluster node, so the URL may name no other host";
    const hint = "For Sentinel, use redis+sentinel://HOST:PORT,HOST:PORT/NAME.";
    throw new ConfigError(`${nameOf(address)} ${problem}. ${hint}`);
  }
  throw new ConnectionError(`Cannot connect to ${failures.join("; nor to ")}.`);
}

async function readSlotMap(dialer: Dialer, target: Target, first: Connection): Promise<SlotMap> {
  const slots = new SlotMap(dialer, target.addresses);
  try {
    await dialer.askAny([first.address], async (node) => {
      await checkClusterIsUp(node);
      await slots.learnFrom(node);
    });
    return slots;
  } catch (error) {
    const reason = `it is a Cluster node, and the Cluster is down or out of reach (${messageOf(error)})`;
    first.destroy(reason);
    throw new ConnectionError(reason);
  }
}

/** A node that is loading is waited for, until it has also rejoined the Cluster. An ACL may forbid both questions. */
async function checkClusterIsUp(node: Connection): Promise<void> {
  for (let wasLoading = false; ; wasLoading = true) {
    const [ping, info] = await Promise.all([node.ask("PING").catch(codeOf), node.ask("CLUSTER", "INFO").catch(codeOf)]);
    if (ping !== "LOADING" && !/^cluster_state:fail/m.test(String(info))) return;
    if (ping !== "LOADING" && !wasLoading) throw new ConnectionError("its state is fail");
    await new Promise((resolve) => realTimers.setTimeout(resolve, PAUSE_MS));
  }
}

async function dialThrough(sentinels: Sentinels, dialer: Dialer, target: Target): Promise<FirstContact> {
  try {
    await sentinels.refresh();
    const [master] = sentinels.masters();
    return { topology: sentinels, connection: await dialMaster(dialer, sentinels, master, target.db ?? 0) };
  } catch (error) {
    throw new ConnectionError(`Cannot connect through the sentinels: ${messageOf(error)}.`);
  }
}
