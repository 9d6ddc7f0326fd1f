/**
 * One rate limit and one lock for several processes, with libraries made for Redis and no Redis.
 * Run it with `node examples/limit-and-lock.js`.
 */
import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { openShared } from "ebbdb";
import { Redis } from "ioredis";
import { RateLimiterRedis } from "rate-limiter-flexible";
import Redlock from "redlock";

const WORKER_COUNT = 3;
const TRIES_PER_WORKER = 10;

const isWorker = process.argv.length > 2;
const dir = isWorker ? process.argv[2] : mkdtempSync(join(tmpdir(), "ebbdb-limits-"));
const path = join(dir, "redis.sock");

// Whichever process owns the directory serves Redis's protocol on the socket.
const cache = await openShared({ dir, unixsocket: path });

if (isWorker) {
  const client = new Redis({ path });
  const limiter = new RateLimiterRedis({ storeClient: client, points: 12, duration: 60 });
  // @ts-expect-error The published types of Redlock 4 predate this ioredis.
  const redlock = new Redlock([client], { retryCount: -1, retryDelay: 5, retryJitter: 5 });

  for (let i = 0; i < TRIES_PER_WORKER; i++) {
    try {
      await limiter.consume("ada");
    } catch (refusal) {
      if (refusal instanceof Error) throw refusal;
      continue; // Over the limit.
    }
    // Without the lock, two workers could read the same count.
    const lock = await redlock.lock("lock:served", 10_000);
    await cache.set("served", Number((await cache.get("served")) ?? 0) + 1);
    await lock.unlock();
  }
  client.disconnect();
  await cache.close();
} else {
  const workers = Array.from({ length: WORKER_COUNT }, () => fork(fileURLToPath(import.meta.url), [dir]));
  await Promise.all(workers.map((worker) => once(worker, "exit")));
  console.log(`${await cache.get("served")} of ${WORKER_COUNT * TRIES_PER_WORKER} requests were served`);
  await cache.close();
  rmSync(dir, { recursive: true });
}
