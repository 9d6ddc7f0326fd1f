import { execFile, execFileSync } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { open } from "../../src/entries/index.js";
import { findProgram, tempDir } from "./environment.js";
import { RespClient } from "./resp-client.js";

const PATIENCE_MS = 60_000;

/** Waits until `condition` gives something truthy, and returns that. */
export async function until(condition) {
  for (const giveUpAtMs = performance.now() + PATIENCE_MS; performance.now() < giveUpAtMs; await sleep(5)) {
    const result = await condition();
    if (result) return result;
  }
  throw new Error(`never became true: ${condition}`);
}

export async function connectTo({ port }) {
  const client = await RespClient.connect(port);
  onTestFinished(() => client.close());
  return client;
}

/** A cache that closes when the current test ends. `seen(event)` gives the list in which such events gather. */
export async function openWatched(options = {}) {
  const cache = await open(options);
  onTestFinished(() => cache.close().catch(() => {}));
  const seen = (name) => {
    const events = [];
    cache.on(name, (event) => events.push(event));
    return events;
  };
  return { cache, seen };
}

/** A cache that listens on a free loopback port, in the form of what `startRedis` gives. */
export async function startServer(options = {}) {
  const { cache, seen } = await openWatched(options);
  const server = await cache.listen({ port: 0 });
  const client = await connectTo(server);
  return { cache, seen, server, port: server.port, client, call: (...args) => client.call(...args) };
}

/** A socket whose input gathers in `received`, one character a byte. */
export async function rawSocket({ port }) {
  const socket = connect(port, "127.0.0.1").setNoDelay(true).setEncoding("latin1");
  const raw = {
    socket,
    received: "",
    closed: new Promise((resolve) => socket.on("close", resolve)),
    write: (text) => socket.write(text, "latin1"),
  };
  socket.on("data", (text) => (raw.received += text)).on("error", () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  return raw;
}

export const encode = (...args) =>
  `*${args.length}\r\n${args.map((arg) => `$${String(arg).length}\r\n${arg}\r\n`).join("")}`;

/** The fields of INFO, from ebbdb or Redis. */
export async function infoOf(server, section = "all") {
  const lines = (await server.call("INFO", section)).split("\r\n").filter((line) => line.includes(":"));
  return Object.fromEntries(lines.map((line) => line.split(/:(.*)/s, 2)));
}

/** Runs a program without blocking this process, in which the server runs. */
export function runProgram(program, args, input = "") {
  return new Promise((resolve) => {
    const child = execFile(program, args.map(String), (error, out, err) =>
      resolve({ code: error?.code ?? 0, out, err }),
    );
    child.stdin.on("error", () => {}).end(input);
  });
}

const openssl = findProgram("openssl");
export const noOpenssl = openssl === undefined;

/** A self-signed certificate for 127.0.0.1, which is also its own authority. */
export function makeCertificate() {
  const dir = tempDir();
  const [cert, key] = [join(dir, "cert.pem"), join(dir, "key.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test";
  const args = [...request.split(" "), "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert];
  execFileSync(openssl, args, { stdio: "ignore" });
  return { tlsCertFile: cert, tlsKeyFile: key, tlsCaCertFile: cert };
}
