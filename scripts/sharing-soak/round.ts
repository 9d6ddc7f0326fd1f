/** One round of the soak: a new directory, a few processes, and one upset after another. The seed fixes all but timing. */
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import {
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { withDir } from "tmp-promise";
import { type Random, randomBelow, seededRandom } from "../../src/base/random.js";
import { open } from "../../src/entries/index.js";
import type { SharedOptions } from "../../src/sharing/open-shared.js";
import { type Call, checkHistory, type History, LIST_KEY, UNITS_KEY } from "./history.js";
import type { Brief, Order, Report } from "./member.js";

const PROCESS_COUNT = 4;
const DATABASES = [0, 1];
const IMPATIENT_TIMEOUT_MS = 60;
/** So long that only a hang reaches it. */
const STUCK_MS = 120_000;

export type Upset = Exclude<Order, "spin"> | "kill" | "freeze" | "freeze and kill";

const CLEAN_UPSETS: readonly Upset[] = [...Array<Upset>(6).fill("reopen"), "end", "exit", "freeze"];
/** With the AOF off, any other kill may lose writes. */
const UNLOGGED_UPSETS: readonly Upset[] = [...CLEAN_UPSETS, "die after saving", "die after saving"];
const ALL_UPSETS: readonly Upset[] = [
  ...CLEAN_UPSETS,
  "kill",
  "freeze and kill",
  "die before logging",
  "die after logging",
];

const pathsLike = (dir: string, name: RegExp): string[] =>
  readdirSync(dir).flatMap((each) => (name.test(each) ? join(dir, each) : []));

/** What people and cleaners do to a directory. The lock stays: without it a second owner may rightly start afresh. */
const MEDDLINGS: readonly (readonly [name: RegExp, meddle: (path: string) => void])[] = [
  [/\.changes$/, (path) => rmSync(path)],
  [/\.changes$/, (path) => truncateSync(path, 9)],
  [
    /\.changes$/,
    (path) => {
      copyFileSync(path, `${path}.copy`);
      renameSync(`${path}.copy`, path);
    },
  ],
  [/\.(owner|sock|options)$/, (path) => rmSync(path)],
  [/^appendonlydir$/, (path) => renameSync(path, join(path, `../../log-${performance.now()}`))],
];
const MEDDLING_SHARE = 0.04;
const SPINNING_SHARE = 0.4;
/** A guest whose file has lost its name learns of it within this. Until then the next owner could not end that file. */
const MEDDLING_PAUSE_MS = 250;

const SETUPS: readonly SharedOptions[] = [
  {},
  { autoAofRewriteMinSize: "16kb", autoAofRewritePercentage: 20 },
  { appendonly: false },
  { appendfsync: "always" },
];

export interface Totals {
  changes: number;
  calls: number;
  kills: number;
  meddlings: number;
  unknownOutcomes: number;
  /** Those of them that never ran, though the AOF was on and their caller had not timed out. */
  needlessDoubts: number;
}

interface Member {
  readonly child: ChildProcess;
  readonly exited: Promise<unknown>;
  state: Report | "starting" | "going";
  spinCount: number;
  readonly spinEndPath: string;
}

const pick = <Item>(random: Random, items: readonly Item[]): Item => items[randomBelow(random, items.length)];

class Crowd {
  readonly members = new Set<Member>();
  readonly killedPids = new Set<number>();
  readonly recordPaths: string[] = [];
  meddlingCount = 0;
  private crash: Error | undefined = undefined;

  constructor(
    private readonly program: string,
    private readonly scratchDir: string,
    private readonly options: SharedOptions,
    private readonly random: Random,
  ) {}

  add(): void {
    const { random, recordPaths } = this;
    const name = `p${recordPaths.length}`;
    const recordPath = join(this.scratchDir, `${name}.jsonl`);
    const spinEndPath = join(this.scratchDir, `${name}.spin-end`);
    const options = { ...this.options, commandTimeoutMs: random() < 0.2 ? IMPATIENT_TIMEOUT_MS : undefined };
    const brief: Brief = {
      name,
      recordPath,
      spinEndPath,
      options,
      seed: randomBelow(random, 2 ** 31),
      db: pick(random, DATABASES),
    };
    recordPaths.push(recordPath);
    const child = fork(this.program, [JSON.stringify(brief)], { execArgv: [] });
    const member: Member = { child, state: "starting", spinCount: 0, spinEndPath, exited: once(child, "exit") };
    this.members.add(member);
    child.on("message", (report: Report) => {
      if (report === "spinning") member.spinCount++;
      if (member.state !== "going") member.state = report;
    });
    child.on("exit", (code, signal) => {
      this.members.delete(member);
      if (signal === "SIGKILL") this.killedPids.add(child.pid as number);
      else if (code !== 0 || member.state !== "going") this.crash ??= new Error(`${name} ended with ${code ?? signal}`);
    });
  }

  inState(state: Member["state"]): Member[] {
    return [...this.members].filter((member) => member.state === state);
  }

  async until(what: string, isDone: () => boolean): Promise<void> {
    const deadlineMs = performance.now() + STUCK_MS;
    while (this.crash === undefined && !isDone()) {
      if (performance.now() > deadlineMs) throw new Error(`Stuck while waiting for ${what}`);
      await sleep(2);
    }
    if (this.crash !== undefined) throw this.crash;
  }

  async spin(guest: Member): Promise<void> {
    const { spinCount } = guest;
    guest.child.send("spin");
    await this.until("a guest to spin", () => guest.spinCount > spinCount);
  }

  async meddle(): Promise<void> {
    const dir = this.options.dir as string;
    const [name, meddle] = pick(this.random, MEDDLINGS);
    for (const path of pathsLike(dir, name)) {
      try {
        meddle(path);
        this.meddlingCount++;
      } catch (error) {
        if ((error as { code?: string }).code !== "ENOENT") throw error;
      }
    }
    await sleep(MEDDLING_PAUSE_MS);
    const hasLog = (): boolean => existsSync(join(dir, "appendonlydir/appendonly.aof.manifest"));
    await this.until("a new log", () => this.options.appendonly === false || hasLog());
  }

  async upset(member: Member, upset: Upset): Promise<void> {
    const { child } = member;
    if (upset === "freeze" || upset === "freeze and kill") {
      child.kill("SIGSTOP");
      await sleep(randomBelow(this.random, 2 * IMPATIENT_TIMEOUT_MS));
      if (upset === "freeze") return void child.kill("SIGCONT");
    }
    member.state = upset === "reopen" ? "starting" : "going";
    if (upset === "kill" || upset === "freeze and kill") child.kill("SIGKILL");
    else child.send(upset);
    if (upset !== "reopen") await this.until(`a process to ${upset}`, () => !this.members.has(member));
  }
}

function readCalls(recordPath: string): Call[] {
  const calls = new Map<string, Call>();
  const lines = existsSync(recordPath) ? readFileSync(recordPath, "utf8").split("\n").slice(0, -1) : [];
  for (const line of lines) {
    const entry = JSON.parse(line) as Call;
    calls.set(entry.id, { ...calls.get(entry.id), ...entry });
  }
  return [...calls.values()];
}

async function readContents(options: SharedOptions): Promise<History["contents"]> {
  const cache = await open(options);
  const contents = DATABASES.map((db) => {
    cache.call("SELECT", db);
    return { ids: cache.lrange(LIST_KEY, 0, -1), unitCount: Number(cache.get(UNITS_KEY) ?? 0) };
  });
  await cache.close();
  return contents;
}

async function upsetUntil(changes: number, crowd: Crowd, upsets: readonly Upset[], random: Random): Promise<void> {
  for (let made = 0; made < changes; ) {
    while (crowd.members.size < PROCESS_COUNT) crowd.add();
    await crowd.until("an owner and a guest", () => crowd.inState("owner").length * crowd.inState("joined").length > 0);
    if (random() < MEDDLING_SHARE) {
      await crowd.meddle();
      continue;
    }
    const upset = pick(random, upsets);
    const hitsOwner = random() < 0.8 || upset.startsWith("die");
    const victim = pick(random, crowd.inState(hitsOwner ? "owner" : "joined"));
    const spinner = random() < SPINNING_SHARE ? crowd.inState("joined").find((member) => member !== victim) : undefined;
    if (spinner !== undefined) await crowd.spin(spinner);
    await sleep(randomBelow(random, 15));
    await crowd.upset(victim, upset);
    if (spinner !== undefined) {
      await crowd.until("the next owner", () => crowd.inState("owner").length > 0);
      await sleep(randomBelow(random, 30));
      writeFileSync(spinner.spinEndPath, "");
    }
    if (hitsOwner && upset !== "freeze") made++;
  }
  await crowd.until(
    "the last owner",
    () => crowd.inState("owner").length > 0 && crowd.inState("starting").length === 0,
  );
  await Promise.all([...crowd.members].map((member) => crowd.upset(member, "end")));
}

/** Throws a BrokenPromise if the history breaks one. `upsets` replaces the usual mix. */
export function runRound(program: string, seed: number, changes: number, upsets?: readonly Upset[]): Promise<Totals> {
  const run = async ({ path }: { path: string }): Promise<Totals> => {
    const random = seededRandom(seed);
    const options = { ...SETUPS[seed % SETUPS.length], dir: join(path, "data") };
    const crowd = new Crowd(program, path, options, random);
    try {
      await upsetUntil(changes, crowd, upsets ?? (options.appendonly === false ? UNLOGGED_UPSETS : ALL_UPSETS), random);
    } finally {
      for (const { child } of crowd.members) child.kill("SIGKILL");
      await Promise.all([...crowd.members].map(({ exited }) => exited));
    }
    const calls = crowd.recordPaths.flatMap(readCalls);
    const contents = await readContents(options);
    const ids = new Set(contents.flatMap((each) => each.ids));
    const inDoubt = calls.filter(({ error }) => error?.code === "OUTCOME_UNKNOWN");
    const isNeedless = ({ id, kind, isImpatient }: Call): boolean =>
      options.appendonly !== false && !isImpatient && (kind === "write" || kind === "unit") && !ids.has(id);
    return {
      changes: checkHistory({ calls, killedPids: crowd.killedPids, contents }),
      calls: calls.length,
      meddlings: crowd.meddlingCount,
      kills: crowd.killedPids.size,
      unknownOutcomes: inDoubt.length,
      needlessDoubts: inDoubt.filter(isNeedless).length,
    };
  };
  return withDir(run, { prefix: "ebbdb-sharing-soak", unsafeCleanup: true });
}
