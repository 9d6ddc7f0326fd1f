import { spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { findOrSkip, findProgram, tempDir } from "./environment.js";
import { RespClient } from "./resp-client.js";

const serversDir = process.env.EBBDB_SERVERS_DIR ?? join(homedir(), ".cache/ebbdb/servers");
const programs = new Map([["redis-7.0", findProgram("redis-server")]]);

export const SERVER_NAMES = ["redis-6.2", "redis-7.0", "redis-7.4", "redis-8.8", "valkey-9.1"];

/** The program of one of SERVER_NAMES, or undefined, for `skipIf`. */
export function findServer(name) {
  if (!programs.has(name)) {
    programs.set(name, findOrSkip(`${name} (npm run install:servers)`, [join(serversDir, name, "bin/redis-server")]));
  }
  return programs.get(name);
}

/** For `describe.skipIf(noRedis)`. */
export const noRedis = findServer("redis-7.0") === undefined;

/**
 * Each test worker walks through a range of its own, below those that the system hands out. A port from the system could
 * go to someone else before a server binds it, or after a test has stopped that server and counts on silence there.
 */
const PORTS_PER_WORKER = 500;
const firstPort = 10_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 40) * PORTS_PER_WORKER;
let portsTried = randomInt(PORTS_PER_WORKER);

export async function freePort() {
  for (;;) {
    const port = firstPort + (portsTried++ % PORTS_PER_WORKER);
    const server = createServer().listen(port, "127.0.0.1");
    const isFree = await once(server, "listening").then(
      () => true,
      () => false,
    );
    await new Promise((resolve) => server.close(resolve));
    if (isFree) return port;
  }
}

/**
 * Starts a real Redis on a free loopback port, and stops it when the current test ends.
 * `settings` are redis.conf directives, and `configFile`. Rejects with Redis's log if it refuses to start.
 */
export async function startRedis(settings = {}, server = "redis-7.0") {
  const port = settings.port ?? (await freePort());
  const { configFile = [], ...config } = {
    bind: "127.0.0.1",
    save: "",
    ...(server === "redis-6.2" ? {} : { "enable-debug-command": "yes" }),
    "sanitize-dump-payload": "yes",
    "repl-diskless-sync-delay": 0,
    ...settings,
    dir: settings.dir ?? tempDir(),
    port,
  };
  const flags = Object.entries(config).flatMap(([name, value]) => [`--${name}`, ...[value].flat().map(String)]);
  const child = spawn(findServer(server), [configFile, flags].flat(), { stdio: ["ignore", "pipe", "pipe"] });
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
    if (settings.port === undefined && new RegExp(`${port}.*Address already in use`).test(log))
      return startRedis(settings, server);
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
