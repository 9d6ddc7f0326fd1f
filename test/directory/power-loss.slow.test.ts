import { describe, expect, test } from "vitest";
import { cutPowerInStory } from "../../scripts/soak/power-cuts.js";
import { cutPowerAtEveryOperation } from "../../src/entries/testing.js";

test.each([1, 2, 3])("story %i keeps a prefix with every acknowledged write, wherever power fails", async (seed) => {
  expect(await cutPowerInStory(seed, { cutRecovery: false })).toBeGreaterThan(30);
});

test("and so it does when power fails again during recovery", async () => {
  expect(await cutPowerInStory(6, { stepCount: 10 })).toBeGreaterThan(200);
});

describe("with one fsync left out, the simulated disk catches the loss", () => {
  const countTo4 = (wrapDisk, seed) =>
    cutPowerAtEveryOperation({
      seed,
      wrapDisk,
      cutRecovery: false,
      options: { appendfsync: "always" },
      createState: () => ({ acknowledged: 0 }),
      async workload(cache, state) {
        while (state.acknowledged < 4) {
          state.acknowledged = cache.incr("orders");
          if (state.acknowledged === 2) await cache.rewrite();
        }
      },
      check: (cache, { acknowledged }) => expect([0, 1]).toContain(Number(cache.get("orders") ?? 0) - acknowledged),
    });

  /** The disk, with every fsync of the paths that match turned into nothing. */
  const withoutSyncOf = (pattern) => (disk) => {
    const noSync = { sync: async () => {}, syncNow: () => {} };
    return Object.assign(Object.create(disk), {
      openForAppend: (path) => ({ ...disk.openForAppend(path), ...(pattern.test(path) ? noSync : {}) }),
      syncDirectory: async (path) => (pattern.test(path) ? undefined : disk.syncDirectory(path)),
      syncDirectoryNow: (path) => (pattern.test(path) ? undefined : disk.syncDirectoryNow(path)),
      rename: (from, to) => disk.rename(from, to),
      remove: (path) => disk.remove(path),
      makeDirectory: (path) => disk.makeDirectory(path),
    });
  };

  test("and with none left out, there is none", async () => {
    expect((await countTo4(withoutSyncOf(/^$/), 1)).cutCount).toBeGreaterThan(30);
  });

  test.each([
    ["the log's", /\.2\.incr\.aof$/],
    ["the new base's", /\.2\.base\.rdb$/],
    ["the manifest's", /\.manifest$/],
    ["the AOF folder's", /appendonlydir$/],
    ["the data directory's", /^cache$/],
  ])("%s", async (_, pattern) => {
    await expect(countTo4(withoutSyncOf(pattern), 1)).rejects.toMatchObject({ code: "POWER_CUT_FAILED", seed: 1 });
  });
});
