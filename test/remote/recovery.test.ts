import { describe, expect, test } from "vitest";
import { UsageError } from "../../src/entries/index.js";
import { noRedis, startRedis } from "../support/redis.js";
import { eventually, urlOf } from "../support/redis-topologies.js";
import { connected, keepLoading, startDeadEnd, startProxy, startScriptedServer } from "./support.js";

const outcomesOf = async (calls) => (await Promise.allSettled(calls)).map((each) => each.reason?.code ?? each.value);

describe("a server that stops refusing in the middle of a pipeline", () => {
  /** Refuses the first `refusalCount` commands, and answers each later one with its place among those that ran. */
  async function loadingFor(refusalCount, options) {
    const ran = [];
    let seenCount = 0;
    const server = await startScriptedServer((line) =>
      seenCount++ < refusalCount ? "-LOADING wait" : `:${ran.push(line)}`,
    );
    return { cache: await connected(urlOf(server), options), ran };
  }

  test("a write that a later one on its key has overtaken fails, and is not run out of turn", async () => {
    const { cache, ran } = await loadingFor(2);
    const calls = [cache.rpush("k", "1"), cache.rpush("other", "2"), cache.rpush("k", "3")];
    expect(await outcomesOf(calls)).toEqual(["LOADING", 2, 1]);
    expect(ran).toEqual(["rpush k 3", "rpush other 2"]);
  });

  test("a read that has overtaken a write is made again after it", async () => {
    const { cache, ran } = await loadingFor(1);
    expect(await outcomesOf([cache.rpush("k", "1"), cache.llen("k")])).toEqual([2, 3]);
    expect(ran).toEqual(["llen k", "rpush k 1", "llen k"]);
  });

  test("a call that is refused until its time is up gets the refusal", async () => {
    const { cache } = await loadingFor(Number.POSITIVE_INFINITY, { commandTimeoutMs: 200 });
    const [, behind] = await outcomesOf([cache.incr("k"), cache.incr("k")]);
    expect(behind).toBeOneOf(["LOADING", "CONNECTION_FAILED"]); // The second, if the time is up while it is being tried.
  });

  test("close does not wait for the loading to end", async () => {
    const { cache } = await loadingFor(Number.POSITIVE_INFINITY, { commandTimeoutMs: Number.POSITIVE_INFINITY });
    const outcomes = outcomesOf([cache.incr("k"), cache.incr("k")]);
    await cache.close();
    expect(await outcomes).toEqual(["LOADING", "LOADING"]);
  });
});

describe.skipIf(noRedis)("one server", () => {
  test("calls wait out LOADING, in their order and in their database", async () => {
    const redis = await startRedis();
    const finishLoading = await keepLoading(redis);
    const [cache, scripted] = await Promise.all(
      [1, 2].map(() => connected(urlOf(redis), { commandTimeoutMs: 100_000 })),
    );
    const calls = [cache.multi([["INCR", "n"]]), cache.incr("n"), cache.call("SELECT", 1), cache.incr("n")];
    const outcomes = outcomesOf([...calls, scripted.call("EVAL", "return 7", 0)]);
    await finishLoading(6);
    expect(await outcomes).toEqual([[1], 2, "OK", 1, 7]);
  });

  test.each([
    ["the URL's", "/5", () => {}],
    ["one chosen by SELECT", "", (cache) => cache.call("SELECT", 5)],
  ])("nothing goes to database 0 when %s cannot be selected again", async (_, path, select) => {
    const [redis, small] = await Promise.all([startRedis(), startRedis({ databases: 2 })]);
    const proxy = await startProxy(redis);
    const cache = await connected(urlOf(proxy) + path, { commandTimeoutMs: 300 });
    await eventually(() => select(cache));
    proxy.target = small;
    proxy.hangUp();
    await eventually(() => expect(cache.set("a", "1")).rejects.toThrow(/DB index is out of range.*was not sent/));
    expect(await small.call("INFO", "keyspace")).not.toContain("keys=");

    proxy.target = redis;
    await eventually(() => cache.set("a", "1"));
    expect((await redis.call("INFO", "keyspace")).match(/db\d+/g)).toEqual(["db5"]);
  });

  test("a connection that has gone silent is replaced", async () => {
    const proxy = await startProxy(await startRedis());
    const cache = await connected(urlOf(proxy), { commandTimeoutMs: 200 });
    proxy.silence();
    await expect(cache.incr("n")).rejects.toThrow("did not reply in 200 ms");
    expect(await eventually(() => cache.get("n"))).toBeUndefined();
  });

  test("writes that meet a demoted master go to the one that the address now leads to, in order", async () => {
    const [old, successor] = await Promise.all([startRedis(), startRedis()]);
    const proxy = await startProxy(old);
    const cache = await connected(urlOf(proxy));
    await old.call("REPLICAOF", "127.0.0.1", (await startDeadEnd()).port);
    await expect(cache.incr("n"), "while there is no other").rejects.toMatchObject({ code: "READONLY" });
    proxy.target = successor;
    const calls = [cache.rpush("l", "a"), cache.lrange("l"), cache.multi([["RPUSH", "l", "b"]])];
    expect(await outcomesOf(calls)).toEqual([1, ["a"], [2]]);
    expect(await successor.call("LLEN", "l")).toBe(2);
  });

  test("a replica serves reads and refuses writes, until its address leads to a master", async () => {
    const [replica, master] = await Promise.all([
      startRedis({ replicaof: ["127.0.0.1", (await startDeadEnd()).port] }),
      startRedis(),
    ]);
    const proxy = await startProxy(replica);
    const cache = await connected(urlOf(proxy), { commandTimeoutMs: Number.POSITIVE_INFINITY });
    expect(await outcomesOf([cache.set("a", "1"), cache.get("a")])).toEqual(["READONLY", undefined]);
    proxy.target = master;
    await eventually(() => cache.set("a", "1"));
  });

  test("a scan starts over on another server, and goes on after a mere reconnection", async () => {
    const servers = await Promise.all([startRedis(), startRedis()]);
    for (const server of servers) await server.call("DEBUG", "POPULATE", 300);
    const proxy = await startProxy(servers[0]);
    const cache = await connected(urlOf(proxy));
    for (const target of servers) {
      const seen = [];
      for await (const key of cache.scan({ count: 10 })) {
        if (seen.push(key) !== 150) continue;
        proxy.target = target;
        proxy.hangUp();
        await eventually(() => cache.call("PING"));
      }
      expect(new Set(seen).size).toBe(300);
      expect(seen.length === 300).toBe(target === servers[0]);
    }
  });

  test("commands after which a reply would be missing are refused", async () => {
    const cache = await connected(urlOf(await startRedis()));
    for (const line of ["client reply skip", "CLIENT REPLY OFF", "REPLCONF ACK 0", "SCRIPT DEBUG YES"]) {
      await expect(cache.call(...line.split(" ")), line).rejects.toThrow(UsageError);
      await expect(cache.multi([line.split(" ")]), line).rejects.toThrow(UsageError);
    }
    expect(await cache.call("CLIENT", "REPLY", "ON")).toBe("OK");
  });

  test("for a user who may not run MULTI, multi() runs nothing, and getOrSet works", async () => {
    const redis = await startRedis();
    await redis.call("ACL", "SETUSER", "app", "on", ">pw", "~*", "+get", "+set");
    const cache = await connected(urlOf(redis, "app:pw@"));
    await expect(cache.multi([["SET", "a", "1"]])).rejects.toMatchObject({ code: "NOPERM" });
    await cache.getOrSet("b", () => "loaded");
    expect(await redis.call("KEYS", "*")).toEqual(["b"]);
  });

  test.each(["LOADING", "READONLY", "TRYAGAIN"])("a script that writes and then gives %s runs once", async (code) => {
    const cache = await connected(urlOf(await startRedis()));
    const script = `redis.call('INCR', KEYS[1]) return redis.error_reply('${code} of my own')`;
    await expect(cache.call("EVAL", script, 1, "n")).rejects.toMatchObject({ code });
    expect(await cache.get("n")).toBe("1");
  });

  test("a server that turns clients away has its reason told", async () => {
    await expect(connected(urlOf(await startRedis({ maxclients: 1 })))).rejects.toThrow("max number of clients");
  });

  test("a password is passed over where the server needs none", async () => {
    const cache = await connected(urlOf(await startRedis(), ":unneeded@"));
    expect(await cache.incr("n")).toBe(1);
  });
});
