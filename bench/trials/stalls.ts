/** How long the event loop is held, and how soon due keys go. The AOF is on, so each expiry is logged. */
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "ebbdb";
import { pipedPerSecond, withServer } from "../servers.js";
import { type Figures, keyAt, MILLION, repeat, TTL_MS, valueAt, worstStallMs } from "../workload.js";
import { fill } from "./files.js";

/** Time allowed for setting the deadlines, all of which must still lie ahead afterwards. */
const EBBDB_LEAD_MS = 6000;
const REDIS_LEAD_MS = 12_000;
const PATIENCE_MS = 250;

/** Due keys are spread evenly among the others. */
const deadlineFor = (index: number, dueCount: number, dueAtMs: number): number =>
  index % (MILLION / dueCount) === 0 ? dueAtMs : dueAtMs + TTL_MS;

async function sleepUntilJustBefore(dueAtMs: number): Promise<void> {
  if (Date.now() > dueAtMs - 100) throw new Error("the keys fell due before they were all set");
  await sleep(dueAtMs - 50 - Date.now());
}

export async function growthAndSnapshots(dir: string): Promise<Figures> {
  const cache = await open({ dir });
  // The index grows inside `set`, so the figure is the slowest single call, with any garbage collection that hit it.
  let growthStallMs = 0;
  await repeat(MILLION, (i) => {
    const startMs = performance.now();
    cache.set(keyAt(i), valueAt(i), { ttlMs: TTL_MS });
    growthStallMs = Math.max(growthStallMs, performance.now() - startMs);
  });
  await cache.rewrite(); // Waits out any that the growth of the log began.
  const rewriteStallMs = await worstStallMs(() => cache.rewrite());
  const saveStallMs = await worstStallMs(() => cache.save());
  await cache.close();
  return { growthStallMs, rewriteStallMs, saveStallMs };
}

export async function expiry(dir: string, dueCount: number): Promise<Figures> {
  const cache = await open({ dir });
  await fill(cache, MILLION);
  const dueAtMs = Date.now() + EBBDB_LEAD_MS;
  await repeat(MILLION, (i) => cache.pexpireat(keyAt(i), deadlineFor(i, dueCount, dueAtMs)));
  await sleepUntilJustBefore(dueAtMs);
  let freedInTime = dueCount;
  const sample = setTimeout(() => (freedInTime = MILLION - cache.dbsize()), dueAtMs + PATIENCE_MS - Date.now());
  const stallMs = await worstStallMs(async () => {
    while (cache.dbsize() > MILLION - dueCount) await sleep(1);
  });
  const clearMs = Date.now() - dueAtMs;
  clearTimeout(sample);
  await cache.close();
  return { stallMs, clearMs, freedInTime };
}

/** A stall is the longest wait for a reply. With few keys due, Redis takes minutes, so we only count what it freed. */
export function expiryInRedis(dir: string, dueCount: number): Promise<Figures> {
  return withServer("Redis", { dir }, async ({ client, port }): Promise<Figures> => {
    const dueAtMs = Date.now() + REDIS_LEAD_MS;
    const deadlineAt = (i: number): number => deadlineFor(i, dueCount, dueAtMs);
    await pipedPerSecond(port, MILLION, (i) => ["SET", keyAt(i), valueAt(i), "PXAT", deadlineAt(i)]);
    await sleepUntilJustBefore(dueAtMs);
    if (dueCount < MILLION) {
      await sleep(dueAtMs + PATIENCE_MS - Date.now());
      return { freedInTime: MILLION - (await client.dbsize()) };
    }
    let stallMs = 0;
    for (let keysLeft = MILLION; keysLeft > 0; ) {
      const startMs = performance.now();
      keysLeft = await client.dbsize();
      stallMs = Math.max(stallMs, performance.now() - startMs);
    }
    return { stallMs, clearMs: Date.now() - dueAtMs };
  });
}
