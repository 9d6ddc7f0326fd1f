import { describe, expect, test } from "vitest";
import { findServer, startRedis } from "../support/redis.js";
import { connectTo, infoOf, startServer, until } from "../support/server.js";

const blockedCount = async (server) => Number((await infoOf(server, "clients")).blocked_clients);

/** Sends a command on a new connection, and returns once it blocks. */
async function block(server, line) {
  const before = await blockedCount(server);
  const client = await connectTo(server);
  const id = await client.call("CLIENT", "ID");
  const reply = client.call(...line.split(" "));
  reply.catch(() => {});
  await until(async () => (await blockedCount(server)) === before + 1);
  return { client, id, reply };
}

/** Each is: what is set up, what blocks, and what is then sent. */
const SCENES = [
  ["", "BLPOP q 0; BRPOP other q 0; BLPOP q 0", "RPUSH q a b"],
  ["", "BLPOP q 0", "MULTI; RPUSH q a; DEL q; EXEC"],
  ["", "BLPOP q 0", "MULTI; RPUSH q a; LPUSH q b; EXEC"],
  ["", "BLPOP q 0; BZPOPMIN q 0", "SET q text; DEL q; ZADD q 1 a"],
  ["", "BLMOVE a b LEFT LEFT 0; BRPOPLPUSH b c 0; BLMPOP 0 1 c LEFT COUNT 5", "RPUSH a x"],
  ["SET b text", "BLMOVE a b LEFT LEFT 0; BLPOP a 0", "RPUSH a x"],
  ["", "BZMPOP 0 2 y z MAX COUNT 2; BZPOPMAX z 0", "ZADD z 1 a 2 b 3 c"],
  ["RPUSH a x", "BLPOP q 0", "RENAME a q"],
  ["RPUSH a 2 1", "BLPOP q 0", "SORT a STORE q"],
  ["SELECT 1; RPUSH q x", "BLPOP q 0", "SWAPDB 0 1"],
  ["SELECT 1; RPUSH q x", "BLPOP q 0", "MOVE q 0"],
  [
    "XADD s 1-1 f v",
    "XREAD BLOCK 0 STREAMS s $; XREAD BLOCK 0 STREAMS s 5-0; XREAD BLOCK 0 STREAMS t s 0 $",
    "XADD s 2-1 f w",
  ],
  ["XADD s 1-1 f v", "XREAD BLOCK 0 STREAMS s $", "DEL s; XADD s 2-1 f w"],
  [
    "XGROUP CREATE s g $ MKSTREAM",
    "XREADGROUP GROUP g a BLOCK 0 STREAMS s >; XREADGROUP GROUP g b BLOCK 0 STREAMS s >",
    "XADD s 1-1 f v",
  ],
  ["XGROUP CREATE s g $ MKSTREAM", "XREADGROUP GROUP g a BLOCK 0 STREAMS s >", "DEL s"],
  ["XGROUP CREATE s g $ MKSTREAM", "XREADGROUP GROUP g a BLOCK 0 STREAMS s >", "FLUSHALL"],
  ["XGROUP CREATE s g $ MKSTREAM", "XREADGROUP GROUP g a BLOCK 0 STREAMS s >", "XGROUP DESTROY s g"],
];

async function play(server, [setUp, blocking, waking]) {
  const send = async (script) => {
    for (const line of script.split("; ").filter(Boolean)) await server.call(...line.split(" "));
  };
  await send(`SELECT 0; FLUSHALL; ${setUp}`);
  const waiters = [];
  for (const line of blocking.split("; ")) waiters.push(await block(server, line));
  await send(waking);
  for (const { id } of waiters) await server.call("CLIENT", "UNBLOCK", id);
  const replies = await Promise.all(waiters.map(({ reply }) => reply));
  return { replies: replies.map((reply) => reply?.error?.split(" ")[0] ?? reply), keys: await server.call("DBSIZE") };
}

describe.skipIf(!findServer("redis-8.8"))("beside a real Redis", () => {
  test("the same clients wake with the same replies", async () => {
    const [ours, redis] = await Promise.all([startServer(), startRedis({}, "redis-8.8")]);
    for (const scene of SCENES)
      expect.soft(await play(ours, scene), scene.join(" | ")).toEqual(await play(redis, scene));
  });
});

test("the host's own write wakes a client, whose later requests waited", async () => {
  const server = await startServer();
  const { client, reply } = await block(server, "BLPOP jobs 0");
  const later = client.call("LLEN", "jobs");
  server.cache.call("RPUSH", "jobs", "a", "b");
  expect([await reply, await later]).toEqual([["jobs", "a"], 1]);
});

test("nothing is popped for a client that has gone", async () => {
  const server = await startServer();
  (await block(server, "BLPOP jobs 0")).client.close();
  await until(async () => (await blockedCount(server)) === 0);
  await server.call("RPUSH", "jobs", "a");
  expect(await server.call("LLEN", "jobs")).toBe(1);
});

test("a timeout is never early, and one too long for a timer does not fire at once", async () => {
  const server = await startServer();
  const { reply, id } = await block(server, "BLPOP q 3000000");
  const startMs = performance.now();
  expect(await server.call("BLPOP", "q", 0.05)).toBeNull();
  expect(performance.now() - startMs).toBeGreaterThanOrEqual(50);
  expect(await server.call("CLIENT", "UNBLOCK", id, "ERROR")).toBe(1);
  expect((await reply).error).toMatch(/^UNBLOCKED/);
});
