/** Libraries that were written for Redis and run Lua on each call, against each server with its AOF on. */
import { Queue, Worker } from "bullmq";
import type { Redis } from "ioredis";
import { RateLimiterRedis } from "rate-limiter-flexible";
import { REDIS, type ServerName, withServer } from "../servers.js";
import { type Suite, step } from "../suite.js";
import { type Figures, MILLION, secondsOf } from "../workload.js";

/** One process adds the jobs and works them, 50 at a time. */
async function jobsPerSecond(port: number, name: string, count: number): Promise<number> {
  const connection = { host: "127.0.0.1", port };
  const queue = new Queue(name, { connection });
  const worker = new Worker(name, async () => "done", { connection, concurrency: 50 });
  await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);
  let doneCount = 0;
  const allDone = new Promise((resolve) => worker.on("completed", () => ++doneCount === count && resolve(undefined)));
  const seconds = await secondsOf(() => Promise.all([fromClients(count, (id) => queue.add("mail", { id })), allDone]));
  await Promise.all([worker.close(), queue.close()]);
  return count / seconds;
}

async function limiterCallsPerSecond(storeClient: Redis, count: number): Promise<number> {
  const limiter = new RateLimiterRedis({ storeClient, points: MILLION, duration: 60 });
  return count / (await secondsOf(() => fromClients(count, (step) => limiter.consume(`user:${step % 10_000}`))));
}

/** 50 callers, each of which waits for one call before it makes the next. */
function fromClients(count: number, call: (step: number) => Promise<unknown>): Promise<unknown> {
  let next = 0;
  const client = async (): Promise<void> => {
    while (next < count) await call(next++);
  };
  return Promise.all(Array.from({ length: 50 }, client));
}

/** Each is run once untimed, so that the client's own code is as warm for the first server as for the last. */
function libraries(dir: string, name: ServerName): Promise<Figures> {
  return withServer(name, { dir }, async ({ port, client }) => {
    await jobsPerSecond(port, "warm", 3000);
    const jobs = await jobsPerSecond(port, "timed", 8000);
    await limiterCallsPerSecond(client, 20_000);
    return { jobs, limiterCalls: await limiterCallsPerSecond(client, 60_000) };
  });
}

export const librariesSuite: Suite = {
  name: "libraries",
  title: "Libraries that run Lua, against `ebbdb serve`",
  steps: (["ebbdb", REDIS] as const).map((name) => step(name, (dir) => libraries(dir, name))),
  rows: [
    { label: "BullMQ, jobs/s", figure: "jobs", peer: REDIS, target: 0.7 },
    { label: "rate-limiter-flexible, calls/s", figure: "limiterCalls", peer: REDIS, target: 0.7 },
  ],
};
