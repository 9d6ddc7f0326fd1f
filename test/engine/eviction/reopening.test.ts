import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { open } from "../../../src/entries/index.js";
import { tempDir } from "../../support/environment.js";

const MIB = 2 ** 20;
const VALUE = "v".repeat(20_000);
const SMALL = { maxmemory: 4 * MIB, maxmemoryPolicy: "allkeys-lru-exact" };

async function leaveThirtyMegabytes(options, finish = () => {}) {
  await using cache = await open(options);
  for (let i = 0; i < 1500; i++) cache.set(`k${i}`, VALUE);
  finish(cache);
}

test.each([true, false])("a smaller limit holds while the files load (appendonly: %s)", async (appendonly) => {
  const options = { dir: tempDir(), appendonly, rdbcompression: false };
  await leaveThirtyMegabytes(options);
  let keys;
  {
    await using cache = await open({ ...options, ...SMALL });
    expect(cache.info().memory.usedMemoryPeak).toBeLessThanOrEqual(12 * MIB);
    expect(cache.recovery.warnings).toEqual([]);
    expect(cache.call("APPEND", "k0", "anew")).toBe(4);
    keys = cache.keys().sort();
  }
  await using cache = await open(options);
  expect([cache.get("k0"), cache.keys().sort()]).toEqual(["anew", keys]);
});

test("a log that ends within the smaller limit loses no key to it", async () => {
  const options = { dir: tempDir() };
  await leaveThirtyMegabytes(options, (cache) => {
    for (let i = 100; i < 1500; i++) cache.del(`k${i}`);
  });
  await using cache = await open({ ...options, ...SMALL });
  expect([cache.dbsize(), cache.info().stats.evictedKeys]).toEqual([100, 0]);
});

test("after a kill, keys written since the base count as newer than those in it", async () => {
  let nowMs = 1e12;
  const options = { dir: tempDir(), now: () => nowMs, maxmemoryPolicy: "allkeys-lru" };
  await using cache = await open(options);
  cache.set("inBase", "v");
  nowMs += 5000;
  await cache.rewrite();
  cache.set("since", "v");
  await cache.flush();
  const dir = tempDir();
  cpSync(options.dir, dir, { recursive: true });
  nowMs += 3_600_000;
  await using copy = await open({ ...options, dir });
  expect(["inBase", "since"].map((key) => copy.call("OBJECT", "IDLETIME", key))).toEqual([5, 0]);
});
