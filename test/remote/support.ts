import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { RespReader } from "../../src/base/resp-reader.js";
import { connect } from "../../src/remote/index.js";

export async function connected(url, options) {
  const cache = await connect(url, options);
  onTestFinished(() => cache.close());
  return cache;
}

async function listen(onSocket) {
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket.on("error", () => {}));
    onSocket(socket);
  }).listen(0, "127.0.0.1");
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

/** One address in front of a server, as a DNS name or a load balancer is. `target` applies to new connections. */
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
