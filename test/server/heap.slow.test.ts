import { expect, test } from "vitest";
import { startEbbdb } from "../support/cli.js";
import { freePort } from "../support/redis.js";
import { connectTo, encode, rawSocket, until } from "../support/server.js";

const VALUE = "x".repeat(100_000);
const TOO_LARGE = { error: expect.stringMatching(/^ERR the reply needs more than \d+ bytes/) };

/** A server whose heap a thousand copies of VALUE would exhaust. */
async function serveOnSmallHeap() {
  const port = await freePort();
  const running = startEbbdb(["serve", "--port", port], {
    env: { ...process.env, NODE_OPTIONS: "--max-old-space-size=80 --max-semi-space-size=2" },
  });
  await until(() => running.out.includes("Ready to accept connections"));
  const client = await connectTo({ port });
  return Object.assign(running, { port, call: (...args) => client.call(...args) });
}

const times = (count, item) => new Array(count).fill(item);

test("a read whose reply would exhaust the heap is refused, and its client goes on", async () => {
  const { call } = await serveOnSmallHeap();
  await call("SET", "string", VALUE);
  await call("SETRANGE", "large", 2_000_000, "x");
  await call("HSET", "hash", "field", VALUE);
  for (let i = 0; i < 100; i++) await call("RPUSH", "list", ...times(10, VALUE));
  expect(await call("MGET", ...times(2000, "string"))).toEqual(TOO_LARGE);
  expect(await call("MGET", ...times(100, "large"))).toEqual(TOO_LARGE);
  expect(await call("HMGET", "hash", ...times(2000, "field"))).toEqual(TOO_LARGE);
  expect(await call("HRANDFIELD", "hash", -2000, "WITHVALUES")).toEqual(TOO_LARGE);
  expect(await call("LRANGE", "list", 0, -1)).toEqual(TOO_LARGE);
  expect(await call("LRANGE", "list", 0, 19)).toEqual(times(20, VALUE));
});

test("the reads of a transaction share one budget, and its writes all run", async () => {
  const server = await serveOnSmallHeap();
  await server.call("SET", "string", VALUE);
  const raw = await rawSocket(server);
  let tail = "";
  raw.socket.removeAllListeners("data").on("data", (text) => (tail = (tail + text).slice(-200)));
  raw.write(`MULTI\r\n${"GET string\r\n".repeat(2000)}INCRBY n 77\r\nEXEC\r\n`);
  await until(() => tail.endsWith(":77\r\n"));
  expect(tail).toContain("-ERR the reply needs");
});

test("a search may look at more than it may return", async () => {
  const { call } = await serveOnSmallHeap();
  for (let i = 0; i < 1000; i++) await call("SET", `${i}`.padEnd(50_000), "v");
  expect(await call("KEYS", "none*")).toEqual([]);
  expect(await call("KEYS", "*")).toEqual(TOO_LARGE);
});

test("a request that would exhaust the heap ends its connection", async () => {
  const server = await serveOnSmallHeap();
  const raw = await rawSocket(server);
  raw.write(encode("DEL", ...times(1000, VALUE)));
  await raw.closed;
  expect(raw.received).toMatch(/^-ERR Protocol error: the request needs more than/);
  expect(await server.call("SET", "one", "x".repeat(30_000_000))).toBe("OK");
});

test("where open transactions together would exhaust the heap, the largest goes", async () => {
  const server = await serveOnSmallHeap();
  await server.call("MULTI");
  await server.call("SET", "small", "v");
  for (let i = 0; i < 6; i++) (await rawSocket(server)).write(`MULTI\r\n${encode("SET", "k", VALUE).repeat(150)}`);
  await until(() => server.out.match(/queued by MULTI/g)?.length === 5);
  expect(await server.call("EXEC")).toEqual(["OK"]);
});

test.each([
  ["SUBSCRIBE", [], "of subscriptions"],
  ["WATCH", [], "of watched keys"],
  ["BLPOP", [0], "of keys waited for"],
])("so does a client whose %s would", async (command, ending, reason) => {
  const server = await serveOnSmallHeap();
  await server.call("WATCH", "small");
  const raw = await rawSocket(server);
  const batchOf = (batch) => Array.from({ length: 50_000 }, (_, i) => `${batch}:${i}`);
  for (let batch = 0; batch < 10; batch++) raw.write(encode(command, ...batchOf(batch), ...ending));
  await raw.closed;
  await until(() => server.out.includes(reason));
  expect(await server.call("PUBSUB", "CHANNELS")).toEqual([]);
});
