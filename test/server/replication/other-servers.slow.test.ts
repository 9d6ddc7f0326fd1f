import { isDeepStrictEqual } from "node:util";
import { describe, expect, test } from "vitest";
import { findServer, SERVER_NAMES, startRedis } from "../../support/redis.js";
import { infoOf, rawSocket, startServer, until } from "../../support/server.js";
import { startProxy } from "./proxy.js";
import { inStep, syncCounts, urlOf } from "./support.js";

const replicaOf = ({ port }, name, settings) => startRedis({ replicaof: ["127.0.0.1", port], ...settings }, name);
const run = (server, ...lines) => Promise.all(lines.map((line) => server.call(...line.split(" "))));
const withServer = (name) => test.skipIf(!findServer(name));

const TRIMMED_STREAM = ["XADD s 1-1 a 1", "XADD s 2-1 a 2", "XADD s 3-1 a 3", "XGROUP CREATE s g 0", "XDEL s 2-1"];
const DEADLINE_MS = 4_000_000_000_000;
const FIELD_DEADLINE = ["HSET h f v", `HPEXPIREAT h ${DEADLINE_MS} FIELDS 1 f`];

for (const name of SERVER_NAMES) {
  withServer(name)(`after FAILOVER on ${name}, we are its master`, async () => {
    const old = await startRedis({}, name);
    const ours = await startServer();
    await ours.cache.replicaOf(urlOf(old));
    await old.call("SET", "before", "v");
    await inStep(ours, old);
    await until(async () => (await infoOf(old)).slave0.includes("state=online"));
    expect(await old.call("FAILOVER")).toBe("OK");
    await until(() => ours.cache.info().replication.role === "master");
    ours.cache.set("after", "v");
    await inStep(old, ours);
    expect(await old.call("MGET", "before", "after")).toEqual(["v", "v"]);
    expect(await syncCounts(ours)).toEqual({ full: 0, partial: 1 });
  });
}

describe("a replica that hangs up on version 10 is sent version 9", () => {
  withServer("redis-6.2")("which Redis 6.2 loads", async () => {
    const master = await startServer();
    await run(master, ...TRIMMED_STREAM);
    const replica = await replicaOf(master, "redis-6.2");
    await inStep(replica, master);
    expect(await replica.call("XRANGE", "s", "-", "+")).toEqual(await master.call("XRANGE", "s", "-", "+"));
  });

  withServer("redis-7.0")("and loses nothing by it, if it was only the link that broke", async () => {
    const master = await startServer();
    const library = "#!lua name=kept\nredis.register_function('one', function() return 1 end)";
    await run(master, "SELECT 3", ...TRIMMED_STREAM, "XREADGROUP GROUP g c COUNT 1 STREAMS s >");
    await master.call("FUNCTION", "LOAD", library);
    const proxy = await startProxy(master);
    proxy.refuses = true;
    const replica = await replicaOf(proxy, "redis-7.0");
    for (let i = 0; i < 2; i++) await hangUpOnSnapshot(master, replica.port);
    proxy.refuses = false;
    await inStep(replica, master);
    await replica.call("SELECT", 3);
    const counters = async (server) => (await server.call("XINFO", "STREAM", "s")).slice(6, 12);
    expect(await counters(replica)).toEqual(await counters(master));
    expect(await replica.call("XINFO", "GROUPS", "s")).toEqual(await master.call("XINFO", "GROUPS", "s"));
    expect(await replica.call("FUNCTION", "LIST")).toHaveLength(1);
    expect(await hangUpOnSnapshot(master, replica.port)).toBe("REDIS0009");
  });
});

/** Greets as the replica that listens on `port`. Returns the magic of the snapshot. */
async function hangUpOnSnapshot(master, port) {
  const countBefore = master.cache.info().replication.connectedSlaves;
  const raw = await rawSocket(master);
  raw.write(`REPLCONF listening-port ${port}\r\n`);
  await until(() => raw.received !== "");
  raw.write("PSYNC ? -1\r\n");
  const [magic] = await until(() => /REDIS\d{4}/.exec(raw.received));
  raw.socket.destroy();
  await until(() => master.cache.info().replication.connectedSlaves === countBefore);
  return magic;
}

withServer("redis-7.0")("an event tells of a replica that is too old for the data", async () => {
  const master = await startServer();
  const dropped = master.seen("clientDropped");
  await run(master, ...FIELD_DEADLINE);
  await replicaOf(master, "redis-7.0");
  expect((await until(() => dropped[0])).reason).toContain("too old for RDB version 12");
});

for (const name of ["redis-6.2", "redis-7.0"]) {
  withServer(name)(`${name} shows its link as down while a field has a deadline, and misses nothing`, async () => {
    const master = await startServer();
    const dropped = master.seen("clientDropped");
    const replica = await replicaOf(master, name);
    await inStep(replica, master);
    await run(master, "MULTI", ...FIELD_DEADLINE, "SET beside v", "EXEC");
    await until(() => dropped.some(({ reason }) => reason.includes("too old for RDB version 12")));
    expect((await infoOf(replica)).master_link_status).toBe("down");

    await master.call("DEL", "h");
    await inStep(replica, master);
    expect(await replica.call("GET", "beside")).toBe("v");
  });
}

withServer("redis-7.4")("Redis 7.4 syncs fully once for fields' deadlines, however briefly they last", async () => {
  const master = await startServer();
  const replica = await replicaOf(master, "redis-7.4");
  for (let i = 0; i < 3; i++) {
    await inStep(replica, master);
    await run(master, "MULTI", ...FIELD_DEADLINE, "DEL h", "EXEC");
  }
  await run(master, ...FIELD_DEADLINE);
  await inStep(replica, master);
  expect(await replica.call("HPEXPIRETIME", "h", "FIELDS", 1, "f")).toEqual([DEADLINE_MS]);
  expect((await syncCounts(master)).full).toBe(2);
});

withServer("valkey-9.1")("Valkey keeps its copy, and is told why, when the master gets an array", async () => {
  const master = await startServer();
  await run(master, ...FIELD_DEADLINE);
  const replica = await replicaOf(master, "valkey-9.1");
  await inStep(replica, master);
  await run(master, "MULTI", "ARSET a 0 v", "SET beside v", "EXEC");
  await until(() => replica.log().includes("the data needs RDB version 14"));
  expect(await replica.call("HPEXPIRETIME", "h", "FIELDS", 1, "f")).toEqual([DEADLINE_MS]);
  expect((await infoOf(replica)).master_link_status).toBe("down");

  await master.call("DEL", "a");
  await inStep(replica, master);
  expect(await replica.call("GET", "beside")).toBe("v");
});

for (const [says, fullSyncCount] of [
  ["yes", 1],
  ["no", 2],
]) {
  withServer("redis-8.8")(
    `Redis 8.8 with repl-rdb-channel ${says} gets arrays after ${fullSyncCount} full syncs`,
    async () => {
      const master = await startServer();
      const replica = await replicaOf(master, "redis-8.8", { "repl-rdb-channel": says });
      for (const value of ["first", "second"]) {
        await inStep(replica, master);
        await master.call("ARINSERT", "a", value);
      }
      await inStep(replica, master);
      expect(await replica.call("ARMGET", "a", 0, 1)).toEqual(["first", "second"]);
      expect((await syncCounts(master)).full).toBe(fullSyncCount);
    },
  );
}

test.skipIf(!findServer("redis-8.8") || !findServer("valkey-9.1"))(
  "between Redis 8.8 and Valkey, a write that Valkey does not know reaches it by a full sync",
  async () => {
    const master = await startRedis({}, "redis-8.8");
    const middle = await startServer({ replicaOf: urlOf(master) });
    const last = await replicaOf(middle, "valkey-9.1");
    await inStep(last, master);
    await run(master, "SET k old", "SET k new IFNE other");
    await inStep(last, master);
    expect(await last.call("GET", "k")).toBe("new");
  },
);

/** Newer commands whose outcome every server can hold. Each line starts from the same data. */
const WITH_AN_OLDER_FORM = `
  SET k new IFEQ old
  SET k new IFNE other EX 1000
  SET fresh v NX GET
  DELEX k IFEQ old
  DELEX k
  DELIFEQ k old
  MSETEX 2 k 1 l 2 EX 1000
  MSETEX 1 k 1 KEEPTTL
  EXPIRE k 1000 NX
  BITOP DIFF out k n
  ZUNIONSTORE out 2 z z AGGREGATE COUNT
  ZMPOP 1 z MIN
  LMPOP 1 list LEFT COUNT 2
  HSETEX h FIELDS 1 f new
  HSETEX h KEEPTTL FIELDS 1 f new
  HGETDEL h FIELDS 1 f
  HINCRBYFLOAT h n 1.5
  XADD s KEEPREF MAXLEN 2 9-* a 1
  XADD s DELREF MAXLEN 1 9-1 a 1
  XTRIM s ACKED MAXLEN 0
  XDELEX s DELREF IDS 1 2-1
  XACKDEL s g IDS 1 2-1
  XAUTOCLAIM s g other 0 0
  XREADGROUP GROUP g c NOACK STREAMS s >
  GEOSEARCHSTORE out places BYPOLYGON 3 0 0 20 0 10 20`;

const STARTING_DATA = `FLUSHALL
  MSET k old n 5
  ZADD z 1 a 2 b
  RPUSH list a b c
  HSET h f v n 1
  GEOADD places 10 5 here
  XADD s 1-1 a 1
  XADD s 2-1 a 2
  XADD s 3-1 a 3
  XGROUP CREATE s g 0
  XREADGROUP GROUP g c COUNT 2 STREAMS s >
  XACK s g 1-1`;

const linesOf = (text) => text.trim().split(/\n */);

for (const name of SERVER_NAMES) {
  withServer(name)(`${name} follows newer commands that leave nothing new in the data`, async () => {
    const master = await startServer();
    const replica = await replicaOf(master, name);
    const view = (server) =>
      run(server, "MGET k l fresh", "EXISTS out", "HMGET h f n", "LLEN list", "ZCARD z", "XLEN s", "XPENDING s g");
    const faults = [];
    for (const line of linesOf(WITH_AN_OLDER_FORM)) {
      await run(master, ...linesOf(STARTING_DATA));
      await inStep(replica, master);
      const before = await syncCounts(master);
      expect((await run(master, line))[0]?.error, line).toBeUndefined();
      await inStep(replica, master);
      const groupsOf = async (server) => (await server.call("XINFO", "GROUPS", "s"))[0].slice(0, 8);
      const [found, wanted] = await Promise.all(
        [replica, master].map(async (each) => [await view(each), await groupsOf(each)]),
      );
      if (!isDeepStrictEqual(found, wanted)) faults.push(`differs after ${line}`);
      if ((await syncCounts(master)).full > before.full) faults.push(`synced fully after ${line}`);
    }
    expect(faults).toEqual([]);
  });
}
