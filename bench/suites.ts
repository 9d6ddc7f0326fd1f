/** What is run, and which figures are set side by side. */
import type { TrialArgs, TrialName } from "./trials/index.js";
import { MILLION } from "./workload.js";

export interface Step {
  readonly contender: string;
  readonly trial: TrialName;
  readonly args: readonly unknown[];
}

/** Bounds on our figure divided by the peer's, or on our figure itself where the row has no peer. */
export interface Target {
  readonly atLeast?: number;
  readonly atMost?: number;
}

export interface Row extends Target {
  readonly label: string;
  readonly figure: string;
  /** Default: "ebbdb". */
  readonly ours?: string;
  readonly peer?: string;
  /** Default: `figure`. */
  readonly peerFigure?: string;
}

export interface Suite {
  readonly name: string;
  readonly steps: readonly Step[];
  /** The steps of a round run in order on one folder. Otherwise each has its own, and the order turns each round. */
  readonly sharesFolder?: boolean;
  /** For runs too long to repeat. */
  readonly runsOnce?: boolean;
  readonly rows: readonly Row[];
}

const step = <Name extends TrialName>(contender: string, trial: Name, ...args: TrialArgs<Name>): Step => ({
  contender,
  trial,
  args,
});

const against = (peers: readonly string[], row: Row): Row[] => peers.map((peer) => ({ ...row, peer }));

const readsAndWrites = (label: string): Row[] => [
  { label: `${label}: reads/s`, figure: "reads", peer: "lru-cache" },
  { label: `${label}: writes/s`, figure: "writes", peer: "lru-cache" },
];

const IN_MEMORY = ["ebbdb", "lru-cache"] as const;
const DISK_STORES = ["lmdb", "classic-level", "better-sqlite3"] as const;
const SERVERS = ["ebbdb", "Redis"] as const;
const SMALL = "ebbdb at 1 M";
const LARGE = "ebbdb at 10 M";

export const suites: readonly Suite[] = [
  {
    name: "strings",
    steps: [
      ...[...IN_MEMORY, ...DISK_STORES].map((name) => step(name, "fillAndRead", name, { keyCount: MILLION })),
      step("Redis", "fillAndReadRedis", MILLION),
    ],
    rows: [
      { label: "Reads/s", figure: "reads", peer: "lru-cache", atLeast: 1.5 },
      ...against([...DISK_STORES, "Redis"], { label: "Reads/s", figure: "reads", atLeast: 1 }),
      ...against(["lru-cache", ...DISK_STORES, "Redis"], { label: "Writes/s", figure: "writes", atLeast: 1 }),
      { label: "Resident bytes a key", figure: "bytesPerKey", peer: "Redis", atMost: 0.7 },
      { label: "Resident bytes a key", figure: "bytesPerKey", peer: "lru-cache" },
      { label: "Full GC, ms", figure: "gcMs", peer: "lru-cache", atMost: 0.1 },
    ],
  },
  {
    name: "flush",
    steps: [step("ebbdb", "sharedFlush"), step("one fsync a write", "fsyncEachWrite")],
    rows: [{ label: "Synced writes/s, 100 writers", figure: "writes", peer: "one fsync a write", atLeast: 10 }],
  },
  {
    name: "files",
    sharesFolder: true,
    steps: [
      step("ebbdb", "writeLog", MILLION),
      step("ebbdb", "replayAndSave", MILLION),
      step("Redis", "replayAndSaveInRedis", MILLION),
      step("ebbdb", "load", MILLION),
      step("Redis", "loadInRedis", MILLION),
      ...SERVERS.map((name) => step(name, "check", name)),
    ],
    rows: [
      { label: "Save, keys/s", figure: "save", peer: "Redis", atLeast: 1.3 },
      { label: "Save, keys/s, Redis not compressing", figure: "save", peer: "Redis", peerFigure: "plainSave" },
      { label: "Memory that a save adds, %", figure: "saveGrowthPercent", atMost: 10 },
      { label: "RDB load, keys/s", figure: "load", peer: "Redis", atLeast: 1 },
      { label: "AOF replay, commands/s", figure: "replay", peer: "Redis", atLeast: 1.3 },
      { label: "Check of an AOF, s", figure: "checkAofSeconds", peer: "Redis", atMost: 1 },
      { label: "Check of an RDB, s", figure: "checkRdbSeconds", peer: "Redis", atMost: 2 },
    ],
  },
  {
    name: "stalls",
    steps: [
      step("ebbdb", "growthAndSnapshots"),
      step("ebbdb", "expiry", MILLION),
      step("Redis", "expiryInRedis", MILLION),
    ],
    rows: [
      ...Object.entries({
        save: "saveStallMs",
        rewrite: "rewriteStallMs",
        "index growth": "growthStallMs",
        "mass expiry": "stallMs",
      }).map(([work, figure]) => ({
        label: `Worst stall in ${work}, ms`,
        figure,
        peer: "Redis",
        peerFigure: "stallMs",
        atMost: 0.25,
      })),
      { label: "1 M keys due at once, ms to clear", figure: "clearMs", peer: "Redis", atMost: 0.5 },
    ],
  },
  {
    name: "few-due",
    steps: [step("ebbdb", "expiry", 50_000), step("Redis", "expiryInRedis", 50_000)],
    rows: [
      { label: "50,000 due among 1 M, ms to free", figure: "clearMs", atMost: 250 },
      { label: "50,000 due among 1 M, freed in 250 ms", figure: "freedInTime", peer: "Redis" },
    ],
  },
  {
    name: "collections",
    steps: [step("ebbdb", "collections"), step("Redis", "collectionsInRedis")],
    rows: [
      { label: "Resident bytes a hash of 10 fields", figure: "bytesPerHash", peer: "Redis", atMost: 1 },
      ...["hset", "hget", "zadd", "zrank"].map((figure) => ({
        label: `${figure.toUpperCase()}/s`,
        figure,
        peer: "Redis",
      })),
    ],
  },
  {
    name: "server",
    steps: SERVERS.map((name) => step(name, "redisBenchmark", name)),
    rows: Object.entries({ set: "SET", get: "GET", pipelinedSet: "SET -P 16", pipelinedGet: "GET -P 16" }).map(
      ([figure, test]) => ({ label: `redis-benchmark ${test}, requests/s`, figure, peer: "Redis", atLeast: 0.6 }),
    ),
  },
  {
    name: "hot",
    steps: IN_MEMORY.map((name) => step(name, "hotSet", name)),
    rows: readsAndWrites("10,000 reused keys"),
  },
  {
    name: "4kb",
    steps: IN_MEMORY.map((name) => step(name, "fillAndRead", name, { keyCount: 100_000, valueBytes: 4096 })),
    rows: readsAndWrites("100,000 values of 4 KB"),
  },
  {
    name: "non-ascii",
    steps: IN_MEMORY.map((name) => step(name, "fillAndRead", name, { keyCount: MILLION, nonAscii: true })),
    rows: readsAndWrites("Non-ASCII keys"),
  },
  {
    name: "eviction",
    steps: IN_MEMORY.map((name) => step(name, "steadyEviction", name)),
    rows: [{ label: "Writes/s that each evict a key", figure: "writes", peer: "lru-cache" }],
  },
  {
    name: "start",
    steps: [...IN_MEMORY, ...DISK_STORES].map((name) => step(name, "startUp", name)),
    rows: against(["lru-cache", ...DISK_STORES], { label: "Start on an empty folder, ms", figure: "startMs" }),
  },
  {
    name: "compression",
    steps: [step("ebbdb", "compression", true), step("compression off", "compression", false)],
    rows: [
      { label: "Compressed JSON documents in 64 MB", figure: "documents", peer: "compression off" },
      { label: "Read of a compressed document, µs", figure: "readMicroseconds", peer: "compression off" },
    ],
  },
  {
    name: "scale",
    runsOnce: true,
    steps: [
      ...Object.entries({ [SMALL]: MILLION, [LARGE]: 10 * MILLION }).flatMap(([name, keyCount]) => [
        step(name, "fillAndRead", "ebbdb", { keyCount }),
        step(name, "saveAndLoad", keyCount),
      ]),
      step("20 M", "fillAndRead", "ebbdb", { keyCount: 20 * MILLION }),
      step("4.5 GB", "fillAndRead", "ebbdb", { keyCount: 1.1 * MILLION, valueBytes: 4096 }),
    ],
    rows: [
      ...Object.entries({ reads: "reads/s", writes: "writes/s", save: "save, keys/s", load: "load, keys/s" }).map(
        ([figure, unit]) => ({ label: `10 M keys: ${unit}`, figure, ours: LARGE, peer: SMALL, atLeast: 0.5 }),
      ),
      { label: "20 M keys: reads/s", figure: "reads", ours: "20 M" },
      { label: "20 M keys: writes/s", figure: "writes", ours: "20 M" },
      { label: "4.5 GB of 4 KB values: reads/s", figure: "reads", ours: "4.5 GB" },
      { label: "4.5 GB of 4 KB values: writes/s", figure: "writes", ours: "4.5 GB" },
    ],
  },
];
