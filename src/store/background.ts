/** Gives the engine's background work its turns: active expiry, eviction, freeing and compaction. */
import { monotonicMs, realTimers, SLICE_MS } from "../base/slices.js";
import type { Config } from "../config/config.js";
import type { Engine } from "../engine/engine.js";
import { earliestDeadlineMs, expireDue } from "../engine/expiry/due-keys.js";
import { SampleCycle } from "../engine/expiry/sample-cycle.js";
import { isExpired } from "../engine/keyspace/entry.js";
import type { HasTime } from "../engine/memory/memory.js";
import { Alarm } from "./alarm.js";

const SAMPLE_CYCLE_SHARE_OF_PERIOD = 0.25;
const NEVER = Number.POSITIVE_INFINITY;

export class Background {
  /** The longest that any slice of background work has held the event loop. */
  longestSliceMs = 0;
  private readonly sampleCycle: SampleCycle;
  private readonly alarm = new Alarm(() => this.wake());
  private isRunning = false;
  private isSliceScheduled = false;
  private wakeAtMs = NEVER;
  private nextSampleCycleAtMs = 0;

  constructor(
    private readonly engine: Engine,
    private readonly config: Config,
    private readonly clockMoveListeners?: Set<() => void>,
  ) {
    this.sampleCycle = new SampleCycle(engine);
    config.onChange("activeExpireMode", () => this.replan());
    config.onChange("hz", () => this.replan());
  }

  start(): void {
    this.isRunning = true;
    this.engine.tags.audit();
    this.clockMoveListeners?.add(this.catchUp);
    this.replan();
  }

  stop(): void {
    this.isRunning = false;
    this.clockMoveListeners?.delete(this.catchUp);
    this.alarm.cancel();
  }

  /** Looks again at what is due. Call it when the role changes. */
  replan(): void {
    if (!this.isRunning) return;
    this.sleepUntil(earliestDeadlineMs(this.engine));
    this.afterUnit();
  }

  noteDeadline(dueMs: number): void {
    if (dueMs >= this.wakeAtMs || !this.isRunning) return;
    if (this.mode === "deadline" || this.wakeAtMs === NEVER) this.sleepUntil(dueMs);
  }

  afterUnit(): void {
    if (this.alarm.isStranded) this.sleepUntil(this.wakeAtMs);
    const { memory, limit, tags } = this.engine;
    if (memory.needsUpkeep || limit.needsUpkeep || tags.hasWork) this.scheduleSlice();
  }

  /** Runs one slice of any long job, such as a snapshot, and notes how long it took. */
  slice<Result>(work: (hasTime: HasTime) => Result, budgetMs = SLICE_MS): Result {
    const startMs = monotonicMs();
    try {
      return work(() => monotonicMs() - startMs < budgetMs);
    } finally {
      this.longestSliceMs = Math.max(this.longestSliceMs, monotonicMs() - startMs);
    }
  }

  private get mode(): "deadline" | "sample" | "off" {
    return this.engine.role === "replica" ? "off" : this.config.settings.activeExpireMode;
  }

  private sleepUntil(dueMs: number): void {
    this.wakeAtMs = dueMs;
    if (dueMs === NEVER || this.mode === "off") this.alarm.cancel();
    else if (this.mode === "sample") this.alarm.set(1000 / this.config.settings.hz);
    else this.alarm.set(Math.max(0, dueMs + 1 - this.engine.now()));
  }

  private wake(): void {
    const sampleBudgetMs = (1000 / this.config.settings.hz) * SAMPLE_CYCLE_SHARE_OF_PERIOD;
    this.nextSampleCycleAtMs = 0;
    this.runSlice(this.mode === "sample" ? sampleBudgetMs : SLICE_MS);
    this.replan();
  }

  /** A ManualClock has moved. What is due by now is gone before the test goes on. */
  private readonly catchUp = (): void => {
    if (this.engine.isInUnit || this.mode === "off" || !isExpired(earliestDeadlineMs(this.engine), this.engine.now()))
      return;
    this.nextSampleCycleAtMs = 0;
    this.runSlice(NEVER);
    this.replan();
  };

  private scheduleSlice(): void {
    if (this.isSliceScheduled || !this.isRunning) return;
    this.isSliceScheduled = true;
    // An unreferenced immediate lets the process exit, but also lets an idle loop sleep in I/O. Then the timer runs
    // the slice. To wake the loop would not do: a timer that is already due fires before the sleep.
    const run = (): void => {
      realTimers.clearTimeout(timer);
      realTimers.clearImmediate(immediate);
      this.isSliceScheduled = false;
      this.runSlice(SLICE_MS);
    };
    const timer = realTimers.setTimeout(run, 1).unref();
    const immediate = realTimers.setImmediate(run).unref();
  }

  private runSlice(budgetMs: number): void {
    if (!this.isRunning) return;
    const { engine } = this;
    engine.beginUnit("client");
    try {
      this.slice((hasTime) => this.work(hasTime), budgetMs);
    } finally {
      try {
        engine.endUnit();
      } catch {
        // A log that cannot be written has said so by event, and holds the effects for later. Nobody here can act on it.
      }
    }
    if (this.isExpiryBehind) this.scheduleSlice();
  }

  private get isExpiryBehind(): boolean {
    if (this.mode === "sample") return this.sampleCycle.isBehind;
    return this.mode === "deadline" && isExpired(earliestDeadlineMs(this.engine), this.engine.nowMs);
  }

  private work(hasTime: HasTime): void {
    const { engine } = this;
    if (this.mode === "deadline" && !expireDue(engine, engine.nowMs, hasTime)) return;
    if (this.mode === "sample" && monotonicMs() >= this.nextSampleCycleAtMs) {
      this.sampleCycle.run(hasTime);
      // Fast cycles take at most half the time, as in Redis, and only while the last cycle ran out of it.
      this.nextSampleCycleAtMs = this.sampleCycle.isBehind ? monotonicMs() + SLICE_MS : NEVER;
    }
    while (engine.tags.step(false) && hasTime());
    if (engine.limit.needsUpkeep) engine.limit.runSlice(hasTime);
    if (hasTime()) engine.memory.runUpkeep(hasTime);
  }
}
