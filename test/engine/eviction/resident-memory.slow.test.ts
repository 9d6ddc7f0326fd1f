import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";

const LIMIT_MB = 32;
const LIMIT_BYTES = LIMIT_MB * 2 ** 20;
const script = fileURLToPath(new URL("push-through.mjs", import.meta.url));

async function pushThrough(workload, policy) {
  // A small heap, whose garbage would otherwise be as large as this limit, and differ from run to run.
  const args = ["--max-semi-space-size=2", "--max-old-space-size=16", script, LIMIT_MB, 4 * LIMIT_MB, workload, policy];
  return JSON.parse((await promisify(execFile)(process.execPath, args.map(String))).stdout);
}

test.skipIf(process.platform !== "linux").each([
  ["mixed", "allkeys-tinylfu"],
  ["shifting", "allkeys-lru"],
  ["compressed", "allkeys-lirs"],
])(
  "%s sizes under %s grow the process by at most 1.3 times the limit, and it shrinks again",
  async (workload, policy) => {
    const idle = await pushThrough(workload, "idle");
    const full = await pushThrough(workload, policy);
    expect(idle.peakGrowth, "what the idle process leaks would hide the same leak in the other").toBeLessThan(
      1.5 * LIMIT_BYTES,
    );
    expect(full.usedMemoryPeak).toBeLessThanOrEqual(LIMIT_BYTES);
    expect((full.peakGrowth - idle.peakGrowth) / LIMIT_BYTES).toSatisfy((ratio) => ratio > 0.9 && ratio <= 1.3);
    expect((full.peakGrowth - full.growthAfterDeletes) / LIMIT_BYTES).toBeGreaterThan(0.85);
  },
);

test.skipIf(process.platform !== "linux")(
  "with default settings, deleting nine keys of ten gives the memory back",
  async () => {
    const job = `import { open } from "${new URL("../../../dist/esm/entries/index.js", import.meta.url)}";
    import { setTimeout as sleep } from "node:timers/promises";
    const cache = await open();
    const startBytes = process.memoryUsage.rss();
    for (let i = 0; i < 1e6; i++) cache.set("key:" + i, "v".repeat(200));
    const fullBytes = process.memoryUsage.rss() - startBytes;
    for (let i = 0; i < 1e6; i++) if (i % 10 !== 0) cache.del("key:" + i);
    const keptShare = () => (process.memoryUsage.rss() - startBytes) / fullBytes;
    for (let waits = 0; waits < 200 && keptShare() >= 0.2; waits++) await sleep(100);
    console.log(keptShare());`;
    const args = ["--max-semi-space-size=2", "--input-type=module", "-e", job];
    expect(Number((await promisify(execFile)(process.execPath, args)).stdout)).toSatisfy(
      (share) => share > 0.05 && share < 0.2,
    );
  },
);
