/** One of the soak's processes. It calls without end, records each call and result, and does what it is told. */
import { existsSync, openSync, rmSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { randomBelow, seededRandom } from "../../src/base/random.js";
import type { FileSystem } from "../../src/disk/file-system.js";
import { nodeFileSystem } from "../../src/disk/node-file-system.js";
import { openShared, type SharedCache, type SharedOptions } from "../../src/sharing/open-shared.js";
import { type Ended, LAST_UNIT_KEY, LIST_KEY, type Started, UNITS_KEY } from "./history.js";

export interface Brief {
  readonly name: string;
  readonly seed: number;
  readonly recordPath: string;
  readonly spinEndPath: string;
  readonly options: SharedOptions;
  readonly db: number;
}

/**
 * Those that begin with "die" aim a kill at moments that a kill at random seldom hits. On "spin" a guest reads without
 * yielding until a file appears at `spinEndPath`, so that only the file system can tell it of what happens meanwhile.
 */
export type Order =
  "reopen" | "end" | "exit" | "spin" | "die before logging" | "die after logging" | "die after saving";
export type Report = "joined" | "owner" | "spinning";

const KINDS = [
  "read",
  "write",
  "write",
  "unit",
  "unit",
  "copy",
  "copy",
  "copy",
  "entry set",
  "entry get",
  "entry get",
  "invalidate",
] as const;
const MAX_SPIN_MS = 3000;
const SPIN_PAUSE_MS = 5;
/** Too long for the file of changes to carry. */
const LONG_BYTES = 1100;

const { name, seed, recordPath, spinEndPath, options, db } = JSON.parse(process.argv[2]) as Brief;
const random = seededRandom(seed);
const isImpatient = options.commandTimeoutMs !== undefined;
const recordFile = openSync(recordPath, "a");
let order: Order | undefined;
let callCount = 0;
let isToldToSpin = false;

const isToldToLeave = (): boolean => order === "reopen" || order === "end";
const nowUs = (): number => Number(process.hrtime.bigint() / 1000n);
/** Straight to the system, so that a kill loses none of it. */
const record = (entry: Started | Ended): unknown => writeSync(recordFile, `${JSON.stringify(entry)}\n`);
const report = (news: Report): unknown => process.send?.(news);

const fileSystem: FileSystem = {
  ...nodeFileSystem,
  renameNow(from, to) {
    nodeFileSystem.renameNow?.(from, to);
    if (order === "die after saving") process.kill(process.pid, "SIGKILL");
  },
  openForAppend(path) {
    const file = nodeFileSystem.openForAppend(path);
    const append = file.append.bind(file);
    file.append = (bytes) => {
      if (order === "die before logging" && random() < 0.4) process.kill(process.pid, "SIGKILL");
      append(bytes);
      if (order === "die after logging") process.kill(process.pid, "SIGKILL");
    };
    return file;
  },
};

async function resultOf(cache: SharedCache, kind: Started["kind"], id: string): Promise<unknown> {
  const push = ["RPUSH", LIST_KEY, id] as const;
  const entries = cache.namespace<string>("entries");
  switch (kind) {
    case "read":
      return cache.call("LINDEX", LIST_KEY, -1);
    case "write":
      return cache.call(...push);
    case "unit": {
      const value = id.padEnd(random() < 0.05 ? LONG_BYTES : 0);
      return (await cache.multi([push, ["INCR", UNITS_KEY], ["SET", LAST_UNIT_KEY, value]]))[0];
    }
    case "copy":
      return (await cache.get(LAST_UNIT_KEY))?.trimEnd();
    case "entry set":
      return void (await entries.set("key", id, { tags: ["tag"] }));
    case "entry get":
      return entries.get("key");
    case "invalidate":
      return cache.invalidateTags("tag");
  }
}

async function call(
  cache: SharedCache,
  caller: string,
  kind = KINDS[randomBelow(random, KINDS.length)],
): Promise<void> {
  const id = `${name}.${++callCount}`;
  record({ id, caller, db, kind, isImpatient, startUs: nowUs() });
  let outcome: Pick<Ended, "result" | "error">;
  try {
    outcome = { result: ((await resultOf(cache, kind, id)) ?? null) as Ended["result"] };
  } catch (error) {
    outcome = { error: { ...(error as Error), message: (error as Error).message } };
  }
  record({ id, endUs: nowUs(), isOwner: cache.isOwner, ...outcome });
}

/** Once one of its reads has had to ask the owner, the later ones wait behind it. */
async function spin(cache: SharedCache, caller: string): Promise<void> {
  const kind = random() < 0.7 ? "copy" : "entry get";
  await call(cache, caller, kind);
  rmSync(spinEndPath, { force: true });
  report("spinning");
  const reads: Promise<void>[] = [];
  for (const untilMs = performance.now() + MAX_SPIN_MS; performance.now() < untilMs && !cache.isOwner; ) {
    const isLast = existsSync(spinEndPath);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, SPIN_PAUSE_MS);
    reads.push(call(cache, caller, kind));
    if (isLast) break;
  }
  await Promise.all(reads);
  report("joined");
}

async function join(): Promise<SharedCache> {
  for (;;) {
    let cache: SharedCache | undefined;
    try {
      cache = await openShared({ ...options, fileSystem, onWarning() {} });
      await cache.call("SELECT", db);
      return cache;
    } catch (error) {
      if (!isImpatient || (error as { code?: string }).code !== "OWNER_FROZEN") throw error;
      await cache?.close();
    }
  }
}

process.on("message", (given: Order) => {
  if (given === "spin") isToldToSpin = true;
  else order = given;
  if (given === "exit" || given === "die after saving") process.exit();
});

// The soak was interrupted.
process.on("disconnect", () => order === "end" || process.exit(1));

async function live(): Promise<void> {
  for (let life = 0; order !== "end"; life++) {
    const cache = await join();
    const pending = new Set<Promise<unknown>>();
    let hasReportedOwner = false;
    report("joined");
    while (!isToldToLeave()) {
      if (isToldToSpin) {
        isToldToSpin = hasReportedOwner = false;
        await Promise.all(pending);
        await spin(cache, `${name}/${life}`);
      }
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
}

void live();
