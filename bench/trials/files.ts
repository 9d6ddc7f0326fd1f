/** Syncing, saving, loading, replaying and checking. Both sides read the same files. */
import { execFileSync } from "node:child_process";
import { appendFileSync, fdatasyncSync, openSync } from "node:fs";
import { join } from "node:path";
import { type Cache, open } from "ebbdb";
import { EBBDB_COMMAND, type ServerName, withServer } from "../servers.js";
import { expectEqual, type Figures, keyAt, repeat, residentBytes, secondsOf, TTL_MS, valueAt } from "../workload.js";

const SYNCED_WRITERS = 100;
const SYNCED_RUN_MS = 2000;

export const fill = (cache: Cache, keyCount: number): Promise<void> =>
  repeat(keyCount, (i) => cache.set(keyAt(i), valueAt(i), { ttlMs: TTL_MS }));

async function syncedWritesPerSecond(writerCount: number, write: (index: number) => unknown): Promise<Figures> {
  const endMs = performance.now() + SYNCED_RUN_MS;
  let count = 0;
  const writer = async (): Promise<void> => {
    while (performance.now() < endMs) await write(count++);
  };
  const seconds = await secondsOf(() => Promise.all(Array.from({ length: writerCount }, writer)));
  return { writes: count / seconds };
}

export async function sharedFlush(dir: string): Promise<Figures> {
  const cache = await open({ dir });
  const figures = await syncedWritesPerSecond(SYNCED_WRITERS, (i) => {
    cache.set(keyAt(i), valueAt(i), { ttlMs: TTL_MS });
    return cache.flush();
  });
  await cache.close();
  return figures;
}

export function fsyncEachWrite(dir: string): Promise<Figures> {
  const file = openSync(join(dir, "log"), "a");
  return syncedWritesPerSecond(1, (i) => {
    appendFileSync(file, keyAt(i) + valueAt(i));
    fdatasyncSync(file);
  });
}

/** Leaves a log of `keyCount` SETs in `dir`, with no rewrite. */
export async function writeLog(dir: string, keyCount: number): Promise<Figures> {
  const cache = await open({ dir, autoAofRewritePercentage: 0 });
  await fill(cache, keyCount);
  await cache.close();
  return {};
}

async function timedOpen(dir: string, appendonly: boolean, keyCount: number): Promise<[Cache, number]> {
  const startMs = performance.now();
  const cache = await open({ dir, appendonly, autoAofRewritePercentage: 0, save: [] });
  const keysPerSecond = (keyCount / (performance.now() - startMs)) * 1000;
  expectEqual("keys loaded", cache.dbsize(), keyCount);
  return [cache, keysPerSecond];
}

export async function replayAndSave(dir: string, keyCount: number): Promise<Figures> {
  const [cache, replay] = await timedOpen(dir, true, keyCount);
  const bytesBefore = await residentBytes();
  let peakBytes = bytesBefore;
  const sampler = setInterval(() => (peakBytes = Math.max(peakBytes, process.memoryUsage.rss())), 20);
  const save = keyCount / (await secondsOf(() => cache.save()));
  clearInterval(sampler);
  await cache.close();
  return { replay, save, saveGrowthPercent: (peakBytes / bytesBefore - 1) * 100 };
}

export async function load(dir: string, keyCount: number): Promise<Figures> {
  const [cache, rate] = await timedOpen(dir, false, keyCount);
  await cache.close();
  return { load: rate };
}

export async function saveAndLoad(dir: string, keyCount: number): Promise<Figures> {
  const cache = await open({ dir, appendonly: false, save: [] });
  await fill(cache, keyCount);
  const save = keyCount / (await secondsOf(() => cache.save()));
  await cache.close();
  return { save, ...(await load(dir, keyCount)) };
}

/** Redis's own figure, which leaves out the start of its process. */
const loadSecondsIn = (log: string): number =>
  Number(/DB loaded from (?:disk|append only file): ([\d.]+) seconds/.exec(log)?.[1]);

export function replayAndSaveInRedis(dir: string, keyCount: number): Promise<Figures> {
  return withServer("Redis", { dir, "auto-aof-rewrite-percentage": "0" }, async ({ client, log }) => {
    expectEqual("keys loaded", await client.dbsize(), keyCount);
    const save = keyCount / (await secondsOf(() => client.save()));
    await client.config("SET", "rdbcompression", "no");
    const plainSave = keyCount / (await secondsOf(() => client.save()));
    return { replay: keyCount / loadSecondsIn(log()), save, plainSave };
  });
}

export function loadInRedis(dir: string, keyCount: number): Promise<Figures> {
  return withServer("Redis", { dir, appendonly: "no" }, async ({ client, log }) => {
    expectEqual("keys loaded", await client.dbsize(), keyCount);
    return { load: keyCount / loadSecondsIn(log()) };
  });
}

/** Whole commands, with the start of their process. */
export async function check(dir: string, name: ServerName): Promise<Figures> {
  const timeOf = (redisTool: string, path: string): Promise<number> => {
    const [program, ...args] = name === "Redis" ? [redisTool] : [...EBBDB_COMMAND, "check"];
    return secondsOf(() => execFileSync(program, [...args, join(dir, path)]));
  };
  return {
    checkAofSeconds: await timeOf("redis-check-aof", "appendonlydir/appendonly.aof.manifest"),
    checkRdbSeconds: await timeOf("redis-check-rdb", "dump.rdb"),
  };
}
