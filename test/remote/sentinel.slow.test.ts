import { describe, expect, test } from "vitest";
import { noRedis, startRedis } from "../support/redis.js";
import { eventually, startSentinel } from "../support/redis-topologies.js";
import { connected } from "./support.js";

const PATIENT = { commandTimeoutMs: Number.POSITIVE_INFINITY };

async function startGroup(sentinelLines = []) {
  const master = await startRedis();
  const replica = await startRedis({ replicaof: ["127.0.0.1", master.port] });
  await eventually(async () => expect(await replica.call("INFO", "replication")).toContain("master_link_status:up"));
  const sentinel = await startSentinel(master, sentinelLines);
  await eventually(async () => expect((await sentinel.call("SENTINEL", "REPLICAS", "cache")).flat()).toContain("ok"));
  return { master, replica, sentinel, url: `redis+sentinel://127.0.0.1:${sentinel.port}/cache/3` };
}

describe.skipIf(noRedis)("through Sentinel", () => {
  test.each([
    ["any user", []],
    ["a user who may not subscribe", ["user default on nopass ~* &* +@all -subscribe"]],
    [
      "a user with no channels, who may not list the sentinels",
      ["user default on nopass resetchannels +@all -sentinel|sentinels"],
    ],
  ])("a master that was replaced is left, though it still takes writes, by %s", async (_, lines) => {
    const { master, replica, sentinel, url } = await startGroup(lines);
    const cache = await connected(url, PATIENT);
    await master.call("ACL", "SETUSER", "default", "-replicaof", "-slaveof", "-client"); // So that only the news can tell.
    await eventually(async () => expect(await sentinel.call("SENTINEL", "FAILOVER", "cache")).toBe("OK"));
    await eventually(async () => expect(await cache.call("CONFIG", "GET", "port")).toContain(String(replica.port)));
    await cache.set("a", "1");
    expect(await cache.call("INFO", "keyspace")).toContain("db3:keys=1");
    expect((await master.call("ROLE"))[0]).toBe("master");
  });

  test("a frozen master is left when it has been replaced, also with no news of that", async () => {
    const lines = ["sentinel down-after-milliseconds cache 2000", "user default on nopass ~* &* +@all -subscribe"];
    const { master, url } = await startGroup(lines);
    const cache = await connected(url, PATIENT);
    process.kill(master.pid, "SIGSTOP");
    await expect(cache.incr("n")).rejects.toThrow("may or may not have run");
    expect(await cache.incr("n")).toBe(1);
    expect(await cache.call("INFO", "keyspace")).toContain("db3:keys=1");
  });

  test("writes wait while the sentinels name a replica", async () => {
    const { master, replica, url } = await startGroup();
    const cache = await connected(url, PATIENT);
    await master.call("REPLICAOF", "127.0.0.1", replica.port);
    const calls = Promise.all([cache.incr("n"), cache.incr("n")]);
    await eventually(async () => expect(await master.call("INFO", "commandstats")).toMatch(/hello:calls=[2-9]/));
    await master.call("REPLICAOF", "NO", "ONE");
    expect(await calls).toEqual([1, 2]);
  });
});
