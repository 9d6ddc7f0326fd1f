/** Decides when the log is synced: after each write, each second, or only when asked. */

import { realTimers } from "../../base/slices.js";
import { DiskError } from "../../disk/errors.js";
import { onProcessExit } from "../guard/exit-hooks.js";
import type { Host } from "../host.js";

const SECOND_MS = 1000;

/** What the policy asks of the log. */
export interface Syncable {
  /** Makes the writes so far findable, or throws why they are not. */
  flushNow(): void;
  /** The same in the background. A fault reports itself. */
  flushSoon(): void;
  /** Does what it can for a process that is about to end. */
  flushForExit(): void;
}

/** Where the directory has another owner, that says all. */
export function notDurable(problem: string, cause: unknown): DiskError {
  if (cause instanceof DiskError && cause.code === "DIRECTORY_LOST") return cause;
  const nextStep =
    "Further writes are refused until the log has caught up, which ebbdb keeps trying. Check the disk and its space.";
  return new DiskError("NOT_DURABLE", problem, cause, nextStep);
}

export class SyncPolicy {
  private groupDepth = 0;
  private seenChanges: number;
  /** Since the last fsync under `always`: whether commands have changed anything, and whether a client's have. */
  private hasWrites = false;
  private hasClientWrites = false;
  private isExiting = false;
  private timer: NodeJS.Timeout | undefined = undefined;
  /** Under a ManualClock, which takes the place of the timer. */
  private syncAtMs = Number.POSITIVE_INFINITY;
  private readonly removeExitHook: () => void;

  constructor(
    private readonly store: Host,
    private readonly log: Syncable,
  ) {
    this.seenChanges = store.engine.stats.changes;
    this.removeExitHook = onProcessExit(() => {
      this.isExiting = true; // Later listeners may still write, and no turn will follow them.
      this.flushForExit();
    });
    store.clockMoveListeners?.add(this.onClockMoved);
    store.config.onChange("appendfsync", () => {
      this.seenChanges = store.engine.stats.changes;
      this.onAppended();
    });
  }

  /** After each unit that left effects. */
  commit(): void {
    const { engine, config } = this.store;
    if (this.isExiting) this.flushForExit();
    else if (config.settings.appendfsync === "always") {
      // An expiry alone waits for no fsync: if it is lost, the key comes back expired.
      if (engine.stats.changes !== this.seenChanges) {
        this.seenChanges = engine.stats.changes;
        this.hasWrites = true;
        this.hasClientWrites ||= !engine.isReplaying;
      }
      if (this.groupDepth === 0) this.settle();
    }
  }

  groupCommit(work: () => void): void {
    this.groupDepth++;
    try {
      work();
    } finally {
      if (--this.groupDepth === 0 && this.hasWrites) this.settle();
    }
  }

  /** For an appender that is new: changes made while there was none are not its to sync. */
  restart(): void {
    this.seenChanges = this.store.engine.stats.changes;
  }

  onAppended(): void {
    if (this.timer !== undefined || this.store.config.settings.appendfsync === "no") return;
    if (this.store.clockMoveListeners !== undefined) {
      this.syncAtMs = Math.min(this.syncAtMs, this.store.engine.nowMs + SECOND_MS);
      return;
    }
    const flush = (): void => {
      this.timer = undefined;
      this.log.flushSoon();
    };
    this.timer = realTimers.setTimeout(flush, SECOND_MS).unref();
  }

  stop(): void {
    this.removeExitHook();
    this.store.clockMoveListeners?.delete(this.onClockMoved);
    realTimers.clearTimeout(this.timer);
  }

  /** It syncs at once, so that a test can cut the power in its next line. */
  private readonly onClockMoved = (): void => {
    const { engine } = this.store;
    if (engine.isInUnit) return;
    engine.effects.drain();
    if (engine.now() < this.syncAtMs) return;
    this.syncAtMs = Number.POSITIVE_INFINITY;
    try {
      this.log.flushNow();
    } catch {
      // A fault reports itself.
    }
  };

  private settle(): void {
    const { hasWrites, hasClientWrites } = this;
    this.hasWrites = this.hasClientWrites = false;
    this.store.engine.effects.drain();
    try {
      if (hasWrites) this.log.flushNow();
    } catch (error) {
      if (hasClientWrites) throw notDurable("The write was applied but is not durable", error);
    }
  }

  private flushForExit(): void {
    try {
      this.log.flushForExit();
    } catch {
      // Nobody is left to tell, and throwing here would change the process's exit code.
    }
  }
}
