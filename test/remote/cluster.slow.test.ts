import { describe, expect, test } from "vitest";
import { keySlot } from "../../src/resp/key-slot.js";
import { noRedis } from "../support/redis.js";
import { eventually, migration, startCluster, urlOf } from "../support/redis-topologies.js";
import { connected, crash, keepLoading } from "./support.js";

const PATIENT = { commandTimeoutMs: 100_000 };
const numbers = (count) => Array.from({ length: count }, (_, i) => String(i));

/** A Cluster whose third master, which has the key "a", has a replica that every node knows. */
async function clusterWithReplica() {
  const nodes = await startCluster(
    { "cluster-node-timeout": 2000, "cluster-replica-validity-factor": 0 },
    undefined,
    1,
  );
  const [, , master, replica] = nodes;
  await replica.call("CLUSTER", "REPLICATE", master.id);
  await eventually(async () => {
    await master.call("SET", "a", "before");
    for (const node of nodes) expect((await node.call("CLUSTER", "SLOTS")).flat(2)).toContain(replica.id);
    expect(await master.call("WAIT", 1, 100)).toBe(1);
  });
  return { nodes, master, replica };
}

/** Keeps bursts of writes going to each list until `stop`, which gives how many every list must hold. */
function keepPushing(cache, keys) {
  let count = 0;
  let isStopped = false;
  const push = (key, item) => (item % 3 === 0 ? cache.multi([["RPUSH", key, item]]) : cache.rpush(key, item));
  const done = (async () => {
    while (!isStopped)
      await Promise.all(numbers(10).flatMap(() => [count++].flatMap((item) => keys.map((key) => push(key, item)))));
  })();
  done.catch(() => {});
  return async () => {
    isStopped = true;
    await done;
    return count;
  };
}

describe.skipIf(noRedis)("a failover", () => {
  test("after a master is killed, calls wait for its replica and keep their order", async () => {
    const { nodes, master, replica } = await clusterWithReplica();
    const cache = await connected(urlOf(master), PATIENT);
    await crash(master);
    await cache.get("b"); // By now the end of the connection has been noticed.
    await Promise.all(numbers(50).map((item) => cache.rpush("{a}list", item)));
    expect(await replica.call("LRANGE", "{a}list", 0, -1)).toEqual(numbers(50));
    expect(await cache.get("a")).toBe("before");
    await eventually(async () => expect(await nodes[0].call("CLUSTER", "INFO")).toContain("state:ok"));
    expect(await eventually(() => cache.dbsize())).toBe(2);
  });

  test("a frozen master is left when it has been replaced, without any timeout", async () => {
    const { master, replica } = await clusterWithReplica();
    const cache = await connected(urlOf(master), { commandTimeoutMs: Number.POSITIVE_INFINITY });
    process.kill(master.pid, "SIGSTOP");
    await expect(cache.incr("{a}n")).rejects.toThrow("may or may not have run");
    expect(await cache.incr("{a}n")).toBe(1);
    expect(await replica.call("GET", "{a}n")).toBe("1");
  });

  test("a planned one under load fails no call, and repeats and reorders none", async () => {
    const { nodes, replica } = await clusterWithReplica();
    const cache = await connected(urlOf(nodes[0]), PATIENT);
    const stop = keepPushing(cache, ["{a}list"]);
    await eventually(async () => {
      await replica.call("CLUSTER", "FAILOVER").catch(() => {});
      await new Promise((resolve) => setTimeout(resolve, 500));
      expect((await replica.call("ROLE"))[0]).toBe("master");
    });
    const count = await stop();
    expect(await cache.lrange("{a}list")).toEqual(numbers(count));
  });
});

describe.skipIf(noRedis)("a resharding", () => {
  test("under load fails no call, and repeats and reorders none", async () => {
    const nodes = await startCluster({ "cluster-allow-replica-migration": "no" }, undefined, 1);
    const cache = await connected(urlOf(nodes[0]), PATIENT);
    const keys = ["{a}1", "{a}2", "{a}é", "b"];
    const stop = keepPushing(cache, keys);
    for (const [from, to] of [2, 3, 0, 1].map((at, i, path) => [nodes[at], nodes[path[(i + 1) % 4]]])) {
      await migration(keySlot("a"), from, to).run();
      await eventually(async () => {
        for (const node of nodes) {
          const ranges = await node.call("CLUSTER", "SLOTS");
          expect(ranges.find(([first, last]) => first <= keySlot("a") && keySlot("a") <= last)[2]).toContain(to.id);
        }
      });
    }
    const count = await stop();
    for (const key of keys) expect(await cache.lrange(key), key).toEqual(numbers(count));
  });

  test("that is half done holds a call on keys of both nodes, and the calls behind it", async () => {
    const nodes = await startCluster({}, undefined, 1);
    const cache = await connected(urlOf(nodes[0]), PATIENT);
    await cache.mset({ "{a}moved": "0", "{a}left": "0" });
    const move = migration(keySlot("a"), nodes[2], nodes[3]);
    await move.begin();
    await move.move("{a}moved");
    expect(
      await cache.multi([
        ["INCR", "{a}moved"],
        ["INCR", "{a}moved"],
      ]),
    ).toEqual([1, 2]);
    expect(await cache.dbsize(), "with the node that has no slot yet").toBe(2);
    expect((await cache.keys()).sort()).toEqual(["{a}left", "{a}moved"]);

    const calls = Promise.all([
      cache.mset({ "{a}moved": "10", "{a}left": "10" }),
      cache.incr("{a}left"),
      cache.multi([
        ["INCR", "{a}left"],
        ["INCR", "{a}moved"],
      ]),
    ]);
    await eventually(async () => expect(await nodes[2].call("INFO", "errorstats")).toContain("TRYAGAIN"));
    await move.end();
    expect((await calls).slice(1)).toEqual([11, [12, 11]]);
  });

  test("hides no key from a scan", async () => {
    const nodes = await startCluster();
    const cache = await connected(urlOf(nodes[0]), PATIENT);
    const keys = ["b", "c", "a"];
    await cache.mset({ a: "1", b: "1", c: "1" });
    const scanWith = async (afterKey) => {
      const seen = [];
      for await (const key of cache.scan()) await afterKey[seen.push(key)]?.();
      return seen;
    };
    const order = await scanWith({});
    const [read, , unread] = order.map((key) => nodes[keys.indexOf(key)]);
    const [there, back] = [migration(keySlot(order[2]), unread, read), migration(keySlot(order[2]), read, unread)];

    expect(await scanWith({ 2: there.run }), "its slot moves").toContain(order[2]);
    await back.run();
    await there.begin();
    expect(await scanWith({ 2: () => there.move(order[2]) }), "its slot is moving throughout").toContain(order[2]);
    await there.end();
  });
});

test.skipIf(noRedis)("calls keep their order across CLUSTERDOWN, and around flushdb", async () => {
  const nodes = await startCluster();
  const cache = await connected(urlOf(nodes[0]), PATIENT);
  const [, , size] = await Promise.all([cache.mset({ a: "1", b: "1" }), cache.set("c", "1"), cache.dbsize()]);
  expect(size).toBe(3);
  await Promise.all([cache.set("a", "2"), cache.flushdb(), cache.set("c", "3")]);
  expect(await cache.mget("a", "b", "c")).toEqual([undefined, undefined, "3"]);

  await nodes[0].call("CLUSTER", "DELSLOTS", keySlot("b"));
  const calls = Promise.all(numbers(50).map((item) => cache.rpush("b", item)));
  await eventually(async () =>
    expect(await nodes[0].call("INFO", "errorstats")).toMatch(/CLUSTERDOWN:count=5[2-9]|count=[6-9]\d|count=\d{3}/),
  );
  await nodes[0].call("CLUSTER", "ADDSLOTS", keySlot("b"));
  await calls;
  expect(await cache.lrange("b")).toEqual(numbers(50));

  for (const unit of [
    [
      ["SET", "a", "4"],
      ["SET", "c", "4"],
    ],
    [["SET", "a", "4"], ["FLUSHDB"]],
  ]) {
    await expect(cache.multi(unit)).rejects.toMatchObject({ code: "CROSSSLOT" });
  }
  for (const line of [
    "EVAL 1 2000000000 c",
    "ZUNION 2000000000 c",
    "MSET c",
    "OBJECT",
    "XREAD",
    "SORT",
    "MIGRATE",
    "NOPE c",
  ]) {
    await expect(cache.call(...line.split(" ")), line).rejects.toMatchObject({ code: "ERR" });
  }
  await nodes[0].call("CONFIG", "RESETSTAT");
  expect(await cache.call("EVAL", "return redis.call('GET', KEYS[1])", 1, "c")).toBe("3");
  expect(await nodes[0].call("INFO", "errorstats"), "the script went straight to its key").not.toContain("MOVED");
});

test.skipIf(noRedis)("connect() waits for a node that is loading, and refuses a Cluster that is down", async () => {
  const [node] = await startCluster();
  const finishLoading = await keepLoading(node);
  const [cache] = await Promise.all([connected(urlOf(node), { connectTimeoutMs: 100_000 }), finishLoading(2)]);
  expect(await cache.dbsize()).toBe(3000);

  await node.call("CLUSTER", "DELSLOTS", 0);
  await expect(connected(urlOf(node))).rejects.toThrow("the Cluster is down");
});
