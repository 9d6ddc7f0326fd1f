import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { open } from "../../../src/entries/index.js";
import { SimulatedDisk } from "../../../src/entries/testing.js";
import { tempDir } from "../../support/environment.js";
import { freePort, noRedis, startRedis } from "../../support/redis.js";
import {
  connectTo,
  encode,
  infoOf,
  makeCertificate,
  noOpenssl,
  openWatched,
  startServer,
  until,
} from "../../support/server.js";
import { startProxy } from "./proxy.js";
import { expectCopy, inStep, syncCounts, urlOf } from "./support.js";

describe.skipIf(noRedis)("following a real Redis", () => {
  test("open() resolves with the contents in, and the copy is read-only", async () => {
    const master = await startRedis();
    await master.call("DEBUG", "POPULATE", 30_000);
    const { cache } = await openWatched({ replicaOf: urlOf(master) });
    expect([cache.call("DBSIZE"), cache.get("key:29999")]).toEqual([30_000, "value:29999"]);
    expect(() => cache.set("k", "v")).toThrow(/^READONLY/);

    await master.call("SET", "k", "later");
    expect(await master.call("WAIT", 1, 0)).toBe(1);
    expect(cache.get("k")).toBe("later");
    expect(cache.info().replication).toMatchObject({
      role: "slave",
      masterPort: master.port,
      masterLinkStatus: "up",
      masterLastIoSecondsAgo: expect.toSatisfy((seconds) => seconds >= 0 && seconds < 60),
      masterReplid: (await infoOf(master)).master_replid,
    });
  });

  test("FAILOVER reaches a replica that began to listen only after open()", async () => {
    const master = await startRedis();
    const { cache } = await openWatched({ replicaOf: urlOf(master), port: await freePort() });
    await cache.listen();
    await master.call("SET", "k", "v");
    await master.call("WAIT", 1, 0);
    expect(await master.call("FAILOVER")).toBe("OK");
    await until(async () => (await infoOf(master)).master_link_status === "up");
    expect(cache.info().replication).toMatchObject({ role: "master", connectedSlaves: 1 });
  });

  test("heartbeats tell the master our offset, unasked", async () => {
    const master = await startRedis();
    await openWatched({ replicaOf: urlOf(master) });
    await master.call("SET", "k", "v");
    const { master_repl_offset } = await infoOf(master);
    expect(Number(master_repl_offset)).toBeGreaterThan(0);
    await until(async () => /offset=(\d+)/.exec((await infoOf(master)).slave0)[1] >= Number(master_repl_offset));
  });

  test("with the link paused past a deadline the key is hidden, and the master's earlier PERSIST brings it back", async () => {
    const master = await startRedis();
    const proxy = await startProxy(master);
    let aheadMs = 0;
    const replica = await startServer({ replicaOf: urlOf(proxy), now: () => Date.now() + aheadMs });
    const expired = replica.seen("expired");
    await master.call("SET", "k", "v", "EX", 1000);
    await inStep(replica, master);
    proxy.setPaused(true);
    await master.call("PERSIST", "k");
    aheadMs = 2_000_000;
    const view = () =>
      ["GET k", "EXISTS k", "TTL k", "SCAN 0", "DBSIZE"].map((line) => replica.cache.call(...line.split(" ")));
    expect(view()).toEqual([null, 0, -2, ["0", []], 1]);
    proxy.setPaused(false);
    await inStep(replica, master);
    expect(view()).toEqual(["v", 1, -1, ["0", ["k"]], 1]);
    expect(expired).toEqual([]);
  });

  test("a full sync loads expired keys and passes them on, and promotion expires them down the chain", async () => {
    const master = await startRedis();
    await master.call("DEBUG", "SET-ACTIVE-EXPIRE", 0);
    await Promise.all([master.call("SET", "due", "v", "PXAT", 1), master.call("SET", "kept", "v")]);
    const middle = await startServer({ replicaOf: urlOf(master) });
    const last = await startRedis({ replicaof: ["127.0.0.1", middle.port] });
    await inStep(last, master);
    expect(await last.call("DBSIZE")).toBe(2);

    const expired = middle.seen("expired");
    await middle.cache.promote();
    await until(() => expired.length > 0);
    middle.cache.set("new", "v");
    expect(Object.keys(await expectCopy(last, middle))).toEqual(['db0 "kept"', 'db0 "new"']);
    expect(await syncCounts(middle)).toEqual({ full: 1, partial: 1 });
  });

  test("after REPLICAOF NO ONE, a sibling and the old master both continue partially, and so does the way back", async () => {
    const master = await startRedis({ "repl-ping-replica-period": 3600 });
    const [ours, sibling] = await Promise.all([startServer({ replPingReplicaPeriod: 3600 }), startRedis()]);
    for (const replica of [ours, sibling]) await replica.call("REPLICAOF", "127.0.0.1", master.port);
    await Promise.all([inStep(ours, master), inStep(sibling, master)]);
    await Promise.all([master.call("SELECT", 5), master.call("SET", "k", "v")]);
    await Promise.all([inStep(ours, master), inStep(sibling, master)]);
    expect(await ours.call("REPLICAOF", "127.0.0.1", master.port)).toMatch(/Already connected/);

    expect(await ours.call("REPLICAOF", "NO", "ONE")).toBe("OK");
    await ours.call("SET", "k", "in db 0");
    for (const other of [master, sibling]) await other.call("REPLICAOF", "127.0.0.1", ours.port);
    for (const other of [master, sibling]) await expectCopy(other, ours);
    expect(await syncCounts(ours)).toEqual({ full: 0, partial: 2 });

    await Promise.all([master.call("REPLICAOF", "NO", "ONE"), master.call("CONFIG", "RESETSTAT")]);
    await master.call("SET", "back", "v");
    const blocked = (await connectTo(ours)).call("BLPOP", "q", 0);
    await until(() => ours.cache.info().clients.blockedClients === 1);
    expect(await ours.cache.replicaOf(urlOf(master))).toEqual({ status: "up", sync: "partial" });
    expect((await blocked).error).toMatch(/^UNBLOCKED force unblock/);
    for (const other of [ours, sibling]) await expectCopy(other, master);
  });

  test("the master's messages and key events reach the replica's subscribers", async () => {
    const master = await startRedis();
    const replica = await startServer({ replicaOf: urlOf(master), notifyKeyspaceEvents: "E$" });
    await replica.call("PSUBSCRIBE", "*");
    await Promise.all([master.call("PUBLISH", "news", "hi"), master.call("SET", "k", "v")]);
    expect((await replica.client.nextReply()).slice(2)).toEqual(["news", "hi"]);
    expect((await replica.client.nextReply()).slice(2)).toEqual(["__keyevent@0__:set", "k"]);
    await replica.call("SSUBSCRIBE", "shard");
    await master.call("SPUBLISH", "shard", "hi");
    expect(await replica.client.nextReply()).toEqual(["smessage", "shard", "hi"]);
  });

  test("a password comes from the URL or masterauth, and a wrong one is an error that does not show it", async () => {
    const master = await startRedis({ requirepass: "p@ss" });
    await master.call("AUTH", "p@ss");
    await master.call("ACL", "SETUSER", "copier", "on", ">other", "+psync", "+replconf", "+ping");
    await master.call("SET", "k", "v");
    const at = `@127.0.0.1:${master.port}`;
    for (const options of [
      { replicaOf: `redis://:p%40ss${at}` },
      { replicaOf: `redis://copier:other${at}` },
      { replicaOf: urlOf(master), masterauth: "p@ss" },
    ]) {
      expect((await openWatched(options)).cache.get("k")).toBe("v");
    }
    for (const replicaOf of [urlOf(master), `redis://:hunter2${at}`]) {
      await expect(open({ replicaOf })).rejects.toMatchObject({
        code: "MASTER_AUTH",
        message: expect.not.stringContaining("hunter2"),
      });
    }
  });

  test.skipIf(noOpenssl)("over TLS, and only from a master whose certificate checks out", async () => {
    const files = makeCertificate();
    const port = await freePort();
    const master = await startRedis({
      "tls-port": port,
      "tls-cert-file": files.tlsCertFile,
      "tls-key-file": files.tlsKeyFile,
      "tls-ca-cert-file": files.tlsCaCertFile,
    });
    await master.call("SET", "k", "v");
    const url = `rediss://127.0.0.1:${port}`;
    expect((await openWatched({ ...files, replicaOf: url })).cache.get("k")).toBe("v");
    const { cache } = await openWatched({ ...files, tlsCaCertFile: undefined });
    expect((await cache.replicaOf(url)).error.message).toMatch(/self.signed certificate/);
  });

  test("a master that is away is tried at growing intervals, and a silent one is given up", async () => {
    const master = await startRedis();
    const proxy = await startProxy(master);
    proxy.refuses = true;
    const { cache, seen } = await openWatched({ replTimeout: 1 });
    const states = seen("masterLink");
    expect(await cache.replicaOf(urlOf(proxy))).toMatchObject({
      status: "down",
      error: { code: "MASTER_UNREACHABLE" },
    });
    await until(() => states.length >= 4);
    for (const i of [1, 2, 3]) expect(states[i].retryInMs).toBeGreaterThan(states[i - 1].retryInMs);
    expect(cache.info().replication).toMatchObject({ masterLinkStatus: "down", masterLinkDownSinceSeconds: -1 });
    proxy.refuses = false;
    await until(() => states.some(({ status }) => status === "up"));
    proxy.setPaused(true);
    await until(() => /repl-timeout/.test(cache.info().replication.masterLinkError));
  });

  test("the guard keeps the keys from a master that restarted empty, also once it has taken a write", async () => {
    const [first, restarted] = await Promise.all([startRedis(), startRedis()]);
    await first.call("SET", "precious", "v");
    const proxy = await startProxy(first);
    const guarded = await startServer({ replicaOf: urlOf(proxy), replicaRefuseEmptySync: true });
    const unguarded = await startServer({ replicaOf: urlOf(proxy) });
    const states = guarded.seen("masterLink");
    const refusalCount = () => states.filter(({ error }) => error?.code === "EMPTY_MASTER").length;
    proxy.target = restarted.port;
    proxy.cut();
    await until(() => refusalCount() > 0);
    expect(await expectCopy(unguarded, restarted)).toEqual({});
    await restarted.call("SET", "stray", "v");
    const countThen = refusalCount();
    await until(() => refusalCount() > countThen + 1);
    expect(guarded.cache.call("KEYS", "*")).toEqual(["precious"]);
    expect(guarded.cache.info().replication.masterLinkError).toContain("CONFIG SET replica-refuse-empty-sync no");

    await guarded.call("CONFIG", "SET", "replica-refuse-empty-sync", "no");
    expect(Object.keys(await expectCopy(guarded, restarted))).toEqual(['db0 "stray"']);
  });
});

test.each([
  [9, "down"],
  [10, "up"],
])("to a guarded replica of 100 keys, a new master with %i leaves the link %s", async (keyCount, status) => {
  const [master, replica] = await Promise.all([startServer(), startServer({ replicaRefuseEmptySync: true })]);
  for (let i = 0; i < 100; i++)
    (i < keyCount ? [master, replica] : [replica]).map(({ cache }) => cache.set(`${i}`, "v"));
  expect((await replica.cache.replicaOf(urlOf(master))).status).toBe(status);
  expect(replica.cache.call("DBSIZE")).toBe(status === "up" ? keyCount : 100);
});

test("the guard lets through a master that was flushed on purpose while the link was down", async () => {
  const master = await startServer({ replBacklogSize: "16kb" });
  master.cache.set("k", "v");
  const replica = await startServer({ replicaOf: urlOf(master), replicaRefuseEmptySync: true });
  master.cache.call("CLIENT", "KILL", "TYPE", "replica");
  master.cache.set("beyond the backlog", "x".repeat(20_000));
  master.cache.call("FLUSHALL");
  expect(await expectCopy(replica, master)).toEqual({});
  expect(await syncCounts(master)).toEqual({ full: 2, partial: 0 });
});

test.each([true, false])("the guard knows its master again after a restart, with appendonly %s", async (appendonly) => {
  const [master, stranger] = await Promise.all([startServer(), startServer()]);
  master.cache.set("k", "v");
  const options = { dir: tempDir(), appendonly, replicaRefuseEmptySync: true };
  const keyCountAfterFollowing = async (server) => {
    await using replica = await open({ ...options, replicaOf: urlOf(server) });
    return replica.dbsize();
  };
  expect(await keyCountAfterFollowing(master)).toBe(1);
  master.cache.call("FLUSHALL");
  expect(await keyCountAfterFollowing(stranger)).toBe(1);
  expect(await keyCountAfterFollowing(master)).toBe(0);
});

test.each([
  ["promote()", ({ cache }) => cache.promote()],
  ["REPLICAOF NO ONE", ({ call }) => call("REPLICAOF", "NO", "ONE")],
])("%s just after a full sync waits for the new base, so the next write survives a power cut", async (_, promote) => {
  const master = await startServer();
  for (let i = 0; i < 20_000; i++) master.cache.set(`key:${i}`, "v");
  const disk = new SimulatedDisk();
  const replica = await startServer({ dir: "data", fileSystem: disk, appendfsync: "always" });
  replica.cache.replicaOf(urlOf(master)).catch(() => {});
  while (replica.cache.dbsize() === 0) await new Promise(setImmediate);
  await promote(replica);
  replica.cache.set("acknowledged", "v");
  await using recovered = await open({ dir: "data", fileSystem: disk.reboot() });
  expect([recovered.get("acknowledged"), recovered.dbsize()]).toEqual(["v", 20_001]);
});

test("PSYNC FAILOVER promotes only a replica, and only for its own history", async () => {
  const master = await startServer();
  const replica = await startServer({ replicaOf: urlOf(master) });
  const id = master.cache.info().replication.masterReplid;
  expect((await master.call("PSYNC", id, 1, "FAILOVER")).error).toMatch(/can't be sent to a master/);
  expect((await replica.call("PSYNC", "0".repeat(40), 1, "FAILOVER")).error).toMatch(/must match my replid/);
  expect(replica.cache.info().replication.role).toBe("slave");
});

describe("following a scripted master", () => {
  const ID = "a".repeat(40);
  const MARK = "m".repeat(40);

  async function snapshotOfOneKey() {
    const dir = tempDir();
    const cache = await open({ dir, appendonly: false });
    cache.set("theirs", "v");
    await cache.close();
    return readFileSync(join(dir, "dump.rdb"), "latin1");
  }

  /** Sends `script` after the handshake on the first connection, and only listens on later ones. */
  async function scriptedMaster(script, { ends = true } = {}) {
    const master = { port: 0, heard: "" };
    let connectionCount = 0;
    const server = createServer((socket) => {
      socket
        .on("error", () => {})
        .on("data", (bytes) => (master.heard += bytes.toString().replace(/(\r\n)?[*$]\d+\r\n/g, " ")));
      socket.write("+PONG\r\n+OK\r\n+OK\r\n");
      if (connectionCount++ === 0) socket[ends ? "end" : "write"](script, "latin1");
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    return Object.assign(master, { port: server.address().port });
  }

  test.each([
    ["is cut short", (rdb) => `$${rdb.length}\r\n${rdb.slice(0, -1)}`, "MASTER_UNREACHABLE"],
    ["fails its checksum", (rdb) => `$${rdb.length}\r\n${rdb.replace("theirs", "thairs")}`, "CORRUPT_FILE"],
    ["is shorter than announced", (rdb) => `$999999999999\r\n${rdb}`, "MASTER_PROTOCOL"],
    ["lacks its end mark", (rdb) => `$EOF:${MARK}\r\n${rdb}${ID}`, "MASTER_PROTOCOL"],
    ["is no snapshot", () => "HTTP/1.1 400 Bad Request\r\n", "MASTER_PROTOCOL"],
  ])("a snapshot that %s leaves the old contents", async (_, frame, code) => {
    const master = await scriptedMaster(`+FULLRESYNC ${ID} 0\r\n${frame(await snapshotOfOneKey())}`);
    const { cache } = await openWatched();
    cache.set("ours", "v");
    expect(await cache.replicaOf(urlOf(master))).toMatchObject({ status: "down", error: { code } });
    expect(cache.call("KEYS", "*")).toEqual(["ours"]);
  });

  test("half a transaction is not applied, and is asked for again", async () => {
    const rdb = await snapshotOfOneKey();
    const whole = encode("SET", "a", 1);
    const stream = whole + encode("MULTI") + encode("SET", "b", 1);
    const master = await scriptedMaster(`\n+FULLRESYNC ${ID} 100\r\n\n\n$${rdb.length}\r\n${rdb}${stream}`);
    const { cache } = await openWatched({ replicaOf: urlOf(master) });
    await until(() => master.heard.includes(`PSYNC ${ID} ${100 + whole.length + 1}`));
    expect(cache.call("KEYS", "*").sort()).toEqual(["a", "theirs"]);
  });

  test("a command that we cannot or must not run ends the link, or if so set is reported and skipped alone", async () => {
    const commands = [
      ["MULTI"],
      ["JSON.SET", "j", "$", 1],
      ["CONFIG", "SET", "maxclients", 1],
      ["SET", "b", 1],
      ["EXEC"],
    ];
    const stream = commands.map((command) => encode(...command)).join("");
    const snapshot = `$EOF:${MARK}\r\n${await snapshotOfOneKey()}${MARK}`;
    const newMaster = () => scriptedMaster(`+FULLRESYNC ${ID} 0\r\n${snapshot}${stream}`, { ends: false });
    const strict = await openWatched();
    const [refused, links] = [strict.seen("masterCommandFailed"), strict.seen("masterLink")];
    await strict.cache.replicaOf(urlOf(await newMaster()));
    const { error } = await until(() => links.find(({ status }) => status === "down"));
    expect([error.code, refused[0].command, strict.cache.get("b")]).toEqual(["MASTER_PROTOCOL", "JSON.SET", undefined]);
    await strict.cache.close();

    const { cache, seen } = await openWatched({ aofSkipUnknownCommands: true });
    const failures = seen("masterCommandFailed");
    await cache.replicaOf(urlOf(await newMaster()));
    await until(() => cache.get("b"));
    expect(failures.map(({ command }) => command)).toEqual(["JSON.SET", "CONFIG"]);
    expect(cache.info()).toMatchObject({
      clients: { maxclients: 10_000 },
      replication: { slaveReplOffset: stream.length },
    });
  });

  test("writes to a database that we lack end the link, and never run in another", async () => {
    const rdb = await snapshotOfOneKey();
    const stream = encode("SELECT", 16) + encode("FLUSHDB") + encode("SET", "stray", 1);
    const master = await scriptedMaster(`+FULLRESYNC ${ID} 0\r\n$${rdb.length}\r\n${rdb}${stream}`, { ends: false });
    const { cache, seen } = await openWatched();
    const states = seen("masterLink");
    await cache.replicaOf(urlOf(master));
    const { error } = await until(() => states.find(({ status }) => status === "down"));
    expect(error.message).toMatch(/beyond ebbdb's 16/);
    expect(cache.call("KEYS", "*")).toEqual(["theirs"]);
  });

  test("promotion in the middle of a full sync keeps the old contents", async () => {
    const rdb = await snapshotOfOneKey();
    const master = await scriptedMaster(`+FULLRESYNC ${ID} 0\r\n$${rdb.length}\r\n${rdb.slice(0, -9)}`, {
      ends: false,
    });
    const { cache } = await openWatched();
    cache.set("ours", "v");
    const outcome = cache.replicaOf(urlOf(master)).catch(({ code }) => code);
    await until(() => cache.info().replication.masterSyncInProgress);
    await cache.promote();
    expect(await outcome).toBe("LINK_CANCELLED");
    cache.set("more", "v");
    expect(cache.call("KEYS", "*").sort()).toEqual(["more", "ours"]);
  });
});

test.each(["localhost:1", "http://127.0.0.1:1", "redis://", "redis://:hunter2%@127.0.0.1:1", undefined])(
  "%s is no master's address, and leaves the role alone",
  async (url) => {
    const { cache } = await openWatched();
    await expect(cache.replicaOf(url)).rejects.toMatchObject({
      code: "BAD_CONFIG",
      message: expect.not.stringContaining("hunter2"),
    });
    expect(cache.info().replication.role).toBe("master");
  },
);

describe("a replica warns that it answers before its first sync", () => {
  async function openReplica() {
    const warnings = [];
    const { cache } = await openWatched({ onWarning: ({ code }) => warnings.push(code) });
    return { cache, warnings };
  }

  test("where its master does not answer", async () => {
    const master = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
    onTestFinished(() => void master.close());
    await once(master, "listening");
    const { cache, warnings } = await openReplica();
    await cache.replicaOf(urlOf(master.address()));
    await until(() => warnings.length > 0);
    expect(warnings).toContain("REPLICA_NOT_SYNCED");
  });

  test.each([true, false])("only if it was read meanwhile (%s), where the sync works", async (isRead) => {
    const [master, { cache, warnings }] = await Promise.all([startServer(), openReplica()]);
    const synced = cache.replicaOf(urlOf(master));
    if (isRead) cache.get("k");
    await synced;
    await master.call("PING");
    expect(warnings).toEqual(isRead ? ["REPLICA_NOT_SYNCED"] : []);
  });
});
