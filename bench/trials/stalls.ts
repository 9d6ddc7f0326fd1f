/** How long the event loop is held, and how soon due keys go. The AOF is on, so each expiry is logged. */
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "ebbdb";
import { pipedPerSecond, REDIS, withServer } from "../servers.js";
import { type Suite, step } from "../suite.js";
import { type Figures, keyAt, MILLION, repeat, TTL_MS, valueAt, worstStallMs } from "../workload.js";
import { fill } from "./files.js";

/** Time allowed for setting the deadlines, all of which must still lie ahead afterwards. */
const EBBDB_LEAD_MS = 6000;
const REDIS_LEAD_MS = 10_000;
const POLICY_CHANGE_MS = 1000;

/** Due keys are spread evenly among the others. */
const deadlineFor = (index: number, dueCount: number, dueAtMs: number): number =>
  index % (MILLION / dueCount) === 0 ? dueAtMs : dueAtMs + TTL_MS;

async function sleepUntilJustBefore(dueAtMs: number): Promise<void> {
  if (Date.now() > dueAtMs - 100) throw new Error("the keys fell due before they were all set");
  await sleep(dueAtMs - 50 - Date.now());
}

async function growthAndSnapshots(dir: string): Promise<Figures> {
  const cache = await open({ dir });
  // The index grows inside `set`, so the figure is the slowest single call, with any garbage collection that hit it.
  let growthStallMs = 0;
  await repeat(MILLION, (i) => {
    const startMs = performance.now();
    cache.set(keyAt(i), valueAt(i), { ttlMs: TTL_MS });
    growthStallMs = Math.max(growthStallMs, performance.now() - startMs);
  });
  const rewriteStallMs = await worstStallMs(() => cache.rewrite());
  const saveStallMs = await worstStallMs(() => cache.save());
  const policyStallMs = await worstStallMs(async () => {
    cache.call("CONFIG", "SET", "maxmemory-policy", "allkeys-tinylfu");
    await sleep(POLICY_CHANGE_MS);
  });
  await cache.close();
  return { policyStallMs, growthStallMs, rewriteStallMs, saveStallMs };
}

async function expiry(dir: string, dueCount: number): Promise<Figures> {
  const cache = await open({ dir });
  await fill(cache, MILLION);
  const dueAtMs = Date.now() + EBBDB_LEAD_MS;
  await repeat(MILLION, (i) => cache.pexpireat(keyAt(i), deadlineFor(i, dueCount, dueAtMs)));
  await sleepUntilJustBefore(dueAtMs);
  const stallMs = await worstStallMs(async () => {
    while (cache.dbsize() > MILLION - dueCount) await sleep(1);
  });
  const clearMs = Date.now() - dueAtMs;
  await cache.close();
  return dueCount === MILLION ? { stallMs, clearMs } : { clearFewMs: clearMs };
}

/** A stall is the longest wait for a reply. */
function expiryInRedis(dir: string): Promise<Figures> {
  return withServer(REDIS, { dir }, async ({ client, port }): Promise<Figures> => {
    const dueAtMs = Date.now() + REDIS_LEAD_MS;
    await pipedPerSecond(port, MILLION, (i) => ["SET", keyAt(i), valueAt(i), "PXAT", dueAtMs]);
    await sleepUntilJustBefore(dueAtMs);
    let stallMs = 0;
    for (let keysLeft = MILLION; keysLeft > 0; ) {
      const startMs = performance.now();
      keysLeft = await client.dbsize();
      stallMs = Math.max(stallMs, performance.now() - startMs);
    }
    return { stallMs, clearMs: Date.now() - dueAtMs };
  });
}

const STALLS = {
  "a save": "saveStallMs",
  "a rewrite": "rewriteStallMs",
  "index growth": "growthStallMs",
  "a change of policy": "policyStallMs",
};
const BESIDE_REDIS = { peer: REDIS, peerFigure: "stallMs", lessIsBetter: true, target: 4 };

export const stallsSuite: Suite = {
  name: "stalls",
  title: "Stalls and expiry, with a million keys",
  steps: [
    step("ebbdb", growthAndSnapshots),
    step("ebbdb", (dir) => expiry(dir, MILLION)),
    step("ebbdb", (dir) => expiry(dir, 50_000)),
    step(REDIS, expiryInRedis),
  ],
  rows: [
    ...Object.entries(STALLS).map(([work, figure]) => ({
      label: `Worst stall in ${work}, ms`,
      figure,
      ...BESIDE_REDIS,
    })),
    { label: "Worst stall as all keys fall due, ms", figure: "stallMs", ...BESIDE_REDIS },
    { label: "All keys due at once, ms to clear", figure: "clearMs", peer: REDIS, lessIsBetter: true, target: 2 },
    { label: "50,000 of them due, ms to clear", figure: "clearFewMs", lessIsBetter: true, target: 250 },
  ],
};
