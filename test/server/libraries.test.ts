/** Libraries that were written for Redis, and lean on Lua, against `listen()`. */
import { once } from "node:events";
import fastifyRateLimit from "@fastify/rate-limit";
import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq";
import express from "express";
import { rateLimit } from "express-rate-limit";
import fastify from "fastify";
import { Redis } from "ioredis";
import { RedisStore } from "rate-limit-redis";
import { RateLimiterRedis } from "rate-limiter-flexible";
import { createClient } from "redis";
import Redlock from "redlock";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { openForTest } from "../support/disk.js";
import { tempDir } from "../support/environment.js";
import { until } from "../support/server.js";

async function serve(options) {
  const cache = await openForTest({ maxmemoryPolicy: "noeviction", ...options });
  const connection = { host: "127.0.0.1", port: (await cache.listen({ port: 0 })).port };
  const client = new Redis({ ...connection, lazyConnect: true });
  onTestFinished(() => client.disconnect());
  return { cache, connection, client };
}

function closedAtEnd(thing) {
  onTestFinished(() => thing.close());
  return thing;
}

describe("BullMQ", () => {
  test("runs jobs by priority, delays and retries them, and has nothing to warn of", async () => {
    const warn = vi.spyOn(console, "warn");
    const { connection } = await serve();
    const queue = closedAtEnd(new Queue("q", { connection }));
    await queue.add("low", {}, { priority: 9 });
    await queue.add("high", {}, { priority: 1 });
    const job = await queue.add("flaky", { to: "zoë" }, { delay: 20, priority: 99, attempts: 3, backoff: 5 });
    const events = closedAtEnd(new QueueEvents("q", { connection, lastEventId: "0" }));
    const names = [];
    const work = async ({ name, data, attemptsMade }) => {
      names.push(name);
      if (name === "flaky" && attemptsMade < 2) throw new Error("again");
      return data.to;
    };
    closedAtEnd(new Worker("q", work, { connection }));
    expect(await job.waitUntilFinished(events)).toBe("zoë");
    expect(names).toEqual(["high", "low", "flaky", "flaky", "flaky"]);
    expect(warn).not.toHaveBeenCalled();
  });

  test("runs a flow's children first, and a scheduler's jobs again and again", async () => {
    const { connection } = await serve();
    const children = [2, 3].map((n) => ({ name: "part", queueName: "q", data: { n } }));
    await closedAtEnd(new FlowProducer({ connection })).add({ name: "sum", queueName: "q", children });
    await closedAtEnd(new Queue("q", { connection })).upsertJobScheduler("tick", { every: 20, limit: 2 });
    const seen = [];
    const work = async (job) => {
      if (job.name !== "part")
        seen.push(job.name === "sum" ? Object.values(await job.getChildrenValues()).sort() : job.name);
      return job.data.n;
    };
    closedAtEnd(new Worker("q", work, { connection }));
    await until(() => seen.length === 3);
    expect(seen.sort()).toEqual([[2, 3], "tick", "tick"]);
  });

  test("takes up a job that was under way when the cache went down", async () => {
    const dir = tempDir();
    const before = await serve({ dir });
    const queue = new Queue("q", { connection: before.connection });
    await queue.add("left", {});
    const lost = new Worker("q", null, { connection: before.connection, lockDuration: 1 });
    expect((await lost.getNextJob("token")).name).toBe("left");
    await Promise.all([lost.close(), queue.close()]);
    await before.cache.close();

    const { connection } = await serve({ dir });
    const worker = closedAtEnd(new Worker("q", async () => "done", { connection, stalledInterval: 20 }));
    expect((await once(worker, "completed"))[0].name).toBe("left");
  });
});

test("Redlock gives a lock to one at a time", async () => {
  const { client } = await serve();
  const redlock = new Redlock([client], { retryCount: 0 });
  const lock = await redlock.lock("report", 60_000);
  await expect(redlock.lock("report", 60_000)).rejects.toThrow("attempts to lock");
  await (await lock.extend(60_000)).unlock();
  expect((await redlock.lock("report", 60_000)).resource).toEqual(["report"]);
});

test("rate-limiter-flexible counts points", async () => {
  const limiter = new RateLimiterRedis({ storeClient: (await serve()).client, points: 2, duration: 60 });
  expect((await limiter.consume("ann", 2)).remainingPoints).toBe(0);
  await expect(limiter.consume("ann")).rejects.toMatchObject({ consumedPoints: 3 });
});

test("@fastify/rate-limit turns the third request away", async () => {
  const { cache, client } = await serve();
  const app = closedAtEnd(fastify());
  await app.register(fastifyRateLimit, { redis: client, max: 2, timeWindow: 60_000 });
  app.get("/", () => "hello");
  const statuses = [];
  for (let i = 0; i < 3; i++) statuses.push((await app.inject("/")).statusCode);
  expect([statuses, cache.keys().length]).toEqual([[200, 200, 429], 1]);
});

test("rate-limit-redis does too, through node-redis, even if its script is flushed", async () => {
  const { cache, connection } = await serve();
  const client = closedAtEnd(await createClient({ socket: connection }).connect());
  const store = new RedisStore({ sendCommand: (...args) => client.sendCommand(args) });
  const app = express().use(rateLimit({ store, limit: 2, windowMs: 60_000 }), (_, response) => response.end());
  const server = app.listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const statuses = [];
  for (let i = 0; i < 3; i++) {
    statuses.push((await fetch(`http://127.0.0.1:${server.address().port}`)).status);
    cache.call("SCRIPT", "FLUSH");
  }
  expect(statuses).toEqual([200, 200, 429]);
});
