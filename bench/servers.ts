/** A real Redis or Valkey, or `ebbdb serve`, in a process of its own on a free loopback port. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { BATCH_SIZE, secondsOf } from "./workload.js";

/** Workers run in the project's root. */
export const EBBDB_COMMAND = [process.execPath, join(process.cwd(), "dist/esm/cli/main.js")];

export const REDIS = "Redis 8.8";
export const PEER_SERVERS = [REDIS, "Valkey 9.1"] as const;
export type PeerServer = (typeof PEER_SERVERS)[number];
export type ServerName = PeerServer | "ebbdb";

/** One of a server's programs, by the name that Redis gives it. */
export function programOf(server: PeerServer, name: string): string {
  const serversDir = process.env.EBBDB_SERVERS_DIR ?? join(homedir(), ".cache/ebbdb/servers");
  const path = join(serversDir, server.toLowerCase().replace(" ", "-"), "bin", name);
  if (!existsSync(path)) throw new Error(`${path} is missing. Run \`npm run install:servers\`.`);
  return path;
}

export interface RunningServer {
  readonly port: number;
  readonly client: Redis;
  readonly log: () => string;
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** The AOF is on with `everysec` unless `settings` say otherwise. */
export async function withServer<Result>(
  name: ServerName,
  settings: Record<string, string>,
  work: (server: RunningServer) => Promise<Result>,
): Promise<Result> {
  const port = await freePort();
  const flags = Object.entries({ port: String(port), bind: "127.0.0.1", appendonly: "yes", save: "", ...settings });
  const [program, ...args] = name === "ebbdb" ? [...EBBDB_COMMAND, "serve"] : [programOf(name, "redis-server")];
  const child = spawn(program, [...args, ...flags.flatMap(([flag, value]) => [`--${flag}`, value])]);
  const closed = once(child, "close");
  let log = "";
  for (const output of [child.stdout, child.stderr]) output.on("data", (text) => (log += text));
  const client = new Redis({ host: "127.0.0.1", port, lazyConnect: true, retryStrategy: null });
  try {
    while (!/ready to accept connections/i.test(log)) {
      if (child.exitCode !== null) throw new Error(`${name} did not start:\n${log}`);
      await sleep(1);
    }
    await client.connect();
    return await work({ port, client, log: () => log });
  } finally {
    client.disconnect();
    child.kill("SIGKILL");
    await closed;
  }
}

export type RedisCommand = [name: string, ...args: (string | number)[]];

/** Sends ASCII commands through `redis-cli --pipe`, Redis's fastest way in. Their encoding is not timed. */
export async function pipedPerSecond(
  port: number,
  count: number,
  commandAt: (step: number) => RedisCommand,
): Promise<number> {
  const encode = (command: RedisCommand): string =>
    `*${command.length}\r\n${command.map((arg) => `$${String(arg).length}\r\n${arg}\r\n`).join("")}`;
  const batches: Buffer[] = [];
  for (let start = 0; start < count; start += BATCH_SIZE) {
    const length = Math.min(BATCH_SIZE, count - start);
    batches.push(Buffer.from(Array.from({ length }, (_, i) => encode(commandAt(start + i))).join("")));
  }
  const input = Buffer.concat(batches);
  // It exits with 1, which throws, if any reply was an error.
  return (
    count /
    (await secondsOf(() =>
      execFileSync(programOf(REDIS, "redis-cli"), ["-h", "127.0.0.1", "-p", String(port), "--pipe"], { input }),
    ))
  );
}

export async function infoField(client: Redis, field: string): Promise<number> {
  return Number(new RegExp(`^${field}:(.*)`, "m").exec(await client.info())?.[1]);
}

/** Resident memory, once no rewrite is running and Redis's periodic sample of it has caught up. */
export async function settledResidentBytes(client: Redis): Promise<number> {
  do await sleep(300);
  while ((await infoField(client, "aof_rewrite_in_progress")) === 1);
  return infoField(client, "used_memory_rss");
}
