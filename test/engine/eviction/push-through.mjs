/**
 * Pushes data through a limited cache in one synchronous loop, and prints how the process grew, as JSON. Linux only.
 *
 *   node push-through.mjs LIMIT_MB TOTAL_MB mixed|shifting|hashes|compressed POLICY|idle
 *
 * "idle" makes the same keys and values, and stores each under the same key, so that it holds next to nothing.
 */
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "../../../dist/esm/entries/index.js";

const MIB = 2 ** 20;
const [limitMb, totalMb, workload, policy] = process.argv.slice(2);
const totalBytes = totalMb * MIB;
let state = 1;
function random() {
  state = (state * 48_271) % (2 ** 31 - 1);
  return state / 2 ** 31;
}
const between = (least, most) => Math.floor(least * (most / least) ** random());
const SIZES = {
  // Mostly small, with a tail that takes most of the bytes.
  mixed: () => (random() < 0.99 ? between(16, 4096) : between(4096, 256 * 1024)),
  shifting: (share) => Math.floor(32 * 4096 ** share * between(75, 125) * 0.01),
  compressed: () => between(2048, 8192),
  hashes: () => between(16, 2048),
};

const isIdle = policy === "idle";
const compression = workload === "compressed";
const cache = await open({ compression, maxmemory: limitMb * MIB, maxmemoryPolicy: isIdle ? "allkeys-lru" : policy });
const filler = Array.from({ length: 8192 }, () => `{"id":${random()},"status":"active"}`).join();
const startRss = process.memoryUsage.rss();
let count = 0;
for (let pushedBytes = 0; pushedBytes < totalBytes; count++) {
  const value = filler.slice(0, SIZES[workload](pushedBytes / totalBytes));
  const key = `key:${workload === "hashes" ? Math.floor(count / 200) : count}`;
  if (workload === "hashes") cache.call("HSET", isIdle ? key.slice(0, 3) : key, `field:${count % 200}`, value);
  else cache.set(isIdle ? key.slice(0, 3) : key, value);
  pushedBytes += key.length + value.length;
  // Keeps some old keys alive in every page, which is what fragments an allocator.
  cache.call("TOUCH", `key:${Math.floor((random() * count) / 64) * 64}`);
}
const { memory, stats } = cache.info();
// Not getrusage, whose peak is inherited from the process that started this one.
const peakRss = /VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1] * 1024;

for (const key of cache.scan()) cache.del(key);
while (cache.info().memory.usedMemory > 0.02 * limitMb * MIB) await sleep(5);
const rssAfterDeletes = process.memoryUsage.rss();
const report = { writes: count, evictedKeys: stats.evictedKeys, usedMemoryPeak: memory.usedMemoryPeak };
console.log(
  JSON.stringify({ ...report, peakGrowth: peakRss - startRss, growthAfterDeletes: rssAfterDeletes - startRss }),
);
await cache.close();
