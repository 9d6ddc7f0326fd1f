/** An engine brought to life: its settings, its directory, its background work and its events. The API and the server sit on this. */
import { ClosedError } from "../base/errors.js";
import { moveListenersOf } from "../base/manual-time.js";
import { endOfUnit, realTimers } from "../base/slices.js";
import type { Warnings } from "../base/warnings.js";
import { createCommandTable } from "../commands/table.js";
import { type Config, type LoadOptions, loadConfig, type Options } from "../config/config.js";
import type { DirectoryLock } from "../directory/guard/lock.js";
import { MAX_PENDING_BYTES } from "../directory/log/live-log.js";
import { openPersistence, type Persistence } from "../directory/persistence.js";
import { ignoreError } from "../disk/files.js";
import { Engine, type Environment, type Role } from "../engine/engine.js";
import { Observers } from "../engine/observers.js";
import * as lazyRdbCommands from "../rdb/commands.js";
import { Background } from "./background.js";
import { configureStore, loadWithinLimit } from "./configure-store.js";
import { EventQueue } from "./events.js";
import { InfoReporter } from "./info/reporter.js";
import { MIN_STEP_MS, moveDeadlines, SteadyClock } from "./steady-clock.js";
import { SystemClock } from "./system-clock.js";

export class Store implements Environment {
  readonly engine: Engine;
  readonly background: Background;
  readonly events: EventQueue;
  readonly info: InfoReporter;
  readonly warnings: Warnings;
  /** Undefined without `dir`, and while loading. */
  persistence: Persistence | undefined = undefined;
  /** What must stop before the files close, such as a server. The last added stops first. */
  readonly beforeClose: (() => Promise<void>)[] = [];
  /** Told as each unit ends, before anybody can hear what it did. */
  readonly unitEnds = new Observers<[]>(() => this.engine.routine.end());
  isClosed = false;
  /** Where `now` is a ManualClock's: what it calls each time it has been moved. */
  readonly clockMoveListeners: Set<() => void> | undefined;
  /** Undefined for a `now` option that is taken at its word. */
  private readonly clock: SteadyClock | SystemClock | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;
  private isDrainScheduled = false;

  private constructor(
    readonly config: Config,
    givenNow: (() => number) | undefined,
  ) {
    // Date is looked up on each call, so that fake timers installed after import work.
    const now = givenNow === undefined ? () => Date.now() : () => Math.floor(givenNow());
    const isBusy = (): boolean => this.engine.isInUnit;
    const onStep = (stepMs: number): void => this.followClockStep(stepMs);
    if (config.settings.clock === "steady") this.clock = new SteadyClock(now, isBusy, onStep);
    else if (givenNow === undefined) this.clock = new SystemClock(isBusy, onStep);
    this.clockMoveListeners = moveListenersOf(givenNow);
    this.engine = new Engine({
      commands: createCommandTable(),
      now: this.clock?.now ?? now,
      role: config.settings.role,
      databaseCount: config.settings.databases,
      environment: this,
    });
    this.engine.commands.addLater(/^(DUMP|RESTORE|FUNCTION)/, (table) => lazyRdbCommands.addRdbCommands(table));
    this.background = new Background(this.engine, config, this.clockMoveListeners);
    this.warnings = config.warnings;
    this.events = new EventQueue(isBusy, this.warnings);
    this.info = new InfoReporter(this);
  }

  /** `lock` is the lock of `dir`, for a caller that has taken it already. `config` stands for the settings in `options`. */
  static async open(
    options: Options = {},
    { lock, config, ...how }: LoadOptions & { readonly lock?: DirectoryLock; readonly config?: Config } = {},
  ): Promise<Store> {
    const store = new Store(config ?? (await loadConfig(options, how)), options.now);
    try {
      await configureStore(store);
      await loadWithinLimit(store, async () => {
        if (store.config.settings.dir !== undefined) store.persistence = await openPersistence(store, options, lock);
        store.startClock();
      });
    } catch (error) {
      store.engine.dispose();
      throw error;
    }
    const findings = store.persistence?.recovery.warnings ?? [];
    if (findings.length > 0) store.warnings.warn("RECOVERY", findings.join(" "));
    store.background.start();
    return store;
  }

  checkOpen(): void {
    if (this.isClosed) throw new ClosedError();
  }

  setRole(role: Role): void {
    this.engine.role = role;
    this.engine.routine.end();
    this.config.set("role", role);
    if (role === "master") this.engine.tags.audit();
    this.background.replan();
  }

  /** `save` overrides whether a dump is written, as SHUTDOWN's arguments do. */
  close(options?: { readonly save?: boolean }): Promise<void> {
    this.isClosed = true;
    this.closing ??= this.shutDown(options);
    return this.closing;
  }

  /** Time spent shut down cannot be told from a step forward. But a clock that is behind the files has been set back. */
  private startClock(): void {
    const stepMs = this.engine.now() - (this.persistence?.loadedTimeMs ?? 0);
    this.clock?.start();
    if (this.clock instanceof SteadyClock && stepMs <= -MIN_STEP_MS) this.followClockStep(stepMs);
  }

  private followClockStep(stepMs: number): void {
    // A replica's deadlines are its master's to move.
    if (this.engine.role === "master") {
      moveDeadlines(this.engine, stepMs);
      // The files are to hold the new deadlines soon. A failure is reported by event and status.
      const { persistence, config } = this;
      void endOfUnit()
        .then(() => (config.settings.appendonly ? persistence?.flush() : persistence?.save()))
        .catch(ignoreError);
    }
    this.background.replan();
    // Not at once: whoever has asked for the time is about to run a command.
    void endOfUnit().then(() => this.events.emit("clockStep", { stepMs }));
  }

  private async shutDown(options?: { readonly save?: boolean }): Promise<void> {
    await endOfUnit(); // A caller inside a command or a listener finishes first.
    this.background.stop();
    this.clock?.stop();
    try {
      for (const stop of this.beforeClose.splice(0).reverse()) await stop();
    } finally {
      try {
        await this.persistence?.close(options);
      } finally {
        this.engine.dispose();
      }
    }
  }

  /** Runs `work`, and hands its writes to the log together, before it returns. */
  commitTogether(work: () => void): void {
    try {
      if (this.persistence === undefined) work();
      else this.persistence.groupCommit(work);
    } finally {
      this.engine.effects.drain();
    }
  }

  noteDeadline(dueMs: number): void {
    this.background.noteDeadline(dueMs);
  }

  writeRefusal(): Error | undefined {
    return this.persistence?.writeRefusal();
  }

  routineBytes(): number {
    const { effects, role } = this.engine;
    const isDrainDue = !effects.isRecording || (this.persistence?.isInBurst ?? this.isDrainScheduled);
    const isQuiet = isDrainDue && role === "master" && !this.unitEnds.isHeard && this.writeRefusal() === undefined;
    return isQuiet ? MAX_PENDING_BYTES - effects.pendingBytes : 0;
  }

  afterUnit(): void {
    if (this.unitEnds.isHeard) this.unitEnds.tell();
    const { effects } = this.engine;
    try {
      if (effects.pendingBytes === 0) return;
      if (this.persistence !== undefined) this.persistence.commit();
      else if (effects.pendingBytes >= MAX_PENDING_BYTES) effects.drain();
      else if (!this.isDrainScheduled) this.scheduleDrain();
    } finally {
      this.background.afterUnit();
      this.events.deliver();
    }
  }

  /** Without a log only replicas wait for the effects, and they get a whole turn's at once. */
  private scheduleDrain(): void {
    this.isDrainScheduled = true;
    realTimers.setImmediate(() => {
      this.isDrainScheduled = false;
      this.engine.effects.drain();
    });
  }
}
