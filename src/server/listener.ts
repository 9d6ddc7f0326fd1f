/** The listening sockets of one call of `listen()`. Loaded on first use. */
import { once } from "node:events";
import { chmod, lstat, unlink } from "node:fs/promises";
import { type AddressInfo, connect, createServer, type Server as NetServer, type Socket } from "node:net";
import { resolve } from "node:path";
import { ConfigError, codeOf, messageOf } from "../base/errors.js";
import { endOfUnit, realTimers } from "../base/slices.js";
import { hostAndPort } from "../resp/redis-url.js";
import { type ListenOptions, NetworkError, type Server } from "../store/network.js";
import { Connection } from "./connection.js";
import { type BindAddress, type ListenPlan, planListening } from "./listen-plan.js";
import { peerOf } from "./peer.js";
import type { ServerState } from "./server-state.js";
import { readTlsFiles } from "./tls-files.js";

/** Half-open, so that a client which ends its side after a pipeline still gets the replies. */
const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 300_000 };
/** Else node:cluster would give its workers one socket, and deal its clients out among their separate caches. */
const OWN_SOCKET = { exclusive: true };
const TLS_HANDSHAKE_TIMEOUT_MS = 10_000;
/** How long `close` waits for clients to take their last replies. */
const CLOSE_GRACE_MS = 2000;
const MISSING_ADDRESS_CODES = ["EADDRNOTAVAIL", "EAFNOSUPPORT", "EPROTONOSUPPORT"];

export async function listen(state: ServerState, options: ListenOptions, keepsProcessAlive = true): Promise<Server> {
  const plan = planListening(options, state.settings);
  const listener = new Listener(state, keepsProcessAlive);
  const passwordBefore = state.settings.requirepass;
  if (options.requirepass !== undefined) state.store.config.set("requirepass", options.requirepass);
  try {
    await listener.open(plan);
    state.store.checkOpen();
  } catch (error) {
    await listener.close();
    if (options.requirepass !== undefined) state.store.config.set("requirepass", passwordBefore);
    throw error;
  }
  const { port, tlsPort, unixsocket } = listener;
  const close = (): Promise<void> => listener.close().finally(() => state.listeners.delete(server));
  const server: Server = { port, tlsPort, unixsocket, close };
  state.listeners.add(server);
  return server;
}

class Listener {
  port: number | undefined;
  tlsPort: number | undefined;
  unixsocket: string | undefined;
  private readonly servers: NetServer[] = [];
  /** Every accepted socket, also those still in a TLS handshake. */
  private readonly sockets = new Set<Socket>();
  private readonly connections = new Set<Connection>();
  private closing: Promise<void> | undefined;

  constructor(
    private readonly state: ServerState,
    private readonly keepsProcessAlive: boolean,
  ) {}

  async open({ addresses, port, tlsPort, unixsocket }: ListenPlan): Promise<void> {
    if (tlsPort !== undefined) this.tlsPort = await this.openPort(addresses, tlsPort, await this.tlsServerMaker());
    if (port !== undefined) {
      this.port = await this.openPort(addresses, port, () => createServer(SOCKET_OPTIONS, (each) => this.accept(each)));
    }
    if (unixsocket !== undefined) await this.openUnixSocket(unixsocket);
  }

  close(): Promise<void> {
    this.closing ??= this.shutDown();
    return this.closing;
  }

  private async shutDown(): Promise<void> {
    await endOfUnit(); // A caller inside a turn lets it commit first.
    const closed = this.servers.map((server) => new Promise((done) => server.close(done)));
    const { turns } = this.state;
    turns.flush(); // Replicas get the host's last writes.
    for (const connection of this.connections) connection.close();
    turns.flush();
    const timer = realTimers.setTimeout(() => {
      for (const socket of this.sockets) socket.destroy();
    }, CLOSE_GRACE_MS);
    await Promise.all(closed);
    realTimers.clearTimeout(timer);
  }

  /** All addresses get the same port, also when the system picks it. */
  private async openPort(
    addresses: readonly BindAddress[],
    wantedPort: number,
    makeServer: () => NetServer,
  ): Promise<number> {
    let port: number | undefined;
    for (const [index, { host, isOptional }] of addresses.entries()) {
      const server = makeServer();
      try {
        await this.start(
          server.listen({ host, port: port ?? wantedPort, ipv6Only: host.includes(":"), ...OWN_SOCKET }),
        );
        port = (server.address() as AddressInfo).port;
      } catch (error) {
        const hasAlternative = port !== undefined || index + 1 < addresses.length;
        if (isOptional && hasAlternative && MISSING_ADDRESS_CODES.includes(codeOf(error) ?? "")) continue;
        throw listenFailed(hostAndPort(host, port ?? wantedPort), error);
      }
    }
    return port as number;
  }

  private async openUnixSocket(given: string): Promise<void> {
    const isPipe = process.platform === "win32";
    try {
      if (!isPipe && (await isAbandonedSocket(given))) await unlink(given);
      const path = isPipe ? given : resolve(given);
      // Node takes a path of digits for a port unless it says where it is.
      const address = isPipe || given.includes("/") ? given : `./${given}`;
      await this.start(
        createServer(SOCKET_OPTIONS, (socket) => this.accept(socket, path)).listen({ path: address, ...OWN_SOCKET }),
      );
      if (!isPipe && this.state.settings.unixsocketperm !== 0) await chmod(path, this.state.settings.unixsocketperm);
      this.unixsocket = path;
    } catch (error) {
      throw listenFailed(given, error);
    }
  }

  private async start(server: NetServer): Promise<void> {
    server.on("connection", (socket) => {
      this.sockets.add(socket);
      if (!this.keepsProcessAlive) socket.unref();
      socket.on("close", () => this.sockets.delete(socket));
    });
    await once(server, "listening");
    if (!this.keepsProcessAlive) server.unref();
    this.servers.push(server);
    server.on("error", (error) => this.state.store.events.emit("serverError", { error }));
  }

  private async tlsServerMaker(): Promise<() => NetServer> {
    const { settings } = this.state;
    const files = await readTlsFiles(settings);
    if (files.cert === undefined || files.key === undefined) {
      throw new ConfigError("A TLS port needs tls-cert-file and tls-key-file.");
    }
    if (settings.tlsAuthClients !== "no" && files.ca === undefined) {
      throw new ConfigError(
        "Checking clients' certificates needs tls-ca-cert-file. Set it, or set tls-auth-clients no.",
      );
    }
    const tls = await import("node:tls");
    const options = {
      ...SOCKET_OPTIONS,
      ...files,
      requestCert: settings.tlsAuthClients !== "no",
      rejectUnauthorized: settings.tlsAuthClients === "yes",
      handshakeTimeout: TLS_HANDSHAKE_TIMEOUT_MS,
    };
    try {
      tls.createSecureContext(options);
    } catch (cause) {
      throw new ConfigError(`tls-cert-file and tls-key-file cannot be used: ${messageOf(cause)}`, { cause });
    }
    return () =>
      tls
        .createServer(options, (socket) => {
          // With "optional", a client may show no certificate, but not a bad one.
          const showedBadCertificate = !socket.authorized && socket.getPeerX509Certificate() !== undefined;
          if (showedBadCertificate) socket.destroy();
          else this.accept(socket);
        })
        .on("tlsClientError", (_error, socket) => socket.destroy());
  }

  private accept(socket: Socket, unixPath?: string): void {
    const { state } = this;
    socket.on("error", () => {}); // "close" follows, and a client's broken link is no fault of ours.
    const peer = peerOf(socket, unixPath);
    const refusal = this.refusalFor(peer.isLocal);
    if (refusal !== undefined) {
      state.activity.counters.rejectedConnections++;
      socket.resume().end(`-${refusal}\r\n`);
      realTimers.setTimeout(() => socket.destroy(), CLOSE_GRACE_MS).unref();
      return;
    }
    const connection = new Connection(state, socket, peer, state.nextClientId++);
    state.add(connection);
    this.connections.add(connection);
    socket.on("close", () => this.connections.delete(connection));
  }

  private refusalFor(isLocal: boolean): string | undefined {
    const { connections, settings } = this.state;
    if (this.closing !== undefined) return "ERR the server is closing";
    if (connections.size >= settings.maxclients) return "ERR max number of clients reached";
    return isLocal || settings.requirepass
      ? undefined
      : "DENIED No password is set, so only local clients may connect.";
  }
}

/** Whether `path` is a socket that a killed server left behind. Any other file is never removed. */
async function isAbandonedSocket(path: string): Promise<boolean> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return false;
  const probe = connect({ path });
  try {
    await once(probe, "connect");
    return false;
  } catch (error) {
    return codeOf(error) === "ECONNREFUSED";
  } finally {
    probe.destroy();
  }
}

function listenFailed(place: string, cause: unknown): NetworkError {
  const problem =
    codeOf(cause) === "EADDRINUSE" ? "it is in use. Stop what has it, or choose another." : messageOf(cause);
  return new NetworkError("LISTEN_FAILED", `Cannot listen on ${place}: ${problem}`, { cause });
}
