import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { findProgram, tempDir } from "./environment.js";
import { RespClient } from "./resp-client.js";

const redisServer = findProgram("redis-server");

/** For `describe.skipIf(noRedis)`. */
export const noRedis = redisServer === undefined;

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/**
 * Starts a real Redis on a free loopback port, and stops it when the current test ends.
 * `settings` are redis.conf directives. Rejects with Redis's log if it refuses to start.
 */
export async function startRedis(settings = {}) {
  const port = settings.port ?? (await freePort());
  const config = {
    bind: "127.0.0.1",
    save: "",
    "enable-debug-command": "yes",
    "sanitize-dump-payload": "yes",
    "repl-diskless-sync-delay": 0,
    ...settings,
    dir: settings.dir ?? tempDir(),
    port,
  };
  const flags = Object.entries(config).flatMap(([name, value]) => [`--${name}`, ...[value].flat().map(String)]);
  const child = spawn(redisServer, flags, { stdio: ["ignore", "pipe", "pipe"] });
  let log = "";
  let ended = false;
  for (const output of [child.stdout, child.stderr]) output.on("data", (text) => (log += text));
  const closed = once(child, "close").then(() => (ended = true));
  const stop = async (signal = "SIGTERM") => {
    child.kill(signal);
    await closed;
  };
  onTestFinished(() => stop("SIGKILL"));

  while (!ended && !/ready to accept connections/i.test(log)) await sleep(5);
  if (ended) {
    // Another process can take the port between our finding it and Redis binding it.
    if (settings.port === undefined && log.includes("Address already in use")) return startRedis(settings);
    throw new Error(`redis-server did not start:\n${log}`);
  }
  const client = await RespClient.connect(port);
  return {
    port,
    dir: config.dir,
    pid: child.pid,
    client,
    call: (...args) => client.call(...args),
    log: () => log,
    stop,
  };
}
