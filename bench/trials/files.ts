/** Saving, loading, replaying and checking. */
import { execFileSync } from "node:child_process";
import { renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { type Cache, open } from "ebbdb";
import {
  EBBDB_COMMAND,
  PEER_SERVERS,
  type PeerServer,
  programOf,
  REDIS,
  type ServerName,
  withServer,
} from "../servers.js";
import { type Row, type Suite, step } from "../suite.js";
import { expectEqual, type Figures, keyAt, MILLION, repeat, secondsOf, TTL_MS, valueAt } from "../workload.js";
import { FIELD_BYTES, FIELDS } from "./collections.js";

export const fill = (cache: Cache, keyCount: number): Promise<void> =>
  repeat(keyCount, (i) => cache.set(keyAt(i), valueAt(i), { ttlMs: TTL_MS }));

export const openDump = (dir: string): Promise<Cache> => open({ dir, appendonly: false, save: [] });

async function writeLog(dir: string): Promise<Figures> {
  const cache = await open({ dir, autoAofRewritePercentage: 0 });
  await fill(cache, MILLION);
  await cache.close();
  return {};
}

async function timedOpen(opening: () => Promise<Cache>, keyCount: number): Promise<[Cache, number]> {
  const startMs = performance.now();
  const cache = await opening();
  const keysPerSecond = (keyCount / (performance.now() - startMs)) * 1000;
  expectEqual("keys loaded", cache.dbsize(), keyCount);
  return [cache, keysPerSecond];
}

async function replayAndSave(dir: string): Promise<Figures> {
  const [cache, replay] = await timedOpen(() => open({ dir, autoAofRewritePercentage: 0 }), MILLION);
  const save = MILLION / (await secondsOf(() => cache.save()));
  await cache.close();
  return { replay, save };
}

export async function load(dir: string, keyCount: number): Promise<Figures> {
  const [cache, rate] = await timedOpen(() => openDump(dir), keyCount);
  expectEqual("what was loaded", cache.recovery?.source, "rdb");
  await cache.close();
  return { load: rate };
}

/** A log that holds all that the dump does is the truth, even with the AOF off. */
function loadWithoutLog(dir: string): Promise<Figures> {
  rmSync(join(dir, "appendonlydir"), { recursive: true });
  return load(dir, MILLION);
}

/** The server's own figure, which leaves out the start of its process. */
const loadSecondsIn = (log: string): number =>
  Number(/DB loaded from (?:disk|append only file): ([\d.]+) seconds/.exec(log)?.[1]);

/** Each server saves under a name of its own, since Redis and Valkey cannot read each other's dumps. */
const dumpNameOf = (name: PeerServer): string => `${name.replaceAll(" ", "-")}.rdb`;

function replayInServer(dir: string, name: PeerServer): Promise<Figures> {
  return withServer(name, { dir, "auto-aof-rewrite-percentage": "0" }, async ({ client, log }) => {
    expectEqual("keys loaded", await client.dbsize(), MILLION);
    return { replay: MILLION / loadSecondsIn(log()) };
  });
}

/** Loads the dump that ebbdb wrote, and saves it as its own. */
function loadAndSaveInServer(dir: string, name: PeerServer, keyCount: number): Promise<Figures> {
  const settings = { dir, appendonly: "no", rdbcompression: "no", "enable-protected-configs": "yes" };
  return withServer(name, settings, async ({ client, log }) => {
    expectEqual("keys loaded", await client.dbsize(), keyCount);
    await client.config("SET", "dbfilename", dumpNameOf(name));
    return { load: keyCount / loadSecondsIn(log()), save: keyCount / (await secondsOf(() => client.save())) };
  });
}

function loadOwnDumpInServer(dir: string, name: PeerServer, keyCount: number): Promise<Figures> {
  return withServer(name, { dir, appendonly: "no", dbfilename: dumpNameOf(name) }, async ({ client, log }) => {
    expectEqual("keys loaded", await client.dbsize(), keyCount);
    return { loadOwn: keyCount / loadSecondsIn(log()) };
  });
}

/** Whole commands, with the start of their process. */
function secondsToCheck(name: ServerName, tool: string, path: string): Promise<number> {
  const [program, ...args] = name === "ebbdb" ? [...EBBDB_COMMAND, "check"] : [programOf(name, tool)];
  return secondsOf(() => execFileSync(program, [...args, path]));
}

const check = async (dir: string, name: ServerName): Promise<Figures> => ({
  checkAofSeconds: await secondsToCheck(name, "redis-check-aof", join(dir, "appendonlydir/appendonly.aof.manifest")),
  checkRdbSeconds: await secondsToCheck(name, "redis-check-rdb", join(dir, "dump.rdb")),
});

const headlineRow = (headline: string, unit: string, figure: string, target: number): Row => ({
  label: `${headline}, ${unit}`,
  figure,
  peer: PEER_SERVERS,
  target,
  headline,
});

export const filesSuite: Suite = {
  name: "files",
  title: "Files of a million strings",
  sharesFolder: true,
  steps: [
    step("ebbdb", writeLog),
    step("ebbdb", replayAndSave),
    ...PEER_SERVERS.map((name) => step(name, (dir) => replayInServer(dir, name))),
    ...(["ebbdb", ...PEER_SERVERS] as const).map((name) => step(name, (dir) => check(dir, name))),
    ...PEER_SERVERS.map((name) => step(name, (dir) => loadAndSaveInServer(dir, name, MILLION))),
    step("ebbdb", loadWithoutLog),
  ],
  rows: [
    headlineRow("Save 1 M strings", "keys/s", "save", 2),
    headlineRow("Load 1 M strings", "keys/s", "load", 2),
    headlineRow("Replay 1 M SETs", "commands/s", "replay", 2.5),
    { label: "Check of the AOF, s", figure: "checkAofSeconds", peer: PEER_SERVERS, target: 1, lessIsBetter: true },
    { label: "Check of the RDB, s", figure: "checkRdbSeconds", peer: PEER_SERVERS, target: 0.5, lessIsBetter: true },
  ],
};

const HASH_COUNT = 300_000;

async function writeHashes(dir: string): Promise<Figures> {
  const cache = await openDump(dir);
  await repeat(HASH_COUNT, (i) => {
    cache.call("HSET", keyAt(i), ...FIELDS.flatMap((field, j) => [field, valueAt(i * FIELDS.length + j, FIELD_BYTES)]));
  });
  await cache.save();
  await cache.close();
  return {};
}

async function loadAndSaveDumpOfRedis(dir: string): Promise<Figures> {
  renameSync(join(dir, dumpNameOf(REDIS)), join(dir, "dump.rdb"));
  const [cache, loadOwn] = await timedOpen(() => openDump(dir), HASH_COUNT);
  const save = HASH_COUNT / (await secondsOf(() => cache.save()));
  await cache.close();
  return { loadOwn, save };
}

export const hashFilesSuite: Suite = {
  name: "hash-files",
  title: "A dump of 300,000 hashes of 10 fields",
  sharesFolder: true,
  steps: [
    step("ebbdb", writeHashes),
    step("ebbdb", (dir) => load(dir, HASH_COUNT)),
    step(REDIS, (dir) => loadAndSaveInServer(dir, REDIS, HASH_COUNT)),
    step(REDIS, (dir) => loadOwnDumpInServer(dir, REDIS, HASH_COUNT)),
    ...(["ebbdb", REDIS] as const).map((name) =>
      step(name, async (dir) => ({
        checkSeconds: await secondsToCheck(name, "redis-check-rdb", join(dir, dumpNameOf(REDIS))),
      })),
    ),
    step("ebbdb", loadAndSaveDumpOfRedis),
  ],
  rows: [
    { ...headlineRow("Load Redis's dump of 300,000 hashes", "keys/s", "loadOwn", 1), peer: REDIS },
    { label: "Load ebbdb's dump of them, keys/s", figure: "load", peer: REDIS, target: 1 },
    { ...headlineRow("Save 300,000 hashes", "keys/s", "save", 1.5), peer: REDIS },
    { label: "Check of Redis's dump, s", figure: "checkSeconds", peer: REDIS, target: 1, lessIsBetter: true },
  ],
};
