import { describe, expect, test } from "vitest";
import { noRedis, startRedis } from "../support/redis.js";
import { connectTo, rawSocket, startServer, until } from "../support/server.js";

async function subscribed(server, ...args) {
  const client = await connectTo(server);
  await client.call(...args);
  return client;
}

test("a message reaches channels and patterns, from a client or from the host", async () => {
  const server = await startServer();
  const byName = await subscribed(server, "SUBSCRIBE", "news.uk");
  const byPattern = await subscribed(server, "PSUBSCRIBE", "news.*");
  const byShard = await subscribed(server, "SSUBSCRIBE", "news.uk");
  expect(await server.call("PUBLISH", "news.uk", "\xff\r\n")).toBe(2);
  expect(server.cache.call("PUBLISH", "news.fr", "bonjour")).toBe(1);
  expect(server.cache.call("SPUBLISH", "news.uk", "shard")).toBe(1);
  expect(await byName.nextReply()).toEqual(["message", "news.uk", "\xff\r\n"]);
  expect(await byPattern.nextReply()).toEqual(["pmessage", "news.*", "news.uk", "\xff\r\n"]);
  expect(await byPattern.nextReply()).toEqual(["pmessage", "news.*", "news.fr", "bonjour"]);
  expect(await byShard.nextReply()).toEqual(["smessage", "news.uk", "shard"]);
  expect(await server.call("PUBSUB", "CHANNELS", "n*")).toEqual(["news.uk"]);

  for (const client of [byName, byPattern]) client.close();
  await until(() => server.cache.call("PUBLISH", "news.uk", "") === 0);
  expect(server.cache.info().stats).toMatchObject({ pubsubChannels: 0, pubsubPatterns: 0 });
});

test("expiry and eviction are announced, with no read to cause them", async () => {
  const server = await startServer({ notifyKeyspaceEvents: "Exe", maxKeys: 1, maxmemoryPolicy: "allkeys-lru" });
  const listener = await subscribed(server, "PSUBSCRIBE", "__key*");
  server.cache.set("brief", "v", { ttlMs: 1 });
  expect((await listener.nextReply()).slice(2)).toEqual(["__keyevent@0__:expired", "brief"]);
  server.cache.set("old", "v");
  server.cache.set("new", "v");
  expect((await listener.nextReply()).slice(2)).toEqual(["__keyevent@0__:evicted", "old"]);
});

describe.skipIf(noRedis)("beside a real Redis", () => {
  const WRITES = `SET s 1 EX 100; INCR s; APPEND s x; PERSIST s; RENAME s t; COPY t u; MOVE u 1; EXPIRE t -1; RPUSH l a b
    LMOVE l m LEFT LEFT; LPOP l; HSET h f 1; HINCRBY h f 1; HDEL h f; SADD set a; SMOVE set other a; ZADD z 1 a; ZINCRBY z 1 a
    ZPOPMIN z; XADD x 1-1 f v; XGROUP CREATE x g 0; XTRIM x MAXLEN 0; DEL x none; SELECT 2; SET k v; SELECT 0`;

  async function notifications(server, flags) {
    await Promise.all([server.call("FLUSHALL"), server.call("CONFIG", "SET", "notify-keyspace-events", flags)]);
    const raw = await rawSocket(server);
    raw.write("PSUBSCRIBE *\r\n");
    await until(() => raw.received !== "");
    await Promise.all(WRITES.split(/\s*[;\n]\s*/).map((line) => server.call(...line.split(" "))));
    await server.call("PUBLISH", "c", "the end");
    await until(() => raw.received.includes("the end"));
    raw.socket.destroy();
    return raw.received.split("\r\n").filter((line) => !/^[*$]|^pmessage/.test(line));
  }

  test("each choice of notify-keyspace-events gives the same messages", async () => {
    const [ours, redis] = await Promise.all([startServer(), startRedis()]);
    for (const flags of ["KEA", "Kg", "E$l", "Ehszt", "A", "KE", ""]) {
      expect.soft(await notifications(ours, flags), flags).toEqual(await notifications(redis, flags));
    }
  });
});

test("new keys and misses are announced, also for the host's own calls, and not under A alone", async () => {
  const { cache, call, client } = await startServer({ notifyKeyspaceEvents: "Enm" });
  await call("PSUBSCRIBE", "__keyevent@0__:*");
  cache.set("fresh", "v");
  cache.set("fresh", "again");
  cache.get("absent");
  cache.call("CONFIG", "SET", "notify-keyspace-events", "EA");
  cache.get("absent");
  cache.set("last", "v");
  const heard = [await client.nextReply(), await client.nextReply(), await client.nextReply()];
  expect(heard.map(([, , channel, key]) => `${channel.split(":")[1]} ${key}`)).toEqual([
    "new fresh",
    "keymiss absent",
    "set last",
  ]);
});
