/** The file tool against each real server. */
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { RespReader } from "../../src/resp/reader.js";
import { ebbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { findServer, startRedis } from "../support/redis.js";
import { urlOf } from "../support/redis-topologies.js";
import { convertedTo, FAR, fileOf, jsonLinesOf, keysIn, stringKey } from "./samples.js";

const SERVERS = [
  { name: "redis-6.2", version: 9, hasFieldDeadlines: false },
  { name: "redis-7.0", version: 10, hasFieldDeadlines: false },
  { name: "redis-7.4", version: 12, hasFieldDeadlines: true },
  { name: "redis-8.8", version: 14, hasFieldDeadlines: true },
  { name: "valkey-9.1", version: 80, hasFieldDeadlines: true },
];

async function savedBy(server) {
  await server.call("SAVE");
  return join(server.dir, "dump.rdb");
}

/** A dump with all that Redis 8.8 adds. */
async function newestDump() {
  const redis = await startRedis({}, "redis-8.8");
  const commands = [
    "SET plain v",
    "HSET hash f v g w",
    `HPEXPIREAT hash ${FAR} FIELDS 1 f`,
    "ARINSERT array a 12 3.0",
    "ARSET array 18446744073709551614 last",
    `PEXPIREAT array ${FAR}`,
    "XADD jobs 1-0 a 1",
    "XADD jobs 2-0 a 2",
    "XDEL jobs 2-0",
    "XGROUP CREATE jobs g 0",
    "XREADGROUP GROUP g c STREAMS jobs >",
    "XGROUP CREATECONSUMER jobs g idle",
    "XADD events 1-0 a 1",
    "XCFGSET events IDMP-DURATION 5000",
    "XADD events IDMP producer message * a 2",
    "XGROUP CREATE events g 0",
    "XREADGROUP GROUP g c STREAMS events >",
    "XNACK events g FATAL IDS 1 1-0",
  ];
  for (const command of commands) await redis.call(...command.split(" "));
  await redis.call("ARSET", "long", 5, ...Array.from({ length: 5000 }, (_, i) => `element ${i}`));
  return savedBy(redis);
}

function pipeInto(server, bytes) {
  const resp = new RespReader();
  resp.push(bytes);
  const replies = [];
  while (resp.next() !== undefined) replies.push(server.call(...resp.args()));
  return Promise.allSettled(replies);
}

describe.skipIf(!findServer("redis-8.8"))("a dump of Redis 8.8", () => {
  test("comes back from JSON lines, an RDB, an AOF and commands, as Redis itself reads them", async () => {
    const dump = await newestDump();
    const keys = await keysIn(dump);
    expect(keys.find(({ key }) => key === "array").value).toEqual({
      elements: [
        [0, "a"],
        [1, "12"],
        [2, "3.0"],
        ["18446744073709551614", "last"],
      ],
      lastInsertedIndex: 2,
    });
    expect(keys.find(({ key }) => key === "events").value).toMatchObject({
      groups: [{ released: [["1-0", 0, "9223372036854775807"]] }],
      idempotence: { durationSeconds: 5000, producers: [{ name: "producer" }] },
    });
    const lines = fileOf("a.jsonl", await convertedTo("jsonl", dump));
    for (const [name, kind, appendonly] of [
      ["dump.rdb", "rdb", "no"],
      ["appendonly.aof", "aof", "yes"],
    ]) {
      const path = fileOf(name, await convertedTo(kind, lines));
      expect(ebbdb(["diff", dump, path]), `our reading of ${name}`).toMatchObject({ code: 0, err: "" });
      const redis = await startRedis({ dir: dirname(path), appendonly }, "redis-8.8");
      expect(ebbdb(["diff", dump, await savedBy(redis)]).out, name).toBe("No differences in 6 keys.\n");
    }
    const live = await startRedis({}, "redis-8.8");
    await live.call("MSET", "array", "in the way", "long", "too", "events", "too");
    await pipeInto(live, ebbdb(["dump", dump, "--format", "resp"]).bytes);
    expect(ebbdb(["diff", dump, await savedBy(live)]).code).toBe(0);
  });

  test("is checked, inspected, reported on and repaired", async () => {
    const dump = await newestDump();
    expect(ebbdb(["check", dump])).toMatchObject({ code: 0, out: expect.stringMatching(/version 14, 6 keys/) });
    expect(JSON.parse(ebbdb(["inspect", dump, "--json"]).out).types.array.keys).toBe(2);
    expect(ebbdb(["report", dump, "-o", "-"]).out).toContain(">array<");
    const repaired = join(tempDir(), "a.rdb");
    expect(ebbdb(["repair", fileOf("a.rdb", readFileSync(dump).subarray(0, -4)), "-o", repaired]).code).toBe(1);
    expect(await keysIn(repaired)).toEqual(await keysIn(dump));
  });

  for (const { name, version, hasFieldDeadlines } of SERVERS) {
    const isNewest = version === 14;
    const expectAllThatFits = async (server) => {
      expect(await server.call("DBSIZE")).toBe(isNewest ? 6 : 4);
      expect(await server.call("XPENDING", "jobs", "g")).toEqual([1, "1-0", "1-0", [["c", "1"]]]);
      expect(await server.call("XINFO", "CONSUMERS", "jobs", "g")).toHaveLength(2);
      if (hasFieldDeadlines)
        expect(await server.call("HPEXPIRETIME", "hash", "FIELDS", 2, "f", "g")).toEqual([FAR, -1]);
    };

    test.skipIf(!findServer(name))(`is converted for ${name}, with each loss named`, async () => {
      const [dump, dir] = [await newestDump(), tempDir()];
      const convert = (out, ...flags) => ebbdb(["convert", dump, join(dir, out), "--rdb-version", version, ...flags]);
      const strict = convert("strict.rdb");
      expect(strict.code).toBe(isNewest ? 0 : 2);
      if (!isNewest)
        for (const lost of [/an array in 2 keys/, /IDMP\) in 1 key: events/, /XNACK/]) expect(strict.err).toMatch(lost);
      expect(strict.err.includes("field deadlines")).toBe(!hasFieldDeadlines);
      expect(convert("dump.rdb", "--allow-loss").out).toMatch(`Wrote ${isNewest ? 6 : 4} keys`);
      await expectAllThatFits(await startRedis({ dir }, name));
      convert("appendonly.aof", "--allow-loss");
      await expectAllThatFits(await startRedis({ dir, appendonly: "yes", dbfilename: "none.rdb" }, name));
    });

    test.skipIf(!findServer(name))(`is pushed to ${name}, with each loss named`, async () => {
      const [dump, server] = [await newestDump(), await startRedis({}, name)];
      const strict = ebbdb(["push", dump, urlOf(server)]);
      expect(strict.code).toBe(isNewest ? 0 : 1);
      expect(await server.call("EXISTS", "jobs", "plain")).toBe(2);
      expect(await server.call("EXISTS", "hash")).toBe(hasFieldDeadlines ? 1 : 0);
      expect(/left out .*last activity in 1 key: jobs/.test(strict.err)).toBe(version < 11);
      const lenient = ebbdb(["push", dump, urlOf(server), "--allow-loss"]);
      if (isNewest) expect(await keysIn(await savedBy(server))).toEqual(await keysIn(dump));
      else expect(lenient.err).toMatch(/array in database 0 was not pushed.*left out .*XNACK in 1 key: events/s);
      await expectAllThatFits(server);
    });
  }

  test.skipIf(!findServer("redis-7.0"))(
    "as commands, leaves the keys that an older server cannot replace",
    async () => {
      const [dump, redis] = [await newestDump(), await startRedis()];
      const names = ["array", "long", "jobs", "events"];
      for (const name of names) await redis.call("SET", name, "live");
      await pipeInto(redis, ebbdb(["dump", dump, "--format", "resp"]).bytes);
      expect(await redis.call("MGET", ...names)).toEqual(names.map(() => "live"));
      expect(await redis.call("TTL", "array")).toBe(-1);
    },
  );

  test("a stream too large for RESTORE keeps its released entries and producers as commands", async () => {
    const entries = Array.from({ length: 170 }, (_, i) => [`${i + 1}-0`, [["f", "x".repeat(100_000)]]]);
    const groups = [
      {
        name: "g",
        lastId: "3-0",
        released: [
          ["3-0", 0, 2],
          ["1-0", 0, 1],
        ],
      },
    ];
    const id = `${Date.now()}-0`;
    const idempotence = { maxSize: 7, producers: [{ name: "p", messages: [["m", id]] }] };
    const value = { entries: [...entries, [id, [["f", "v"]]]], groups, idempotence };
    const input = fileOf("a.jsonl", jsonLinesOf([{ key: "big", type: "stream", value }]));
    const path = fileOf("appendonly.aof", await convertedTo("aof", input, { allowLoss: true }));
    const redis = await startRedis({ dir: dirname(path), appendonly: "yes" }, "redis-8.8");
    expect((await keysIn(await savedBy(redis)))[0].value).toMatchObject({ groups, idempotence });
  });
});

test.skipIf(!findServer("redis-7.0"))(
  "push says what the server evicted, what had expired, and where keys went",
  async () => {
    const keys = Array.from({ length: 3000 }, (_, i) => stringKey(`key:${i}`, "v".repeat(1000), { db: 2 }));
    const path = fileOf("a.jsonl", jsonLinesOf([...keys, stringKey("old", "v", { expiresAtMs: 1 })]));
    const redis = await startRedis({ maxmemory: "3mb", "maxmemory-policy": "allkeys-lru" });
    const { out, err } = ebbdb(["push", path, `${urlOf(redis)}/0`]);
    const evicted = (3000 - (await redis.call("DBSIZE"))).toLocaleString("en-US");
    expect(err).toMatch(new RegExp(`database 2 went to database 0.*evicted ${evicted} keys`, "s"));
    expect(out).toMatch(/Left out 1 expired key/);
  },
);

test.skipIf(!findServer("redis-8.8"))("the memory of a dense or sparse array is estimated within a third", async () => {
  const redis = await startRedis({}, "redis-8.8");
  for (const step of [1, 50, 100_000]) {
    for (const value of ["12", "twenty bytes of text"]) {
      await redis.call(
        "ARMSET",
        `${step} ${value}`,
        ...Array.from({ length: 1000 }, (_, i) => [i * step, value]).flat(),
      );
    }
  }
  const { biggestKeys } = JSON.parse(ebbdb(["inspect", await savedBy(redis), "--json"]).out);
  expect(biggestKeys).toHaveLength(6);
  for (const { key, estimatedMemoryBytes } of biggestKeys) {
    expect(
      Math.abs(estimatedMemoryBytes / (await redis.call("MEMORY", "USAGE", key, "SAMPLES", 0)) - 1),
      key,
    ).toBeLessThan(1 / 3);
  }
});
