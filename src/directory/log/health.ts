/** Tells listeners when the log fails and when it has recovered, and meanwhile keeps trying to mend it. */
import { monotonicMs, realTimers } from "../../base/slices.js";
import { DiskError } from "../../disk/errors.js";
import { ignoreError } from "../../disk/files.js";
import { emitSoon, type LiveStore } from "../live-store.js";
import { faultOf, type LogFault, type LogState } from "./state.js";

/** Redis's limit too. From here on, `everysec` does not bound the loss to about a second. */
const STALLED_SYNC_MS = 2000;
const APPEND_RETRY_MS = 100;
/** A new log is costly, so the wait for the next try doubles. */
const FIRST_REWRITE_RETRY_MS = 1000;
const LAST_REWRITE_RETRY_MS = 30_000;

export class LogHealth {
  /** The fault that listeners have been told of. */
  reportedFault: LogFault | undefined = undefined;
  stalledSyncCount = 0;
  private stateName: LogState["name"] = "off";
  private syncingSinceMs: number | undefined = undefined;
  private faultSinceMs = 0;
  private retryTimer: NodeJS.Timeout | undefined = undefined;
  private rewriteRetryMs = FIRST_REWRITE_RETRY_MS;
  private isMending = false;
  private mayRetry = true;

  /** `mend` tries to end the present fault. */
  constructor(
    private readonly store: LiveStore,
    private readonly mend: () => Promise<void>,
  ) {}

  /** How long the fsync that is under way has taken, or 0. */
  get pendingSyncMs(): number {
    return this.syncingSinceMs === undefined ? 0 : Math.round(monotonicMs() - this.syncingSinceMs);
  }

  /** For each state that the log enters. */
  follow(state: LogState): void {
    const { store, reportedFault: old } = this;
    if (state.name !== this.stateName) this.cancelRetry();
    this.stateName = state.name;
    if (state.name === "lost") {
      emitSoon(store, "diskError", { operation: "append", error: state.error, refusesWrites: true });
    }
    // With the AOF off, the log only runs for a `rewrite()`, whose caller hears of any failure.
    const fault = store.config.settings.appendonly || state.name === "standby" ? faultOf(state) : undefined;
    this.reportedFault = fault;
    if (fault === undefined) {
      this.rewriteRetryMs = FIRST_REWRITE_RETRY_MS;
      const hasRecovered = old !== undefined && state.name !== "lost" && state.name !== "closed";
      if (hasRecovered) emitSoon(store, "diskRecovered", { refusedForMs: monotonicMs() - this.faultSinceMs });
      return;
    }
    if (old === undefined) this.faultSinceMs = monotonicMs();
    if (old === undefined || (fault.operation === "fsync" && old.operation === "append")) {
      emitSoon(store, "diskError", { operation: fault.operation, error: fault.error, refusesWrites: true });
    }
    this.planRetry();
  }

  /** For a `close` that has begun, and does the mending itself. */
  stopRetrying(): void {
    this.mayRetry = false;
    this.cancelRetry();
  }

  /** For an fsync that begins now. Gives the function to call when it ends. */
  timeSync(): () => void {
    const startMs = monotonicMs();
    let isReported = false;
    const report = (): void => {
      isReported = true;
      this.stalledSyncCount++;
      const cause = new Error(`it has taken more than ${STALLED_SYNC_MS} ms`);
      const nextStep = "Until it ends, power loss would take every write since it began. Check the disk and its load.";
      const error = new DiskError("FSYNC_STALLED", "An fsync of the log is stalled", cause, nextStep);
      emitSoon(this.store, "diskError", { operation: "fsync", error, refusesWrites: this.reportedFault !== undefined });
    };
    const timer = realTimers.setTimeout(report, STALLED_SYNC_MS).unref();
    this.syncingSinceMs ??= startMs;
    return () => {
      realTimers.clearTimeout(timer);
      if (this.syncingSinceMs === startMs) this.syncingSinceMs = undefined;
      if (isReported && this.reportedFault === undefined) emitSoon(this.store, "diskRecovered", { refusedForMs: 0 });
    };
  }

  private planRetry(): void {
    const name = this.stateName;
    if (!this.reportedFault || name === "mending" || this.retryTimer || this.isMending || !this.mayRetry) return;
    const retry = async (): Promise<void> => {
      this.retryTimer = undefined;
      this.isMending = true;
      if (name !== "blocked") this.rewriteRetryMs = Math.min(2 * this.rewriteRetryMs, LAST_REWRITE_RETRY_MS);
      await this.mend().catch(ignoreError);
      this.isMending = false;
      this.planRetry();
    };
    const delayMs = name === "blocked" ? APPEND_RETRY_MS : this.rewriteRetryMs;
    this.retryTimer = realTimers.setTimeout(() => void retry(), delayMs).unref();
  }

  private cancelRetry(): void {
    realTimers.clearTimeout(this.retryTimer);
    this.retryTimer = undefined;
  }
}
