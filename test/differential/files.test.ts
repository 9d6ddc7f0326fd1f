/** After a run that mixes every command, each side must be able to take over from the other's files. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { expectSameContents } from "../support/contents.js";
import { tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import { loadGenerators } from "./generator.js";
import { Comparison, openStore, SEED } from "./harness.js";

/** These would wipe out most of what the files are meant to show. They get their turn first. */
const FLUSHES = ["FLUSHALL", "FLUSHDB", "FUNCTION FLUSH"];

const ROUNDS = 12;

const everyCommand = Object.values(await loadGenerators()).flat();

/** A new data directory that holds one file or folder of `dir`. */
function dirWithOnly(dir, name) {
  const copy = tempDir();
  cpSync(join(dir, name), join(copy, name), { recursive: true });
  return copy;
}

/** A later write can hide a wrong one, so after each round the keys are copied to where few commands reach. */
async function runEveryCommand(comparison, seed) {
  await comparison.expectAgreement(everyCommand, { seed, stepsPerCommand: 8 });
  const keeping = everyCommand.filter(({ name }) => !FLUSHES.includes(name));
  for (let round = 0; round < ROUNDS; round++) {
    await comparison.expectAgreement(keeping, { seed: seed * 1000 + round, stepsPerCommand: 1 });
    const copies = comparison.ours("KEYS", "*:?").map((key) => ["COPY", key, `${key} after ${round}`, "DB", 9]);
    await comparison.onBoth(...copies);
  }
}

describe.skipIf(noRedis)("all commands mixed", () => {
  test.for([SEED, SEED + 1])(
    "seed %i: the same replies, then the same contents from each other's files",
    async (seed) => {
      const dir = tempDir();
      const comparison = await Comparison.start({
        storeOptions: { dir, appendfsync: "no", autoAofRewritePercentage: 0 },
        redisSettings: { appendonly: "yes", appendfsync: "no", "auto-aof-rewrite-percentage": 0 },
      });
      const { store, redis } = comparison;
      await runEveryCommand(comparison, seed);

      await Promise.all([store.persistence.flush(), redis.call("SAVE")]);
      const ourLog = dirWithOnly(dir, "appendonlydir");
      const onOurLog = await startRedis({ dir: ourLog, appendonly: "yes" });
      const contents = await expectSameContents(onOurLog, store.engine, { message: "our AOF in Redis" });
      expect(Object.keys(contents).length).toBeGreaterThan(150);
      const reopened = await openStore({ dir: dirWithOnly(dir, "appendonlydir") });
      await expectSameContents(reopened.engine, store.engine, { message: "our AOF in ebbdb" });

      await store.persistence.save();
      const onOurDump = await startRedis({ dir: dirWithOnly(dir, "dump.rdb") });
      await expectSameContents(onOurDump, store.engine, { message: "our RDB in Redis" });
      const onTheirDump = await openStore({ dir: dirWithOnly(redis.dir, "dump.rdb"), appendonly: false });
      await expectSameContents(onTheirDump.engine, redis, { message: "Redis's RDB in ebbdb" });

      // Redis's log does not hold all that it knows of consumer groups, so the judge is its own replay.
      const onTheirLog = await openStore({ dir: dirWithOnly(redis.dir, "appendonlydir") });
      await redis.call("DEBUG", "LOADAOF");
      await expectSameContents(onTheirLog.engine, redis, { message: "Redis's AOF in ebbdb" });

      await redis.call("CONFIG", "SET", "aof-use-rdb-preamble", "no");
      await redis.call("BGREWRITEAOF");
      await expect
        .poll(() => redis.call("INFO", "persistence"), { timeout: 60_000 })
        .toMatch(/aof_rewrite_in_progress:0/);
      const onTheirRewrite = await openStore({ dir: dirWithOnly(redis.dir, "appendonlydir") });
      await redis.call("DEBUG", "LOADAOF");
      await expectSameContents(onTheirRewrite.engine, redis, {
        message: "Redis's AOF, rewritten as commands, in ebbdb",
      });
    },
  );
});
