import { expect, test } from "vitest";
import { playHistory } from "../../../scripts/soak/meddler/history.js";
import { tempDir } from "../../support/environment.js";
import { noRedis } from "../../support/redis.js";

async function play(count, wrapDisk) {
  for (let seed = 1; seed <= count; seed++) await playHistory(tempDir(), seed, { hasRedis: !noRedis, wrapDisk });
}

test("no acknowledged write is lost in 150 histories with a meddler", async () => {
  await expect(play(150)).resolves.toBeUndefined();
});

test("the oracle catches a cache that deletes what it should set aside", async () => {
  const deleting = (disk) => ({
    ...disk,
    rename: (from, to) => (to.includes("set-aside") ? disk.remove(from) : disk.rename(from, to)),
    renameNow: (from, to) => (to.includes("set-aside") ? disk.removeNow(from) : disk.renameNow(from, to)),
  });
  await expect(play(150, deleting)).rejects.toThrow(/was acknowledged, and is neither loaded/);
});

test("and one that does not see that its files were replaced", async () => {
  const blind = (disk) => ({
    ...disk,
    stat: (path) => disk.stat(path) && { id: "any", sizeBytes: disk.stat(path).sizeBytes, modifiedAtMs: 0 },
    lock: (...args) => ({ ...disk.lock(...args), isHeld: () => true }),
  });
  await expect(play(150, blind)).rejects.toThrow(/was acknowledged|had vouched for/);
});
