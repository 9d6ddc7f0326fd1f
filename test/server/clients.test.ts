/** The real tools and client libraries, with their defaults. */
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect as connectTls } from "node:tls";
import { Redis } from "ioredis";
import { createClient } from "redis";
import { describe, expect, onTestFinished, test } from "vitest";
import { expectSameContents } from "../support/contents.js";
import { findProgram, tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { RespClient } from "../support/resp-client.js";
import { encode, makeCertificate, noOpenssl, openWatched, runProgram, startServer } from "../support/server.js";

const redisCli = findProgram("redis-cli");
const redisBenchmark = findProgram("redis-benchmark");

describe.skipIf(!redisCli || !redisBenchmark || noRedis)("Redis's tools", () => {
  test("redis-cli: commands, --pipe, --scan, --bigkeys, --memkeys and --rdb", async () => {
    const server = await startServer();
    const cli = async (args, input) => {
      const { code, out, err } = await runProgram(redisCli, ["-p", server.port, ...args], input);
      expect(code, err).toBe(0);
      return out;
    };
    const sets = Array.from({ length: 1000 }, (_, i) => encode("SET", `key:${i}`, i, "EX", 1000)).join("");
    expect(await cli(["--pipe"], sets)).toContain("errors: 0, replies: 1000");
    expect(await cli([], "RPUSH list a b c\nHSET hash f v\n")).toBe("3\n1\n");
    expect(await cli(["-3", "--json", "HGETALL", "hash"])).toBe('{"f":"v"}\n');
    expect((await cli(["--scan", "--pattern", "key:*"])).trim().split("\n")).toHaveLength(1000);
    expect(await cli(["--bigkeys"])).toMatch(/Biggest +list found '?"list"'? has 3 items/);
    expect(await cli(["--memkeys"])).toMatch(/Biggest +hash found/);
    const dir = tempDir();
    await cli(["--rdb", join(dir, "dump.rdb")]);
    await expectSameContents(await startRedis({ dir }), server);
  });

  test("redis-benchmark runs all its tests without a complaint", async () => {
    const { port, cache } = await startServer();
    const { code, out, err } = await runProgram(redisBenchmark, ["-p", port, "-n", 200, "-c", 5, "--csv"]);
    expect([code, err]).toEqual([0, ""]);
    expect(out).toMatch(/"PING_INLINE".*"MSET \(10 keys\)"/s);
    expect(cache.get("counter:__rand_int__")).toBe("200");
  });
});

test("ioredis", async () => {
  const { port } = await startServer({ requirepass: "secret" });
  const redis = new Redis({ port, host: "127.0.0.1", password: "secret", db: 2 });
  const [subscriber, worker] = [redis.duplicate(), redis.duplicate()];
  onTestFinished(() => [redis, subscriber, worker].forEach((each) => void each.disconnect()));
  await redis.set("bytes", Buffer.from([0, 255]), "EX", 100);
  expect(await redis.getBuffer("bytes")).toEqual(Buffer.from([0, 255]));
  expect(await redis.multi().hset("h", "f", "é").hgetall("h").exec()).toEqual([
    [null, 1],
    [null, { f: "é" }],
  ]);
  await expect(redis.incr("h")).rejects.toThrow(/^WRONGTYPE/);
  const job = worker.blpop("jobs", 0);
  await subscriber.subscribe("news");
  const message = once(subscriber, "message");
  await redis.pipeline().rpush("jobs", "a").publish("news", "hi").exec();
  expect([await job, await message]).toEqual([
    ["jobs", "a"],
    ["news", "hi"],
  ]);
  expect(await redis.quit()).toBe("OK");
});

test.each([{}, { RESP: 2 }, { RESP: 3 }])("node-redis with %j", async (options) => {
  const { port } = await startServer({ requirepass: "secret" });
  const client = await createClient({ url: `redis://:secret@127.0.0.1:${port}/1`, ...options }).connect();
  const subscriber = await client.duplicate().connect();
  onTestFinished(() => [client, subscriber].forEach((each) => void each.destroy()));
  expect(await client.multi().set("k", "é").get("k").exec()).toEqual(["OK", "é"]);
  await client.zAdd("z", { value: "a", score: 1.5 });
  expect(await client.zRangeWithScores("z", 0, -1)).toEqual([{ value: "a", score: 1.5 }]);
  expect(await client.clientInfo()).toMatchObject({ db: 1, cmd: "client|info" });
  let hear;
  const heard = new Promise((resolve) => (hear = resolve));
  await subscriber.pSubscribe("n*", hear);
  expect(await client.publish("news", "hi")).toBe(1);
  expect(await heard).toBe("hi");
});

describe.skipIf(noOpenssl)("TLS", () => {
  const ping = ({ tlsPort }, trusted, own) => {
    const identity = own && { cert: readFileSync(own.tlsCertFile), key: readFileSync(own.tlsKeyFile) };
    const socket = connectTls({ host: "127.0.0.1", port: tlsPort, ca: readFileSync(trusted.tlsCertFile), ...identity });
    return new RespClient(socket)
      .call("PING")
      .catch(() => "refused")
      .finally(() => socket.destroy());
  };

  test.each([
    ["yes", ["PONG", "refused", "refused"]],
    ["optional", ["PONG", "PONG", "refused"]],
    ["no", ["PONG", "PONG", "PONG"]],
  ])("tls-auth-clients %s, for a good certificate, none and a stranger's", async (tlsAuthClients, outcomes) => {
    const files = makeCertificate();
    const server = await (await openWatched({ ...files, tlsAuthClients })).cache.listen({ tlsPort: 0 });
    const identities = [files, undefined, makeCertificate()];
    expect(await Promise.all(identities.map((own) => ping(server, files, own)))).toEqual(outcomes);
  });

  test("a certificate saved as UTF-16 with CRLF serves, and files that cannot are named", async () => {
    const files = makeCertificate();
    const [wide, junk] = [join(tempDir(), "wide.pem"), join(tempDir(), "junk.pem")];
    writeFileSync(wide, `\ufeff${readFileSync(files.tlsCertFile, "utf8").replaceAll("\n", "\r\n")}`, "utf16le");
    writeFileSync(junk, "not a certificate");
    const listen = async (changes) => (await openWatched({ ...files, ...changes })).cache.listen({ tlsPort: 0 });
    expect(await ping(await listen({ tlsCertFile: wide, tlsCaCertFile: wide }), files, files)).toBe("PONG");
    await expect(listen({ tlsCaCertFile: junk })).rejects.toThrow(/tls-ca-cert-file .* not in PEM/);
    await expect(listen({ tlsKeyFile: `${junk}.missing` })).rejects.toThrow(/Cannot read tls-key-file/);
    await expect(listen({ tlsKeyFile: makeCertificate().tlsKeyFile })).rejects.toThrow(/cannot be used/);
    await expect(listen({ tlsCaCertFile: undefined })).rejects.toThrow(/needs tls-ca-cert-file/);
  });
});
