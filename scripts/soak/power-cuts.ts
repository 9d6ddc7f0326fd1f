/** One seeded workload on the simulated disk, with power cut at each of its operations. */

import { codeOf } from "../../src/base/errors.js";
import { type Random, randomBelow, seededRandom } from "../../src/base/random.js";
import { nextTurn } from "../../src/base/slices.js";
import type { Cache, Options } from "../../src/entries/index.js";
import {
  cutPowerAtEveryOperation,
  ManualClock,
  type PowerCut,
  type PowerCutRun,
  type PowerCutTest,
} from "../../src/entries/testing.js";
import { applyToCache, applyToModel, type Contents, contentsOf, looksTheSame, randomUnit } from "./model.js";

const POLICIES = ["always", "everysec", "no"] as const;
/** Every fourth story also meets these. */
const FAULTS = ["create", "append", "truncate", "sync", "rename", "remove", "syncDirectory"] as const;

class Story {
  readonly clock = new ManualClock(1_700_000_000_000);
  /** The contents after each write that was begun. */
  history: Contents[] = [new Map()];
  /** Where in the history the last acknowledged write is. */
  acknowledged = 0;
  appendonly = true;
  appendfsync: (typeof POLICIES)[number];
  /** False while the AOF is off, and after it was switched on in a running cache. */
  private isLogSettled = true;
  private recovered: Contents = new Map();
  private readonly random: Random;
  private readonly pending: Promise<unknown>[] = [];
  private cache!: Cache;

  constructor(
    private readonly seed: number,
    private readonly stepCount: number,
  ) {
    this.random = seededRandom(seed);
    this.appendfsync = POLICIES[seed % POLICIES.length];
  }

  get options(): Options {
    const { appendonly, clock } = this;
    const appendfsync = appendonly ? this.appendfsync : undefined;
    // Every other story outgrows its base, and so is rewritten automatically.
    const autoAofRewriteMinSize = this.seed % 2 === 0 ? 4000 : 1e9;
    return { now: clock.now, appendonly, appendfsync, autoAofRewriteMinSize, maxmemory: 0, onWarning: () => {} };
  }

  async run(cache: Cache, run: PowerCutRun): Promise<void> {
    this.cache = cache;
    for (let step = 0; step < this.stepCount && !run.disk.hasLostPower; step++) {
      const dice = this.random();
      if (this.seed % 4 === 3 && this.random() < 0.1)
        run.disk.failNext(FAULTS[randomBelow(this.random, FAULTS.length)]);
      if (dice < 0.5) this.write();
      else if (dice < 0.58) this.clock.advanceMs(randomBelow(this.random, 1500));
      else if (dice < 0.76) for (let turns = randomBelow(this.random, 4); turns >= 0; turns--) await nextTurn();
      else if (dice < 0.84) this.inBackground(this.appendonly ? this.cache.flush() : this.cache.save());
      else if (dice < 0.88) this.inBackground(this.cache.save());
      else if (dice < 0.92) this.inBackground(this.cache.rewrite());
      else if (dice < 0.95) await Promise.all(this.pending);
      else if (dice < 0.965) this.switchLog();
      else await this.restart(run);
    }
    await Promise.all(this.pending);
  }

  /** The first restart must give a prefix of the history. The second must keep that, and a write made after the first. */
  async check(cache: Cache, { restart }: PowerCut): Promise<void> {
    const found = contentsOf(cache);
    if (restart === 1) {
      this.findInHistory(found);
      this.recovered = found;
      cache.set("written after recovery", "yes");
      await (this.appendonly ? cache.flush() : cache.save());
      this.appendonly = this.random() < 0.8;
    } else if (!looksTheSame(found, this.recovered, this.clock.now())) throw new Error("the contents changed");
    else if (cache.get("written after recovery") !== "yes") throw new Error("a write after recovery was lost");
  }

  private write(): void {
    const unit = randomUnit(this.random, this.clock.now());
    this.history.push(applyToModel(this.history.at(-1) as Contents, unit, this.clock.now()));
    try {
      applyToCache(this.cache, unit);
      if (this.isLogSettled && this.appendfsync === "always") this.acknowledged = this.history.length - 1;
    } catch (error) {
      if (codeOf(error) === "MISCONF") this.history.pop();
      else if (codeOf(error) !== "NOT_DURABLE") throw error;
    }
  }

  /** A flush, a save and a rewrite each vouch for the writes made before the call. */
  private inBackground(work: Promise<void>): void {
    const covered = this.history.length - 1;
    const acknowledge = (): void => {
      this.acknowledged = Math.max(this.acknowledged, covered);
    };
    this.pending.push(work.then(acknowledge, () => {}));
  }

  private switchLog(): void {
    this.appendonly = !this.appendonly;
    this.isLogSettled = false;
    this.cache.call("CONFIG", "SET", "appendfsync", this.appendfsync);
    this.cache.call("CONFIG", "SET", "appendonly", this.appendonly ? "yes" : "no");
  }

  private async restart(run: PowerCutRun): Promise<void> {
    const kill = this.random() < 0.6;
    if (!kill) {
      for (const operation of FAULTS) run.disk.failNext(operation, { times: 0 });
      await this.cache.close();
      this.acknowledged = this.history.length - 1;
    }
    this.appendonly = this.random() < 0.7;
    this.isLogSettled = this.appendonly;
    this.appendfsync = POLICIES[randomBelow(this.random, POLICIES.length)];
    this.cache = await run.restart({ kill });
    this.history.length = this.findInHistory(contentsOf(this.cache)) + 1;
    // What a cache has shown after opening its log, it may not take back.
    if (this.appendonly) this.acknowledged = this.history.length - 1;
  }

  private findInHistory(found: Contents): number {
    const index = this.history.findLastIndex((contents) => looksTheSame(contents, found, this.clock.now()));
    if (index < 0) throw new Error("the contents are no prefix of the history");
    if (index < this.acknowledged) throw new Error(`lost acknowledged writes ${index + 1} to ${this.acknowledged}`);
    return index;
  }
}

export type StoryOptions = Pick<PowerCutTest<unknown>, "cutRecovery" | "onlyOperation" | "wrapDisk"> & {
  readonly stepCount?: number;
};

/** Returns the number of cuts. Rejects with the seed and the place of the first that breaks a promise. */
export async function cutPowerInStory(
  seed: number,
  { stepCount = 50, ...options }: StoryOptions = {},
): Promise<number> {
  const { cutCount } = await cutPowerAtEveryOperation({
    cutRecovery: true,
    ...options,
    seed,
    createState: () => new Story(seed, stepCount),
    options: (story) => story.options,
    workload: (cache, story, run) => story.run(cache, run),
    check: (cache, story, cut) => story.check(cache, cut),
  });
  return cutCount;
}
