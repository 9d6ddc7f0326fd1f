import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { UsageError } from "../../src/entries/index.js";
import { ConnectionError } from "../../src/entries/remote.js";
import { keySlot } from "../../src/resp/key-slot.js";
import { findProgram, tempDir } from "../support/environment.js";
import { freePort, noRedis, startRedis } from "../support/redis.js";
import { eventually, startCluster, startSentinel, urlOf } from "../support/redis-topologies.js";
import { connected, crash, startDeadEnd, startProxy } from "./support.js";

const openssl = findProgram("openssl");

const shownInFull = (value) => inspect(value, { depth: null, showHidden: true });

async function expectRefusal(url, options, reason) {
  const error = await connected(url, options).catch((failure) => failure);
  expect(error.message).toMatch(reason);
  expect(shownInFull(error)).not.toContain("hunter");
}

test("a server that accepts and never answers times out", async () => {
  const silent = createServer((socket) => socket.resume().on("error", () => {})).listen(0, "127.0.0.1");
  onTestFinished(() => silent.close());
  await once(silent, "listening");
  await expectRefusal(urlOf(silent.address(), ":hunter2@"), { connectTimeoutMs: 100 }, /no answer in 100 ms|ETIMEDOUT/);
});

describe.skipIf(noRedis)("one server", () => {
  test("logs in, and shows the password nowhere", async () => {
    const redis = await startRedis({ requirepass: "hunter/2" });
    await redis.call("AUTH", "hunter/2");
    await redis.call("ACL", "SETUSER", "app", "on", ">hunter3", "~*", "+get", "+set", "+select");
    const cache = await connected(`${urlOf(redis, ":hunter%2F2@")}/5`);
    await cache.set("a", "1");
    expect(await redis.call("INFO", "keyspace")).toContain("db5:keys=1");
    expect(shownInFull(cache)).not.toContain("hunter");
    expect(shownInFull(await cache.call("AUTH", "hunter4").catch((error) => error))).not.toContain("hunter");
    const limited = await connected(`${urlOf(redis)}/5`, { username: "app", password: "hunter3" });
    expect(await limited.get("a")).toBe("1");

    await expectRefusal(urlOf(redis, ":hunter9@"), {}, /^Cannot connect to 127.0.0.1:\d+: WRONGPASS/);
    await expectRefusal(urlOf(redis), {}, /NOAUTH/);
    await expectRefusal(`${urlOf(redis, ":hunter%2F2@")}/99`, {}, /DB index is out of range/);
    await expectRefusal(urlOf(redis, ":hunter2@"), { tls: {} }, /Start it with rediss/);
    await expectRefusal(
      urlOf(await startDeadEnd(), ":hunter2@"),
      {},
      /^Cannot connect to 127.0.0.1:\d+: .*(ECONNRESET|EPIPE|closed)/,
    );
  });

  test("a server that quotes the password back does not get it into the message", async () => {
    const redis = await startRedis({ "rename-command": ["AUTH", "LOGIN"] });
    await expectRefusal(urlOf(redis, `:hunter${"2".repeat(200)}@`), {}, /unknown command/);
  });

  /** A server whose certificate has one name. */
  async function startWithTls(name, settings = {}) {
    const [cert, key] = ["cert.pem", "key.pem"].map((file) => join(tempDir(), file));
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext";
    execFileSync(openssl, [...request.split(" "), `subjectAltName=${name}`, "-keyout", key, "-out", cert], {
      stdio: "ignore",
    });
    const port = await freePort();
    const files = { "tls-cert-file": cert, "tls-key-file": key, "tls-ca-cert-file": cert };
    const redis = await startRedis({ "tls-port": port, "tls-auth-clients": "no", ...files, ...settings });
    return { redis, port, options: { tls: { ca: readFileSync(cert) } } };
  }

  test.skipIf(!openssl)("rediss:// checks the certificate", async () => {
    const { port, options } = await startWithTls("IP:127.0.0.1");
    expect(await (await connected(`rediss://127.0.0.1:${port}`, options)).incr("n")).toBe(1);
    await expectRefusal(`rediss://127.0.0.1:${port}`, {}, /self.signed certificate/);
    await expectRefusal(`rediss://localhost:${port}`, options, /does not match/);
  });

  test.skipIf(!openssl)(
    "a Cluster node that announces its address may show the certificate of the URL's host",
    async () => {
      const { redis, port, options } = await startWithTls("DNS:localhost", {
        "cluster-enabled": "yes",
        "cluster-port": await freePort(),
        "cluster-announce-ip": "127.0.0.1",
        "tls-cluster": "yes",
      });
      await redis.call("CLUSTER", "ADDSLOTSRANGE", 0, 16383);
      await eventually(async () => expect(await redis.call("CLUSTER", "INFO")).toContain("cluster_state:ok"));
      const cache = await connected(`rediss://localhost:${port}`, options);
      expect([await cache.incr("n"), await cache.keys()]).toEqual([1, ["n"]]);
      await expectRefusal(`rediss://127.0.0.1:${port}`, options, /does not match/);
    },
  );

  test("bad arguments reject, and commands that would take over the connection are refused", async () => {
    const cache = await connected(urlOf(await startRedis()));
    await expect(cache.set("a", "v", { ttl: 5 })).rejects.toThrow(UsageError);
    await expect(cache.mset(null)).rejects.toThrow(UsageError);
    await expect(cache.call("multi")).rejects.toThrow("MULTI needs a connection of its own");
    expect(await cache.call("EVAL", "return {1, 'a', redis.error_reply('NO way')}", 0)).toMatchObject([
      1,
      "a",
      { code: "NO" },
    ]);
  });

  test("a late load yields to another client's value, and to a script's delete", async () => {
    const redis = await startRedis();
    const cache = await connected(urlOf(redis));
    await cache.getOrSet("a", () => redis.call("SET", "a", "theirs").then(() => "late"));
    await cache.getOrSet("b", () => cache.call("EVAL", "return redis.call('DEL', KEYS[1])", 1, "b").then(() => "late"));
    expect(await cache.mget("a", "b")).toEqual(["theirs", undefined]);
  });

  test("reconnects to its database, and never sends a command twice or after it has failed", async () => {
    const redis = await startRedis();
    const proxy = await startProxy(redis);
    const cache = await connected(`${urlOf(proxy)}/2`);
    const impatient = await connected(urlOf(proxy), { commandTimeoutMs: 50 });
    await redis.call("CLIENT", "PAUSE", 60_000, "WRITE");
    const inFlight = expect(cache.incr("in-flight")).rejects.toThrow("may or may not have run");
    await expect(impatient.incr("slow")).rejects.toThrow("did not reply in 50 ms");
    proxy.target = undefined;
    proxy.hangUp();
    await inFlight;
    await eventually(() => expect(impatient.incr("timed-out")).rejects.toThrow("The command was not sent"));

    const waiting = cache.incr("waiting");
    const restarted = await startRedis();
    proxy.target = restarted;
    expect(await waiting).toBe(1);
    await eventually(() => impatient.call("PING"));
    expect((await restarted.call("INFO", "keyspace")).match(/db\d+:keys=\d+/g)).toEqual(["db2:keys=1"]);
  });

  test("close waits for the replies that are due, and does not wait for a server that is gone", async () => {
    const redis = await startRedis();
    const [cache, stranded] = [await connected(urlOf(redis)), await connected(urlOf(redis))];
    const due = cache.incr("n");
    await cache.close();
    expect(await due).toBe(1);
    await crash(redis);
    const lost = expect(stranded.get("n")).rejects.toThrow(ConnectionError);
    await stranded.close();
    await lost;
  });
});

test.skipIf(noRedis)("a Cluster is found from any live node, and followed when a slot moves", async () => {
  const nodes = await startCluster({ requirepass: "hunter2" });
  const stopped = await startDeadEnd();
  const cache = await connected(`${urlOf(stopped, ":hunter2@")},127.0.0.1:${nodes[1].port}`);
  for (const key of ["", "a", "{a}b", "x{}{a}", "x{{a}}", "}{a", "\xff\x00{\xe9}"]) {
    expect(keySlot(key), key).toBe(await nodes[0].call("CLUSTER", "KEYSLOT", key));
  }

  const newOwner = await nodes[0].call("CLUSTER", "MYID");
  for (const node of nodes) await node.call("CLUSTER", "SETSLOT", keySlot("a"), "NODE", newOwner);
  await cache.mset({ a: "1", b: "2", c: "3", d: "4" });
  expect(await nodes[0].call("GET", "a")).toBe("1");
  await expect(cache.rename("a", "c")).rejects.toMatchObject({ code: "CROSSSLOT" });

  await nodes[2].call("CLIENT", "KILL", "TYPE", "normal");
  expect(await eventually(() => cache.dbsize()), "with the node that hung up").toBe(4);
  await crash(nodes[2]);
  await expect(cache.dbsize(), "never a partial count").rejects.toThrow(ConnectionError);
  await expect(cache.get("d")).rejects.toThrow(ConnectionError);
  expect(await cache.get("c")).toBe("3");
});

test.skipIf(noRedis)("through Sentinel, writes follow a failover", async () => {
  const secured = { requirepass: "hunter2", masterauth: "hunter2" };
  const master = await startRedis(secured);
  const replica = await startRedis({ ...secured, replicaof: ["127.0.0.1", master.port] });
  await replica.call("AUTH", "hunter2");
  await eventually(async () => expect(await replica.call("INFO", "replication")).toContain("master_link_status:up"));
  const sentinel = await startSentinel(master, ["sentinel auth-pass cache hunter2", "requirepass hunter3"]);
  await sentinel.call("AUTH", "hunter3");
  const urlFor = (name, password) =>
    `redis+sentinel://:hunter2@127.0.0.1:${sentinel.port}/${name}?sentinelPassword=${password}`;

  await expectRefusal(urlFor("other", "hunter3"), {}, /\d: it knows no master of that name/);
  await expectRefusal(urlFor("cache", "hunter9"), {}, /WRONGPASS/);
  await expectRefusal(urlOf(sentinel, ":hunter3@"), {}, /is a sentinel/);

  const cache = await connected(urlFor("cache", "hunter3"));
  await cache.set("before", "1");
  await eventually(async () => expect(await replica.call("GET", "before")).toBe("1"));
  await eventually(async () => expect(await sentinel.call("SENTINEL", "FAILOVER", "cache")).toBe("OK"));
  await eventually(() => expect(replica.log()).toContain("MASTER MODE enabled"));
  await crash(master);
  await eventually(async () =>
    expect(await sentinel.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "cache")).toContain(String(replica.port)),
  );
  await eventually(() => cache.set("after", "2"));
  expect(await cache.mget("before", "after")).toEqual(["1", "2"]);
  expect(await cache.call("CONFIG", "GET", "port")).toEqual(["port", String(replica.port)]);
});
