/** After a run that mixes every command, a real server must be able to take over from our files. */
import { describe, expect, test } from "vitest";
import { expectSameContents } from "../support/contents.js";
import { tempDir } from "../support/environment.js";
import { findServer, startRedis } from "../support/redis.js";
import { dirWithOnly } from "./directories.js";
import { REDIS_8, VALKEY } from "./draw.js";
import { loadGenerators } from "./generator.js";
import { Comparison, openStore, SEED } from "./harness.js";

/** These would wipe out most of what the files are meant to show. They get their turn first. */
const FLUSHES = ["FLUSHALL", "FLUSHDB", "FUNCTION FLUSH"];

/** A duplicate whose entry has been deleted cannot be logged. logged-forms.test.ts has the others. */
const NOT_LOGGED = ["iids-duplicates"];

const ROUNDS = 12;

const families = await loadGenerators();

/** A later write can hide a wrong one, so after each round the keys are copied to where few commands reach. */
async function storeAfter(generators, server) {
  const dir = tempDir();
  const comparison = await Comparison.start({
    server,
    storeOptions: { dir, appendfsync: "no", autoAofRewritePercentage: 0 },
  });
  await comparison.expectAgreement(generators, { stepsPerCommand: 8 });
  const keeping = generators.filter(({ name }) => !FLUSHES.includes(name));
  for (let round = 0; round < ROUNDS; round++) {
    await comparison.expectAgreement(keeping, { seed: SEED * 1000 + round, stepsPerCommand: 1 });
    const copies = comparison.ours("KEYS", "*:?").map((key) => ["COPY", key, `${key} after ${round}`, "DB", 9]);
    await comparison.onBoth(...copies);
  }
  await comparison.store.persistence.flush();
  return { dir, store: comparison.store };
}

const onLog = (dir, server) => startRedis({ dir: dirWithOnly(dir, "appendonlydir"), appendonly: "yes" }, server);

for (const server of ["redis-7.0", "redis-7.4", REDIS_8, VALKEY]) {
  describe.skipIf(!findServer(server))(server, () => {
    test("holds the same from our log, and so do we from our log and our dump", async () => {
      const { dir, store } = await storeAfter(Object.values(families).flat(), server);
      const contents = await expectSameContents(await onLog(dir, server), store.engine, {
        message: "our log there",
        ignoring: NOT_LOGGED,
      });
      expect(Object.keys(contents).length).toBeGreaterThan(150);
      const reopened = await openStore({ dir: dirWithOnly(dir, "appendonlydir") });
      await expectSameContents(reopened.engine, store.engine, { message: "our log here", ignoring: NOT_LOGGED });

      await store.persistence.save();
      const fromDump = await openStore({ dir: dirWithOnly(dir, "dump.rdb"), appendonly: false });
      await expectSameContents(fromDump.engine, store.engine, { message: "our dump here" });
    });

    // Field deadlines make it a version 12, which Valkey loads only after `ebbdb convert`.
    test.skipIf(server === VALKEY)("holds the same from our dump", async () => {
      const { dir, store } = await storeAfter(Object.values(families).flat(), server);
      await store.persistence.save();
      const onDump = await startRedis({ dir: dirWithOnly(dir, "dump.rdb") }, server);
      await expectSameContents(onDump, store.engine, { message: "our dump there" });
    });
  });
}

for (const newer of [REDIS_8, VALKEY]) {
  test.skipIf(!findServer(newer) || !findServer("redis-7.0"))(
    `Redis 7.0 replays our log of what ${newer} added`,
    async () => {
      const generators = ["strings", "bitmaps", "sorted-sets", "geo"].flatMap((family) => families[family]);
      const { dir, store } = await storeAfter(generators, newer);
      await expectSameContents(await onLog(dir, "redis-7.0"), store.engine);
    },
  );
}
