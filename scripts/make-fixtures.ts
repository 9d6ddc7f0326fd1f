/** Makes the files in fixtures/ anew, with the `redis-server` on the PATH. Run it with `npm run fixtures`. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { withDir } from "tmp-promise";
import { type CommandLine, EVERY_TYPE, LATER_WRITES } from "../fixtures/contents.js";

const FIXTURES = "fixtures";

/** Low limits, so that small values get the encodings of large ones. */
const PLAIN_ENCODINGS = {
  "hash-max-listpack-entries": "0",
  "zset-max-listpack-entries": "0",
  "set-max-intset-entries": "0",
  "list-max-listpack-size": "2",
  "stream-node-max-entries": "2",
  rdbcompression: "no",
};

/** Runs `work` against a new Redis, stops it, and copies `made` from its directory to `name` in fixtures/. */
async function makeFixture(
  name: string,
  made: string,
  settings: Record<string, string>,
  work: (redis: Redis) => Promise<unknown>,
): Promise<void> {
  const inDir = async ({ path: dir }: { path: string }): Promise<void> => {
    const unixsocket = join(dir, "redis.sock");
    const config = { dir, unixsocket, port: "0", save: "", ...settings };
    const server = spawn(
      "redis-server",
      Object.entries(config).flatMap(([setting, value]) => [`--${setting}`, value]),
    );
    const closed = once(server, "close");
    await once(server, "spawn");
    const redis = new Redis({ path: unixsocket }).on("error", () => {}); // It retries until the socket is there.
    try {
      await work(redis);
    } finally {
      redis.disconnect();
      server.kill();
      await closed;
    }
    rmSync(join(FIXTURES, name), { recursive: true, force: true });
    cpSync(join(dir, made), join(FIXTURES, name), { recursive: true });
  };
  await withDir(inDir, { unsafeCleanup: true });
}

async function send(redis: Redis, commands: readonly CommandLine[]): Promise<void> {
  for (const [name, ...args] of commands) await redis.call(name, args);
}

async function fillAndRewrite(redis: Redis): Promise<void> {
  await send(redis, [...EVERY_TYPE, ["BGREWRITEAOF"]]);
  while (/aof_rewrite_(?:in_progress|scheduled):1/.test(await redis.info("persistence"))) await sleep(10);
  await send(redis, LATER_WRITES);
}

const fillAndSave = (redis: Redis): Promise<void> => send(redis, [...EVERY_TYPE, ["SAVE"]]);
const logged = { appendonly: "yes", "aof-timestamp-enabled": "yes" };

await makeFixture("packed.rdb", "dump.rdb", { "maxmemory-policy": "allkeys-lru" }, fillAndSave);
await makeFixture("plain.rdb", "dump.rdb", { ...PLAIN_ENCODINGS, "maxmemory-policy": "allkeys-lfu" }, fillAndSave);
await makeFixture("commands.aof", "appendonlydir/appendonly.aof.1.incr.aof", logged, (redis) =>
  send(redis, [...EVERY_TYPE, ...LATER_WRITES]),
);
await makeFixture("appendonlydir", "appendonlydir", logged, fillAndRewrite);
