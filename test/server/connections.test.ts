import { expect, test } from "vitest";
import { DEFAULT_SETTINGS } from "../../src/config/settings.js";
import { planListening } from "../../src/server/listen-plan.js";
import { noRedis, startRedis } from "../support/redis.js";
import { connectTo, rawSocket, startServer, until } from "../support/server.js";

test.skipIf(noRedis).each(["OFF", "SKIP"])("pub/sub goes on under CLIENT REPLY %s, as in Redis", async (mode) => {
  const [ours, theirs] = await Promise.all(
    [await startServer(), await startRedis()].map(async (server) => {
      const raw = await rawSocket(server);
      raw.write(`CLIENT REPLY ${mode}\r\nSUBSCRIBE a b\r\nPING\r\nUNSUBSCRIBE b\r\nPSUBSCRIBE *\r\n`);
      await until(async () => (await server.call("PUBSUB", "NUMPAT")) === 1);
      await server.call("PUBLISH", "a", "hello");
      await until(() => /pmessage.*hello\r\n/s.test(raw.received));
      return raw.received;
    }),
  );
  expect(ours).toBe(theirs);
});

test("clients meet renamed commands, while the host and the log keep the real names", async () => {
  const secret = "a-new-name-that-is-longer-than-any-real-one";
  const { cache, call } = await startServer({ renameCommand: { FLUSHALL: "", set: "put", CONFIG: secret } });
  const unknown = { error: expect.stringMatching(/^ERR unknown command/) };
  for (const args of [["flushall"], [""], ["Set", "k", "v"], ["CONFIG", "GET", "hz"]]) {
    expect(await call(...args)).toEqual(unknown);
  }
  expect(await call(secret, "GET", "hz")).toEqual(["hz", "10"]);
  await Promise.all([call("MULTI"), call("PUT", "k", "v")]);
  expect(await call("EXEC")).toEqual(["OK"]);
  await Promise.all([call("MULTI"), call("FLUSHALL")]);
  expect(await call("EXEC")).toEqual({ error: expect.stringMatching(/^EXECABORT/) });
  expect([cache.get("k"), cache.call("FLUSHALL")]).toEqual(["v", "OK"]);
});

test("what a client holds is counted once, and given back however it ends", async () => {
  const server = await startServer();
  const client = await connectTo(server);
  const id = await client.call("CLIENT", "ID");
  const heldBytes = async () => Number(/tot-mem=(\d+)/.exec(await server.call("CLIENT", "LIST", "ID", id))[1]);
  const run = async (...lines) => {
    for (const line of lines) await client.call(...line.split(" "));
    return heldBytes();
  };
  const forOneKey = await run("WATCH k");
  expect(forOneKey).toBeGreaterThan(0);
  expect(await run("WATCH k k", "WATCH k")).toBe(forOneKey);
  for (const lines of [
    ["UNWATCH"],
    ["WATCH k", "MULTI", "GET k", "EXEC"],
    ["MULTI", "GET k", "DISCARD"],
    ["SUBSCRIBE a", "SUBSCRIBE a", "UNSUBSCRIBE a"],
    ["WATCH k", "PSUBSCRIBE a", "RESET"],
    ["BLPOP a b 0.001"],
  ]) {
    expect(await run(...lines), lines.join(", ")).toBe(0);
  }
});

test("on Windows, unixsocket must name a pipe", () => {
  const plan = (unixsocket) => planListening({ unixsocket }, DEFAULT_SETTINGS, "win32");
  expect(() => plan("C:\\data\\ebbdb.sock")).toThrow("must name a pipe, such as \\\\.\\pipe\\ebbdb");
  expect(plan("\\\\.\\pipe\\ebbdb").unixsocket).toBe("\\\\.\\pipe\\ebbdb");
});
