/** One of the soak's processes. It calls without end, records each call and result, and does what it is told. */
import { openSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import type { FileSystem } from "../../src/disk/file-system.js";
import { nodeFileSystem } from "../../src/disk/node-file-system.js";
import { openShared, type SharedCache, type SharedOptions } from "../../src/sharing/open-shared.js";
import { type Ended, LIST_KEY, type Started, UNITS_KEY } from "./history.js";

export interface Brief {
  readonly name: string;
  readonly seed: number;
  readonly recordPath: string;
  readonly options: SharedOptions;
  readonly db: number;
}

/** The last two aim a kill at the moments around a write to the log, which a kill at random seldom hits. */
export type Order = "reopen" | "end" | "exit" | "die before logging" | "die after logging";
export type Report = "joined" | "owner";

const { name, seed, recordPath, options, db } = JSON.parse(process.argv[2]) as Brief;
const random = seededRandom(seed);
const isImpatient = options.commandTimeoutMs !== undefined;
const recordFile = openSync(recordPath, "a");
let order: Order | undefined;
let callCount = 0;

const isToldToLeave = (): boolean => order === "reopen" || order === "end";
const nowUs = (): number => Number(process.hrtime.bigint() / 1000n);
/** Straight to the system, so that a kill loses none of it. */
const record = (entry: Started | Ended): unknown => writeSync(recordFile, `${JSON.stringify(entry)}\n`);
const report = (news: Report): unknown => process.send?.(news);

const fileSystem: FileSystem = {
  ...nodeFileSystem,
  openForAppend(path) {
    const file = nodeFileSystem.openForAppend(path);
    const append = file.append.bind(file);
    file.append = (bytes) => {
      if (order === "die before logging") process.kill(process.pid, "SIGKILL");
      append(bytes);
      if (order === "die after logging") process.kill(process.pid, "SIGKILL");
    };
    return file;
  },
};

async function call(cache: SharedCache, caller: string): Promise<void> {
  const id = `${name}.${++callCount}`;
  const kind = (["read", "read", "write", "write", "unit"] as const)[randomBelow(random, 5)];
  const push = ["RPUSH", LIST_KEY, id] as const;
  record({ id, caller, db, kind, isImpatient, startUs: nowUs() });
  let outcome: Pick<Ended, "result" | "error">;
  try {
    const reply = await (kind === "unit"
      ? cache.multi([push, ["INCR", UNITS_KEY]])
      : kind === "write"
        ? cache.call(...push)
        : cache.call("LINDEX", LIST_KEY, -1));
    outcome = { result: (Array.isArray(reply) ? reply[0] : reply) as Ended["result"] };
  } catch (error) {
    outcome = { error: { ...(error as Error), message: (error as Error).message } };
  }
  record({ id, endUs: nowUs(), isOwner: cache.isOwner, ...outcome });
}

async function join(): Promise<SharedCache> {
  for (;;) {
    let cache: SharedCache | undefined;
    try {
      cache = await openShared({ ...options, fileSystem });
      await cache.call("SELECT", db);
      return cache;
    } catch (error) {
      if (!isImpatient || (error as { code?: string }).code !== "OWNER_FROZEN") throw error;
      await cache?.close();
    }
  }
}

process.on("message", (given: Order) => {
  if (given === "exit") process.exit();
  order = given;
});

// The soak was interrupted.
process.on("disconnect", () => order === "end" || process.exit(1));

for (let life = 0; order !== "end"; life++) {
  const cache = await join();
  const pending = new Set<Promise<unknown>>();
  let hasReportedOwner = false;
  report("joined");
  while (!isToldToLeave()) {
    const wasOwner = cache.isOwner;
    for (let count = 1 + randomBelow(random, 6); count > 0; count--) {
      const made: Promise<unknown> = call(cache, `${name}/${life}`).then(() => pending.delete(made));
      pending.add(made);
    }
    // Mostly the next calls are made while these are under way.
    if (pending.size > 30 || random() < 0.3 || (wasOwner && !hasReportedOwner)) await Promise.all(pending);
    if (wasOwner && !hasReportedOwner) report("owner");
    hasReportedOwner = wasOwner;
    await sleep(randomBelow(random, 6));
  }
  if (order === "reopen") {
    order = undefined;
    await cache.close();
  }
}
// With the cache still open: nothing else may keep the process alive now.
process.disconnect();
