/**
 * A store's AOF while it runs: its state, when writes reach it, when it is synced, and what happens when it cannot be.
 *
 * A write is handed to the system at once, unless the log was written in this very millisecond. Then it waits for a
 * microtask, which is queued before any code that awaits the write. So a loop of a million `set` calls makes a system
 * call each millisecond, and a kill takes only the end of a run of synchronous calls.
 *
 * Acknowledged means findable: a flush succeeds only once the writes are synced, in files that are still at their paths.
 */
import { Appender } from "../../aof/appender.js";
import type { IncrFile } from "../../aof/incr-file.js";
import { ByteWriter } from "../../base/byte-writer.js";
import { ClosedError, CommandError, messageOf } from "../../base/errors.js";
import { realTimers, wallMs } from "../../base/slices.js";
import { DiskError } from "../../disk/errors.js";
import { ignoreError } from "../../disk/files.js";
import type { EffectSink } from "../../engine/effect-log.js";
import type { Engine } from "../../engine/engine.js";
import { DisturbedError, type WatchedFiles } from "../guard/watched-files.js";
import type { LiveStore } from "../live-store.js";
import { LogHealth } from "./health.js";
import { faultOf, isAllowed, isBeingReplaced, type LogFault, type LogState } from "./state.js";

/** What the log needs of its directory. Those that begin with `on` run in the middle of a drain, and run no commands. */
export interface LogKeeper {
  checkRoom(addedBytes: number): void;
  onAppended(): void;
  onNewLogDue(): void;
  /** Ends the standby, or leaves it with a fault. */
  takeOver(): void;
  /** Tries to end the present fault. */
  mend(): Promise<void>;
  /** Keeps what it can for a process that is about to end. It does not throw. */
  keepForExit(): void;
}

/** Bounds the memory of a burst. */
export const MAX_PENDING_BYTES = 128 * 1024;
const SYNC_EVERY_MS = 1000;
/** A timer that is this late shows that the event loop is not turning. */
const OVERDUE_SYNC_MS = 1200;
const NEVER = Number.POSITIVE_INFINITY;
const RESOLVED = Promise.resolve();

const isLoss = (error: unknown): error is DiskError => error instanceof DiskError && error.code === "DIRECTORY_LOST";

/** Where the directory has another owner, that says all. */
export function notDurable(problem: string, cause: unknown): DiskError {
  if (isLoss(cause)) return cause;
  const nextStep =
    "Further writes are refused until the log has caught up, which ebbdb keeps trying. Check the disk and its space.";
  return new DiskError("NOT_DURABLE", problem, cause, nextStep);
}

/** The text starts with Redis's, which clients know. */
function refusal(cause: unknown, until: string): CommandError {
  const reason = messageOf(cause).replace(/[\r\n]/g, " ");
  const message = `MISCONF Errors writing to the AOF file: ${reason}. Writes are refused until ${until}.`;
  return new CommandError(message, { cause });
}

export class LiveLog {
  state: LogState = { name: "off" };
  /** That of the state. It is closed when the next state has no use for it. */
  appender: Appender | undefined = undefined;
  /** Resolves when every appender that has been let go has closed its files. It never rejects. */
  retired: Promise<unknown> = RESOLVED;
  readonly health: LogHealth;
  /** Once set, each write is kept at once: no turn will follow it. */
  isExiting = false;

  private readonly engine: Engine;
  /** The millisecond in which a write has nothing to do but wait for the drain that is queued. */
  private burstAtMs = Number.NaN;
  private drainedAtMs = Number.NaN;
  private isDrainQueued = false;
  private groupDepth = 0;
  private seenChanges = 0;
  /** Since the last fsync under `always`: whether commands have changed anything, and whether a client's have. */
  private hasWrites = false;
  private hasClientWrites = false;
  /** The effects made in standby. */
  private readonly held = new ByteWriter();
  private readonly holder: EffectSink = { write: (units) => this.held.bytes(units) };

  private syncTimer: NodeJS.Timeout | undefined = undefined;
  /** By the wall clock, or by a ManualClock, which takes the place of the timer. */
  private unsyncedSinceMs = NEVER;
  /** Flushes that share an fsync share the look at the files too. */
  private sharedFlush: { readonly synced: Promise<void>; readonly found: Promise<void> } | undefined = undefined;

  /** `isInRealTime` is false on a file system of the user's, where a seed must repeat a run. */
  constructor(
    private readonly store: LiveStore,
    private readonly files: WatchedFiles,
    private readonly isInRealTime: boolean,
    private readonly keeper: LogKeeper,
  ) {
    this.engine = store.engine;
    this.health = new LogHealth(store, () => keeper.mend());
    store.clockMoveListeners?.add(this.onClockMoved);
    store.config.onChange("appendfsync", () => {
      if (this.state.name !== "standby") this.seenChanges = this.engine.stats.changes;
      this.leaveBurst();
      this.planSync();
    });
  }

  /** Why what is appended now would not be found by a restart. Undefined while the log is live. */
  get whyNotLive(): unknown {
    const { state } = this;
    if (state.name === "live") return undefined;
    if (state.name === "lost") return state.error;
    if (state.name === "closed") return new ClosedError();
    return faultOf(state)?.error ?? new Error(state.name === "off" ? "the AOF is off" : "a new log is being written");
  }

  get isInBurst(): boolean {
    return this.burstAtMs === this.engine.nowMs;
  }

  /** What clients' writes are to throw. */
  writeRefusal(): Error | undefined {
    return this.state.name === "live" ? undefined : this.refusalWhileNotLive();
  }

  /** After each unit that left effects. */
  commit(): void {
    const { nowMs, effects } = this.engine;
    this.appender?.noteUnit(nowMs);
    if (nowMs !== this.burstAtMs || effects.pendingBytes >= MAX_PENDING_BYTES) this.commitByPolicy();
  }

  /** The units of `work` share one write, and under `always` one fsync. */
  groupCommit(work: () => void): void {
    this.groupDepth++;
    try {
      work();
    } finally {
      if (--this.groupDepth === 0) this.settle();
    }
  }

  /** Rejects with the system's error, and does not wait for a new log. */
  flush(): Promise<void> {
    const { state } = this;
    if (state.name !== "live" && state.name !== "blocked") return Promise.reject(this.whyNotLive);
    const synced = state.appender.flush();
    if (this.sharedFlush?.synced !== synced) this.sharedFlush = { synced, found: synced.then(() => this.checkFiles()) };
    return this.sharedFlush.found;
  }

  /** Throws unless the files are as we left them. The log then asks for new ones. */
  checkFiles(maxReadBytes?: number): void {
    try {
      this.files.checkClosely(maxReadBytes);
    } catch (error) {
      this.noteDisturbance(error);
      throw error;
    }
  }

  /** Takes note of an error that says that the files are not ours. Returns whether it was such. */
  noteDisturbance(error: unknown): boolean {
    const { name } = this.state;
    if (!(error instanceof DisturbedError || isLoss(error))) return false;
    if (name === "lost" || name === "closed") return true;
    if (isLoss(error)) this.enter({ name: "lost", error }, error);
    else if (name !== "off" && name !== "standby") this.enterSeeding(undefined, error);
    return true;
  }

  /** Goes on in `incr`. It gets the effects made in standby, unless its base has them. */
  resume(incr: IncrFile, isBaseFresh: boolean): void {
    const appender = this.newAppender(incr);
    const held = isBaseFresh ? undefined : this.held.view();
    this.enter({ name: "live", appender });
    if (held?.length) appender.writeEarlier(held, this.engine.nowMs);
  }

  /** With `appender`, at the moment of the new base. */
  enterSeeding(appender: Appender | undefined, abandonment?: Error): void {
    const fault = faultOf(this.state);
    this.enter(fault ? { name: "mending", appender, fault } : { name: "seeding", appender }, abandonment);
  }

  fail(fault: LogFault): void {
    if (isAllowed(this.state.name, "failed")) this.enter({ name: "failed", fault });
  }

  /** The one place where the state changes. With `abandonment`, the old appender may not write again. */
  enter(next: LogState, abandonment?: Error): void {
    const { name } = this.state;
    if (!isAllowed(name, next.name)) throw new Error(`The log cannot go from ${name} to ${next.name}.`);
    const { engine, appender: old } = this;
    this.state = next;
    this.appender = "appender" in next ? next.appender : undefined;
    this.leaveBurst();
    if (name !== next.name && next.name === "standby") engine.effects.addSink(this.holder);
    if (name !== next.name && name === "standby") {
      engine.effects.removeSink(this.holder);
      this.held.reset();
    }
    // Changes made while there was no appender are not the new one's to sync.
    if (name === "off" || isBeingReplaced(next)) this.seenChanges = engine.stats.changes;
    if (old !== undefined && old !== this.appender) {
      const closed = abandonment ? old.abandon(abandonment) : old.close();
      this.retired = Promise.all([this.retired, closed]).then(ignoreError);
    }
    this.health.follow(this.state);
    if (isBeingReplaced(next) && this.appender === undefined) this.keeper.onNewLogDue();
  }

  newAppender(incr: IncrFile): Appender {
    return new Appender(this.engine.effects, incr, {
      checkRoom: (addedBytes) => this.keeper.checkRoom(addedBytes),
      onAppended: () => {
        if (this.unsyncedSinceMs === NEVER) this.planSync();
        this.keeper.onAppended();
      },
      onSyncBegan: () => this.health.timeSync(),
      onFaultChanged: (appender) => this.followAppender(appender),
    });
  }

  followAppender(appender: Appender): void {
    const { fault } = appender;
    const { name } = this.state;
    if (appender !== this.appender || this.noteDisturbance(fault?.error)) return;
    if (fault?.isFinal) this.fail(fault);
    else if (fault !== undefined && name === "live") this.enter({ name: "blocked", appender, fault });
    else if (fault !== undefined && name === "seeding") this.enter({ name: "mending", appender, fault });
    else if (fault === undefined && name === "blocked") this.enter({ name: "live", appender });
  }

  /** Switches the AOF off. The files stay, and hold the contents as they are now. */
  async stop(): Promise<void> {
    if (isAllowed(this.state.name, "off")) this.enter({ name: "off" });
    await this.retired;
  }

  async close(): Promise<void> {
    this.health.stopRetrying();
    if (this.state.name !== "closed") this.enter({ name: "closed" });
    await this.retired;
    this.store.clockMoveListeners?.delete(this.onClockMoved);
    realTimers.clearTimeout(this.syncTimer);
  }

  beginExit(): void {
    this.isExiting = true;
    this.leaveBurst();
    this.engine.effects.addSink({ write: ignoreError }); // So that later writes come by here with the AOF off too.
  }

  private commitByPolicy(): void {
    const { engine } = this;
    const { appendonly, appendfsync } = this.store.config.settings;
    // An expiry alone takes nothing over and waits for no fsync: if it is lost, the key comes back expired.
    const isWrite = engine.stats.changes !== this.seenChanges;
    this.seenChanges = engine.stats.changes;
    const isAlways = appendonly && appendfsync === "always";
    const wasLogged = this.appender !== undefined || this.state.name === "standby";
    if (isWrite && this.state.name === "standby") this.keeper.takeOver();
    if (isWrite && isAlways && wasLogged) {
      this.hasWrites = true;
      this.hasClientWrites ||= !engine.isReplaying;
    }
    if (this.isExiting) this.keeper.keepForExit();
    else if (engine.effects.pendingBytes >= MAX_PENDING_BYTES && !(isAlways && this.groupDepth === 0)) this.drain();
    else if (this.groupDepth > 0) return;
    else if (isAlways) this.settle();
    else this.drainOrQueue();
  }

  private drainOrQueue(): void {
    const atMs = this.isInRealTime ? wallMs() : Number.NaN;
    const isInBurst = this.isInRealTime ? atMs === this.drainedAtMs : this.isDrainQueued;
    if (!isInBurst) this.drain();
    else if (this.state.name !== "standby" && (!this.isInRealTime || atMs === this.engine.nowMs)) {
      this.burstAtMs = this.engine.nowMs;
    }
    if (this.isDrainQueued || (this.isInRealTime && !isInBurst)) return;
    this.isDrainQueued = true;
    void RESOLVED.then(this.endBurst);
  }

  private readonly endBurst = (): void => {
    this.isDrainQueued = false;
    this.drain();
  };

  private leaveBurst(): void {
    this.burstAtMs = Number.NaN;
    this.engine.routine.end();
  }

  private drain(): void {
    const { effects } = this.engine;
    this.leaveBurst();
    if (effects.pendingBytes === 0) return;
    effects.drain();
    // After the write, or on a disk that takes a millisecond for each, no two writes would ever share one.
    const atMs = wallMs();
    this.drainedAtMs = atMs;
    if (atMs - this.unsyncedSinceMs > OVERDUE_SYNC_MS && this.isInRealTime && this.syncTimer !== undefined) {
      this.unsyncedSinceMs = atMs;
      this.appender?.syncAhead();
    }
  }

  private settle(): void {
    const { hasWrites, hasClientWrites } = this;
    this.hasWrites = this.hasClientWrites = false;
    this.drain();
    try {
      if (hasWrites) this.flushNow();
    } catch (error) {
      if (hasClientWrites) throw notDurable("The write was applied but is not durable", error);
    }
  }

  private flushNow(): void {
    const { state } = this;
    if (!this.store.config.settings.appendonly) return;
    if (state.name !== "live") throw this.whyNotLive;
    state.appender.flushNow();
    this.checkFiles();
  }

  private planSync(): void {
    if (this.unsyncedSinceMs !== NEVER || this.store.config.settings.appendfsync === "no") return;
    const hasManualClock = this.store.clockMoveListeners !== undefined;
    this.unsyncedSinceMs = hasManualClock ? this.engine.nowMs : wallMs();
    if (hasManualClock) return;
    const flush = (): void => {
      this.unsyncedSinceMs = NEVER;
      if (this.state.name === "live") this.flush().catch(ignoreError); // A fault reports itself.
    };
    this.syncTimer = realTimers.setTimeout(flush, SYNC_EVERY_MS).unref();
  }

  /** It syncs at once, so that a test can cut the power in its next line. */
  private readonly onClockMoved = (): void => {
    if (this.engine.isInUnit) return;
    this.drain();
    if (this.engine.now() < this.unsyncedSinceMs + SYNC_EVERY_MS) return;
    this.unsyncedSinceMs = NEVER;
    try {
      this.flushNow();
    } catch {
      // A fault reports itself.
    }
  };

  private refusalWhileNotLive(): Error | undefined {
    const { state } = this;
    if (state.name === "lost") return state.error;
    const { appendonly, appendfsync } = this.store.config.settings;
    const fault = appendonly || state.name === "standby" ? faultOf(state) : undefined;
    if (fault !== undefined) {
      const needsNewLog = state.name === "failed" || state.name === "mending";
      return refusal(fault.error, needsNewLog ? "a rewrite succeeds" : "the disk takes them again");
    }
    if (!appendonly || state.name !== "seeding" || appendfsync !== "always") return undefined;
    const cause = new Error("a new log is being written, and appendfsync is always");
    return refusal(cause, "it is on disk, which flush() waits for");
  }
}
