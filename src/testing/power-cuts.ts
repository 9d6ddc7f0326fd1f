import { EbbdbError, messageOf, UsageError } from "../base/errors.js";
import type { Cache } from "../cache/cache.js";
import type { Options } from "../config/config.js";
import type { FileSystem } from "../disk/file-system.js";
import { ignoreError } from "../disk/files.js";
import { open } from "../server/open.js";
import { SimulatedDisk } from "./simulated-disk.js";

/** A workload, and what must be true after power fails anywhere in it. */
export interface PowerCutTest<State> {
  /** Makes the notes of one run, such as how many writes were acknowledged. Default: an empty object. */
  readonly createState?: () => State;
  /** For each `open()`. By default `dir` is "cache" and warnings are dropped. `fileSystem` is always the simulated disk. */
  readonly options?: Options | ((state: State) => Options);
  /** Runs anew, on an empty disk, for each cut. It must do the same each time. Let the errors of a dead disk escape. */
  readonly workload: (cache: Cache, state: State, run: PowerCutRun) => void | Promise<void>;
  /** Throws unless the recovered cache is right. */
  readonly check: (cache: Cache, state: State, cut: PowerCut) => void | Promise<void>;
  /** Fixes what each cut does to unsynced data. Default 1. */
  readonly seed?: number;
  /**
   * Whether power also fails at every disk operation of each recovery. By default it does, except after a cut in the
   * first `open()`: those are most of the cuts, and the workload has written nothing that they could lose.
   */
  readonly cutRecovery?: boolean;
  /** Runs only the cut at this operation, to look into a failure. Default: all. */
  readonly onlyOperation?: number;
  /** Stands between the cache and the simulated disk, to watch or bend its calls. Default: nothing does. */
  readonly wrapDisk?: (disk: SimulatedDisk) => FileSystem;
}

/** What a workload can do beyond using its cache. */
export interface PowerCutRun {
  /** The disk in use now. */
  readonly disk: SimulatedDisk;
  /** Closes the cache, or with `kill` ends it as `kill -9` would, and opens a new one. */
  restart(how?: { readonly kill?: boolean }): Promise<Cache>;
}

/** Where power failed. */
export interface PowerCut {
  /** The number of the workload's disk operation, from 0. */
  readonly operation: number;
  /** The operation of the recovery at which it failed again, if it did. */
  readonly recoveryOperation: number | undefined;
  /** 1 for the recovered cache. 2 after power failed once more, right after that check. */
  readonly restart: 1 | 2;
}

/** A recovery failed, or did not pass its check. `cause` is what was thrown. */
export class PowerCutError extends EbbdbError {
  override name = "PowerCutError";

  constructor(
    /** The test's seed. */
    readonly seed: number,
    /** Where power failed. */
    readonly cut: PowerCut,
    cause: unknown,
  ) {
    const again = cut.recoveryOperation === undefined ? "" : ` and at operation ${cut.recoveryOperation} of recovery`;
    const where = `With seed ${seed} and power cut at disk operation ${cut.operation}${again}, restart ${cut.restart}`;
    super("POWER_CUT_FAILED", `${where}: ${messageOf(cause)}`, { cause });
  }
}

/**
 * Runs a workload again and again, with power failing at its first disk operation, then its second, and so on, from the
 * first `open()` to just after its end. Each recovered cache goes to `check`. Rejects with a PowerCutError at the first
 * failure. `cutCount` is how many recoveries from a cut were checked, each with two restarts.
 */
export async function cutPowerAtEveryOperation<State = Record<string, unknown>>(
  test: PowerCutTest<State>,
): Promise<{ cutCount: number }> {
  if (typeof test?.workload !== "function" || typeof test.check !== "function") {
    throw new UsageError("cutPowerAtEveryOperation() needs the functions `workload` and `check`.");
  }
  let cutCount = 0;
  for (let operation = test.onlyOperation ?? 0, isLast = false; !isLast; operation++) {
    const run = new Run(test, operation);
    isLast = (await run.work()) || test.onlyOperation !== undefined;
    cutCount += await run.recoverEveryWay();
  }
  return { cutCount };
}

class Run<State> implements PowerCutRun {
  disk: SimulatedDisk;
  private readonly seed: number;
  private readonly state: State;
  private cache: Cache | undefined = undefined;
  private operationsLeft: number;
  private hasWorkloadBegun = false;

  constructor(
    private readonly test: PowerCutTest<State>,
    private readonly operation: number,
  ) {
    this.seed = test.seed ?? 1;
    this.state = test.createState?.() ?? ({} as State);
    this.disk = new SimulatedDisk({ seed: this.seed, cutAtOperation: operation });
    this.operationsLeft = operation;
  }

  /** Returns whether the workload ended with the power still on. */
  async work(): Promise<boolean> {
    try {
      const cache = await this.open(this.disk);
      this.hasWorkloadBegun = true;
      await this.test.workload(cache, this.state, this);
      return !this.disk.hasLostPower;
    } catch (error) {
      if (!this.disk.hasLostPower) throw error;
      return false;
    } finally {
      await this.abandon(this.disk);
    }
  }

  readonly restart = async ({ kill = false } = {}): Promise<Cache> => {
    const { disk } = this;
    if (!kill) await this.cache?.close();
    else if (!disk.hasLostPower) {
      this.operationsLeft -= disk.operationCount;
      this.disk = disk.killProcess({ cutAtOperation: this.operationsLeft });
      await this.abandon(disk);
    }
    return this.open(this.disk);
  };

  /** Returns the number of recoveries. */
  async recoverEveryWay(): Promise<number> {
    for (let count = 1; ; count++) {
      const cutAtOperation = (this.test.cutRecovery ?? this.hasWorkloadBegun) ? count - 1 : undefined;
      let cut: PowerCut = { operation: this.operation, recoveryOperation: undefined, restart: 1 };
      let disk = this.disk.reboot({ cutAtOperation });
      try {
        const wasCutAgain = cutAtOperation !== undefined && (await this.losesPowerInRecovery(disk));
        if (wasCutAgain) cut = { ...cut, recoveryOperation: cutAtOperation };
        disk = wasCutAgain ? disk.reboot() : this.disk.reboot();
        await this.check(disk, cut);
        cut = { ...cut, restart: 2 };
        await this.check(disk.reboot(), cut);
        if (!wasCutAgain) return count;
      } catch (error) {
        throw new PowerCutError(this.seed, cut, error);
      }
    }
  }

  private async losesPowerInRecovery(disk: SimulatedDisk): Promise<boolean> {
    try {
      await this.open(disk);
    } catch (error) {
      if (!disk.hasLostPower) throw error;
    }
    const { hasLostPower } = disk;
    await this.abandon(disk);
    return hasLostPower;
  }

  private async check(disk: SimulatedDisk, cut: PowerCut): Promise<void> {
    try {
      await this.test.check(await this.open(disk), this.state, cut);
    } finally {
      await this.abandon(disk);
    }
  }

  private async open(disk: SimulatedDisk): Promise<Cache> {
    const { options, wrapDisk } = this.test;
    const given = typeof options === "function" ? options(this.state) : options;
    this.cache = await open({ dir: "cache", onWarning: ignoreError, ...given, fileSystem: wrapDisk?.(disk) ?? disk });
    return this.cache;
  }

  /** Frees the cache's memory and timers. With the power off, its `close` can write nothing. */
  private async abandon(disk: SimulatedDisk): Promise<void> {
    const { cache } = this;
    this.cache = undefined;
    disk.cutPower();
    await cache?.close().catch(ignoreError);
  }
}
