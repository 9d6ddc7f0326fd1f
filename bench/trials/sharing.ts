/** Several processes on one cache: guests of an owner, clients of a Redis, and two stores that every process opens. */
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { withDir } from "tmp-promise";
import { REDIS, withServer } from "../servers.js";
import { against, type Row, type Suite, step } from "../suite.js";
import { expectEqual, type Figures, keyAt, secondsOf, valueAt } from "../workload.js";
import type { ClientName, Task } from "./sharing-child.js";
import type { Task as WorkerTask, Workload } from "./sharing-workers-child.js";

const KEY_COUNT = 10_000;
const HANDOVER_KEY_COUNT = 100_000;
const WARM_UP_MS = 200;
const RUN_MS = 400;
const KINDS = ["get", "set"] as const;
const WIDTHS = [1, 100];
const IOREDIS = `ioredis on ${REDIS}`;

function nextMessage(child: ChildProcess): Promise<number> {
  return new Promise((resolve, reject) => {
    const onExit = (): void => reject(new Error("A process of the sharing trial ended early"));
    child.once("exit", onExit).once("message", (figure: number) => {
      child.off("exit", onExit);
      resolve(figure);
    });
  });
}

function run(child: ChildProcess, task: Task | WorkerTask): Promise<number> {
  child.send(task);
  return nextMessage(child);
}

/** They start one by one, so with ebbdb the first is the owner. */
async function withClients<Result>(
  name: ClientName,
  path: string,
  count: number,
  work: (children: ChildProcess[]) => Promise<Result>,
  program = "sharing-child",
): Promise<Result> {
  const children: ChildProcess[] = [];
  const exits: Promise<unknown>[] = [];
  try {
    while (children.length < count) {
      const child = fork(`bench/out/trials/${program}.js`, [name, path]);
      children.push(child);
      exits.push(once(child, "exit"));
      await nextMessage(child);
    }
    return await work(children);
  } finally {
    for (const child of children.reverse()) child.kill("SIGKILL");
    await Promise.all(exits);
  }
}

const figureOf = (kind: string, width: number, processCount: number): string => `${kind} ${width}x${processCount}`;

async function measure(children: ChildProcess[], processCounts: readonly number[]): Promise<Figures> {
  const figures: Figures = {};
  await run(children[0], { kind: "fill", keyCount: KEY_COUNT });
  for (const processCount of processCounts) {
    for (const kind of KINDS) {
      for (const width of WIDTHS) {
        const runAll = (runMs: number): Promise<number[]> =>
          Promise.all(
            children.slice(0, processCount).map((child) => run(child, { kind, keyCount: KEY_COUNT, width, runMs })),
          );
        await runAll(WARM_UP_MS);
        figures[figureOf(kind, width, processCount)] = (await runAll(RUN_MS)).reduce((sum, rate) => sum + rate);
      }
    }
  }
  return figures;
}

const guests = (dir: string): Promise<Figures> => withClients("ebbdb", dir, 5, ([, ...four]) => measure(four, [1, 4]));

/** Both log a write before they reply, and sync each second. The socket is elsewhere, since its path must be short. */
const withRedis = (dir: string, work: (unixsocket: string) => Promise<Figures>): Promise<Figures> =>
  withDir(
    ({ path }) => {
      const unixsocket = join(path, "s");
      return withServer(REDIS, { dir, unixsocket }, () => work(unixsocket));
    },
    { unsafeCleanup: true },
  );

const redisClients = (dir: string): Promise<Figures> =>
  withRedis(dir, (unixsocket) => withClients("ioredis", unixsocket, 4, (four) => measure(four, [1, 4])));

interface WorkerTrial extends Workload {
  readonly label: string;
  /** The first worker, which with ebbdb is the owner, makes no calls and is busy instead. */
  readonly isFirstBusy?: boolean;
  /** Against SQLite. */
  readonly target?: number;
  readonly headline?: string;
}

const SKEWED = { kind: "strings", keyCount: 2000 } as const;
const WORKER_TRIALS: readonly WorkerTrial[] = [
  { ...SKEWED, label: "Reads/s", target: 2, headline: "Three processes, reading" },
  { ...SKEWED, label: "Calls/s, 19 reads to 1 write", writeEvery: 20, target: 1.2 },
  { ...SKEWED, label: "Writes/s", writeEvery: 1, target: 1, headline: "Three processes, writing" },
  { ...SKEWED, label: "Fetches/s of a tagged 1 KB document", kind: "documents", target: 1.5 },
  { ...SKEWED, label: "Reads/s, one worker busy for 20 ms of each 25", isFirstBusy: true, target: 2 },
];
const LARGE_TRIALS: readonly WorkerTrial[] = [
  { label: "Reads/s, 20 KB values", kind: "strings", keyCount: 500, valueBytes: 20_000 },
  { label: "Hits/s of a 20 KB page, through the Next.js handler", kind: "pages", keyCount: 200, valueBytes: 20_000 },
  // Twice the default of maxCopyMemory.
  {
    label: "Reads/s, 64 MB of 4 KB values, evenly",
    kind: "strings",
    keyCount: 16_000,
    valueBytes: 4000,
    isUniform: true,
  },
];

function threeWorkers(name: ClientName, path: string, trials: readonly WorkerTrial[]): Promise<Figures> {
  const measureAll = async (workers: ChildProcess[]): Promise<Figures> => {
    const figures: Figures = {};
    for (const workload of trials) {
      const roleOf = (i: number): WorkerTask["role"] => (workload.isFirstBusy && i === 0 ? "busy" : "calls");
      const runAll = (runMs: number): Promise<number[]> =>
        Promise.all(workers.map((worker, i) => run(worker, { workload, role: roleOf(i), runMs })));
      await run(workers[0], { workload, role: "fill", runMs: 0 });
      // The steady state: every worker has read every key, and its code is compiled.
      await Promise.all(workers.map((worker) => run(worker, { workload, role: "read all", runMs: 0 })));
      await runAll(WARM_UP_MS);
      figures[workload.label] = (await runAll(RUN_MS)).reduce((sum, rate) => sum + rate);
    }
    return figures;
  };
  return withClients(name, path, 3, measureAll, "sharing-workers-child");
}

/** From the kill to the first answer of the next owner. */
function handover(dir: string): Promise<Figures> {
  return withClients("ebbdb", dir, 1, async ([owner]) => {
    await run(owner, { kind: "fill", keyCount: HANDOVER_KEY_COUNT });
    const cache = await (await import("ebbdb")).openShared({ dir });
    const seconds = await secondsOf(async () => {
      owner.kill("SIGKILL");
      do expectEqual("a value", await cache.get(keyAt(1)), valueAt(1));
      while (!cache.isOwner);
    });
    expectEqual("the keys", await cache.dbsize(), HANDOVER_KEY_COUNT);
    await cache.close();
    return { resumeMs: seconds * 1000 };
  });
}

/** What a new process takes to open the directory that the handover left. */
async function load(dir: string): Promise<Figures> {
  const { open } = await import("ebbdb");
  const startMs = performance.now();
  const cache = await open({ dir });
  const loadMs = performance.now() - startMs;
  expectEqual("the keys", cache.dbsize(), HANDOVER_KEY_COUNT);
  await cache.close();
  return { allowedMs: loadMs + 100 };
}

function rowsOf(processCount: number): Row[] {
  return KINDS.flatMap((kind) =>
    WIDTHS.flatMap((width) => {
      const who = processCount === 1 ? "one guest" : "four guests";
      const label = `${kind.toUpperCase()}s/s, ${who}, ${width === 1 ? "one at a time" : `${width} at once`}`;
      const row = { label, figure: figureOf(kind, width, processCount) };
      return [
        { ...row, peer: IOREDIS, target: 1 },
        ...against(processCount === 1 ? [] : ["lmdb", "better-sqlite3"], row),
      ];
    }),
  );
}

const suiteOf = (name: string, title: string, trials: readonly WorkerTrial[]): Suite => ({
  name,
  title,
  steps: [
    ...(["ebbdb", "better-sqlite3", "lmdb"] as const).map((each) =>
      step(each, (dir) => threeWorkers(each, dir, trials)),
    ),
    step(IOREDIS, (dir) => withRedis(dir, (unixsocket) => threeWorkers("ioredis", unixsocket, trials))),
  ],
  rows: trials.flatMap(({ label, target, headline }) => [
    { label, figure: label, peer: "better-sqlite3", target, headline },
    ...against(["lmdb", IOREDIS], { label, figure: label, headline }),
  ]),
});

export const workersSuite = suiteOf(
  "workers",
  "Three workers, each waiting for one call before the next",
  WORKER_TRIALS,
);
export const largeWorkersSuite = suiteOf("workers-large", "Three workers, with large values", LARGE_TRIALS);

export const sharingSuite: Suite = {
  name: "sharing",
  title: "Several processes",
  steps: [
    step("ebbdb", guests),
    step(IOREDIS, redisClients),
    ...(["lmdb", "better-sqlite3"] as const).map((name) =>
      step(name, (dir) => withClients(name, dir, 4, (four) => measure(four, [4]))),
    ),
  ],
  rows: [...rowsOf(1), ...rowsOf(4)],
};

export const handoverSuite: Suite = {
  name: "handover",
  title: "A killed owner",
  sharesFolder: true,
  steps: [step("ebbdb", handover), step("a load plus 100 ms", load)],
  rows: [
    {
      label: "Until calls resume, 100,000 keys, ms",
      figure: "resumeMs",
      peer: "a load plus 100 ms",
      peerFigure: "allowedMs",
      lessIsBetter: true,
      target: 1,
    },
  ],
};
