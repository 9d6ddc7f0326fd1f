/** Two ways to test recovery: `node examples/replay.js`. */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { open } from "ebbdb";
import { cutPowerAtEveryOperation, ManualClock, replayAof } from "ebbdb/testing";

// 1. Replay a log up to just before a mistake.
const dir = mkdtempSync(join(tmpdir(), "ebbdb-replay-"));
try {
  const clock = new ManualClock(Date.parse("2030-01-01T09:00:00Z"));
  const cache = await open({ dir, now: clock.now });
  cache.set("balance", "100");
  await cache.flush();
  clock.advanceMs(60_000);
  cache.flushdb(); // The mistake, at 09:01.
  await cache.close();

  const before = await replayAof(dir, { untilMs: Date.parse("2030-01-01T09:00:30Z") });
  console.log(`at 09:00:30 the balance was ${before.cache.get("balance")}`);
  await before.cache.close();
} finally {
  rmSync(dir, { recursive: true, force: true });
}

// 2. Cut the power at every disk operation of a workload, on a simulated disk.
const { cutCount } = await cutPowerAtEveryOperation({
  createState: () => ({ confirmed: 0 }),
  async workload(cache, state) {
    for (let transfer = 0; transfer < 3; transfer++) {
      cache.transaction(() => {
        cache.decrby("checking", 10);
        cache.incrby("savings", 10);
      });
      await cache.flush();
      state.confirmed += 10;
    }
  },
  check(cache, state) {
    const [checking, savings] = cache.mget("checking", "savings").map((value) => Number(value ?? 0));
    assert.equal(checking + savings, 0, "no transfer is half done");
    assert.ok(savings >= state.confirmed, "no confirmed transfer is lost");
  },
});
console.log(`the books balanced after each of ${cutCount} power cuts`);
