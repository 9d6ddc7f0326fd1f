import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { open } from "../../src/entries/index.js";
import { ebbdb } from "../support/cli.js";
import { expectSameContents } from "../support/contents.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { startCluster, urlOf } from "../support/redis-topologies.js";

const FAR_MS = 4_000_000_000_000;
const LIBRARY = "#!lua name=lib\nredis.register_function('one', function() return 1 end)";

/** A directory that ebbdb left, after `fill`. */
async function dataDir(fill, options = {}) {
  const dir = tempDir();
  const cache = await open({ dir, ...options });
  await fill(cache);
  await cache.close();
  return dir;
}

const fillWithKeys = (count) => (cache) => {
  for (let i = 0; i < count; i++) cache.set(`key:${i}`, `value ${i}`, { expiresAtMs: FAR_MS + i });
};

describe.skipIf(noRedis)("push", () => {
  test("a real Redis's dump arrives whole: every type, large keys, databases, deadlines and functions", async () => {
    const [source, target] = [await startRedis(), await startRedis()];
    const many = Array.from({ length: 20_000 }, (_, i) => `item ${i}`.padEnd(60, "."));
    await source.call("SET", "\xff\x00\r\n", "\xfe", "PXAT", FAR_MS);
    await source.call("RPUSH", "list", ...many);
    await source.call("SADD", "set", ...many);
    await source.call("HSET", "hash", ...many, ...many.slice(1, -1));
    await source.call("ZADD", "zset", "inf", "top", ...many.flatMap((item, i) => [i / 7, item]));
    await source.call("PEXPIREAT", "list", FAR_MS + 1);
    await source.call("SELECT", 9);
    await Promise.all(many.slice(0, 9000).map((item) => source.call("XADD", "stream", "*", "f", item + item)));
    await source.call("XGROUP", "CREATE", "stream", "g", 0);
    await source.call("XREADGROUP", "GROUP", "g", "c", "COUNT", 2, "STREAMS", "stream", ">");
    await source.call("FUNCTION", "LOAD", LIBRARY);
    await source.call("SAVE");

    expect(ebbdb(["push", join(source.dir, "dump.rdb"), urlOf(target)])).toMatchObject({
      code: 0,
      out: `Pushed 6 keys and 1 function library to 127.0.0.1:${target.port}.\n`,
      err: "",
    });
    const again = ebbdb(["push", source.dir, urlOf(target)]);
    expect(again).toMatchObject({ code: 0, out: expect.stringMatching(/^Pushed 0 keys to .*\nKept 6 keys/), err: "" });
    await expectSameContents(source, target);
  });

  test("keeps the server's keys unless told to replace them, and an expired key replaces nothing", async () => {
    const fill = (cache) => {
      cache.mset({ a: "ours", b: "ours" });
      cache.set("expired", "ours", { ttlMs: 1000 });
    };
    const dir = await dataDir(fill, { now: () => 1_000_000 });
    const redis = await startRedis();
    await redis.call("MSET", "a", "theirs", "expired", "theirs");
    expect(ebbdb(["push", dir, urlOf(redis)]).out).toMatch(/^Pushed 1 key .*\nKept 1 key .*--replace/);
    expect(await redis.call("MGET", "a", "b", "expired")).toEqual(["theirs", "ours", "theirs"]);
    expect(ebbdb(["push", dir, urlOf(redis), "--replace"]).out).toMatch(/^Pushed 2 keys/);
    expect(await redis.call("MGET", "a", "b", "expired")).toEqual(["ours", "ours", "theirs"]);
  });

  test("a run that a full server stopped is finished by the next", async () => {
    const dir = await dataDir((cache) => {
      for (let i = 0; i < 3000; i++) cache.set(`key:${i}`, "v".repeat(1000), { expiresAtMs: FAR_MS });
    });
    const redis = await startRedis({ maxmemory: "3mb" });
    const stopped = ebbdb(["push", dir, urlOf(redis)]);
    const arrived = await redis.call("DBSIZE");
    expect(arrived).toBeGreaterThan(0);
    expect(stopped.code).toBe(2);
    expect(stopped.err).toContain(`stopped after ${arrived.toLocaleString("en-US")} of 3,000 keys: OOM`);
    await redis.call("CONFIG", "SET", "maxmemory", 0);
    expect(ebbdb(["push", dir, urlOf(redis)]).code).toBe(0);
    expect(await redis.call("INFO", "keyspace")).toContain("keys=3000,expires=3000");
  });

  test("a file whose checksum is wrong sends nothing, also from standard input", async () => {
    const dir = await dataDir(fillWithKeys(5000), { appendonly: false });
    const sound = readFileSync(join(dir, "dump.rdb"));
    const damaged = Buffer.from(sound);
    damaged[damaged.indexOf("value ")] ^= 1;
    const redis = await startRedis();
    expect(ebbdb(["push", "-", urlOf(redis)], { input: damaged })).toMatchObject({
      code: 1,
      err: expect.stringMatching(/checksum/),
    });
    expect(await redis.call("DBSIZE")).toBe(0);
    expect(ebbdb(["push", "-", urlOf(redis)], { input: sound }).out).toMatch(/^Pushed 5,000 keys/);
  });

  test("names a value that the server is too old for, and pushes the rest", async ({ skip }) => {
    const redis = await startRedis();
    skip((await redis.call("COMMAND", "INFO", "HEXPIRE"))[0] !== null, "this Redis has hash field deadlines");
    const dir = await dataDir((cache) => {
      cache.set("plain", "v");
      cache.hset("\x1b[31m", "f", "v");
      cache.call("HPEXPIREAT", "\x1b[31m", FAR_MS, "FIELDS", 1, "f");
    });
    const { code, out, err } = ebbdb(["push", dir, urlOf(redis)]);
    expect(code).toBe(1);
    expect(err).toContain('"\\x1b[31m" in database 0 was not pushed: the server is too old');
    expect(out).toMatch(/^Pushed 1 key .*\n1 could not be pushed/);
  });

  test("several databases go to a Cluster, or to a URL's database, only one at a time", async () => {
    const dir = await dataDir((cache) => {
      cache.set("zero", "v");
      cache.call("SELECT", 3);
      fillWithKeys(3000)(cache);
    });
    const nodes = await startCluster();
    const sizes = () => Promise.all(nodes.map(({ call }) => call("DBSIZE")));
    expect(ebbdb(["push", dir, urlOf(nodes[1])]).err).toContain("databases 0, 3, and a Cluster has only one");
    expect(await sizes()).toEqual([0, 0, 0]);
    expect(ebbdb(["push", dir, urlOf(nodes[1]), "--db", 3]).code).toBe(0);
    expect((await sizes()).reduce((sum, size) => sum + size)).toBe(3000);
    expect(await Promise.all(nodes.map(({ call }) => call("PEXPIRETIME", "key:7")))).toContain(FAR_MS + 7);

    const small = await startRedis({ databases: 2 });
    expect(ebbdb(["push", dir, urlOf(small)]).err).toContain("cannot select database 3");
    expect(ebbdb(["push", dir, `${urlOf(small)}/1`]).err).toContain("the URL names one");
    ebbdb(["push", dir, `${urlOf(small)}/1`, "--match", "key:1?"]);
    expect((await small.call("INFO", "keyspace")).match(/db\d+:keys=\d+/g)).toEqual(["db1:keys=10"]);
  });

  test("takes a password from the URL or the environment, and never shows it", async () => {
    const redis = await startRedis({ requirepass: "hunter2" });
    const path = join(tempDir(), "keys.jsonl");
    writeFileSync(path, '{"db":0,"key":"a","type":"string","value":"1"}\n');
    const url = urlOf(redis, ":hunter2@");
    expect(ebbdb(["push", path, urlOf(redis)], { env: { ...process.env, REDISCLI_AUTH: "hunter2" } }).code).toBe(0);
    const runs = [
      [[path, url], 0],
      [[path, urlOf(redis, ":hunter9@")], 2],
      [[url, path], 2],
      [[path, url, url], 2],
      [[path, url, `--to=${url}`], 2],
      [[path, "--db", url], 2],
    ];
    for (const [args, expectedCode] of runs) {
      const { code, out, err } = ebbdb(["push", ...args]);
      expect(code, err).toBe(expectedCode);
      expect(out + err).not.toContain("hunter");
    }
  });
});
