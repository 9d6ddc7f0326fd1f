import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { expect, onTestFinished } from "vitest";
import { connect } from "../../src/entries/remote.js";
import { RespReader } from "../../src/resp/reader.js";
import { eventually } from "../support/redis-topologies.js";
import { RespClient } from "../support/resp-client.js";

export async function connected(url, options) {
  const cache = await connect(url, options);
  onTestFinished(() => cache.close());
  return cache;
}

async function listen(onSocket, port = 0) {
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket.on("error", () => {}));
    onSocket(socket);
  }).listen(port, "127.0.0.1");
  const hangUp = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    hangUp();
    server.close();
  });
  await once(server, "listening");
  return { port: server.address().port, hangUp };
}

/** Stands for a server that is down, so that no test dials a port which somebody else may have. */
export const startDeadEnd = (port) => listen((socket) => socket.resetAndDestroy(), port);

/** Kills a server that others know by its own address, and puts dead ends on its ports. */
export async function crash(server) {
  await server.stop("SIGKILL");
  await Promise.all([server.port, server.busPort].filter(Boolean).map((port) => startDeadEnd(port)));
}

/** One address in front of a server, as a DNS name or a load balancer is. `target` applies to new connections. Without one, it hangs up. */
export async function startProxy(target) {
  const pairs = [];
  const proxy = {
    target,
    /** The open connections stay open, and carry nothing more. */
    silence() {
      for (const [client, server] of pairs.splice(0)) {
        client.unpipe(server).resume();
        server.unpipe(client);
      }
    },
  };
  const listener = await listen((client) => {
    if (proxy.target === undefined) return void client.destroy();
    const server = createConnection(proxy.target.port, "127.0.0.1").on("error", () => client.destroy());
    client
      .on("close", () => server.destroy())
      .pipe(server)
      .pipe(client);
    pairs.push([client, server]);
  });
  return Object.assign(proxy, listener);
}

/** A server for moments that a real one passes too quickly. `reply` gets each command on the key "k" or "other". */
export function startScriptedServer(reply) {
  return listen((socket) => {
    const reader = new RespReader();
    socket.on("data", (chunk) => {
      reader.push(chunk);
      while (reader.next() !== undefined) {
        const args = reader.args();
        socket.write(`${["k", "other"].includes(args[1]) ? reply(args.join(" ")) : "+OK"}\r\n`);
      }
    });
  });
}

/** Makes a server load 3,000 keys, slowly. The function that it gives lets it finish, once it has refused some commands. */
export async function keepLoading(server) {
  await server.call("CONFIG", "SET", "rdbcompression", "no", "loading-process-events-interval-bytes", 1024);
  await server.call("CONFIG", "SET", "key-load-delay", 20_000);
  await server.call("DEBUG", "POPULATE", 3000, "{b}", 1100);
  const watcher = await RespClient.connect(server.port);
  const reloading = server.call("DEBUG", "RELOAD");
  await eventually(async () => expect(await watcher.call("INFO", "persistence")).toContain("loading:1"));
  return async (refusalCount) => {
    const countOf = (stats) => Number(/LOADING:count=(\d+)/.exec(stats)?.[1]);
    await eventually(async () =>
      expect(countOf(await watcher.call("INFO", "errorstats"))).toBeGreaterThan(refusalCount),
    );
    await watcher.call("CONFIG", "SET", "key-load-delay", 0);
    await reloading;
  };
}
