/** An operator's tasks, each from start to end, on what a real server wrote. */
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { ebbdb, startEbbdb } from "../support/cli.js";
import { tempDir } from "../support/environment.js";
import { findServer, noRedis, startRedis } from "../support/redis.js";
import { FAR, parseLines } from "./samples.js";

const LOGGING = { appendonly: "yes", "aof-timestamp-enabled": "yes" };
const fill = (server, count, commandOf) =>
  Promise.all(Array.from({ length: count }, (_, i) => server.call(...commandOf(i))));
const json = (...args) => JSON.parse(ebbdb([...args, "--json"]).out);

async function dumpOf(server) {
  const path = join(tempDir(), "dump.rdb");
  await server.call("SAVE");
  copyFileSync(join(server.dir, "dump.rdb"), path);
  return path;
}

describe.skipIf(noRedis)("on Redis's files", () => {
  test("what grew", async () => {
    const server = await startRedis();
    await fill(server, 300, (i) => ["SET", `page:${i}`, "x".repeat(500), "PXAT", FAR]);
    await fill(server, 50, (i) => ["HSET", `{user${i}}:cart`, "item", i]);
    await fill(server, 40, (i) => ["SET", `lock:${i}`, 1, "PXAT", FAR]);
    const before = await dumpOf(server);
    await fill(server, 450, (i) => ["HSET", `{user${i}}:cart`, "item", i]);
    await fill(server, 30, (i) => ["DEL", `lock:${i}`]);
    await fill(server, 7, (i) => ["PERSIST", `page:${i}`]);
    const after = await dumpOf(server);
    const cartBytes = await server.call("MEMORY", "USAGE", "{user400}:cart");

    expect(json("diff", before, after, "--by-prefix").prefixes).toEqual([
      { prefix: "{user*}:cart", keys: 400, estimatedMemoryBytes: 400 * cartBytes, keysWithoutTtl: 400 },
      { prefix: "lock:*", keys: -30, estimatedMemoryBytes: expect.toSatisfy((bytes) => bytes < 0), keysWithoutTtl: 0 },
      { prefix: "page:*", keys: 0, estimatedMemoryBytes: expect.any(Number), keysWithoutTtl: 7 },
    ]);
    expect(ebbdb(["diff", after, after, "--by-prefix"]).code).toBe(0);
    expect(ebbdb(["report", after, "--before", before, "-o", "-"]).out).toMatch(
      /What grew.*?\{user\*\}:cart.*?\+400</s,
    );
  });

  test("which prefix leaks", async () => {
    const server = await startRedis();
    await fill(server, 200, (i) => ["SET", `session:${i}`, "x".repeat(300), "PXAT", FAR]);
    await fill(server, 100, (i) => ["SET", `u${i}:otp`, i, ...(i % 4 === 0 ? ["PXAT", FAR + 1e9 * (i + 1)] : [])]);
    const path = await dumpOf(server);

    expect(json("inspect", path)).toMatchObject({
      biggestPrefixes: [
        { prefix: "session:*", keysWithoutTtl: 0 },
        { prefix: "u*:otp", keys: 100, keysWithoutTtl: 75 },
      ],
      massExpiries: [{ keys: 200, prefixes: [{ prefix: "session:*", keys: 200 }] }],
    });
    for (const [count, ...flags] of [
      [75, "--no-ttl"],
      [200, "--min-bytes", "0.3kb"],
      [1, "--expires-before", FAR + 2e9, "--exclude", "session:*"],
    ]) {
      const listed = parseLines(ebbdb(["dump", path, ...flags]).out);
      expect([json("inspect", path, ...flags).keys, listed.length], flags[0]).toEqual([count, count]);
    }
  });

  test("who removed this key", async () => {
    const server = await startRedis(LOGGING);
    await server.call("SET", "token:deleted", 1, "PXAT", FAR);
    await server.call("SET", "token:expired", 1, "PX", 20);
    await server.call("DEL", "token:deleted");
    await vi.waitFor(async () => expect(await server.call("GET", "token:expired")).toBe(null), { timeout: 60_000 });
    await server.stop();

    const lines = parseLines(ebbdb(["log", server.dir, "--match", "token:*", "--command", "del", "--json"]).out);
    expect(lines.map(({ args, cause }) => [args[1], cause])).toEqual([
      ["token:deleted", undefined],
      ["token:expired", "expired"],
    ]);
  });

  test("undo one deploy", async () => {
    const server = await startRedis(LOGGING);
    const nextSecond = async () => {
      const second = Math.floor(Date.now() / 1000) + 1;
      // The server's stamps go by a clock that it reads ten times a second.
      await vi.waitFor(
        async () =>
          expect(Number(/server_time_usec:(\d+)/.exec(await server.call("INFO", "server"))[1]) / 1e6).toBeGreaterThan(
            second,
          ),
        { timeout: 60_000 },
      );
      return second;
    };
    await fill(server, 5000, (i) => ["SET", `user:${i}`, i]);
    await server.call("MSET", "user:closed", 1, "tmp:1", 1);
    await server.call("DEL", "user:closed");
    const deployedAt = await nextSecond();
    await fill(server, 5000, (i) => ["DEL", `user:${i}`, "tmp:1"]);
    await server.call("SET", "user:7", "newer");
    await server.stop();

    const dir = tempDir();
    const flags = ["--skip", "DEL user:*", "--skip-since", deployedAt, "-o", join(dir, "appendonly.aof")];
    expect(json("replay", server.dir, ...flags).skippedCommands).toBe(5000);
    const restored = await startRedis({ ...LOGGING, dir });
    expect(await restored.call("DBSIZE")).toBe(5000);
    expect(await restored.call("MGET", "user:1", "user:7", "user:closed", "tmp:1")).toEqual(["1", "newer", null, null]);
  });

  test("scrub a dump for staging", async () => {
    const server = await startRedis({ rdbcompression: "no" });
    await fill(server, 20, (i) => ["SET", `session:${i}`, "secret"]);
    await fill(server, 20, (i) => ["HSET", `user:${i}:card`, "number", "secret"]);
    await fill(server, 20, (i) => ["SET", `product:${i}`, i, "PXAT", FAR]);
    const dir = tempDir();
    const flags = ["--exclude", "session:*", "--exclude", "user:*:card", "--strip-deadlines"];
    expect(ebbdb(["convert", await dumpOf(server), join(dir, "dump.rdb"), ...flags]).out).toMatch(
      /20 keys.*appendonly yes/s,
    );

    expect(readFileSync(join(dir, "dump.rdb"), "latin1")).not.toMatch(/secret|session/);
    const staging = await startRedis({ dir });
    expect([await staging.call("DBSIZE"), await staging.call("TTL", "product:3")]).toEqual([20, -1]);
  });
});

for (const [name, diskless] of [
  ["redis-6.2", "no"],
  ["redis-8.8", "yes"],
  ["valkey-9.1", "yes"],
]) {
  test.skipIf(!findServer(name))(`a live ${name} is read by its URL, and its password is never printed`, async () => {
    const server = await startRedis({ "repl-diskless-sync": diskless }, name);
    await fill(server, 2000, (i) => ["SET", `k:${i}`, `${i}`.repeat(50)]);
    await server.call("MOVE", "k:1", 2);
    await server.call("CONFIG", "SET", "requirepass", "s3cr@t");
    const place = `127.0.0.1:${server.port}`;
    const run = async (...args) => {
      const running = startEbbdb(args);
      const code = await running.ended;
      expect(running.out + running.err).not.toMatch(/s3cr/);
      return { code, out: running.out, err: running.err };
    };

    const whole = await run("inspect", `redis://:s3cr@t@${place}`, "--json");
    expect(JSON.parse(whole.out)).toMatchObject({ path: `redis://${place}`, keys: 2000, checksum: "valid" });
    expect(parseLines((await run("dump", `redis://default:s3cr%40t@${place}/2`)).out)).toMatchObject([{ key: "k:1" }]);
    expect((await run("check", `redis://:s3cr@t@${place}`)).out).toMatch(/OK/);
    expect((await run("dump", `redis://:s3cr-wrong@${place}`)).err).toMatch(/refused the user or the password/);
    expect((await run("dump", `redis://${place}`)).err).toMatch(/needs a password/);
    expect((await run("dump", `redis://:s3cr/t@${place}`)).code).toBe(2);
  });
}
