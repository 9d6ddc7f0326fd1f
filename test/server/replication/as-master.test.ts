import { describe, expect, test } from "vitest";
import { tempDir } from "../../support/environment.js";
import { noRedis, startRedis } from "../../support/redis.js";
import { encode, makeCertificate, noOpenssl, rawSocket, startServer, until } from "../../support/server.js";
import { startProxy } from "./proxy.js";
import { expectCopy, inStep, syncCounts, urlOf } from "./support.js";

const redisReplicaOf = ({ port }, settings = {}) => startRedis({ replicaof: ["127.0.0.1", port], ...settings });

describe.skipIf(noRedis)("followed by a real Redis", () => {
  test("writes made during the full sync arrive exactly once", async () => {
    const master = await startServer({ requirepass: "secret" });
    await master.call("AUTH", "secret");
    const { cache } = master;
    for (let i = 0; i < 30_000; i++) cache.set(`key:${i}`, "0");
    const replica = await redisReplicaOf(master, { masterauth: "secret" });
    const statesSeen = new Set();
    let writeCount = 0;
    while (!statesSeen.has("online")) {
      cache.call("INCR", `key:${writeCount++ % 500}`);
      statesSeen.add(cache.info().replication.slaves[0]?.state);
      await new Promise(setImmediate);
    }
    await inStep(replica, master);
    const counters = await replica.call("MGET", ...Array.from({ length: 500 }, (_, i) => `key:${i}`));
    expect(counters.reduce((sum, count) => sum + Number(count), 0)).toBe(writeCount);
    expect(await replica.call("DBSIZE")).toBe(30_000);
    expect(statesSeen).toContain("send_bulk");
    expect(await master.call("ROLE")).toMatchObject([
      "master",
      expect.any(Number),
      [["127.0.0.1", `${replica.port}`, expect.any(String)]],
    ]);
  });

  test("WAIT counts the replicas that have the write, and times out with fewer", async () => {
    const master = await startServer();
    const proxy = await startProxy(master);
    const replica = await redisReplicaOf(proxy);
    const both = (...args) => Promise.all([master.call("INCR", "n"), master.call("WAIT", ...args)]);
    expect(await both(1, 0)).toEqual([1, 1]);
    expect(await replica.call("GET", "n")).toBe("1");
    proxy.setPaused(true);
    expect(await both(1, 50)).toEqual([2, 0]);
    expect(master.cache.call("WAIT", 1, 0), "cache.call counts without waiting").toBe(0);
    const waiting = both(1, 0);
    proxy.setPaused(false);
    expect(await waiting).toEqual([3, 1]);
  });

  test("a replica that missed more than the backlog holds gets a full sync, and one that missed less does not", async () => {
    const master = await startServer({ replBacklogSize: "16kb" });
    const replica = await redisReplicaOf(master);
    for (const [missedBytes, counts] of [
      [16_000, { full: 1, partial: 1 }],
      [16_400, { full: 2, partial: 1 }],
    ]) {
      await inStep(replica, master);
      master.cache.call("CLIENT", "KILL", "TYPE", "replica");
      master.cache.set("k", "x".repeat(missedBytes));
      await expectCopy(replica, master);
      expect(await syncCounts(master)).toEqual(counts);
    }
  });

  test("closing the cache sends its last writes first", async () => {
    const master = await startServer();
    const replica = await redisReplicaOf(master);
    await master.call("WAIT", 1, 0);
    master.cache.set("last", "words");
    await master.cache.close();
    await until(async () => (await replica.call("GET", "last")) === "words");
  });

  test.skipIf(noOpenssl)("over TLS", async () => {
    const files = makeCertificate();
    const master = await startServer(files);
    master.cache.set("k", "v");
    const { tlsPort } = await master.cache.listen({ tlsPort: 0 });
    const replica = await redisReplicaOf(
      { port: tlsPort },
      {
        "tls-replication": "yes",
        "tls-cert-file": files.tlsCertFile,
        "tls-key-file": files.tlsKeyFile,
        "tls-ca-cert-file": files.tlsCaCertFile,
      },
    );
    expect(await expectCopy(replica, master)).toHaveProperty(['db0 "k"']);
  });
});

test("the stream holds a DEL for each expiry and eviction, and a snapshot no expired key", async () => {
  let nowMs = 1_000_000;
  const master = await startServer({
    now: () => nowMs,
    activeExpireMode: "off",
    replPingReplicaPeriod: 3600,
    maxKeys: 2,
    maxmemoryPolicy: "allkeys-lru",
  });
  const { cache } = master;
  cache.set("due-before", "v", { ttlMs: 1 });
  cache.set("due-after", "v", { ttlMs: 100 });
  nowMs += 10;
  const raw = await rawSocket(master);
  raw.write("PSYNC ? -1\r\n");
  await until(() => cache.info().replication.slaves[0]?.state === "online");
  nowMs += 1000;
  cache.get("due-after");
  for (const key of ["a", "b", "c"]) {
    cache.set(key, "v");
    nowMs += 10_000;
  }
  cache.call("PUBLISH", "news", "end");
  await until(() => raw.received.endsWith("end\r\n"));

  const [header, lengthBytes] = /^\n*\+FULLRESYNC [\da-f]{40} 0\r\n\n*\$(\d+)\r\n/.exec(raw.received);
  const snapshot = raw.received.substr(header.length, lengthBytes);
  const stream = raw.received.slice(header.length + snapshot.length);
  expect(snapshot.match(/due-[a-z]{5,6}/g)).toEqual(["due-after"]);
  const commands = ["SELECT 0", "DEL due-after", "SET a v", "SET b v", "SET c v", "DEL a", "PUBLISH news end"];
  const withoutWrappers = stream.replaceAll(encode("MULTI"), "").replaceAll(encode("EXEC"), "");
  expect(withoutWrappers).toBe(commands.map((line) => encode(...line.split(" "))).join(""));
  expect(cache.info().replication.masterReplOffset).toBe(stream.length);
});

test("an idle master pings, and drops a replica that never acknowledges", async () => {
  const master = await startServer({ replPingReplicaPeriod: 1 });
  const dropped = master.seen("clientDropped");
  const raw = await rawSocket(master);
  raw.write("PSYNC ? -1\r\n");
  await until(() => raw.received.endsWith(encode("PING")));
  await master.call("CONFIG", "SET", "repl-timeout", 1);
  await raw.closed;
  expect(dropped[0].reason).toMatch(/repl-timeout/);
});

test("a replica that does not read is dropped at its limit, in the middle of its snapshot", async () => {
  const master = await startServer({ clientOutputBufferLimit: "replica 1mb 0 0", rdbcompression: false });
  const [dropped, errors] = [master.seen("clientDropped"), master.seen("serverError")];
  const fill = () => Array.from({ length: 300 }, (_, i) => master.cache.set(`key:${i}`, "x".repeat(100_000)));
  fill();
  (await rawSocket(master)).socket.pause().write("REPLCONF capa eof\r\nPSYNC ? -1\r\n");
  await until(() => master.cache.info().replication.slaves[0]?.state === "send_bulk");
  fill();
  await until(() => dropped.length > 0);
  expect(dropped[0].reason).toMatch(/client-output-buffer-limit replica/);
  await master.cache.close();
  expect(errors).toEqual([]);
});

test("a replica whose own link is down serves no sync", async () => {
  const { call } = await startServer({ role: "replica" });
  expect((await call("PSYNC", "?", -1)).error).toMatch(/^NOMASTERLINK/);
});

test("a reload that takes writes back makes replicas sync afresh", async () => {
  const master = await startServer({ dir: tempDir(), enableDebugCommand: "yes" });
  const replica = await startServer({ replicaOf: urlOf(master), dir: tempDir(), enableDebugCommand: "yes" });
  for (const line of ["SET saved v", "SAVE", "SET unsaved v", "DEBUG RELOAD NOSAVE"])
    await master.call(...line.split(" "));
  expect(Object.keys(await expectCopy(replica, master))).toEqual(['db0 "saved"']);
  expect(await replica.call("DEBUG", "RELOAD")).toBe("OK");
  await master.call("SET", "later", "v");
  await expectCopy(replica, master);
});
