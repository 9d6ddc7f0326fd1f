import { expect, test } from "vitest";
import { POLICIES, POLICY_NAMES } from "../../../src/engine/eviction/policies.js";
import { restoreUsage, usageChunks } from "../../../src/rdb/usage-file.js";
import { limitedEngine } from "./limited-engine.js";

const HOT = Array.from({ length: 100 }, (_, i) => `k${i * 10}`);
const BY_USE = POLICY_NAMES.filter(
  (name) => POLICIES[name].recordedUsage !== undefined && !POLICIES[name].ignoresReads,
);

function filled(policy, nowMs) {
  const subject = limitedEngine({ policy, maxKeys: 1000, samples: 20 }, { nowMs });
  subject.fill("k", 1000, "v", "PX", 1e9);
  return subject;
}

/** The file of a cache in which the hot keys were read five times, after `waitMs`. */
async function usageFileOf(policy, waitMs) {
  const { engine, call, clock } = filled(policy, 1e6);
  clock.nowMs += waitMs;
  for (let i = 0; i < 5; i++) call("TOUCH", ...HOT);
  const chunks = [];
  for await (const chunk of usageChunks(engine)) chunks.push(Buffer.from(chunk));
  return Buffer.concat(chunks);
}

async function hotKeysLeft(policy, file, newKeys, options) {
  const { engine, call, fill } = filled(policy, 5e6);
  await restoreUsage(engine, [file], options);
  fill("new", newKeys, "v", "PX", 1e9);
  expect(engine.keyCount).toBe(1000);
  return call("EXISTS", ...HOT);
}

test.each(BY_USE)("%s knows the hot keys after a restart, however short the run was", async (policy) => {
  for (const waitMs of [0, 20_000]) {
    expect(await hotKeysLeft(policy, await usageFileOf(policy, waitMs), 500)).toBeGreaterThanOrEqual(97);
  }
});

test.each(["allkeys-lfu", "allkeys-lru-k", "allkeys-2q", "allkeys-lirs", "allkeys-tinylfu"])(
  "%s still keeps them through a scan",
  async (policy) => {
    expect(await hotKeysLeft(policy, await usageFileOf(policy, 0), 4000)).toBeGreaterThanOrEqual(90);
  },
);

test.each([
  ["allkeys-lru", "allkeys-2q"],
  ["allkeys-tinylfu", "allkeys-lru"],
  ["volatile-lfu", "allkeys-tinylfu"],
])("what %s knew serves %s", async (before, after) => {
  expect(await hotKeysLeft(after, await usageFileOf(before, 20_000), 500)).toBeGreaterThanOrEqual(97);
});

test("a file older than the data is passed over, and a damaged one does no harm", async () => {
  const policy = "allkeys-lru-exact";
  const file = await usageFileOf(policy, 20_000);
  expect(await hotKeysLeft(policy, file, 500, { loadedAux: new Map([["ctime", "2000"]]) })).toBe(50);
  expect(await hotKeysLeft(policy, Buffer.from("not a usage file"), 500)).toBe(50);
  expect(await hotKeysLeft(policy, file.subarray(0, file.length >> 1), 100)).toBe(100);
});
