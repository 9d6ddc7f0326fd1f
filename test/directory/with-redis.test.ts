import { spawnSync } from "node:child_process";
import { cpSync, readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { nextTurn } from "../../src/base/slices.js";
import { expectSameContents } from "../support/contents.js";
import { asSource, openForTest, stringsOf } from "../support/disk.js";
import { findProgram, tempDir } from "../support/environment.js";
import { runWithCache } from "../support/process.js";
import { noRedis, startRedis } from "../support/redis.js";

const checkAof = findProgram("redis-check-aof");
const FAR_MS = 4_000_000_000_000;

const BY_REDIS = [
  ["SET", "quote", "41.50", "PXAT", FAR_MS],
  ["HSET", "user", "name", "Ada"],
  ["RPUSH", "queue", "a", "b"],
  ["SELECT", 3],
  ["ZADD", "board", 1.5, "x"],
  ["XADD", "events", "1-1", "f", "v"],
  ["SELECT", 0],
];
const BY_US = [
  ["INCRBYFLOAT", "quote", 1],
  ["LPOP", "queue"],
  ["MULTI"],
  ["SADD", "tags", 1],
  ["SELECT", 3],
  ["DEL", "board"],
  ["EXEC"],
];

async function send(redis, commands) {
  for (const command of commands) await redis.call(...command);
}

describe.skipIf(noRedis)("with a real Redis", () => {
  test.each([
    ["an RDB base", { appendonly: "yes" }],
    ["a base of commands", { appendonly: "yes", "aof-use-rdb-preamble": "no" }],
    ["only a dump", { appendonly: "no" }],
  ])("we take over its directory with %s, are killed, recover, and hand it back", async (_, settings) => {
    const witness = await startRedis();
    const first = await startRedis(settings);
    const { dir } = first;
    for (const redis of [witness, first]) await send(redis, BY_REDIS);
    await first.call(settings.appendonly === "yes" ? "BGREWRITEAOF" : "SAVE");
    while ((await first.call("INFO", "persistence")).includes("aof_rewrite_in_progress:1")) await nextTurn();
    await first.stop();

    const script = `for (const command of ${JSON.stringify(BY_US)}) cache.call(...command);
      await cache.flush();
      process.kill(process.pid, "SIGKILL");`;
    expect((await runWithCache({ dir }, script)).signal).toBe("SIGKILL");
    await send(witness, BY_US);
    const recovered = await openForTest({ dir });
    await expectSameContents(asSource(recovered), witness);
    await recovered.close();
    expect(spawnSync(checkAof, [join(dir, "appendonlydir/appendonly.aof.manifest")]).status).toBe(0);

    const second = await startRedis({ dir, appendonly: "yes", "aof-load-truncated": "no" });
    await expectSameContents(second, witness);
    for (const redis of [witness, second]) await redis.call("RPUSH", "queue", "by Redis");
    await second.stop();
    const reopened = await openForTest({ dir });
    expect(reopened.recovery.warnings).toEqual([]);
    await expectSameContents(asSource(reopened), witness);
  });

  test("it starts on a backup, with its AOF on or off", async () => {
    const cache = await openForTest({ dir: tempDir() });
    for (const command of BY_REDIS) cache.call(...command);
    const dir = join(tempDir(), "backup");
    await cache.backup(dir);
    for (const appendonly of ["no", "yes"])
      await expectSameContents(await startRedis({ dir, appendonly }), asSource(cache));
  });

  test("wherever it has cut one of our batches and written on, we load what it held, and go on", async () => {
    const original = tempDir();
    const incrIn = (dir) => join(dir, "appendonlydir/appendonly.aof.1.incr.aof");
    const cache = await openForTest({ dir: original });
    cache.set("a", "1");
    await nextTurn();
    cache.set("b", "2");
    cache.set("c", "x".repeat(300));
    await cache.close();
    const log = readFileSync(incrIn(original), "latin1");
    const lineStarts = [...log.matchAll(/^[#*]/gm)].map(({ index }) => index);
    let reportedCount = 0;
    for (const length of lineStarts.flatMap((start) => [start, start + 6])) {
      const dir = tempDir();
      cpSync(original, dir, { recursive: true });
      truncateSync(incrIn(dir), length);
      const redis = await startRedis({ dir, appendonly: "yes", "aof-timestamp-enabled": length % 2 ? "yes" : "no" });
      await redis.call("SET", "r", "1");
      const keys = [...(await redis.call("KEYS", "*")), "z"].sort();
      await redis.stop("SIGKILL");
      const reopened = await openForTest({ dir });
      reopened.set("z", "1");
      const { brokenHeader, seededAof } = reopened.recovery;
      expect(seededAof).toBe(brokenHeader !== undefined);
      reportedCount += Number(seededAof);
      await reopened.close();
      expect(Object.keys(stringsOf(await openForTest({ dir }))).sort(), `cut at ${length}`).toEqual(keys);
    }
    expect(reportedCount).toBeGreaterThan(5);
  });
});
