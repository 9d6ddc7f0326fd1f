import { expect, test } from "vitest";
import { findServer, startRedis } from "../../support/redis.js";
import { infoOf, startServer } from "../../support/server.js";

test.skipIf(!findServer("redis-8.8"))("subexpiry and OBJECT ENCODING follow each write as in Redis 8.8", async () => {
  const servers = await Promise.all([startServer(), startRedis({}, "redis-8.8")]);
  const lines = [
    "ARSET a 0 v",
    "HSET h f v g v",
    "HEXPIRE h 1000 FIELDS 1 f",
    "COPY h copy",
    "RENAME copy renamed",
    "MOVE renamed 1",
    "SWAPDB 1 2",
    `HSET h long ${"x".repeat(100)}`,
    "SET h text",
    "FLUSHALL",
  ];
  for (const line of lines) {
    const [ours, theirs] = await Promise.all(
      servers.map(async (server) => {
        await server.call(...line.split(" "));
        const encodings = await Promise.all(["a", "h"].map((key) => server.call("OBJECT", "ENCODING", key)));
        return { encodings, keyspace: await infoOf(server, "keyspace") };
      }),
    );
    expect(ours, line).toEqual(theirs);
  }
});
