/** One seeded history: runs of a cache on one directory, with a meddler at work between and during them. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { EbbdbError } from "../../../src/base/errors.js";
import { nextTurn } from "../../../src/base/slices.js";
import { type Cache, type Options, open } from "../../../src/entries/index.js";
import type { FileSystem } from "../../../src/entries/testing.js";
import { ACTS, type Act, removeDirectory, removeLock, takeCopy } from "./acts.js";
import { killableDisk } from "./killable-disk.js";
import { openAndJudge } from "./oracle.js";
import { visitByRedis } from "./redis-visit.js";
import { Scene } from "./scene.js";

export interface HistoryOptions {
  /** Whether a real `redis-server` takes part. */
  readonly hasRedis: boolean;
  /** Stands between each cache and the disk, to show that the oracle catches a fault. */
  readonly wrapDisk?: (fileSystem: FileSystem) => FileSystem;
}

const RUNS = 4;

/** Anything may be refused after meddling, but only by a typed error. */
function tolerate(error: unknown): false {
  if (error instanceof EbbdbError) return false;
  throw error;
}

class History {
  private readonly scene: Scene;
  /** Every fifth history has only harmless acts, and so must be quiet throughout. */
  private readonly acts: readonly Act[];
  private mayHaveNewDump = false;
  private hasRedisRun = false;
  /** Whether the present run has written, flushed, saved or rewritten, and whether its files have been harmed. */
  private run = { hasWritten: false, isHarmed: false };

  constructor(
    root: string,
    private readonly seed: number,
    private readonly options: HistoryOptions,
  ) {
    this.scene = new Scene(root, seed);
    this.acts = this.isGentle ? ACTS.filter(({ isHarmless }) => isHarmless) : ACTS;
  }

  private get isGentle(): boolean {
    return this.seed % 5 === 0;
  }

  async play(): Promise<void> {
    const { scene } = this;
    try {
      for (let run = 1; run <= RUNS; run++) {
        await this.runCache(run === RUNS);
        if (scene.chance(0.4)) await this.meddle(takeCopy);
        if (this.options.hasRedis && scene.chance(0.06)) await this.letRedisRun();
        for (let count = scene.below(3); count > 0; count--) await this.meddle(scene.pick(this.acts) as Act);
      }
    } catch (cause) {
      throw new Error(
        `${(cause as Error).message}\nThe history with seed ${this.seed}:\n  ${scene.story.join("\n  ")}`,
        { cause },
      );
    }
  }

  private optionsFor(fileSystem: FileSystem): Options {
    const { scene } = this;
    const appendonly = scene.chance(0.7);
    return {
      ...scene.names,
      dir: scene.dir,
      fileSystem: this.options.wrapDisk?.(fileSystem) ?? fileSystem,
      appendonly,
      appendfsync: appendonly ? scene.pick(["always", "everysec", "no"] as const) : "everysec",
      onWarning: () => {},
      autoAofRewriteMinSize: scene.chance(0.3) ? 300 : 1e9,
      rdbcompression: false,
    };
  }

  private async meddle(act: Act): Promise<void> {
    const { scene } = this;
    // An acknowledgement that has been decided, and is on its way through microtasks, comes before the act.
    await new Promise((resolve) => process.nextTick(resolve));
    scene.story.push(act.name);
    if (!act.isHarmless) this.noteHarm();
    this.mayHaveNewDump ||= act.mayAddDump === true;
    this.hasRedisRun ||= act.writesAsRedis === true;
    await scene.forgiving(() => act.run(scene));
  }

  private noteHarm(): void {
    this.scene.isUnharmed = false;
    this.run.isHarmed = true;
    this.scene.promised = undefined;
  }

  private async runCache(isLast: boolean): Promise<void> {
    const { scene } = this;
    const disk = killableDisk();
    const options = this.optionsFor(disk.fileSystem);
    scene.story.push(`open with appendonly ${options.appendonly}, appendfsync ${options.appendfsync}`);
    const cache = await openAndJudge(scene, options);
    if (cache === undefined) {
      const moveAway = scene.chance(0.5) ? scene.folder : scene.dumpPath; // As the message advises.
      return this.meddle({
        name: `move ${moveAway} away`,
        run: () => fs.rmSync(moveAway, { recursive: true, force: true }),
      });
    }
    scene.promised = undefined;
    this.mayHaveNewDump = false;
    this.run = { hasWritten: false, isHarmed: false };
    const pending: Promise<unknown>[] = [];
    try {
      for (let step = isLast ? 0 : 3 + scene.below(14); step > 0; step--) await this.step(cache, options, pending);
      if (scene.chance(0.3)) this.noteKill(cache, options);
      else await this.close(cache, options);
    } finally {
      disk.kill();
      await cache.close().catch(tolerate);
      await Promise.all(pending);
    }
  }

  private noteKill(cache: Cache, { appendonly }: Options): void {
    this.scene.story.push("kill");
    // Writes that went to a log which was never committed are rightly set aside, with a warning.
    if (!appendonly && cache.info().persistence.aofRewriteInProgress) this.noteHarm();
  }

  private async close(cache: Cache, { appendonly }: Options): Promise<void> {
    const { scene } = this;
    const [keys, acknowledge] = [cache.keys().sort(), scene.acknowledgement(cache)];
    const isClosed = await cache.close().then(() => true, tolerate);
    scene.story.push(isClosed ? "close" : "close, which rejects");
    assert.ok(isClosed || !scene.isUnharmed, "close() rejected in a directory that nobody had harmed");
    // A run that only looks leaves Redis's files as they are, whatever has become of them, and has no write to vouch for.
    if (!this.run.hasWritten && this.run.isHarmed && this.hasRedisRun) return;
    if (isClosed) acknowledge();
    if (isClosed && !(appendonly && this.mayHaveNewDump)) scene.promised = keys;
  }

  private async step(cache: Cache, options: Options, pending: Promise<unknown>[]): Promise<void> {
    const { scene } = this;
    const dice = scene.random();
    const inBackground = (name: string, work: Promise<void>, acknowledge?: () => void): void => {
      scene.story.push(name);
      this.run.hasWritten = true;
      const done = (): void => {
        scene.story.push(`${name} is done`);
        acknowledge?.();
      };
      pending.push(work.then(done, tolerate));
    };
    if (dice < 0.4) {
      this.run.hasWritten = true;
      this.write(cache, options);
    } else if (dice < 0.52) for (let turns = scene.below(25); turns >= 0; turns--) await nextTurn();
    else if (dice < 0.62) {
      const acknowledge = scene.acknowledgement(cache);
      inBackground("acknowledge", options.appendonly ? cache.flush() : cache.save(), acknowledge);
    } else if (dice < 0.68) inBackground("save", cache.save());
    else if (dice < 0.74) inBackground("rewrite", cache.rewrite());
    else if (dice < 0.84) await Promise.all(pending);
    else if (dice < 0.87) {
      const target = scene.newPath();
      scene.story.push("back up");
      await cache.backup(target);
      scene.copies.push(target);
    } else if (dice < 0.89 && !this.isGentle) await this.letAnotherOwnerIn();
    else await this.meddle(scene.pick(this.acts.filter(({ isBetweenRunsOnly }) => !isBetweenRunsOnly)) as Act);
  }

  private write(cache: Cache, { appendonly, appendfsync }: Options): void {
    const { scene } = this;
    const key = scene.newKey();
    try {
      // The same key again and again is garbage, for automatic rewrites.
      for (let times = scene.chance(0.2) ? 12 : 1; times > 0; times--) cache.set(key, "v");
      scene.story.push(`set ${key}`);
      if (appendonly && appendfsync === "always") scene.acknowledgement(cache)();
    } catch (error) {
      scene.story.push(`set ${key}, which throws ${(error as EbbdbError).code}`);
      if (scene.isUnharmed) throw error;
      tolerate(error);
    }
  }

  /** It comes while the lock is gone, writes, and leaves. */
  private async letAnotherOwnerIn(): Promise<void> {
    const { scene } = this;
    this.noteHarm();
    await this.meddle(scene.chance(0.5) ? removeLock : removeDirectory);
    const options = this.optionsFor(killableDisk().fileSystem);
    const other = await open(options).catch(tolerate);
    scene.story.push(`another owner, with appendonly ${options.appendonly}, ${other ? "opens" : "is refused"}`);
    if (!other) return;
    for (let count = 1 + scene.below(2); count > 0; count--) this.write(other, options);
    const acknowledge = scene.acknowledgement(other);
    await other.close().then(acknowledge, tolerate);
  }

  private async letRedisRun(): Promise<void> {
    const { scene } = this;
    const visit = { appendonly: scene.chance(0.6), savesDump: scene.chance(0.7), rewrites: scene.chance(0.25) };
    scene.story.push(`Redis runs: ${JSON.stringify(visit)}`);
    this.hasRedisRun = true;
    this.noteHarm();
    let keys: string[] | undefined;
    await scene.forgiving(async () => {
      keys = await visitByRedis(scene, visit);
    });
    for (const key of keys ?? []) scene.owed.add(key);
  }
}

/** `root` is an empty folder. Rejects with the whole history if it breaks a promise. */
export const playHistory = (root: string, seed: number, options: HistoryOptions): Promise<void> =>
  new History(root, seed, options).play();
