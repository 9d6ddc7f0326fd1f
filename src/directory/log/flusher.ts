/** Acknowledged means findable: a flush succeeds only once the writes are synced, in files that are still at their paths. */

import { UsageError } from "../../base/errors.js";
import { DiskError } from "../../disk/errors.js";
import { ignoreError } from "../../disk/files.js";
import type { Claim } from "../guard/claim.js";
import { DisturbedError } from "../guard/watched-files.js";
import type { Host } from "../host.js";
import type { Jobs } from "../jobs.js";
import type { LiveLog } from "./live-log.js";
import { isBeingReplaced } from "./state.js";
import { notDurable, type Syncable } from "./sync-policy.js";

/** For a directory that is taken away again as fast as we write it. */
const MAX_ATTEMPTS = 4;
const NOT_DURABLE = "Earlier writes are applied but not durable";

export class LogFlusher implements Syncable {
  /** Flushes that share an fsync share the look at the files too. */
  private shared: { readonly synced: Promise<void>; readonly found: Promise<void> } | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;

  constructor(
    private readonly host: Host,
    private readonly log: LiveLog,
    private readonly claim: Claim,
    private readonly jobs: Jobs,
    private readonly saveAtExit: () => void,
  ) {}

  /** Waits for a new log that is due, for a switch of the AOF, and for contents that are being replaced. */
  async settled(): Promise<void> {
    while (this.isUnsettled) await this.jobs.current;
  }

  async flush(): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      if (this.isUnsettled) await this.settled();
      if (!this.host.config.settings.appendonly) {
        throw new UsageError("flush() needs the AOF, and `appendonly` is off. Use save() instead.");
      }
      if (this.closing !== undefined) return this.closing;
      try {
        return await this.flushOnce();
      } catch (error) {
        const mayPass = error instanceof DisturbedError || isBeingReplaced(this.log.state);
        if (!mayPass || attempt === MAX_ATTEMPTS) throw notDurable(NOT_DURABLE, error);
      }
    }
  }

  /** From now on a flush is as good as this promise, which it gives back. */
  noteClosing(closing: Promise<void>): Promise<void> {
    this.closing = closing;
    return closing;
  }

  /** Rejects with the system's error, and does not wait for a new log. */
  flushOnce(): Promise<void> {
    const { state } = this.log;
    if (state.name !== "live" && state.name !== "blocked") return Promise.reject(this.log.whyNotLive);
    const synced = state.appender.flush();
    if (this.shared?.synced !== synced) this.shared = { synced, found: synced.then(() => this.checkFiles()) };
    return this.shared.found;
  }

  flushNow(): void {
    const { state } = this.log;
    if (!this.host.config.settings.appendonly) return;
    if (state.name !== "live") throw this.log.whyNotLive;
    state.appender.flushNow();
    this.checkFiles();
  }

  flushSoon(): void {
    if (this.log.state.name === "live") this.flushOnce().catch(ignoreError);
  }

  /** Memory is about to go, so a log that cannot be synced gets a last chance by a new log, and then by a dump. */
  async keepLastWrites(writeLog: () => Promise<void>, saveDump: () => Promise<void>): Promise<void> {
    try {
      await this.flushOnce().catch(() => writeLog().then(() => this.flushOnce()));
    } catch (error) {
      if (this.claim.lost !== undefined) throw this.claim.lost;
      await this.log.stop();
      await saveDump().catch(() => {
        const nextStep = "The cache is closed. The next open() gives the writes that had reached the disk.";
        throw new DiskError("NOT_DURABLE", "The last writes could not be made durable", error, nextStep);
      });
    }
  }

  flushForExit(): void {
    const { log, host } = this;
    const hasNewWrites = host.engine.effects.pendingBytes > 0;
    try {
      log.appender?.flushForExit();
      if (hasNewWrites && log.appender !== undefined) this.checkFiles();
    } finally {
      // There is no time for a new log, but there is for a dump.
      const lacksWrites = log.state.name === "failed" || isBeingReplaced(log.state);
      if (lacksWrites && host.config.settings.appendonly) this.saveAtExit();
    }
  }

  private get isUnsettled(): boolean {
    return (
      this.jobs.has("seed") ||
      this.jobs.has("reload") ||
      (isBeingReplaced(this.log.state) && this.jobs.current !== undefined)
    );
  }

  private checkFiles(): void {
    try {
      this.claim.log.check();
    } catch (error) {
      this.log.noteDisturbance(error);
      throw error;
    }
  }
}
